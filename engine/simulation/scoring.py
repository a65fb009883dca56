"""Errors against the truth, summed over replicates and then averaged across areas."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from engine.arrays import Floats, Ints
from engine.errors import counted, listing
from engine.messages import Message, warning

COLUMNS = ("", "_rmse", "_lower", "_upper")
"""The columns of a fit that are scored, after the indicator's name."""

_GROUP = ["model", "indicator", "sampled"]
_ROUNDING = 1e-10


class Scores:
    """Running sums for one model. An area's sampled and unsampled replicates are kept apart."""

    def __init__(self, indicators: Sequence[str], areas: Sequence[str], sizes: Ints) -> None:
        self.indicators = indicators
        self.areas = areas
        self.sizes = sizes
        self.sums: dict[str, Floats] = {}

    def add(self, figures: Floats, truth: Floats, sample_sizes: Ints) -> None:
        """Add one replicate. ``figures`` is (COLUMNS, indicators, areas) and ``truth`` is (indicators, areas)."""
        estimate, rmse, lower, upper = figures
        scored = np.isfinite(estimate) & np.isfinite(truth)
        bounded = scored & np.isfinite(rmse) & np.isfinite(lower) & np.isfinite(upper)
        error = np.where(scored, estimate - truth, 0)
        slack = _ROUNDING * np.abs(truth)
        terms = {
            "fitted": np.ones_like(truth),
            "n": sample_sizes * np.ones_like(truth),
            "scored": scored,
            "truth": truth,
            "error": error,
            "square": error**2,
            "intervals": bounded,
            "estimated_rmse": np.where(bounded, rmse, 0),
            "covered": bounded & (lower - slack <= truth) & (truth <= upper + slack),
            "width": np.where(bounded, upper, 0) - np.where(bounded, lower, 0),
        }
        sampled_or_not = np.array([sample_sizes > 0, sample_sizes == 0], dtype=float)
        for name, term in terms.items():
            self.sums[name] = self.sums.get(name, 0) + term[:, None, :] * sampled_or_not

    def table(self, model: str) -> pd.DataFrame:
        """Return one row for each indicator and area. ``fitted`` counts the replicates in which the model ran."""
        index = pd.MultiIndex.from_product(
            [self.indicators, [True, False], self.areas], names=["indicator", "sampled", "area"]
        )
        sums = pd.DataFrame({name: values.ravel() for name, values in self.sums.items()}, index)
        sums["N"] = np.tile(self.sizes, 2 * len(self.indicators))
        sums = sums[sums["fitted"] > 0].reset_index()
        truth = sums["truth"] / sums["fitted"]
        bias = sums["error"] / sums["scored"]
        rmse = np.sqrt(sums["square"] / sums["scored"])
        base = truth.abs().where(truth != 0)
        return sums.assign(model=model)[["model", "indicator", "area", "sampled"]].assign(
            n=sums["n"] / sums["fitted"],
            N=sums["N"],
            fitted=sums["fitted"].astype(int),
            scored=sums["scored"].astype(int),
            truth=truth,
            bias=bias,
            rmse=rmse,
            relative_bias=bias / base,
            relative_rmse=rmse / base,
            estimated_rmse=sums["estimated_rmse"] / sums["intervals"],
            intervals=sums["intervals"].astype(int),
            coverage=sums["covered"] / sums["intervals"],
            width=sums["width"] / sums["intervals"],
        )


def estimated(areas: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with something to estimate. An area that is sampled in full would flatter every model."""
    return areas[areas["n"] < areas["N"]]


def summarise(areas: pd.DataFrame, failures: pd.DataFrame) -> pd.DataFrame:
    """Return means across areas, for each model and indicator, with sampled and unsampled areas apart."""
    rows = estimated(areas)
    rows = rows.assign(
        absolute_bias=rows["bias"].abs(),
        absolute_relative_bias=rows["relative_bias"].abs(),
        matched_rmse=rows["rmse"].where(rows["intervals"] > 0),
    )
    groups = rows.groupby(_GROUP, sort=False)
    means = groups.mean(numeric_only=True)
    summary = means[
        ["bias", "absolute_bias", "rmse", "relative_bias", "absolute_relative_bias", "relative_rmse"]
    ].assign(
        median_relative_rmse=groups["relative_rmse"].median(),
        estimated_rmse=means["estimated_rmse"],
        rmse_ratio=means["estimated_rmse"] / means["matched_rmse"].where(means["matched_rmse"] > 0),
        coverage=means["coverage"],
        width=means["width"],
    )
    summary.insert(0, "areas", groups["rmse"].count())
    summary = summary.reset_index()
    summary.insert(4, "failed", summary["model"].map(failures["model"].value_counts()).fillna(0).astype(int))
    return summary


def omissions(areas: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning for everything that the summary leaves out."""
    census = areas.loc[areas["n"] >= areas["N"], "area"].unique()
    if len(census):
        text = f"The summary leaves out {counted(len(census), 'area')} sampled in full: {listing(census)}."
        yield warning("sampled_in_full", text, census)
    rows = estimated(areas)
    for indicator, part in rows[rows["truth"] == 0].groupby("indicator", sort=False):
        names = part["area"].unique()
        text = (
            f"Relative figures leave out {counted(len(names), 'area')} whose true {indicator} is 0: {listing(names)}."
        )
        yield warning("true_value_zero", text, names)
    for (model, indicator), part in rows.groupby(["model", "indicator"], sort=False):
        for what, given, due in (("figure", "scored", "fitted"), ("interval", "intervals", "scored")):
            missing = int((part[due] - part[given]).sum())
            if missing:
                names = part.loc[part[given] < part[due], "area"].unique()
                yield warning(
                    f"no_{what}_to_score",
                    f"{model} has no {what} to score for the {indicator} in {missing:,} of {part[due].sum():,} cases, "
                    f"in {counted(len(names), 'area')}: {listing(names)}. Its scores rest on the other cases.",
                    names,
                )
