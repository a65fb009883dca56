"""Where bytes come from: a path, an upload, or a member of an archive."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from engine.errors import InputError
from engine.readers import limits
from engine.readers.read_options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

CHUNK = 1024**2
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")

_COMPRESSIONS: tuple[tuple[str, bytes, Callable[..., Any]], ...] = (
    ("a gzip file", rb"\x1f\x8b", gzip.open),
    ("a bzip2 file", rb"BZh[1-9]1AY&SY", bz2.open),
    ("an xz file", rb"\xfd7zXZ\x00", lzma.open),
)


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
        """The name's ending in lower case, not counting that of a compression such as ``.gz``."""
        return self._plain_name().suffix

    @property
    def stem(self) -> str:
        """The name in lower case, without its folders and its ending."""
        return self._plain_name().stem

    def _plain_name(self) -> PurePosixPath:
        name = PurePosixPath(self.name.lower())
        return name.with_suffix("") if name.suffix in COMPRESSED_SUFFIXES else name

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
    """Return the file behind a path or an upload, with any compression taken off."""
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
    return decompressed(file, file.size)


def _on_disk(source: str | os.PathLike[str]) -> File:
    try:
        path = Path(source).expanduser()
        if not path.is_file():
            fault = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{source} {fault}. Give the path of a file on this computer.")
        path.open("rb").close()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source} cannot be opened. Check its path, and that you may read it.") from error
    return File(path.name, path.stat().st_size, partial(_open_binary, path), path)


def decompressed(file: File, packed_size: int) -> File:
    """Take off one layer of gzip, bzip2 or xz, if there is one. Growth is measured against ``packed_size``."""
    start = file.read(10)
    for kind, signature, opener in _COMPRESSIONS:
        if re.match(signature, start):
            return _unpacked(file, packed_size, kind, opener)
    return file


def _unpacked(packed: File, packed_size: int, kind: str, opener: Callable[..., Any]) -> File:
    def unpack() -> IO[bytes]:
        return opener(packed.path or packed.open())

    size = 0
    with reading(packed.name, kind), unpack() as stream:
        while block := stream.read(CHUNK):
            size += len(block)
            limits.check_unpacked(packed.name, "bytes", packed_size, size)
    return File(packed.name, size, unpack)


def as_folder(source: object) -> Path | None:
    """Return the folder that a path names, or None for anything else."""
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        return None
    path = os.path.expanduser(source)
    return Path(os.path.abspath(path)) if os.path.isdir(path) else None


def folder_files(folder: Path) -> list[File]:
    """List the files in and under a folder, named from it, without hidden ones. A link is refused, not followed."""
    files: list[File] = []
    entry_count = 0
    unvisited = [folder]
    while unvisited:
        for path in unvisited.pop().iterdir():
            name = path.relative_to(folder).as_posix()
            entry_count += 1
            # A partitioned table has up to about as many folders as files.
            limits.check(folder.name, "files", max(len(files) + 1, entry_count // 3))
            if path.name.startswith("."):
                continue
            if path.is_symlink():
                raise InputError(
                    f"{folder.name} holds a link, {name}, and links are not followed. Put the file itself there."
                )
            if path.is_dir():
                unvisited.append(path)
            else:
                files.append(replace(_on_disk(path), name=name))
    limits.check(folder.name, "bytes", sum(file.size for file in files))
    return files


def companions(file: File, suffix: str, bundle: Sequence[File], read_options: ReadOptions) -> list[File]:
    """List the files with some ending that came with a file in ``bundle``, or else that lie beside it on disk."""
    if bundle or not file.path:
        return [part for part in bundle if part.suffix == suffix]
    found = []
    for path in sorted(file.path.parent.glob("*.*")):
        if path.suffix.lower() != suffix or path.name.startswith("."):
            continue
        if path.is_symlink():
            read_options.note(f"{path.name}, beside {file.name}, is a link, and was not read.", code="link_not_read")
        elif path.is_file():
            found.append(File(path.name, path.stat().st_size, partial(_open_binary, path), path))
    return found


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def members(archive: File, limit: str) -> list[File]:
    """List the files in a zip, without the clutter that macOS adds. No member's name ever becomes a path."""
    with reading(archive.name, "a zip file"):
        # The members share the open archive, as its directory may list thousands. It closes with the last of them.
        opened = zipfile.ZipFile(archive.path or archive.open())
    entries = opened.infolist()
    limits.check(archive.name, "files", len(entries))
    limits.check_unpacked(archive.name, limit, archive.size, sum(entry.file_size for entry in entries))
    files = []
    for entry in entries:
        parts = entry.filename.replace("\\", "/").split("/")
        if parts[-1] and "__MACOSX" not in parts and not parts[-1].startswith("."):
            files.append(File("/".join(parts), entry.file_size, partial(opened.open, entry)))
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
