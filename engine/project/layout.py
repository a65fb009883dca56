"""Where each field of a dataclass goes in a project, worked out from its annotation so that none can be forgotten."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any, NamedTuple

import pandas as pd

from engine.project.archive import require
from engine.project.columns import read_flags, read_floats, read_integers

_IS_PLAIN: dict[str, Callable[[Any], bool]] = {
    "None": lambda value: value is None,
    "bool": lambda value: type(value) is bool,
    "int": lambda value: type(value) is int,
    "float": lambda value: type(value) in (int, float) and math.isfinite(value),
    "str": lambda value: type(value) is str,
    "tuple[str, ...]": lambda value: type(value) is list and all(type(item) is str for item in value),
    "Mapping[str, Any]": lambda value: type(value) is dict,
}
"""The annotations of fields that go in the manifest, each with the test of a value read from there."""
_COLUMN_READERS = {"Floats": read_floats, "Ints": read_integers, "Flags": read_flags}


class Column(NamedTuple):
    """The place of an array with one value for each row of its owner's table, and the reader that checks it."""

    name: str
    read: Callable[[pd.DataFrame, str], Any]


@dataclass(frozen=True)
class Layout:
    """The fields of one dataclass: plain values for the manifest, and columns for its table."""

    values: tuple[Field[Any], ...]
    columns: Mapping[str, Column]
    required_columns: frozenset[str]

    @classmethod
    def of(cls, owner: Any, *, apart: Collection[str], columns: Mapping[str, Column]) -> Layout:
        """Place every field but those ``apart``, which the caller saves or the dataclass derives.

        An array is a column of its own name, unless ``columns`` gives it another name or a stricter reader.
        """
        values = []
        columns = dict(columns)
        for field in fields(owner):
            if field.name in apart or field.name in columns:
                continue
            kinds = [kind for kind in _kinds(field) if kind != "None"]
            if all(kind in _IS_PLAIN for kind in kinds):
                values.append(field)
            elif len(kinds) == 1 and kinds[0] in _COLUMN_READERS:
                columns[field.name] = Column(field.name, _COLUMN_READERS[kinds[0]])
            else:
                raise TypeError(f"A project has no place for {owner.__name__}.{field.name}, of the type {field.type}.")
        required = frozenset(field.name for field in fields(owner) if field.name in columns and _is_required(field))
        return cls(tuple(values), columns, required)

    def values_of(self, instance: object) -> dict[str, Any]:
        return {field.name: getattr(instance, field.name) for field in self.values}

    def columns_of(self, instance: object) -> dict[str, Any]:
        arrays = {column.name: getattr(instance, name) for name, column in self.columns.items()}
        return {name: values for name, values in arrays.items() if values is not None}

    def read(self, record: Any, table: pd.DataFrame) -> dict[str, Any]:
        """Return the dataclass's arguments. A field that an earlier release did not write keeps its default."""
        require(type(record) is dict, "one of its records is wrong")
        arguments = {
            name: column.read(table, column.name)
            for name, column in self.columns.items()
            if column.name in table or name in self.required_columns
        }
        for field in self.values:
            if field.name in record or _is_required(field):
                value = record.get(field.name)
                is_sound = any(_IS_PLAIN[kind](value) for kind in _kinds(field))
                require(is_sound, f"its entry {field.name} is missing or wrong")
                arguments[field.name] = tuple(value) if type(value) is list else value
        return arguments


def _kinds(field: Field[Any]) -> list[str]:
    return str(field.type).split(" | ")


def _is_required(field: Field[Any]) -> bool:
    return field.default is MISSING and field.default_factory is MISSING
