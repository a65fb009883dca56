"""Checks of each covariate: collinearity, curvature, and the sample against the frame."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics.checks import Findings
from engine.diagnostics.null import Null, score_statistic, simulated_p
from engine.diagnostics.random_streams import RandomStreams

_FEWEST_VALUES = 5


def check_collinearity(found: Findings, study: Study) -> None:
    X = study.sample.X[:, 1:]
    _, sizes, directions = np.linalg.svd((X - X.mean(axis=0)) / (X.std(axis=0) * np.sqrt(len(X))), full_matrices=False)
    vif = np.sum((directions / sizes[:, None]) ** 2, axis=0)
    found.tables["collinearity"] = pd.DataFrame({"term": study.terms[1:], "vif": vif})
    found.results["collinearity"] = {
        "largest_vif": float(vif.max()),
        "condition_number": float(sizes[0] / sizes[-1]),
        "terms": dict(zip(study.terms[1:], vif.tolist(), strict=True)),
    }


def _bends(x: Floats, X: Floats) -> Floats:
    """An orthonormal basis for what a natural cubic spline in x, with five knots, adds to the design."""
    x = (x - x.mean()) / x.std()
    knots = np.unique(np.quantile(x, [0.05, 0.275, 0.5, 0.725, 0.95]))
    knots = knots if len(knots) > 2 else np.quantile(np.unique(x), [0.0, 1 / 3, 2 / 3, 1.0])
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    bends = slopes[:, :-1] - slopes[:, -1:]
    bends /= np.linalg.norm(bends, axis=0)
    basis, sizes, _ = np.linalg.svd(bends - X @ np.linalg.lstsq(X, bends)[0], full_matrices=False)
    return basis[:, sizes > 1e-7]


def check_curvature(found: Findings, study: Study, null: Null, chance: RandomStreams) -> None:
    """A score test of each covariate's spline, and the share of the unit variance that the spline would explain."""
    data = null.data
    columns = zip(study.terms, study.sample.X[data.study_row].T, strict=True)
    bends = {term: _bends(x, data.sample.X) for term, x in columns if len(np.unique(x)) >= _FEWEST_VALUES}
    bends = {term: basis for term, basis in bends.items() if basis.size}
    if not bends:
        found.warnings.append(f"Curvature is not tested: no covariate has {_FEWEST_VALUES} distinct values.")
        return
    residuals = null.residuals(null.outcomes(chance))
    statistics, shares = [], []
    for basis in bends.values():
        scores, information = basis.T @ residuals, basis.T @ null.residuals(basis)
        statistics.append(score_statistic(scores))
        explained = scores[:, 0] @ np.linalg.lstsq(information, scores[:, 0])[0]
        shares.append(float(explained / (null.marginal @ residuals[:, 0])))
    p = [simulated_p(statistic) for statistic in statistics]
    found.tables["curvature"] = pd.DataFrame({"term": list(bends), "p": p, "share": shares})
    found.results["curvature"] = {
        "p": simulated_p(np.array(statistics)),
        "terms": dict(zip(bends, p, strict=True)),
        "shares": dict(zip(bends, shares, strict=True)),
    }


def population_means(study: Study) -> Floats | None:
    """(m, p): each area's means of the design, from the frame or as given."""
    if study.frame is None:
        return study.means
    sums = np.column_stack([np.bincount(study.frame.area, x, len(study.areas)) for x in study.frame.X.T])
    return sums / sums[:, :1]


def check_balance(found: Findings, study: Study, data: ModelData) -> None:
    """Overall means also differ when areas are sampled at unequal rates, so the test is of gaps within areas."""
    means = population_means(study)
    if means is None or study.sizes is None:
        found.warnings.append("The sample cannot be compared with its population: there is no frame or area means.")
        return
    X, weights = study.sample.X[data.study_row, 1:], data.survey_weights
    sample_mean, frame_mean = np.average(X, 0, weights), np.average(means[:, 1:], 0, study.sizes)
    gaps = X - means[data.sample.area, 1:]
    gaps[np.abs(gaps) < 1e-9 * X.std(axis=0)] = 0.0
    shares = data.shares(True) * data.sample_sizes[data.sample.area] / len(X)
    within = shares @ gaps
    unseen = (1 - data.sample_sizes / data.population_sizes)[data.sample.area]
    error = np.sqrt((shares**2 * unseen) @ (gaps - within) ** 2 * len(X) / (len(X) - 1))
    p = 2 * stdtr(len(X) - 1, -np.abs(within) / np.where(error > 0, error, np.inf))
    spread, outside = X.std(axis=0), np.full(X.shape[1], np.nan)
    if study.frame is not None:
        for k, (x, low, high) in enumerate(zip(study.frame.X.T[1:], X.min(axis=0), X.max(axis=0), strict=True)):
            spread[k], outside[k] = x.std() or spread[k], np.mean((x < low) | (x > high))
    found.tables["balance"] = pd.DataFrame(
        {
            "term": study.terms[1:],
            "sample_mean": sample_mean,
            "frame_mean": frame_mean,
            "difference": (sample_mean - frame_mean) / spread,
            "within_areas": within / spread,
            "p": p,
            "outside": outside,
        }
    )
    found.results["balance"] = {
        "p": min(1.0, float(p.min()) * len(p)),
        "terms": dict(zip(study.terms[1:], p.tolist(), strict=True)),
    }
