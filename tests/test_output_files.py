import errno
import os
from pathlib import Path

import pytest

from engine import InputError
from engine.output_files import check_target, write_files

NAMES = ("first.csv", "new.csv", "second.csv", "third.csv")
EARLIER = {"first.csv": "one", "second.csv": "two", "third.csv": "three"}
IN_USE = PermissionError(errno.EACCES, "The file is in use")


@pytest.fixture
def files(tmp_path):
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    return {tmp_path / name: b"later" for name in NAMES}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def fail_renames(monkeypatch, numbers, error):
    """Make the renames with these numbers fail, counting from 0."""
    replace = Path.replace
    calls = iter(range(100))

    def failing(source, target):
        if next(calls) in numbers:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)


def test_every_file_is_written_and_nothing_else_is_left(files, tmp_path):
    write_files(files)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "later")


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize("failing", range(len(NAMES)))
def test_a_file_in_use_leaves_all_as_they_were(files, tmp_path, monkeypatch, failing, hard_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
    fail_renames(monkeypatch, [failing], IN_USE)
    with pytest.raises(InputError, match=f"{NAMES[failing]}: The file is in use"):
        write_files(files)
    assert contents(tmp_path) == EARLIER


def test_a_folder_in_the_way_leaves_all_as_they_were(files, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match="folder.csv"):
        write_files(files | {tmp_path / "folder.csv": b"later"})
    (tmp_path / "folder.csv").rmdir()
    assert contents(tmp_path) == EARLIER


def test_an_interruption_leaves_all_as_they_were(files, tmp_path, monkeypatch):
    fail_renames(monkeypatch, [2], KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_files(files)
    assert contents(tmp_path) == EARLIER


def test_a_file_that_cannot_be_put_back_is_kept_and_named(files, tmp_path, monkeypatch):
    fail_renames(monkeypatch, [1, 2], IN_USE)
    with pytest.raises(InputError, match="first.csv is kept as") as refusal:
        write_files(files)
    (backup,) = (name for name, text in contents(tmp_path).items() if text == "one")
    assert backup in str(refusal.value)


def test_nothing_is_written_into_a_folder_that_is_an_input(tmp_path):
    with pytest.raises(InputError, match="read as an input"):
        check_target(tmp_path / "estimates.parquet", [".parquet"], inputs=[tmp_path])
