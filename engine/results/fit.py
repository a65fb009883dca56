"""What a fit returns: plain tables and JSON values, so that it can be saved and reopened whole."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.data.study import Study

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    study: Study
    model: str
    """The model that was fitted; for ``auto``, the one that it chose."""
    options: dict[str, Any]
    """Every option of that model, defaults filled in: ``fit(study, model, **options)`` repeats the fit."""
    estimates: pd.DataFrame
    """One row an area: ``area, n, N, sampled``; for each indicator its value and ``_rmse, _cv, _lower, _upper,
    _flag``; then ``synthetic, extrapolated, out_of_range``, and ``theta`` for M-quantile models."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Scalars that were estimated or chosen, such as ``bandwidth``, ``sigma2_u``, ``rho`` and ``converged``."""
    coefficients: pd.DataFrame | None = None
    """``term, estimate, se`` of the global fit (at q = 0.5 for M-quantile models)."""
    area_coefficients: pd.DataFrame | None = None
    """``area`` and one column a term: the coefficients at the area's theta, averaged over its units."""
    distribution: pd.DataFrame | None = None
    """``area`` and ``q5, q10 ... q95``. Present when a quantile, poverty measure or Gini was asked for."""
    units: pd.DataFrame | None = None
    """The sample, in its own order: ``area, y, fitted, residual`` on the model's scale, and ``q`` if there is one."""
    comparison: pd.DataFrame | None = None
    """The cross-validation table from which ``auto`` chose."""
    warnings: tuple[str, ...] = ()
    shortcuts: tuple[str, ...] = ()
    """Each approximation that was used for speed, with its measured error."""

    @property
    def indicators(self) -> list[str]:
        return list(self.options["indicators"])

    def local_coefficients(
        self, points: ArrayLike, *, q: float = 0.5, bandwidth: float | None = None, crs: Any = None
    ) -> pd.DataFrame:
        """Intercept and slopes of a geographically weighted model at (k, 2) points.

        Points are in ``crs``, by default the study's projected system. The table has one column a term, one
        ``<term>_se`` each, and ``support``: 1 where the sample is near, falling to 0 far from it. Another ``q`` or
        ``bandwidth`` leaves the area estimates as they are.
        """
        from engine.surfaces import local_coefficients

        return local_coefficients(self, points, q=q, bandwidth=bandwidth, crs=crs)

    def exceedance(self, value: float, indicator: str = "mean") -> pd.Series:
        """Each area's chance that its true figure is above ``value``, in agreement with its interval."""
        from engine.uncertainty.intervals import exceedance

        return exceedance(self, value, indicator)

    def with_limits(self, caution: float, suppress: float) -> Fit:
        """The same fit, with release flags set by other CV limits."""
        from engine.uncertainty.flags import check_limits, release_flags

        limits = check_limits((caution, suppress))
        flags = {f"{name}_flag": release_flags(np.asarray(self.estimates[f"{name}_cv"]), limits)
                 for name in self.indicators}  # fmt: skip
        return replace(self, estimates=self.estimates.assign(**flags), options={**self.options, "cv_limits": limits})

    def __repr__(self) -> str:
        return f"Fit({self.model!r}, {len(self.estimates):,} areas, {len(self.warnings)} warnings)"
