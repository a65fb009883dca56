"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from engine.errors import InputError, listing
from engine.messages import Message, Sentences, sentences, with_sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation:
    """The models' scores against the truth. ``simulate`` makes one."""

    title: str
    replicates: int
    summary: pd.DataFrame
    """Means across areas: one row for each model and indicator, with sampled and unsampled areas apart."""
    areas: pd.DataFrame
    """Bias, true and estimated RMSE, coverage and interval width of each model, indicator and area."""
    failures: pd.DataFrame
    """``model, replicate, reason`` for each fit that failed. Replicates are numbered from 0."""
    warnings: tuple[str, ...] = Sentences()
    """The sentences of ``messages``."""
    messages: tuple[Message, ...] = ()
    """Every warning, with its code and its areas."""

    def __post_init__(self) -> None:
        messages = with_sentences(self.messages, self.warnings, "warning")
        object.__setattr__(self, "messages", messages)
        object.__setattr__(self, "warnings", sentences(messages, "warning"))

    def figure(self, indicator: str = "mean") -> Figure:
        """Plot each area's true RMSE against its mean estimated RMSE, one panel a model."""
        from engine.simulation.plot import rmse_figure

        scored = list(self.areas["indicator"].unique())
        if indicator not in scored:
            raise InputError(f"This simulation did not score {indicator!r}. Choose from {listing(scored)}.")
        return rmse_figure(self.areas, indicator, self.title, self.replicates)

    def __repr__(self) -> str:
        return f"Simulation({self.title!r}, {self.replicates:,} replicates, {len(self.failures):,} failed fits)"
