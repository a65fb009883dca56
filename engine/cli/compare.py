"""``areawise compare``."""

from __future__ import annotations

from typing import Any

import engine
from engine.cartography.wording import event_words, outcome_words
from engine.cli.parameters import INPUTS, WORKERS, AsJson, load, with_options
from engine.cli.terminal import paragraph, progress_bar, show, show_json, warn
from engine.models.options import OPTIONS
from engine.options import Option
from engine.selection.choices import AUTO

_CHOICES = (
    Option("models", "names", None, "", "The models to compare. Default: all that suit the data."),
    *(OPTIONS[name] for name in ("seed", "shortcuts", *AUTO.own_options)),
)


@with_options(inputs=INPUTS, options={"Model options": _CHOICES}, workers=WORKERS)
def compare(*, json: AsJson = False, inputs: dict[str, Any], options: dict[str, Any], workers: dict[str, Any]) -> None:
    """Rank the models by cross-validation, with units left out and with whole areas left out. The best is first."""
    with progress_bar() as progress:
        study = load(inputs)
        table = engine.compare(study, progress=progress, **options, **workers)
    warn(study.notes, "Note")
    if json:
        show_json(table.to_dict("records"))
    else:
        show(table)
        print()
        figure = f"mean of {outcome_words(study)}"
        if study.event is not None:
            figure = f"share with {event_words(study)} (0.01 is one percentage point)"
        paragraph(
            f"unit_rmse estimates the error of a sampled area's {figure}, and area_rmse that of an unsampled one. The "
            "lowest score is the best."
        )
