"""The description of one option, from which a page makes a widget, the command line a flag, and Python a check."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from engine.errors import InputError, listing

Kind = Literal["choice", "number", "integer", "flag", "text", "names", "numbers"]
_AS_GOOD_AS_INFINITE = 1e30


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind
    default: Any
    label: str
    help: str
    choices: tuple[str, ...] = ()
    advanced: bool = True
    """Whether the Fit page folds it away."""
    low: float | None = None
    high: float | None = None
    may_be_infinite: bool = False
    parser: Callable[[Option, Any], Any] | None = None
    """Stands in for ``by_kind`` where a value has rules of its own."""

    def checked(self, value: Any) -> Any:
        """Return the value in its standard form, or raise InputError."""
        return self.by_kind(value) if self.parser is None else self.parser(self, value)

    def by_kind(self, value: Any) -> Any:
        match self.kind:
            case "number":
                return self._number(value)
            case "integer":
                return int(self._number(value))
            case "numbers":
                return tuple(self._number(item) for item in items(value))
            case "names":
                return tuple(str(item).strip().lower() for item in items(value))
            case "flag" if isinstance(value, bool | np.bool_):
                return bool(value)
            case "text" if isinstance(value, str):
                return value
            case "choice" if isinstance(value, str) and value.lower() in self.choices:
                return value.lower()
        allowed = {"flag": "true or false", "text": "a name"}.get(self.kind, f"one of {listing(self.choices)}")
        raise InputError(f"{self.name} must be {allowed}, not {value!r}.")

    def _number(self, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool | bytes) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if self.may_be_infinite:
            number = min(number, _AS_GOOD_AS_INFINITE)
        too_low = self.low is not None and number < self.low
        too_high = self.high is not None and number > self.high
        if not math.isfinite(number) or too_low or too_high or (self.kind == "integer" and number % 1):
            kind = "a whole number" if self.kind == "integer" else "a number"
            raise InputError(f"{self.name} must be {kind}{self._range_in_words()}, not {value!r}. {self.help}")
        return number

    def _range_in_words(self) -> str:
        if self.low is None:
            return ""
        if self.high is not None:
            return f" from {self.low:g} to {self.high:g}"
        return " above 0" if 0 < self.low < 1e-9 else f" of at least {self.low:g}"


def items(value: Any) -> list[Any]:
    """Return the parts of a sequence, or of a text with commas. Any other value is one part."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    is_sequence = np.iterable(value) and not isinstance(value, bytes | Mapping)
    return list(value) if is_sequence else [value]
