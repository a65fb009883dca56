"""What ``diagnose`` returns: JSON values and plain tables, so that it can be saved and reopened whole."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from engine.messages import Message, Sentences, sentences, shortcut, warning, with_sentences
from engine.notebook import summary_html

LEVEL = 0.05
"""The significance level of every test that the verdict reports."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Checks:
    """The tests of a study, the figures behind their plots, and the advice. ``diagnose`` makes one."""

    results: dict[str, Any]
    """One entry a check. It is None, and a warning says why, where the check cannot be made."""
    tables: dict[str, pd.DataFrame]
    """The figures behind the plots. A table is absent where its check cannot be made."""
    verdict: tuple[str, ...]
    """Sentences. The first two say what to fit and why, and the rest give the findings."""
    advised: str
    """The model that ``auto`` fits, or the simplest that suits where none can be compared."""
    warnings: tuple[str, ...] = Sentences()
    """The sentences of the warnings among ``messages``."""
    messages: tuple[Message, ...] = ()
    """Every warning and shortcut, with its code and its areas."""

    def __post_init__(self) -> None:
        messages = with_sentences(self.messages, self.warnings, "warning")
        object.__setattr__(self, "messages", messages)
        object.__setattr__(self, "warnings", sentences(messages, "warning"))

    @property
    def advised_options(self) -> dict[str, Any]:
        """The keywords of ``fit`` that go with the advised model."""
        return deepcopy(self.results.get("advised_options") or {})

    @property
    def comparison(self) -> pd.DataFrame | None:
        """The table of ``compare`` on which the advice rests, if the models could be compared."""
        return self.tables.get("comparison")

    def to_dict(self) -> dict[str, Any]:
        """Return the results, the verdict, the advised model and the warnings as JSON values."""
        advice = {"verdict": list(self.verdict), "advised": self.advised, "warnings": list(self.warnings)}
        return deepcopy(self.results) | advice

    def __repr__(self) -> str:
        return f"Checks(advised={self.advised!r}, {len(self.warnings)} warnings)"

    def _repr_html_(self) -> str:
        facts = {"Advised model": self.advised, "Verdict": " ".join(self.verdict)}
        return summary_html("Checks", facts, self.warnings)


@dataclass
class ChecksBuilder:
    """The results, tables and messages of a diagnosis in progress. Each check adds its own."""

    results: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)

    @property
    def has_regression(self) -> bool:
        """Whether the formula could be fitted, and left residuals to check."""
        return any(self.results[check] for check in ("residuals", "calibration", "area_level"))

    def warn(self, code: str, text: str, areas: Iterable[str] = ()) -> None:
        self.messages.append(warning(code, text, areas))

    def record_shortcut(self, code: str, text: str) -> None:
        self.messages.append(shortcut(code, text))

    def build(self, advised: str, advised_options: dict[str, Any], verdict: tuple[str, ...]) -> Checks:
        shortcuts = list(sentences(self.messages, "shortcut"))
        return Checks(
            results=self.results | {"shortcuts": shortcuts, "advised_options": advised_options},
            tables=self.tables,
            verdict=verdict,
            advised=advised,
            messages=tuple(self.messages),
        )
