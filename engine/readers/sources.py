"""Where bytes come from: a path, an upload, or a member of an archive."""

from __future__ import annotations

import gzip
import io
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, TypeAlias, cast

from engine.errors import InputError
from engine.readers import limits

if TYPE_CHECKING:
    import pandas as pd

CHUNK = 1024**2
ZIP = (b"PK\x03\x04", b"PK\x05\x06")


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is shown in messages and never used as a path."""

    name: str
    data: bytes = field(repr=False)


Source: TypeAlias = "str | os.PathLike[str] | Upload | pd.DataFrame"


@dataclass(frozen=True)
class File:
    """Bytes that can be read any number of times, wherever they lie."""

    name: str
    size: int
    open: Callable[[], IO[bytes]]
    path: Path | None = None
    """Where it lies, when it is a plain file on disk."""

    @property
    def suffix(self) -> str:
        """The name's ending in lower case, not counting ``.gz``."""
        return PurePosixPath(self.name.lower().removesuffix(".gz")).suffix

    def read(self, count: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    def copy(self, target: Path) -> Path:
        with self.open() as stream, target.open("wb") as out:
            shutil.copyfileobj(stream, out, CHUNK)
        return target


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a third-party reader raises for a damaged file into one message."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name} is too large for this computer's memory. Keep only what the study needs.") from None
    except BaseException as error:
        # A panic in a reader written in Rust arrives as a BaseException.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} cannot be read as {kind}: it is damaged, cut short, locked by a password or in another format. "
            "Export it again."
        ) from error


def as_file(source: object) -> File:
    """Return the file behind a path or an upload, with any gzip layer taken off."""
    if isinstance(source, Upload):
        name = source.name.replace("\\", "/").rsplit("/", 1)[-1]
        file = File(name, len(source.data), partial(io.BytesIO, source.data))
    elif isinstance(source, str | os.PathLike):
        file = _on_disk(source)
    else:
        raise InputError(f"A {type(source).__name__} is not a file. Give a path or a data frame.")
    limits.check(file.name, "bytes", file.size)
    if file.size == 0:
        raise InputError(f"{file.name} is empty. Export it again.")
    return _gunzipped(file) if file.read(2) == b"\x1f\x8b" else file


def _on_disk(source: str | os.PathLike[str]) -> File:
    try:
        path = Path(source).expanduser()
        if not path.is_file():
            fault = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{source} {fault}. Give the path of a file on this computer.")
        path.open("rb").close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source} cannot be opened. Check its path, and that you may read it.") from error
    return File(path.name, path.stat().st_size, lambda: path.open("rb"), path)


def _gunzipped(packed: File) -> File:
    def unpack() -> IO[bytes]:
        stream = gzip.open(packed.path) if packed.path else gzip.open(packed.open())  # noqa: SIM115
        return cast(IO[bytes], stream)

    size = 0
    with reading(packed.name, "a gzip file"), unpack() as stream:
        while block := stream.read(CHUNK):
            size += len(block)
            limits.check_unpacked(packed.name, "bytes", packed.size, size)
    return File(packed.name, size, unpack)


def members(archive: File, limit: str) -> list[File]:
    """List the files in a zip, without the clutter that macOS adds. No member's name ever becomes a path."""

    def unpack(entry: zipfile.ZipInfo) -> IO[bytes]:
        with zipfile.ZipFile(archive.path or archive.open()) as opened:
            return opened.open(entry)

    with reading(archive.name, "a zip file"), zipfile.ZipFile(archive.path or archive.open()) as opened:
        entries = opened.infolist()
    limits.check(archive.name, "files", len(entries))
    limits.check_unpacked(archive.name, limit, archive.size, sum(entry.file_size for entry in entries))
    files = []
    for entry in entries:
        parts = entry.filename.replace("\\", "/").split("/")
        if parts[-1] and "__MACOSX" not in parts and not parts[-1].startswith("."):
            files.append(File("/".join(parts), entry.file_size, partial(unpack, entry)))
    return files


def described(source: object) -> str | list[str] | None:
    """Return a file argument as a JSON value. A data frame, which has no name, is ``"<data frame>"``."""
    if source is None:
        return None
    if isinstance(source, list | tuple):
        return [str(described(part)) for part in source]
    if isinstance(source, Upload):
        return source.name
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "<data frame>"
