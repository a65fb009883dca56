"""The residuals of the null model: normal plots at both levels, outliers and unequal spread."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from engine.arrays import Floats, Ints
from engine.data.clusters import Segments
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.diagnostics.null_model import NullModel

_NORMAL_MEDIAN_DEVIATION = 0.6745
_NORMAL_SD_PER_MEAN_DEVIATION = 1.2533


def normal_plot(study: Study, areas: Ints, scores: Floats) -> pd.DataFrame:
    """Set the sorted scores against the normal quantiles at (i - 3/8) / (n + 1/4) (Blom 1958)."""
    from statsmodels.graphics.gofplots import ProbPlot

    order = np.argsort(scores, kind="stable")
    return pd.DataFrame(
        {
            "area": [study.areas[j] for j in areas[order]],
            "theoretical": ProbPlot(scores, a=3 / 8).theoretical_quantiles,
            "observed": scores[order],
        }
    )


def normality_test(scores: Floats) -> dict[str, float]:
    """Test the skewness S and excess kurtosis K by n (S^2 + K^2 / 4) / 6, as chi-squared(2) (Jarque and Bera 1980)."""
    from scipy.stats import jarque_bera, kurtosis, skew

    return {
        "skewness": float(skew(scores)),
        "kurtosis": float(kurtosis(scores)),
        "p": float(jarque_bera(scores).pvalue),
    }


def _robust_z(scores: Floats) -> Floats:
    """Return distances from the median over the median deviation, or the mean deviation where most scores tie."""
    centred = scores - np.median(scores)
    deviations = np.abs(centred)
    if np.median(deviations) > 1e-9 * deviations.mean():
        return centred / (np.median(deviations) / _NORMAL_MEDIAN_DEVIATION)
    return centred / (_NORMAL_SD_PER_MEAN_DEVIATION * deviations.mean())


def _outlier_limit(count: int) -> float:
    """Return the |z| that a normal sample of this size seldom passes, by Bonferroni's bound, and at least 3."""
    return max(3.0, float(-ndtri(LEVEL / 2 / count)))


def _heteroscedasticity_test(fitted: Floats, errors: Floats, clusters: Segments | None) -> dict[str, float] | None:
    """Test n R^2 of the squared errors on the fitted values, as chi-squared(1) (Koenker 1981).

    In a clustered sample the same score is set against its variance between clusters.
    ``ratio`` is the root mean square error in the upper half of the fitted values over that in the lower half.
    """
    from statsmodels.stats.diagnostic import het_breuschpagan

    squares = errors**2
    upper = fitted > np.median(fitted) + 1e-9 * np.ptp(fitted)
    if not upper.any() or np.ptp(fitted) < 1e-9 * errors.std():
        return None
    if squares.std() == 0 or squares[~upper].sum() == 0:
        return None
    design = np.column_stack([np.ones(len(fitted)), (fitted - fitted.mean()) / fitted.std()])
    if clusters is None:
        p = het_breuschpagan(errors, design, robust=True)[1]
    else:
        scores = clusters.cluster_totals(design[:, 1] * (squares - squares.mean()))
        p = chdtrc(1, scores.sum() ** 2 / (scores @ scores))
    return {"ratio": float(np.sqrt(squares[upper].mean() / squares[~upper].mean())), "p": float(p)}


def check_residuals(checks: ChecksBuilder, study: Study, null_model: NullModel) -> None:
    """Check the units' errors, and then the areas' mean residuals."""
    data = null_model.data
    sigma2_e = null_model.variances.sigma2_e
    errors = null_model.unit_errors
    area = data.sample.area
    fixed_part = data.y - null_model.marginal_residuals

    z = _robust_z(errors)
    limit = _outlier_limit(len(z))
    outliers = np.flatnonzero(np.abs(z) > limit)
    outliers = outliers[np.argsort(-np.abs(z[outliers]), kind="stable")]
    checks.tables["unit_normal"] = normal_plot(study, area, errors / np.sqrt(sigma2_e))
    checks.tables["outliers"] = pd.DataFrame(
        {
            "row": data.study_row[outliers] + 1,
            "area": pd.Series([study.areas[j] for j in area[outliers]], dtype="str"),
            "y": data.y[outliers],
            "fitted": (data.y - null_model.residuals)[outliers],
            "z": z[outliers],
        }
    )
    checks.results["residuals"] = {
        "sigma2_u": null_model.sigma2_u,
        "sigma2_e": sigma2_e,
        "area_share": null_model.sigma2_u / (null_model.sigma2_u + null_model.sigma2_cluster + sigma2_e),
        "units": normality_test(errors),
        "areas": None,
        "outliers": len(outliers),
        "outlier_limit": limit,
        "outlier_share": float(np.sum(errors[outliers] ** 2) / np.sum(errors**2)),
        "outlying_areas": [],
        "spread": _heteroscedasticity_test(fixed_part, errors, data.clusters),
    }
    _check_area_residuals(checks, study, null_model)


def _check_area_residuals(checks: ChecksBuilder, study: Study, null_model: NullModel) -> None:
    """Check each area's mean marginal residual over its standard deviation.

    Its variance is sigma2_u + sigma2_cluster sum_c (n_c / n)^2 + sigma2_e / n, with n_c of its n units in cluster c.
    """
    data = null_model.data
    sampled = np.flatnonzero(data.sample_sizes)
    n = data.sample_sizes[sampled]
    means = data.area_sums(null_model.marginal_residuals)[sampled] / n
    squared_shares = data.segments.area_sums(data.segments.sizes**2.0)[sampled] / n**2
    of_clusters = null_model.sigma2_cluster * squared_shares
    scores = means / np.sqrt(null_model.sigma2_u + of_clusters + null_model.variances.sigma2_e / n)
    if len(sampled) < 3 or scores.std() < 1e-6:
        checks.warn(
            "area_normal_plot_not_made", "The areas' normal plot needs three sampled areas whose mean residuals differ."
        )
        return
    outlying = np.abs(_robust_z(scores)) > _outlier_limit(len(scores))
    checks.tables["area_normal"] = normal_plot(study, sampled, scores)
    checks.results["residuals"]["areas"] = normality_test(scores)
    checks.results["residuals"]["outlying_areas"] = [study.areas[j] for j in sampled[outlying]]
    if n.max() == 1:
        checks.warn(
            "area_effects_not_identified",
            "No area has two sampled units, so area effects cannot be told from the units' own errors. They are taken "
            "as 0, and the two normal plots are alike.",
        )
