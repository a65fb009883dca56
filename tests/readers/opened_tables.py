"""Looking at a table as the readers hand it over."""

from pathlib import Path

from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions

DATA = Path(__file__).parents[1] / "data"


def opened(source, **settings):
    return open_table(source, ReadOptions.of(settings))


def stored(table, name):
    """One whole column, in Arrow."""
    return table.read([table.columns.index(name)])[0]


def values(table, name):
    return stored(table, name).to_pylist()


def note_codes(table):
    return [message.code for message in table.read_options.messages]
