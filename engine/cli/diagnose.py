"""``areawise diagnose``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import engine
from engine.cli.parameters import INPUTS, WORKERS, AsJson, load, with_options
from engine.cli.terminal import paragraph, progress_bar, show, show_json, warn
from engine.exporting.reproduce import flag_name, quoted
from engine.exporting.summary import test_table
from engine.models.options import OPTIONS

_TESTS = (
    replace(OPTIONS["bandwidth"], help="In the units of the projected coordinates. Default: by cross-validation."),
    *(OPTIONS[name] for name in ("kernel", "contiguity", "seed")),
    replace(OPTIONS["shortcuts"], help="auto approximates the tests when the sample is large. off never does."),
)


@with_options(inputs=INPUTS, options={"Test options": _TESTS}, workers=WORKERS)
def diagnose(*, json: AsJson = False, inputs: dict[str, Any], options: dict[str, Any], workers: dict[str, Any]) -> None:
    """Look for spatial pattern in a survey, and advise on the model."""
    with progress_bar() as progress:
        study = load(inputs)
        checks = engine.diagnose(study, progress=progress, **options, **workers)
    warn(study.notes, "Note")
    warn(checks.results["shortcuts"] or (), "Shortcut")
    warn(checks.warnings)
    if json:
        show_json(checks.to_dict())
        return
    show(test_table(checks, study))
    print()
    paragraph(" ".join(checks.verdict))
    print()
    advice = {"model": checks.advised, **checks.results["advised_options"]}
    paragraph("Advised: " + " ".join(f"{flag_name(name)} {quoted(str(value))}" for name, value in advice.items()))
