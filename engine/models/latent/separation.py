"""A regression with no random effects: where a mixed one starts, and where separation shows.

The covariates separate the outcomes when some group has no event, or only events. A coefficient is then infinite.
Firth's (1993) penalty keeps it finite: each unit gains half its leverage as an event, and for a yes or no as a
non-event too.
"""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.data.family import BINOMIAL
from engine.messages import Message, warning
from engine.models.latent.mode import Mode, Outcomes, find_mode

_RIDGE = 1e-8
_SEPARATED_FROM = 1e3
"""The variance of a coefficient of the whitened design."""
_FIRTH_ROUNDS = 12

SEPARATION = warning(
    "separation",
    "Some group of sampled units has no event, or only events, so a coefficient would be infinite. Firth's penalty "
    "keeps it finite. Figures for such units are near the limit and uncertain: merge rare categories if you can.",
)


@dataclass(frozen=True, eq=False)
class PlainRegression:
    outcomes: Outcomes
    """With Firth's additions, if the covariates separate them."""
    beta: Floats
    messages: list[Message]


def _fitted(outcomes: Outcomes, X: Floats, offset: Floats) -> Mode[Floats]:
    """The posterior is the covariance of the coefficients."""

    def newton(curvatures: Floats, scores: Floats) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv((X.T * curvatures) @ X + _RIDGE * np.eye(X.shape[1]))
        return X @ (covariance @ (scores @ X)), covariance

    return find_mode(outcomes, offset, np.zeros(len(X)), newton, tolerance=1e-6)


def _with_additions(outcomes: Outcomes, leverages: Floats) -> Outcomes:
    weights = outcomes.weights + leverages * (outcomes.family == BINOMIAL)
    return replace(outcomes, y=(outcomes.weights * outcomes.y + leverages / 2) / weights, weights=weights)


def plain_regression(outcomes: Outcomes, X: Floats, offset: Floats) -> PlainRegression:
    """The first column of X is the intercept."""
    exposure = outcomes.weights @ np.exp(offset)
    level = outcomes.family.predictor_at(float((outcomes.weights @ outcomes.y + 0.5) / (exposure + 1)))
    mode = _fitted(outcomes, X, offset + level)
    used = outcomes
    if not mode.converged or np.linalg.eigvalsh(mode.posterior)[-1] > _SEPARATED_FROM:
        leverages = (np.linalg.qr(X)[0] ** 2).sum(axis=1)
        for _ in range(_FIRTH_ROUNDS):
            used = _with_additions(outcomes, leverages)
            mode = _fitted(used, X, offset + level)
            leverages = mode.derivatives.curvature * ((X @ mode.posterior) * X).sum(axis=1)
    beta = np.linalg.lstsq(X, mode.latent + level)[0]
    return PlainRegression(used, beta, [] if used is outcomes else [SEPARATION])
