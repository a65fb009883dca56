"""The sample on which models are compared, and a model's errors when parts of it are left out."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.diagnostics.covariates import population_means
from engine.diagnostics.random_streams import FOLDS, PART, RandomStreams, with_full_rank
from engine.holdout import Tuned
from engine.parallel.runner import Runner
from engine.smoothers.sweep import sweep

FOLD_COUNT = 5
WHOLE_UP_TO = 2500
"""Sampled units. A larger sample is compared on a part of it."""
PART_UNITS = 2000
_PATCHES = 4
_FEWEST_AREAS = 50


def _part(data: ModelData, chance: RandomStreams) -> Flags:
    """Whole areas in a few patches, so that neighbours and the sample's density are kept. Large areas are thinned."""
    random, sampled = chance.stream(PART), np.count_nonzero(data.sample_sizes)
    areas = np.argsort(chance.areas)[:sampled]
    centres = data.area_sums(data.sample.coords)[areas] / data.sample_sizes[areas, None]
    shuffled = random.permutation(sampled)
    areas, centres = areas[shuffled], centres[shuffled]
    turn = np.full(sampled, sampled)
    for start in centres[:_PATCHES]:
        distances = np.round(np.hypot(*(centres - start).T) / (data.radius or 1.0), 9)
        turn = np.minimum(turn, np.argsort(np.argsort(distances, kind="stable")))
    areas = areas[np.argsort(turn, kind="stable")]
    count = max(np.searchsorted(np.cumsum(data.sample_sizes[areas]), PART_UNITS, side="right"), _FEWEST_AREAS)
    inside, places = np.isin(data.sample.area, areas[:count]), chance.shuffled(PART)
    return with_full_rank(data, chance, inside & (places <= np.sort(places[inside])[:PART_UNITS][-1]))


def _folds(data: ModelData, chance: RandomStreams) -> Ints:
    """Each area's units are dealt round the folds in a random order, so that every refit keeps most of them."""
    order = np.lexsort((chance.shuffled(FOLDS), chance.areas[data.sample.area]))
    return np.argsort(order) % FOLD_COUNT


def _held_out(shared: tuple[Tuned, RandomStreams], held: Flags) -> Floats:
    """A unit without which some coefficient has no data stays in the fit, and is predicted from itself too."""
    tuned, chance = shared
    left = ~with_full_rank(tuned.data, chance, ~held)
    predictions = tuned.data.y.copy()
    if left.any():
        predictions[left] = tuned.held_out(left)
    return predictions[held]


@dataclass(frozen=True)
class Trial:
    """The sample on which the models are compared."""

    study: Study
    data: ModelData
    chance: RandomStreams
    folds: Ints

    @classmethod
    def of(cls, study: Study, seed: int, shortcuts: str) -> "Trial":
        data = ModelData.of(replace(study, frame=None, means=population_means(study)))
        if len(data.y) > {"auto": WHOLE_UP_TO, "on": PART_UNITS, "off": np.inf}[shortcuts]:
            data = data.keeping(_part(data, RandomStreams.of(study, data, seed)))
        chance = RandomStreams.of(study, data, seed)
        return cls(study, data, chance, _folds(data, chance))

    @property
    def y(self) -> Floats:
        return self.study.sample.y[self.data.study_row]

    def _errors(self, predictions: Floats) -> Floats:
        """On the outcome's own scale. A logarithm is undone with the smearing factor of these same predictions."""
        if not self.study.log_outcome:
            return self.y - predictions
        return self.y - np.exp(predictions) * np.mean(np.exp(self.data.y - predictions))

    def errors(self, tuned: Tuned, runner: Runner) -> tuple[Floats, Floats]:
        """Each unit's error with its fold left out, and with its whole area left out."""
        data, estimation = self.data, tuned.estimation
        by_area = sweep(estimation.smoother, data, data.sample, runner.step(0.0, 0.1), mode="left_out").values
        if estimation.left_out_shift is not None:
            by_area += estimation.left_out_shift
        found, options = estimation.parameters, dict(tuned.options)
        if "variances" in options:
            options["variances"] = (found["sigma2_u"], found["sigma2_e"])
        if "rho" in options:
            options["rho"] = found["rho"]
        light = replace(tuned, study=replace(self.study, frame=None, polygons=None), options=options)
        masks, by_unit = [self.folds == fold for fold in np.unique(self.folds)], np.empty(len(data.y))
        for mask, values in zip(masks, runner.step(0.1, 1.0).map(_held_out, (light, self.chance), masks), strict=True):
            by_unit[mask] = values
        return self._errors(by_unit), self._errors(by_area)
