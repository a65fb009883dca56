"""Reading ``Workspace.view``, the settings that pages share and that a saved project restores.

A stored value that does not suit its use, such as an indicator that this fit lacks, gives way to the default.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from pages.components.state.workspace import workspace


def stored(name: str, default: Any, suits: Callable[[Any], bool] | None = None) -> Any:
    """Return the setting if it passes ``suits`` or, with no such test, has the default's type."""
    value = workspace().view.get(name, default)
    usable = type(value) is type(default) if suits is None else suits(value)
    return value if usable else default


def stored_choice(name: str, choices: Mapping[Any, str], default: Any = None) -> Any:
    """Return the setting if it is one of the choices. With no default among them, the first stands in."""
    keys = list(choices)
    if default not in keys:
        default = keys[0]
    return stored(name, default, lambda value: value in keys)


def stored_number(name: str, default: float) -> float:
    return float(stored(name, default, lambda value: type(value) in (int, float) and math.isfinite(value)))
