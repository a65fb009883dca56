"""Checks of the regression of direct estimates on area covariates, with independent area effects (Fay-Herriot)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from engine.arrays import Floats
from engine.data.study import Study
from engine.diagnostics.autocorrelation import LinkedAreas, check_autocorrelation
from engine.diagnostics.checks import LEVEL, ChecksBuilder
from engine.diagnostics.covariates import spline_bases
from engine.diagnostics.residuals import normal_plot, normality_test
from engine.errors import InputError
from engine.models.area_level.fh import FayHerriot
from engine.models.area_level.fitted import FittedAreaModel
from engine.models.area_level.likelihood import AreaRegression, Blup
from engine.models.options import FitOptions
from engine.parallel.runner import Runner


def check_area_level(checks: ChecksBuilder, study: Study, linked: LinkedAreas | None, runner: Runner) -> None:
    """Check the covariates and the standardised residuals, or warn why the regression cannot be fitted."""
    fitted = _fit(checks, study, runner)
    if fitted is None:
        return
    blup = fitted.blup
    sampled = np.flatnonzero(blup.regression.is_sampled)
    scores = _standardised_residuals(blup)
    if scores[sampled].std() < 1e-6:
        checks.warn("area_level_not_checked", "The area-level model is not checked: it fits the estimates exactly.")
        return

    limit = float(-stdtrit(blup.regression.residual_df - 1, LEVEL / 2 / len(sampled)))
    is_outlying = np.abs(_studentised(blup, scores[sampled])) > limit
    terms = _coefficient_tests(study, fitted)
    checks.tables["area_level_terms"] = terms
    checks.tables["area_level_normal"] = normal_plot(study, sampled, scores[sampled])
    checks.tables["area_level_residuals"] = pd.DataFrame(
        {
            "area": [study.areas[j] for j in sampled],
            "direct": blup.regression.z[sampled],
            "fitted": (blup.regression.X @ blup.beta)[sampled],
            "z": scores[sampled],
            "outlying": is_outlying,
        }
    )
    moran, geary = check_autocorrelation(checks, linked, scores, "area_level_", "area-level residuals")
    checks.results["area_level"] = {
        "sigma2_u": blup.sigma2_u,
        "own_weight": float(np.median(blup.sigma2_u / _variances(blup)[sampled])),
        "covariates_p": _joint_p(blup),
        "terms": dict(zip(study.terms[1:], terms["p"].tolist()[1:], strict=True)),
        "normality": normality_test(scores[sampled]),
        "outlier_limit": limit,
        "outlying_areas": [study.areas[j] for j in sampled[is_outlying]],
        "moran": moran,
    }
    if study.is_area_level:
        checks.results |= {"residual_moran": moran, "residual_geary": geary}
        checks.messages += fitted.direct.messages
        if len(study.terms) > 1:
            _check_curvature(checks, study, blup)


def _fit(checks: ChecksBuilder, study: Study, runner: Runner) -> FittedAreaModel | None:
    model = FayHerriot()
    reason = model.unmet_requirement(study)
    if reason is None:
        try:
            return model.fit(study, FitOptions(), runner)
        except InputError as error:
            reason = str(error)
    checks.warn("area_level_not_checked", f"The area-level model is not checked. {reason}")
    return None


def _variances(blup: Blup) -> Floats:
    """Return A + psi, each direct estimate's variance about the regression."""
    return blup.sigma2_u + blup.regression.psi


def _standardised_residuals(blup: Blup) -> Floats:
    """Return (z - x'beta) / sqrt(A + psi - x' cov(beta) x). It is 0 for an area that alone determines a coefficient."""
    X = blup.regression.X
    variances = _variances(blup) - np.sum((X @ blup.beta_covariance) * X, axis=1)
    is_free = variances > 1e-8 * _variances(blup)
    return np.where(is_free, (blup.regression.z - X @ blup.beta) / np.sqrt(np.where(is_free, variances, 1.0)), 0.0)


def _studentised(blup: Blup, scores: Floats) -> Floats:
    """Return each score over the spread that the other areas leave, so that an outlier cannot hide by inflating A."""
    if blup.sigma2_u == 0:
        return scores
    others = (blup.sum_of_squares - scores**2) / (blup.regression.residual_df - 1)
    return scores / np.sqrt(np.maximum(others, 1e-12))


def _coefficient_tests(study: Study, fitted: FittedAreaModel) -> pd.DataFrame:
    """Refer each coefficient over its standard error to Student's t, on the areas less the terms."""
    report = fitted.report()
    table = pd.DataFrame({"term": study.terms, "estimate": report.coefficients, "se": report.coefficient_errors})
    t = (table["estimate"] / table["se"]).abs()
    return table.assign(p=2 * stdtr(fitted.blup.regression.residual_df, -t))


def _joint_p(blup: Blup) -> float | None:
    """Test all slopes together by Wald's F."""
    slopes = blup.beta[1:]
    if not len(slopes):
        return None
    wald = slopes @ np.linalg.solve(blup.beta_covariance[1:, 1:], slopes)
    return float(fdtrc(len(slopes), blup.regression.residual_df, wald / len(slopes)))


def _with_columns(regression: AreaRegression, sampled_rows: Floats) -> AreaRegression:
    columns = np.zeros((len(regression.z), sampled_rows.shape[1]))
    columns[regression.is_sampled] = sampled_rows
    return replace(regression, X=np.column_stack([regression.X, columns]))


def _check_curvature(checks: ChecksBuilder, study: Study, blup: Blup) -> None:
    """Test each covariate's spline by F, with the weights 1 / (A + psi). The overall p is Bonferroni's."""
    assert study.means is not None
    regression = blup.regression
    sampled = regression.is_sampled
    bases = spline_bases(study.terms, study.means[sampled], regression.X[sampled])
    p = {}
    shares = {}
    for term, basis in bases.items():
        added = basis.shape[1]
        df = regression.residual_df - added
        if df > 0:
            curved = Blup(_with_columns(regression, basis), blup.sigma2_u, 0.0)
            share = float(np.clip(1 - curved.sum_of_squares / blup.sum_of_squares, 0.0, 1 - 1e-12))
            shares[term] = share
            p[term] = float(fdtrc(added, df, share / (1 - share) * df / added))
    if not p:
        checks.warn(
            "curvature_not_tested", "Curvature is not tested: the covariates have too few distinct values for it."
        )
        return
    checks.tables["curvature"] = pd.DataFrame({"term": list(p), "p": list(p.values()), "share": list(shares.values())})
    checks.results["curvature"] = {"p": min(1.0, min(p.values()) * len(p)), "terms": p, "shares": shares}
