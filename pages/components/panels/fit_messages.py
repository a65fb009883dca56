"""A fit's warnings. Those that bear on publishing are shown, with their areas and a remedy, and the rest are folded."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import streamlit as st

from engine.cartography.painting import paint_groups
from engine.indicators.names import MULTIPLES_OF_MEAN
from engine.messages import Message
from engine.models.registry import MODELS
from pages.components.state import actions
from pages.components.state.workspace import Workspace
from pages.components.widgets import charts, map_view, text
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.results.fit import Fit

_ABOUT_THE_METHOD = frozenset(
    {
        "lines_cross",
        "kernel_widened",
        "scale_at_floor",
        "units_set_aside",
        "bandwidth_at_lower_bound",
        "bandwidth_at_upper_bound",
        "penalty_at_lower_bound",
        "penalty_at_upper_bound",
        "spline_is_flat",
        "islands",
        "variance_shrunk",
        "variance_smoothed",
        "parameters_at_bounds",
    }
)
"""The codes of messages that say how the model coped, and ask nothing of the user. Any other code is shown."""
_USUAL_MODEL = "eblup"
_COLOURS = {"concerned": charts.CHOSEN, "other areas": "#d5dbe0"}


@dataclass(frozen=True)
class Remedy:
    """A button's label, and what to change in fitting again."""

    label: str
    options: dict[str, Any] = field(default_factory=dict)
    model: str | None = None


def bearing_on_publishing(fit: Fit) -> list[Message]:
    return [one for one in fit.messages if one.severity == "warning" and one.code not in _ABOUT_THE_METHOD]


def remedy_for(fit: Fit, code: str) -> Remedy | None:
    """Return the refit that answers a warning, if there is one that suits the study and has not been tried."""
    study = fit.study
    remedies = {
        "informative_weights_ignored": Remedy("Refit with weights", {"regression_weights": "on"}),
        "no_error_estimate": Remedy("Refit with corrected errors", {"mse": "corrected"}),
    }
    if MODELS[_USUAL_MODEL].unmet_requirement(study) is None and not MODELS[fit.model].offers.borrowed_strength:
        with_model = Remedy("Fit a model", {"mse": "corrected"}, _USUAL_MODEL)
        remedies |= dict.fromkeys(("too_few_respondents", "no_direct_estimate"), with_model)
    family = study.family.name if fit.options.get("family", "auto") == "auto" else fit.options["family"]
    if study.frame is not None and family != "gaussian":
        figures = [name for name in fit.indicators if name in MULTIPLES_OF_MEAN]
        model = fit.model if MODELS[fit.model].offers.families else _USUAL_MODEL
        remedies["linear_form"] = Remedy(f"Fit a {family} model", {"indicators": figures, "transform": "none"}, model)
    elif study.frame is not None and not study.log_outcome:
        remedies["out_of_range"] = Remedy("Refit on the best scale", {"transform": "auto"})
    remedy = remedies.get(code)
    if remedy is None or remedy.model is not None:
        return remedy
    is_new = all(fit.options.get(name, value) != value for name, value in remedy.options.items())
    return remedy if is_new else None


def _refit(fit: Fit, remedy: Remedy) -> None:
    model = remedy.model or fit.model
    wanted = fit.options | remedy.options
    options = {name: value for name, value in wanted.items() if name in MODELS[model].options}
    if options.get("mse") != "published":
        options.pop("residuals", None)  # they belong to the published error
    actions.fit(fit.study, model, options)


def show(work: Workspace, name: str, fit: Fit) -> None:
    shown = bearing_on_publishing(fit)
    for place, message in enumerate(shown):
        _warning(work, fit, message, f"warning_{work.fits_version}_{name}_{place}")
    others = [one for one in fit.messages if one.severity != "shortcut" and one not in shown]
    text.notes(one.text for one in others if one.code not in (*_ABOUT_THE_METHOD, "what_varies"))
    folded = [one.text for one in others if one.code in _ABOUT_THE_METHOD]
    if folded:
        with st.expander(f"How the model coped ({len(folded)})"):
            st.markdown(text.bullets(map(text.with_control_labels, folded)))


def _warning(work: Workspace, fit: Fit, message: Message, key: str) -> None:
    remedy = remedy_for(fit, message.code)
    with st.container(horizontal=True, vertical_alignment="center", gap="small", wrap=False):
        text.cautions([message.text])
        is_mapped = bool(message.areas) and fit.study.polygons is not None and st.toggle("On the map", key=f"{key}_map")
        if remedy is not None:
            hint = "Makes a new fit, and keeps this one."
            st.button(remedy.label, key, hint, on_click=_refit, args=(fit, remedy), disabled="fit" in work.jobs)
    if is_mapped:
        labels = np.where(np.isin(fit.study.areas, message.areas), *_COLOURS).tolist()
        painting = paint_groups(fit.study, labels, _COLOURS, "")
        map_view.legend(painting.legend)
        chart = Map(fit.study, "warning", small=True).paint(painting).tooltips(painting.texts)
        chart.show(320, "Map of the areas that the warning concerns")


def what_varies(fit: Fit) -> None:
    """Show the model's own account of which relations vary over the map, if it gives one."""
    for message in fit.messages:
        if message.code == "what_varies":
            text.heading("What varies", message.text)
