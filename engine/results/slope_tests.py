"""Where a local slope clearly differs from the global one, allowing for the many places that are tested.

The global slope is the local slope's mean over the sampled units. At each place, the difference is divided by the local
slope's standard error. That the two move together is ignored, which errs towards finding nothing. Benjamini and
Hochberg's (1995) rule then holds the false discovery rate of one map to 5%. So, where a slope is truly constant, at
most about one map in twenty marks anything.

A kernel fit's standard error rests on few units, so the ratio is referred to Student's t. Its degrees of freedom are a
third of Kish's effective number of units, or of clusters, under the kernel. The third was chosen by simulation: with a
short bandwidth, the normal distribution marks most maps of a constant slope. A model with no kernel uses the normal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from engine.arrays import Flags, Floats
from engine.numerics.memberships import memberships

if TYPE_CHECKING:
    import pandas as pd

    from engine.data.study import Study
    from engine.results.fit import Fit

FALSE_DISCOVERY_RATE = 0.05
_UNITS_A_DEGREE_OF_FREEDOM = 3
_CELLS_AT_ONCE = 2**21
_WEIGHTLESS_BEYOND = 7.0
"""Bandwidths."""


@dataclass(frozen=True, eq=False)
class SlopeTest:
    global_slope: float
    evidence: Floats
    """At each place, the normal deviate with the same two-sided p, and with the sign of the difference."""
    limit: float
    """The size of evidence from which a difference is clear. It is infinite if there is none."""


def slope_tests(
    fit: Fit, places: Floats, table: pd.DataFrame, tested: Flags, bandwidth: float | None = None
) -> dict[str, SlopeTest]:
    """Test every slope. ``table`` holds the local coefficients at an even grid of places that covers the sample."""
    nearest_place = KDTree(places).query(_sampled_places(fit.study))[1]
    bandwidth = bandwidth or fit.parameters.get("bandwidth")
    distribution = stats.norm()
    if bandwidth is not None:
        distribution = stats.t(np.maximum(effective_sizes(fit, places, bandwidth) / _UNITS_A_DEGREE_OF_FREEDOM, 1))
    tests = {}
    for position, term in enumerate(fit.study.terms[1:], 1):
        slopes, errors = (table.iloc[:, column].to_numpy() for column in (position, len(fit.study.terms) + position))
        global_slope = float(np.average(slopes[nearest_place], weights=fit.study.sample.weights))
        differences = slopes - global_slope
        is_known = np.isfinite(differences) & (errors > 0) & ~np.isclose(slopes, global_slope, rtol=1e-8, atol=0)
        ratios = np.divide(np.abs(differences), errors, out=np.zeros(len(places)), where=is_known)
        p = np.maximum(2 * distribution.sf(ratios), 1e-300)
        evidence = np.where(is_known, np.sign(differences) * stats.norm.isf(p / 2), 0.0)
        tests[term] = SlopeTest(global_slope, evidence, _limit(p[tested]))
    return tests


def _limit(p: Floats) -> float:
    """Return the normal deviate at which Benjamini and Hochberg's rule stops."""
    found = int((stats.false_discovery_control(p) <= FALSE_DISCOVERY_RATE).sum()) if len(p) else 0
    return float(stats.norm.isf(FALSE_DISCOVERY_RATE * found / len(p) / 2)) if found else np.inf


def _sampled_places(study: Study) -> Floats:
    if study.sample.coords is not None:
        return study.sample.coords
    assert study.centroids is not None
    return study.centroids[study.sample.area]


def effective_sizes(fit: Fit, places: Floats, bandwidth: float) -> Floats:
    """Return (sum w)^2 / sum w^2 at each place, where w is each unit's kernel weight, or each cluster's total."""
    sampled = _sampled_places(fit.study)
    units = np.arange(len(sampled))
    cluster = units if fit.study.sample.cluster is None else fit.study.sample.cluster
    sizes = []
    is_adaptive = fit.options["adaptive"]
    rank = min(int(bandwidth), len(units)) - 1
    tree = KDTree(sampled)
    for part in np.array_split(places, min(len(places), 1 + len(places) * len(units) // _CELLS_AT_ONCE)):
        widest = tree.query(part, [rank + 1])[0].max() if is_adaptive else bandwidth
        reach = tree.query(part)[0].max() + _WEIGHTLESS_BEYOND * widest
        near = np.flatnonzero(
            ((sampled >= part.min(axis=0) - reach) & (sampled <= part.max(axis=0) + reach)).all(axis=1)
        )
        squares = cdist(part, sampled[near], "sqeuclidean")
        if is_adaptive:
            squares /= np.maximum(np.partition(squares, rank)[:, [rank]], 1e-100)
        else:
            squares /= bandwidth**2
        if fit.options["kernel"] == "bisquare":
            weights = np.maximum(1 - squares, 0) ** 2
        else:
            weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        totals = weights @ memberships(cluster[near])
        sizes.append(totals.sum(axis=1) ** 2 / np.maximum((totals**2).sum(axis=1), 1e-300))
    return np.concatenate(sizes)
