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
    replace(
        OPTIONS["bandwidth"],
        help="For the tests, in the projected coordinates' units. Default: searched.",
    ),
    *(OPTIONS[name] for name in ("kernel", "contiguity", "seed")),
    replace(OPTIONS["shortcuts"], help="auto approximates the work when the sample is large. off never does."),
)
_FIGURES = tuple(OPTIONS[name] for name in ("indicators", "threshold", "family"))


@with_options(inputs=INPUTS, options={"Figures to serve": _FIGURES, "Test options": _TESTS}, workers=WORKERS)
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
    paragraph(" ".join(checks.verdict[:2]))
    print()
    paragraph(" ".join(checks.verdict[2:]))
    print()
    advice = {"model": checks.advised, **checks.advised_options}
    paragraph("Advised: " + " ".join(f"{flag_name(name)} {_typed(value)}" for name, value in advice.items()))


def _typed(value: object) -> str:
    return quoted(",".join(value) if isinstance(value, list) else str(value))
