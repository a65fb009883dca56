"""The checks of the outcome, the design and the area-level model, as rows of a table of tests."""

from typing import Any

Row = tuple[str, float | None, float | None]
"""A statement that a small p supports, its statistic and its p."""


def outcome_rows(results: dict[str, Any]) -> list[Row]:
    """Checks from a saved project may have none of these results."""
    rows: list[Row] = []
    if scale := results.get("scale"):
        interval = f"95% interval {scale['lower']:.2f} to {scale['upper']:.2f}"
        rows.append((f"Box-Cox power of greatest likelihood ({interval})", scale["power"], None))
    if events := results.get("events"):
        rows.append(("Events in a typical sampled area", events["median"], None))
        rows.append(("Sampled areas with no event", events["areas_with_none"], None))
    dispersion = (results.get("calibration") or {}).get("dispersion")
    if dispersion is not None:
        rows.append(("Overdispersion of the counts", dispersion, None))
    return rows


def design_and_area_rows(results: dict[str, Any]) -> list[Row]:
    """Checks from a saved project may have neither result."""
    rows: list[Row] = []
    if design := results.get("design"):
        if weights := design["weights"]:
            rows.append(("The weights tell of the outcome (t)", weights["statistic"], weights["p"]))
        rows.append(("Intra-cluster correlation", design["intracluster_correlation"], None))
        rows.append(("Design effect in a typical area", design["design_effect"], None))
    if check := results.get("area_level"):
        moran = check["moran"]
        if moran and moran != results["residual_moran"]:
            rows.append(("Neighbours' area-level residuals are alike (Moran's I)", moran["statistic"], moran["p"]))
        rows.append(("The covariates explain the direct estimates", None, check["covariates_p"]))
        rows.append(("Area-level residuals are not normal (Jarque-Bera)", None, check["normality"]["p"]))
        rows.append(("Outlying areas", len(check["outlying_areas"]), None))
        rows.append(("Weight of a typical area's own estimate", check["own_weight"], None))
    return [(statement, statistic, p) for statement, statistic, p in rows if (statistic, p) != (None, None)]
