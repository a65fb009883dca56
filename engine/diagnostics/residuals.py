"""The residuals of the random-intercept model: normal plots at both levels, outliers and unequal spread."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from engine.arrays import Floats, Ints
from engine.data.study import Study
from engine.diagnostics.checks import LEVEL, Findings
from engine.diagnostics.null import Null


def _normal_plot(study: Study, areas: Ints, scores: Floats) -> pd.DataFrame:
    """Sorted scores against Blom's normal quantiles."""
    order, count = np.argsort(scores, kind="stable"), len(scores)
    theoretical = ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    names = [study.areas[j] for j in areas[order]]
    return pd.DataFrame({"area": names, "theoretical": theoretical, "observed": scores[order]})


def _shape(scores: Floats) -> dict[str, float]:
    """Skewness, excess kurtosis, and the p of Jarque and Bera's test that both are 0."""
    z = (scores - scores.mean()) / scores.std()
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4) - 3)
    p = float(chdtrc(2, len(z) * (skewness**2 + kurtosis**2 / 4) / 6))
    return {"skewness": skewness, "kurtosis": kurtosis, "p": p}


def _outlying(scores: Floats) -> tuple[Floats, float]:
    """Distances from the median in robust scales, and the one that a normal sample of this size seldom passes."""
    centred = scores - np.median(scores)
    size = np.abs(centred)
    scale = np.median(size) / 0.6745 if np.median(size) > 1e-9 * size.mean() else 1.2533 * size.mean()
    return centred / scale, max(3.0, float(-ndtri(LEVEL / 2 / len(scores))))


def _spread(fitted: Floats, errors: Floats) -> dict[str, float] | None:
    """Koenker's test that squared errors follow the fit, and the ratio of spreads in its upper and lower halves."""
    squares, upper = errors**2, fitted > np.median(fitted) + 1e-9 * np.ptp(fitted)
    if not upper.any() or np.ptp(fitted) < 1e-9 * errors.std() or min(squares.std(), squares[~upper].sum()) == 0:
        return None
    p = float(chdtrc(1, len(fitted) * np.corrcoef(fitted, squares)[0, 1] ** 2))
    return {"ratio": float(np.sqrt(squares[upper].mean() / squares[~upper].mean())), "p": p}


def check_residuals(found: Findings, study: Study, null: Null) -> None:
    data, model, errors = null.data, null.model, null.errors
    area, sampled = data.sample.area, np.flatnonzero(data.sample_sizes)
    z, limit = _outlying(errors)
    far = np.flatnonzero(np.abs(z) > limit)
    far = far[np.argsort(-np.abs(z[far]), kind="stable")]
    fixed = data.y - null.marginal
    found.tables["unit_normal"] = _normal_plot(study, area, errors / np.sqrt(model.sigma2_e))
    found.tables["outliers"] = pd.DataFrame(
        {
            "row": data.study_row[far] + 1,
            "area": pd.Series([study.areas[j] for j in area[far]], dtype="str"),
            "y": data.y[far],
            "fitted": (fixed + model.effects[area])[far],
            "z": z[far],
        }
    )
    results: dict[str, Any] = {
        "sigma2_u": model.sigma2_u,
        "sigma2_e": model.sigma2_e,
        "area_share": model.sigma2_u / (model.sigma2_u + model.sigma2_e),
        "units": _shape(errors),
        "areas": None,
        "outliers": len(far),
        "outlier_limit": limit,
        "outlier_share": float(np.sum(errors[far] ** 2) / np.sum(errors**2)),
        "outlying_areas": [],
        "spread": _spread(fixed, errors),
    }
    found.results["residuals"] = results
    counts = data.sample_sizes[sampled]
    scores = data.area_sums(null.marginal)[sampled] / counts / np.sqrt(model.sigma2_u + model.sigma2_e / counts)
    if len(sampled) < 3 or scores.std() < 1e-6:
        found.warnings.append("The areas' normal plot needs three sampled areas whose mean residuals differ.")
        return
    found.tables["area_normal"] = _normal_plot(study, sampled, scores)
    z, limit = _outlying(scores)
    results |= {"areas": _shape(scores), "outlying_areas": [study.areas[j] for j in sampled[np.abs(z) > limit]]}
    if data.sample_sizes.max() == 1:
        found.warnings.append("No area has two sampled units, so area effects cannot be told from the units' own "
                              "errors. They are taken as 0, and the two normal plots are alike.")  # fmt: skip
