"""Choosing the outcome's scale, by the restricted likelihood of the random-intercept model.

t(y) is divided by the geometric mean of t'(y), which allows for the Jacobian (Gurka et al. 2006; Rojas-Perilla et al.
2020). The likelihoods of all scales are then on that of y, and can be compared.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.data.transform import IDENTITY, BoxCox, Guarded, Log, Transform
from engine.errors import InputError, counted
from engine.messages import Message, note
from engine.numerics.mixed import fit_mixed
from engine.numerics.search import minimise

POWERS = (-1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0)
_LEAST_MARGIN = 0.02
"""How far above 0 a shift puts the least value, in standard deviations. Nearer, the likelihood has no bound."""
_LARGEST_SHIFT = 10.0
"""In ranges of the outcome. Beyond it the logarithm is all but a line."""

_chosen: WeakKeyDictionary[ModelData, dict[str, tuple[ModelData | None, list[Message]]]] = WeakKeyDictionary()
"""Models that are compared on the same data share one choice. None stands for those very data."""


def least_shift(y: Floats) -> float:
    return 0.0 if y.min() > 0 else float(_LEAST_MARGIN * y.std() - y.min())


@dataclass(frozen=True, eq=False)
class ScaleLikelihood:
    data: ModelData
    y: Floats
    """On its own scale."""

    def __call__(self, scale: Transform) -> float:
        jacobian = np.exp(np.log(scale.slope(self.y)).mean())
        loglik = fit_mixed(self.data.sample.X, scale.forward(self.y) / jacobian, self.data.bounds).loglik
        return loglik + float(np.log(np.abs(self.data.unwhitening.diagonal())).sum())

    @cached_property
    def least_shift(self) -> float:
        return least_shift(self.y)

    def at_power(self, power: float) -> float:
        return self(BoxCox(power, self.least_shift))

    @cached_property
    def box_cox(self) -> BoxCox:
        return BoxCox(minimise(lambda power: -self.at_power(power), POWERS), self.least_shift)

    @cached_property
    def log_shift(self) -> Log:
        """The search is over the logarithm of the least shifted value."""
        least = self.y.min()
        grid = list(
            np.linspace(
                np.log(least + self.least_shift), np.log(least + self.least_shift + _LARGEST_SHIFT * np.ptp(self.y)), 8
            )
        )
        best = minimise(lambda log_least: -self(Log(np.exp(log_least) - least)), grid)
        return Log(self.least_shift if best == grid[0] else float(np.exp(best) - least))

    def named(self, name: str) -> Transform:
        """Return the best of one family, or for ``auto`` the scale with the least BIC.

        ``auto`` tries the shifted logarithm only where zeros or negative values call for a shift.
        """
        if name == "box-cox":
            return self.box_cox
        if name == "log-shift":
            return self.log_shift
        cost = np.log(len(self.y)) / 2
        scales: dict[Transform, float] = {IDENTITY: 0.0, self.box_cox: cost}
        if self.least_shift:
            scales[self.log_shift] = cost
        return max(scales, key=lambda scale: self(scale) - scales[scale])


def check_scale_suits(study: Study, name: str) -> None:
    if name == "none":
        return
    if name == "arcsin":
        raise InputError("The arcsin scale is for direct proportions. Fit fh with it, or choose another transform.")
    if study.log_outcome:
        if name in ("log", "auto"):
            return
        raise InputError(f"The formula takes the log of {study.outcome}, but transform is {name}. Keep only one.")
    if name != "auto" and study.frame is None:
        raise InputError(
            f"The transform {name} needs every unit's covariates to return to the scale of {study.outcome}, and area "
            "means do not give them. Give a frame, or leave transform out."
        )
    if name == "log" and (lacking := int(np.count_nonzero(study.sample.y <= 0))):
        raise InputError(
            f"The log needs a positive outcome, but {study.outcome} is zero or negative in {counted(lacking, 'row')}. "
            "Set transform to log-shift, box-cox or auto."
        )


def on_chosen_scale(study: Study, data: ModelData, name: str) -> tuple[ModelData, list[Message]]:
    """Return the data on the scale that the formula or the option names, with its inverse guarded."""
    if name == "none" and not study.log_outcome:
        return data, []
    chosen = _chosen.setdefault(data, {})
    if name not in chosen:
        scaled, messages = _on_scale(study, data, name)
        chosen[name] = None if scaled is data else scaled, messages
    kept, messages = chosen[name]
    return kept or data, list(messages)


def _on_scale(study: Study, data: ModelData, name: str) -> tuple[ModelData, list[Message]]:
    y = study.sample.y[data.study_row]
    scale: Transform = study.transform
    messages: list[Message] = []
    if not study.log_outcome:
        scale, messages = _named_scale(study, ScaleLikelihood(data, y), name)
    if scale.is_linear:
        return data, messages
    return replace(data, y=scale.forward(y), transform=Guarded(scale, float(study.sample.y.max()))), messages


def _named_scale(study: Study, likelihood: ScaleLikelihood, name: str) -> tuple[Transform, list[Message]]:
    if name == "log":
        return Log(), []
    if len(np.unique(likelihood.y)) < 3:
        reason = "it has under three distinct values, which no scale changes"
    elif name == "auto" and study.frame is None:
        reason = "another would need a frame of all units to return to it"
    else:
        scale = likelihood.named(name)
        if not scale.is_linear:
            return scale, [note("scale_chosen", f"The likelihood chose the scale {in_words(scale, study.outcome)}.")]
        reason = "no other fits better"
    return IDENTITY, [note("scale_chosen", f"{study.outcome} keeps its own scale: {reason}.")]


def in_words(scale: Transform, outcome: str) -> str:
    parameters = scale.parameters
    shift = parameters.get("shift", 0.0)
    shifted = f"({outcome} + {shift:,.4g})" if shift else f"({outcome})"
    return f"{shifted} to the power {parameters['lambda']:z.2f}" if "lambda" in parameters else f"log{shifted}"
