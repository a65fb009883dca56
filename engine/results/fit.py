"""What a fit returns: plain tables and JSON values, so that it can be saved and reopened whole."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.data.study import Study
from engine.data.transform import IDENTITY, from_parameters
from engine.errors import InputError, listing
from engine.messages import Message, Sentences, sentences, with_sentences
from engine.models.options import OPTIONS, FitOptions
from engine.models.registry import MODELS
from engine.notebook import summary_html
from engine.results import surfaces
from engine.results.flags import ReleaseRules

_ROWS_IN_SUMMARY = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """Every area's figures with their errors, and what the model found. ``fit`` makes one."""

    study: Study
    model: str
    """The model that was fitted; for ``auto``, the one that it chose."""
    options: dict[str, Any]
    """Every option of that model, defaults filled in: ``fit(study, model, **options)`` repeats the fit."""
    estimates: pd.DataFrame
    """One row an area: ``area, n, N, sampled``; for each indicator its value and ``_rmse, _cv, _lower, _upper,
    _flag, _reason``; then ``synthetic, extrapolated, out_of_range``, and ``theta`` for M-quantile models. Figures per
    person add ``persons``. In an area-level study, ``n`` is empty where the respondents are not known."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Scalars that were estimated or chosen, such as ``bandwidth``, ``sigma2_u``, ``rho`` and ``converged``."""
    coefficients: pd.DataFrame | None = None
    """``term, estimate, se`` of the global fit (at q = 0.5 for M-quantile models)."""
    area_coefficients: pd.DataFrame | None = None
    """``area`` and one column a term: the coefficients at the area's theta, averaged over its units."""
    distribution: pd.DataFrame | None = None
    """``area`` and ``q5, q10 ... q95``. Present when a quantile, poverty measure or Gini was asked for."""
    units: pd.DataFrame | None = None
    """The sample, in its own order: ``area, y, fitted, residual`` on the model's scale, and ``q`` if there is one.
    An area-level model of units gives each its area's mean, on the outcome's scale."""
    comparison: pd.DataFrame | None = None
    """The cross-validation table from which ``auto`` chose."""
    warnings: tuple[str, ...] = Sentences()
    """The sentences of the messages that bear on publishing."""
    shortcuts: tuple[str, ...] = Sentences()
    """The sentences that name each approximation made for speed, with its measured error."""
    messages: tuple[Message, ...] = ()
    """The warnings and shortcuts, each with a code and its areas."""

    def __post_init__(self) -> None:
        messages = with_sentences(self.messages, self.warnings, "warning")
        messages = with_sentences(messages, self.shortcuts, "shortcut")
        object.__setattr__(self, "messages", messages)
        object.__setattr__(self, "warnings", sentences(messages, "warning"))
        object.__setattr__(self, "shortcuts", sentences(messages, "shortcut"))

    @property
    def indicators(self) -> list[str]:
        return list(self.options["indicators"])

    def local_coefficients(
        self, points: ArrayLike, *, q: float = 0.5, bandwidth: float | None = None, crs: Any = None
    ) -> pd.DataFrame:
        """Return the intercept and slopes of ``gp``, or of a geographically weighted model, at some points.

        Parameters
        ----------
        points : array of shape (k, 2)
            East, then north.
        q : float
            The order of an M-quantile model's line.
        bandwidth : float, optional
            In place of the fit's own. It leaves the area estimates as they are.
        crs : optional
            The points' coordinate system, by default the study's projected one.

        Returns
        -------
        pandas.DataFrame
            One column a term, one ``<term>_se`` each, and ``support``: 1 where the sample is near, falling to 0 far
            from it.
        """
        model = surfaces.surface_model(self.model)
        assert self.units is not None
        given = self.options | {"bandwidth": self.parameters.get("bandwidth") if bandwidth is None else bandwidth}
        request = surfaces.surface_request(self.study, model, given, self.parameters, self.units, q)
        return surfaces.coefficients_at(self.study, model, request, points, crs)

    def exceedance(self, value: float, indicator: str = "mean") -> pd.Series:
        """Return each area's chance that its true figure is above ``value``, in agreement with its interval."""
        from engine.uncertainty.intervals import exceedance  # scipy is slow to import

        if indicator not in self.indicators:
            raise InputError(
                f"This fit has no {indicator!r}. Choose from {listing(self.indicators)}, or fit again with it."
            )
        limit: float | Floats = value
        if indicator == "total":
            limit = value / self.estimates["persons" if "persons" in self.estimates else "N"].to_numpy(float)
            indicator = "mean"
        elif indicator == "rate" and "exposure" in self.estimates:
            limit = value * (self.estimates["exposure"] / self.estimates["N"]).to_numpy(float)
            indicator = "mean"
        values, rmse, lower, upper = (
            self.estimates[indicator + suffix].to_numpy(float) for suffix in ("", "_rmse", "_lower", "_upper")
        )
        of_formula = self.study.transform if MODELS[self.model].offers.borrowed_strength else IDENTITY
        transform = from_parameters(self.parameters, of_formula)
        chances = exceedance(indicator, limit, values, rmse, lower, upper, transform)
        if indicator == "mean" and self.study.event is not None:  # a share lies within 0 and 1
            is_certain = ((limit >= 1) | (limit < 0)) & ~np.isnan(values)
            chances = np.where(is_certain, limit < 0, chances)
        return pd.Series(chances, index=self.estimates["area"], name="exceedance")

    def with_limits(self, caution: float, suppress: float) -> Fit:
        """Return the same fit, with release flags set by other CV limits."""
        limits = OPTIONS["cv_limits"].checked((caution, suppress))
        rules = ReleaseRules(
            study=self.study,
            model=MODELS[self.model],
            options=FitOptions(
                indicators=tuple(self.indicators), cv_limits=limits, family=self.options.get("family", "auto")
            ),
            converged=bool(self.parameters.get("converged", True)),
            messages=self.messages,
        )
        estimates = pd.DataFrame(rules.applied(dict(self.estimates.items())))
        return replace(self, estimates=estimates, options=self.options | {"cv_limits": limits})

    def __repr__(self) -> str:
        return f"Fit({self.model!r}, {len(self.estimates):,} areas, {len(self.warnings)} warnings)"

    def _repr_html_(self) -> str:
        flags = self.estimates["mean_flag"].value_counts()
        facts = {
            "Areas": f"{len(self.estimates):,}, of which {self.estimates['sampled'].sum():,} are sampled",
            "Indicators": ", ".join(self.indicators),
            "Means": ", ".join(f"{count:,} {flag}" for flag, count in flags.items()),
        }
        first_rows = self.estimates[["area", "n", "mean", "mean_rmse", "mean_flag"]].head(_ROWS_IN_SUMMARY)
        title = f"{MODELS[self.model].acronym} fit: {self.study.formula}"
        return summary_html(title, facts, self.warnings, first_rows.to_html(index=False))
