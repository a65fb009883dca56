"""Checks of each covariate: collinearity, curvature, and the sample against the frame."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import stdtr

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Frame, Study
from engine.diagnostics.checks import ChecksBuilder
from engine.diagnostics.null_model import NullModel
from engine.diagnostics.random_streams import RandomStreams
from engine.diagnostics.simulated_tests import score_statistic, simulated_p

_FEWEST_VALUES = 5
_KNOT_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)


def check_collinearity(checks: ChecksBuilder, study: Study) -> None:
    """Find each VIF = 1 / (1 - R^2), from the covariate's regression on the others, and the condition number."""
    from statsmodels.stats.outliers_influence import variance_inflation_factor

    X = study.sample.X[:, 1:]
    R = np.asarray(np.linalg.qr((X - X.mean(axis=0)) / X.std(axis=0), mode="r"))
    # R stacked on -R has means of 0 and the sample's correlations, so no regression has to pass over all n units.
    design = np.column_stack([np.ones(2 * len(R)), np.vstack([R, -R])])
    with warnings.catch_warnings():
        # Poor conditioning is the very thing that this check reports.
        warnings.filterwarnings("ignore", "The design matrix is poorly conditioned")
        vif = [float(variance_inflation_factor(design, k)) for k in range(1, design.shape[1])]
    checks.tables["collinearity"] = pd.DataFrame({"term": study.terms[1:], "vif": vif})
    checks.results["collinearity"] = {
        "largest_vif": max(vif),
        "condition_number": float(np.linalg.cond(R)),
        "terms": dict(zip(study.terms[1:], vif, strict=True)),
    }


def _spline_basis(x: Floats, X: Floats) -> Floats:
    """Return an orthonormal basis for what a natural cubic spline in x, with five knots, adds to the design X."""
    x = (x - x.mean()) / x.std()
    knots = np.unique(np.quantile(x, _KNOT_QUANTILES))
    if len(knots) <= 2:
        knots = np.quantile(np.unique(x), [0.0, 1 / 3, 2 / 3, 1.0])
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3
    differences = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    spline = differences[:, :-1] - differences[:, -1:]
    spline /= np.linalg.norm(spline, axis=0)
    basis, singular_values, _ = np.linalg.svd(spline - X @ np.linalg.lstsq(X, spline)[0], full_matrices=False)
    return basis[:, singular_values > 1e-7]


def spline_bases(terms: tuple[str, ...], columns: Floats, X: Floats) -> dict[str, Floats]:
    """Return the spline basis of each term that has enough distinct values, and whose curve X does not hold."""
    bases = {}
    for term, x in zip(terms, columns.T, strict=True):
        if len(np.unique(x)) >= _FEWEST_VALUES:
            basis = _spline_basis(x, X)
            if basis.size:
                bases[term] = basis
    return bases


def check_curvature(checks: ChecksBuilder, study: Study, null_model: NullModel, streams: RandomStreams) -> None:
    """Test each covariate's spline basis B by its scores s = B'Py, against samples simulated from the null model.

    The share of the unit variance that the spline would explain is s'(B'PB)^-1 s / y'Py.
    """
    data = null_model.data
    bases = spline_bases(study.terms, study.sample.X[data.study_row], data.sample.X)
    if not bases:
        checks.warn(
            "curvature_not_tested", f"Curvature is not tested: no covariate has {_FEWEST_VALUES} distinct values."
        )
        return

    residuals = null_model.conditional_residuals(null_model.outcomes(streams))
    unexplained = null_model.marginal_residuals @ residuals[:, 0]
    statistics = []
    shares = []
    for basis in bases.values():
        scores = basis.T @ residuals
        statistics.append(score_statistic(scores))
        information = basis.T @ null_model.conditional_residuals(basis)
        explained = scores[:, 0] @ np.linalg.lstsq(information, scores[:, 0])[0]
        shares.append(float(explained / unexplained))
    p = [simulated_p(statistic) for statistic in statistics]
    checks.tables["curvature"] = pd.DataFrame({"term": list(bases), "p": p, "share": shares})
    checks.results["curvature"] = {
        "p": simulated_p(np.array(statistics)),
        "terms": dict(zip(bases, p, strict=True)),
        "shares": dict(zip(bases, shares, strict=True)),
    }


def _product(*factors: Floats | None, length: int) -> Floats:
    """Multiply those of the weights that are given."""
    product = np.ones(length)
    for factor in factors:
        if factor is not None:
            product *= factor
    return product


def _frame_weights(frame: Frame) -> Floats:
    """Return the number of units that each row stands for, or of persons when figures are per person."""
    return _product(frame.counts, frame.persons, length=len(frame.area))


def _sample_weights(study: Study, data: ModelData) -> Floats:
    """Return each sampled unit's survey weight times its persons, in the order of ``data``."""
    sample = study.sample
    return _product(sample.weights, sample.persons, length=len(sample.y))[data.study_row]


def direct_shares(study: Study, data: ModelData) -> Floats:
    """Return each sampled unit's weight in the direct (Hajek) mean of its area, in the order of ``data``."""
    weights = _sample_weights(study, data)
    return weights / data.area_sums(weights)[data.sample.area]


def population_means(study: Study) -> Floats | None:
    """Return (m, p): each area's means of the design, as given or from the frame's rows by counts times persons."""
    frame = study.frame
    if frame is None:
        return study.means
    weights = _frame_weights(frame)
    sums = np.column_stack([np.bincount(frame.area, weights * x, len(study.areas)) for x in frame.X.T])
    return sums / sums[:, :1]


def _within_area_test(study: Study, data: ModelData, X: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Return each covariate's mean gap d = sum a_i (x_i - its area's population mean), and the p of its t test.

    The a_i are the direct shares times n_j / n. As in stratified sampling without replacement, the variance is
    n / (n - 1) sum a_i^2 (1 - n_j / N_j) (gap_i - d)^2. In a clustered sample the terms are totalled by cluster
    before they are squared, and the count of clusters takes the place of n.
    """
    n = len(X)
    area = data.sample.area
    gaps = X - means[area]
    gaps[np.abs(gaps) < 1e-9 * X.std(axis=0)] = 0.0
    shares = direct_shares(study, data) * data.sample_sizes[area] / n
    mean_gap = shares @ gaps
    finite_population_correction = (1 - data.sample_sizes / data.population_sizes)[area]
    if data.has_clusters:
        terms = (shares * np.sqrt(finite_population_correction))[:, None] * (gaps - mean_gap)
        squares = np.sum(data.segments.cluster_totals(terms) ** 2, axis=0)
    else:
        squares = (shares**2 * finite_population_correction) @ (gaps - mean_gap) ** 2
    draws = data.segments.cluster_count
    error = np.sqrt(squares * draws / (draws - 1))
    t = np.abs(mean_gap) / np.where(error > 0, error, np.inf)
    return mean_gap, 2 * stdtr(draws - 1, -t)


def check_balance(checks: ChecksBuilder, study: Study, data: ModelData) -> None:
    """Compare the sample's covariates with the population's. The overall p is Bonferroni's.

    Overall means also differ when areas are sampled at unequal rates, so the test is of gaps within areas.
    """
    means = population_means(study)
    if means is None or study.sizes is None:
        checks.warn(
            "balance_needs_population",
            "The sample cannot be compared with its population: there is no frame or area means.",
        )
        return
    if data.segments.cluster_count < 2:
        checks.warn("balance_needs_clusters", "The sample cannot be tested against its population: it is one cluster.")
        return
    X = study.sample.X[data.study_row, 1:]
    sample_mean = np.average(X, axis=0, weights=_sample_weights(study, data))
    mean_gap, p = _within_area_test(study, data, X, means[:, 1:])

    frame_mean = np.average(means[:, 1:], axis=0, weights=study.sizes)
    deviation = X.std(axis=0)
    outside = np.full(X.shape[1], np.nan)
    if study.frame is not None:
        weights = _frame_weights(study.frame)
        for k, x in enumerate(study.frame.X.T[1:]):
            frame_mean[k] = np.average(x, weights=weights)
            if np.ptp(x) > 0:
                deviation[k] = np.sqrt(np.average((x - frame_mean[k]) ** 2, weights=weights))
            outside[k] = np.average((x < X[:, k].min()) | (x > X[:, k].max()), weights=weights)

    checks.tables["balance"] = pd.DataFrame(
        {
            "term": study.terms[1:],
            "sample_mean": sample_mean,
            "frame_mean": frame_mean,
            "difference": (sample_mean - frame_mean) / deviation,
            "within_areas": mean_gap / deviation,
            "p": p,
            "outside": outside,
        }
    )
    checks.results["balance"] = {
        "p": min(1.0, float(p.min()) * len(p)),
        "terms": dict(zip(study.terms[1:], p.tolist(), strict=True)),
    }
