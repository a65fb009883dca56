"""Whether neighbouring areas are alike: Moran's I, Geary's C and local Moran clusters, on sampled areas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, Findings
from engine.diagnostics.random_streams import CLUSTERS, RandomStreams
from engine.errors import counted, listing
from engine.parallel.runner import Runner
from engine.spatial.neighbours import contiguity

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PERMUTATIONS = 9999
_FEWEST = 4
"""Areas for which the variances under randomisation exist."""


def standardised(links: csr_array) -> csr_array:
    return links.multiply(1 / links.sum(axis=1)[:, None]).tocsr()


def _test(statistic: float, expected: float, variance: float, alike: int, m: int) -> dict[str, Any] | None:
    if variance < 1e-12:
        return None
    z = float(alike * (statistic - expected) / np.sqrt(variance))
    return {"statistic": float(statistic), "p": float(2 * ndtr(-abs(z))), "p_positive": float(ndtr(-z)), "z": z,
            "expected": expected, "variance": float(variance), "areas": m}  # fmt: skip


def moran_and_geary(values: Floats, W: csr_array) -> tuple[dict[str, Any] | None, dict[str, Any] | None]:
    """With Cliff and Ord's moments under randomisation. W's rows sum to 1; z is positive where neighbours are alike.

    A test is None when no arrangement of the values could change its statistic.
    """
    m, z, links = len(values), (values - values.mean()) / values.std(), W.tocoo()
    s1, s2, kurtosis = (W + W.T).power(2).sum() / 2, np.sum((1 + W.sum(axis=0)) ** 2), np.mean(z**4)
    square = (
        m * ((m * m - 3 * m + 3) * s1 - m * s2 + 3 * m * m) - kurtosis * ((m * m - m) * s1 - 2 * m * s2 + 6 * m * m)
    ) / ((m - 1) * (m - 2) * (m - 3) * m * m)
    geary_variance = (
        (m - 1) * s1 * (m * m - 3 * m + 3 - (m - 1) * kurtosis)
        - (m - 1) * s2 * (m * m + 3 * m - 6 - (m * m - m + 2) * kurtosis) / 4
        + m * m * (m * m - 3 - (m - 1) ** 2 * kurtosis)
    ) / (m**3 * (m - 2) * (m - 3))
    geary = (m - 1) * (links.data @ (z[links.row] - z[links.col]) ** 2) / (2 * m * m)
    return (
        _test(z @ (W @ z) / m, -1 / (m - 1), square - 1 / (m - 1) ** 2, 1, m),
        _test(geary, 1.0, geary_variance, -1, m),
    )


def false_discovery_rates(p: Floats) -> Floats:
    """Benjamini and Hochberg's adjusted p-values."""
    order = np.argsort(-p)
    rates = np.empty(len(p))
    rates[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return rates


def local_moran(values: Floats, W: csr_array, random: np.random.Generator, runner: Runner) -> pd.DataFrame:
    """Anselin's statistic. Its two-sided p comes from holding the area's value and drawing its neighbours anew."""
    m, z, degrees = len(values), (values - values.mean()) / values.std(), np.diff(W.indptr)
    lag, p = W @ z, np.empty(m)
    picks = np.array([random.choice(m - 1, degrees.max(), replace=False) for _ in range(PERMUTATIONS)]).T.copy()
    for j in range(m):
        runner.report(j / m)
        drawn = np.delete(z, j)[picks[: degrees[j]]].mean(axis=0)
        tail = min(np.count_nonzero(drawn >= lag[j] - 1e-9), np.count_nonzero(drawn <= lag[j] + 1e-9))
        p[j] = min(2 * (tail + 1) / (PERMUTATIONS + 1), 1.0)
    rates = false_discovery_rates(p)
    quadrant = np.where(z > 0, "high-", "low-") + np.where(lag > 0, "high", "low")
    cluster = np.where(rates <= LEVEL, quadrant, "not significant")
    return pd.DataFrame(
        {"cluster": cluster, "p": p, "p_adjusted": rates, "quadrant": quadrant, "statistic": z * lag * (m - 1) / m}
    )


def _linked(found: Findings, study: Study, rule: str, chance: RandomStreams) -> tuple[Ints, csr_array] | None:
    """The sampled areas that have a sampled neighbour, and the weights among them."""
    if study.polygons is None:
        found.warnings.append("Moran's I, Geary's C and clusters compare neighbours, so they need the areas' polygons.")
        return None
    links, sampled = contiguity(study.polygons, rule), study.sample_sizes > 0
    shapeless, touching, linked = study.polygons.isna().to_numpy(), links.sum(axis=1) > 0, links @ sampled > 0
    for marked, reason in (
        (shapeless, "no polygon"),
        (~touching & ~shapeless, "no neighbour"),
        (touching & ~linked, "only unsampled neighbours"),
    ):
        if names := [study.areas[j] for j in np.flatnonzero(marked & sampled)]:
            found.warnings.append(f"Moran's I, Geary's C and clusters leave out {counted(len(names), 'sampled area')} "
                                  f"with {reason}: {listing(names)}.")  # fmt: skip
    areas = np.flatnonzero(sampled & linked)
    if len(areas) < _FEWEST:
        found.warnings.append(f"Moran's I, Geary's C and clusters need {_FEWEST} sampled areas that each have a "
                              f"sampled neighbour, and there are {len(areas)}.")  # fmt: skip
        return None
    areas = areas[np.argsort(chance.areas[areas])]
    return areas, standardised(links[areas][:, areas])


def check_neighbours(
    found: Findings,
    study: Study,
    direct: Floats,
    residuals: Floats | None,
    rule: str,
    chance: RandomStreams,
    runner: Runner,
) -> None:
    """``direct`` and ``residuals`` hold a mean for each area."""
    if (linked := _linked(found, study, rule, chance)) is None:
        return
    areas, W = linked
    for prefix, means, words in (("", direct, "direct means"), ("residual_", residuals, "mean residuals")):
        if means is None:
            continue
        varied = np.ptp(means[areas]) > 1e-12 * np.abs(means[areas]).max()
        moran, geary = moran_and_geary(means[areas], W) if varied else (None, None)
        if moran is None or geary is None:
            found.warnings.append(f"Moran's I and Geary's C of the {words} cannot be tested: they would be the same "
                                  "in any arrangement of these areas.")  # fmt: skip
        else:
            found.results[f"{prefix}moran"] = moran | {"contiguity": rule}
            found.results[f"{prefix}geary"] = geary | {"contiguity": rule}
    if found.results["moran"] is None:
        return
    values, clusters = direct[areas], local_moran(direct[areas], W, chance.stream(CLUSTERS), runner)
    for name, table in (("moran_scatter", pd.DataFrame({"value": values, "lag": W @ values})), ("clusters", clusters)):
        table.insert(0, "area", [study.areas[j] for j in areas])
        found.tables[name] = table.iloc[np.argsort(areas)].reset_index(drop=True)
    found.results["clusters"] = {
        "areas": int((clusters["p_adjusted"] <= LEVEL).sum()),
        "permutations": PERMUTATIONS,
        "multiple_testing": f"Two-sided tests, at a false discovery rate of {LEVEL:.0%} (Benjamini-Hochberg)",
    }
