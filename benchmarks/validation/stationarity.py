"""How often the stationarity tests reject."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from engine.data.study import Study
from engine.diagnostics.diagnosis import run_checks
from engine.models.options import FitOptions
from engine.parallel.runner import running


def rejections(draw: Callable[[int], Study], replicates: int) -> dict[str, float]:
    """Return the percentage of replicates in which each test rejects at the 5% level."""
    rows = []
    for index in range(replicates):
        with running() as runner:
            checks = run_checks(replace(draw(index), polygons=None), FitOptions(seed=index), runner)
        test = checks.results["stationarity"]
        published = checks.results["anova"]
        p = {"published": published["p"], "overall": test["p"], "slopes": test["slopes_p"], **test["terms"]}
        rows.append({name: 100.0 * (value <= 0.05) for name, value in p.items()})
    return dict(pd.DataFrame(rows).mean())
