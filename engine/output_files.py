"""Output files: checked before the work starts, and written whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from engine.errors import InputError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, suffixes: Collection[str], *, inputs: Iterable[PathLike] = ()) -> str:
    """Return the path's suffix in lower case, once it is clear that the file can be written and is no input."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path must be the name of a file, such as "estimates.csv", not a {type(path).__name__}.')
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell what to write to {target}. End its name in one of {', '.join(suffixes)}.")
    with _explained(target):
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no folder {target.parent}. Make it, or choose another.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {target}: it is a folder or a device. Choose another name.")
        if target.exists() and any(os.path.isfile(source) and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is one of the input files, and would be overwritten. Choose another name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {target}: it is read-only. Choose another name.")
        probe = _draft(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    return target.suffix.lower()


def write_files(files: Mapping[Path, bytes]) -> None:
    """No file takes its name until all are complete on disk, so a failure leaves earlier files as they were."""
    drafts = {path: _draft(path) for path in files}
    try:
        for path, draft in drafts.items():
            with _explained(path), draft.open("xb") as stream:
                stream.write(files[path])
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):
                shutil.copymode(path, draft)
        for path, draft in drafts.items():
            with _explained(path):
                draft.replace(os.path.realpath(path))
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _draft(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".areawise-{secrets.token_hex(6)}.part")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close it if it is open, or choose another place."
        ) from error
