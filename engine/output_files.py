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


def check_target(path: PathLike, suffixes: Collection[str], *, inputs: Collection[PathLike] = ()) -> str:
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
        in_input_folder = any(
            os.path.isdir(source) and target.resolve().is_relative_to(Path(source).resolve()) for source in inputs
        )
        if in_input_folder:
            raise InputError(f"{target} is inside a folder that is read as an input. Choose another place.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {target}: it is read-only. Choose another name.")
        probe = _draft(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    return target.suffix.lower()


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write all the files or none. No file takes its name until all are complete on disk."""
    drafts = {path: _draft(path) for path in files}
    try:
        for path, draft in drafts.items():
            with _explained(path), draft.open("xb") as stream:
                stream.write(files[path])
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):
                shutil.copymode(path, draft)
        _rename_all(drafts)
    finally:
        _remove(drafts.values())


def _rename_all(drafts: Mapping[Path, Path]) -> None:
    """Give each draft its name. If one cannot have it, as when that file is open elsewhere, undo the others."""
    backups: dict[Path, Path] = {}
    renamed: list[Path] = []
    try:
        for path in list(drafts)[:-1]:  # nothing can fail after the last
            if os.path.isfile(path):
                backups[path] = _draft(path)
                with _explained(path):
                    _back_up(path, backups[path])
        for path, draft in drafts.items():
            with _explained(path):
                draft.replace(os.path.realpath(path))
            renamed.append(path)
    except BaseException:
        if len(renamed) < len(drafts):
            _undo(renamed, backups)
        raise
    finally:
        _remove(backups.values())


def _back_up(path: Path, backup: Path) -> None:
    try:
        os.link(os.path.realpath(path), backup)
    except OSError:  # not every file system has hard links
        shutil.copy2(path, backup)


def _undo(renamed: Iterable[Path], backups: dict[Path, Path]) -> None:
    """Put the earlier files back. A backup that cannot be put back is taken off the list, so that it is kept."""
    failures = []
    for path in renamed:
        backup = backups.pop(path, None)
        try:
            if backup is None:
                Path(os.path.realpath(path)).unlink(missing_ok=True)
            else:
                backup.replace(os.path.realpath(path))
        except OSError:
            failures.append(f"Remove the new {path}." if backup is None else f"The earlier {path} is kept as {backup}.")
    if failures:
        raise InputError(f"Not all files could be written, nor could the others be put back. {' '.join(failures)}")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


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
