"""Whether neighbouring areas are alike: Moran's I, Geary's C and local Moran clusters, on sampled areas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.diagnostics.random_streams import CLUSTERS, RandomStreams
from engine.errors import counted, listing
from engine.messages import marked_areas
from engine.parallel.runner import Runner
from engine.spatial.neighbours import contiguity

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PERMUTATIONS = 9999
_AREAS_A_REPORT = 200
_FEWEST_AREAS = 4
"""Areas for which the variances under randomisation exist."""


def standardised(links: csr_array) -> csr_array:
    """Return the weights with each row scaled to sum to 1."""
    return links.multiply(1 / links.sum(axis=1)[:, None]).tocsr()


def _normal_test(statistic: float, expected: float, variance: float, *, sign: int, m: int) -> dict[str, Any] | None:
    """Test z = sign (statistic - expected) / sqrt(variance), where ``sign`` makes z positive for like neighbours."""
    if variance < 1e-12:
        return None
    z = float(sign * (statistic - expected) / np.sqrt(variance))
    return {
        "statistic": float(statistic),
        "p": float(2 * ndtr(-abs(z))),
        "p_positive": float(ndtr(-z)),
        "z": z,
        "expected": expected,
        "variance": float(variance),
        "areas": m,
    }


def moran_and_geary(values: Floats, W: csr_array) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """Test I = z'Wz / m and C = (m - 1) sum w_ij (z_i - z_j)^2 / (2 m^2), for standardised values z.

    W's rows sum to 1. The moments are those under randomisation (Cliff and Ord 1981). A test is None when no
    arrangement of the values could change its statistic.
    """
    m = len(values)
    z = (values - values.mean()) / values.std()
    kurtosis = np.mean(z**4)
    s1 = (W + W.T).power(2).sum() / 2
    s2 = np.sum((1 + W.sum(axis=0)) ** 2)

    moran = z @ (W @ z) / m
    moran_mean_square = (
        m * ((m * m - 3 * m + 3) * s1 - m * s2 + 3 * m * m) - kurtosis * ((m * m - m) * s1 - 2 * m * s2 + 6 * m * m)
    ) / ((m - 1) * (m - 2) * (m - 3) * m * m)
    moran_variance = moran_mean_square - 1 / (m - 1) ** 2

    links = W.tocoo()
    geary = (m - 1) * (links.data @ (z[links.row] - z[links.col]) ** 2) / (2 * m * m)
    geary_variance = (
        (m - 1) * s1 * (m * m - 3 * m + 3 - (m - 1) * kurtosis)
        - (m - 1) * s2 * (m * m + 3 * m - 6 - (m * m - m + 2) * kurtosis) / 4
        + m * m * (m * m - 3 - (m - 1) ** 2 * kurtosis)
    ) / (m**3 * (m - 2) * (m - 3))
    return (
        _normal_test(moran, -1 / (m - 1), moran_variance, sign=1, m=m),
        _normal_test(geary, 1.0, geary_variance, sign=-1, m=m),
    )


def _drawn_sums(z: Floats, drawn: Ints) -> Iterator[Floats]:
    """Yield for each area the running sums, down each column of ``drawn``, of those places among the other areas.

    From one area to the next only one of the others changes, so only the draws that hold it are summed again.
    """
    others = z[1:].copy()
    sums = np.cumsum(others[drawn], axis=0)
    yield sums
    order = np.argsort(drawn, axis=None)
    holders = np.split(order % drawn.shape[1], np.searchsorted(drawn.ravel()[order], np.arange(1, len(others))))
    for place, draws in enumerate(holders):
        others[place] = z[place]
        sums[:, draws] = np.cumsum(others[drawn[:, draws]], axis=0)
        yield sums


def _tail_bounds(z: Floats, lag: Floats, neighbour_counts: Ints) -> Floats:
    """Return Chernoff's bound on the chance that drawn neighbours have a mean as far out as each lag.

    It holds for draws without replacement (Hoeffding 1963), and goes on falling where the permutations run out.
    """
    bounds = np.ones(len(z))
    for t in np.outer([-1, 1], np.geomspace(0.05, 20, 40)).ravel():
        log_generating_function = logsumexp(t * z) - np.log(len(z) - 1)  # at least that of any area's others
        exponents = neighbour_counts * (log_generating_function - t * lag)
        bounds = np.minimum(bounds, np.exp(np.minimum(exponents, 0.0)))
    return bounds


def local_moran(values: Floats, W: csr_array, random: np.random.Generator, runner: Runner) -> pd.DataFrame:
    """Test each area's I_j = z_j (Wz)_j (m - 1) / m, for standardised values z (Anselin 1995).

    The two-sided p comes from holding the area's value and drawing its neighbours anew. It is adjusted for the number
    of areas by the rule of Benjamini and Hochberg (1995).
    """
    from scipy.stats import false_discovery_control

    m = len(values)
    z = (values - values.mean()) / values.std()
    lag = W @ z
    neighbour_counts = np.diff(W.indptr)
    draws = [random.choice(m - 1, neighbour_counts.max(), replace=False) for _ in range(PERMUTATIONS)]
    drawn_neighbours = np.array(draws).T.copy()
    p = np.empty(m)
    for j, sums in enumerate(_drawn_sums(z, drawn_neighbours)):
        if j % _AREAS_A_REPORT == 0:
            runner.report(j / m)
        drawn_lags = sums[neighbour_counts[j] - 1] / neighbour_counts[j]
        above = np.count_nonzero(drawn_lags >= lag[j] - 1e-9)
        below = np.count_nonzero(drawn_lags <= lag[j] + 1e-9)
        p[j] = min(2 * (min(above, below) + 1) / (PERMUTATIONS + 1), 1.0)
    p = np.minimum(p, 2 * _tail_bounds(z, lag, neighbour_counts))
    adjusted = false_discovery_control(p, method="bh")
    quadrant = np.where(z > 0, "high-", "low-") + np.where(lag > 0, "high", "low")
    return pd.DataFrame(
        {
            "cluster": np.where(adjusted <= LEVEL, quadrant, "not significant"),
            "p": p,
            "p_adjusted": adjusted,
            "quadrant": quadrant,
            "statistic": z * lag * (m - 1) / m,
        }
    )


def _without_shared_clusters(checks: ChecksBuilder, study: Study, links: csr_array) -> csr_array:
    """Part the neighbours that one cluster reaches into, since its effect alone would make their samples alike."""
    from scipy.sparse import csr_array  # slow to import

    sample = study.sample
    if sample.cluster is None:
        return links
    shape = (len(study.areas), sample.cluster.max() + 1)
    reached = csr_array((np.ones(len(sample.area)), (sample.area, sample.cluster)), shape)
    shared = links.multiply(reached @ reached.T > 0).tocsr()
    names = marked_areas(study.areas, shared.sum(axis=1) > 0)
    if not names:
        return links
    checks.warn(
        "autocorrelation_shared_clusters",
        "Moran's I, Geary's C and clusters do not compare two neighbours that share a sampled cluster, which would "
        f"make them alike by itself. This concerns {counted(len(names), 'area')}: {listing(names)}.",
        names,
    )
    return links - shared


@dataclass(frozen=True)
class LinkedAreas:
    """The sampled areas that have a sampled neighbour, and the weights among them."""

    areas: Ints
    W: csr_array
    rule: str


def linked_areas(checks: ChecksBuilder, study: Study, rule: str, streams: RandomStreams) -> LinkedAreas | None:
    """Return the areas that can be compared with their neighbours, and warn of the others."""
    if study.polygons is None:
        checks.warn(
            "autocorrelation_needs_polygons",
            "Moran's I, Geary's C and clusters compare neighbours, so they need the areas' polygons.",
        )
        return None
    links = contiguity(study.polygons, rule)
    sampled = study.sample_sizes > 0
    has_polygon = study.polygons.notna().to_numpy()
    has_neighbour = links.sum(axis=1) > 0
    has_sampled_neighbour = links @ sampled > 0
    links = _without_shared_clusters(checks, study, links)
    is_comparable = links @ sampled > 0
    for code, marked, reason in (
        ("autocorrelation_no_polygon", ~has_polygon, "no polygon"),
        ("autocorrelation_no_neighbour", has_polygon & ~has_neighbour, "no neighbour"),
        ("autocorrelation_unsampled_neighbours", has_neighbour & ~has_sampled_neighbour, "only unsampled neighbours"),
        ("autocorrelation_no_separate_neighbour", has_sampled_neighbour & ~is_comparable, "no neighbour sampled apart"),
    ):
        names = marked_areas(study.areas, marked & sampled)
        if names:
            checks.warn(
                code,
                f"Moran's I, Geary's C and clusters leave out {counted(len(names), 'sampled area')} with {reason}: "
                f"{listing(names)}.",
                names,
            )
    areas = np.flatnonzero(sampled & is_comparable)
    if len(areas) < _FEWEST_AREAS:
        checks.warn(
            "autocorrelation_too_few_areas",
            f"Moran's I, Geary's C and clusters need {_FEWEST_AREAS} sampled areas that each have a sampled "
            f"neighbour, and there are {len(areas)}.",
        )
        return None
    areas = areas[np.argsort(streams.areas[areas])]
    return LinkedAreas(areas, standardised(links[areas][:, areas]), rule)


def check_autocorrelation(
    checks: ChecksBuilder, linked: LinkedAreas | None, values: Floats, prefix: str, description: str
) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """Return Moran's and Geary's tests of one value an area. ``prefix`` starts the code of any warning."""
    if linked is None:
        return None, None
    values = values[linked.areas]
    varied = np.ptp(values) > 1e-12 * np.abs(values).max()
    moran, geary = moran_and_geary(values, linked.W) if varied else (None, None)
    if moran is None or geary is None:
        checks.warn(
            f"{prefix}autocorrelation_untestable",
            f"Moran's I and Geary's C of the {description} cannot be tested: they would be the same in any "
            "arrangement of these areas.",
        )
        return None, None
    return moran | {"contiguity": linked.rule}, geary | {"contiguity": linked.rule}


def check_neighbours(
    checks: ChecksBuilder,
    study: Study,
    linked: LinkedAreas | None,
    direct: Floats,
    residuals: Floats | None,
    streams: RandomStreams,
    runner: Runner,
) -> None:
    """Test the areas' direct means and mean residuals for autocorrelation, and find clusters of the direct means."""
    for prefix, means, description in (("", direct, "direct means"), ("residual_", residuals, "mean residuals")):
        if means is not None:
            moran, geary = check_autocorrelation(checks, linked, means, prefix, description)
            checks.results |= {f"{prefix}moran": moran, f"{prefix}geary": geary}
    if linked is None or checks.results["moran"] is None:
        return

    areas = linked.areas
    W = linked.W
    values = direct[areas]
    scatter = pd.DataFrame({"value": values, "lag": W @ values})
    clusters = local_moran(values, W, streams.stream(CLUSTERS), runner)
    for name, table in (("moran_scatter", scatter), ("clusters", clusters)):
        table.insert(0, "area", [study.areas[j] for j in areas])
        checks.tables[name] = table.iloc[np.argsort(areas)].reset_index(drop=True)
    checks.results["clusters"] = {
        "areas": int((clusters["p_adjusted"] <= LEVEL).sum()),
        "permutations": PERMUTATIONS,
        "multiple_testing": f"Two-sided tests, at a false discovery rate of {LEVEL:.0%} (Benjamini-Hochberg)",
    }
