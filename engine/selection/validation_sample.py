"""The sample on which models are compared, and a model's errors when parts of it are left out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.data.model_data import ModelData
from engine.data.region import of_areas, with_surroundings
from engine.data.study import Study
from engine.diagnostics.covariates import population_means
from engine.diagnostics.random_streams import FOLDS, PART, RandomStreams, with_full_rank
from engine.errors import counted
from engine.indicators.back_transformation import smeared
from engine.messages import Message, note, shortcut
from engine.models.options import Shortcuts
from engine.models.protocol import TunedModel
from engine.parallel.runner import Runner

FOLD_COUNT = 5
PART_UNITS = 2000
"""A larger sample is compared on a part of this size."""
_PATCHES = 4
_FEWEST_AREAS = 50


def _patches(data: ModelData, streams: RandomStreams) -> Flags:
    """Mark whole areas in a few patches, which keeps neighbours and the sample's density. Large ones are thinned."""
    sampled = np.count_nonzero(data.sample_sizes)
    areas = np.argsort(streams.areas)[:sampled][streams.stream(PART).permutation(sampled)]
    centres = data.area_sums(data.sample.coords)[areas] / data.sample_sizes[areas, None]
    nearness = np.full(sampled, sampled)
    for middle in centres[:_PATCHES]:
        distances = np.round(np.hypot(*(centres - middle).T) / (data.radius or 1.0), 9)
        nearness = np.minimum(nearness, np.argsort(np.argsort(distances, kind="stable")))
    areas = areas[np.argsort(nearness, kind="stable")]
    count = max(np.searchsorted(np.cumsum(data.sample_sizes[areas]), PART_UNITS, side="right"), _FEWEST_AREAS)
    inside = np.isin(data.sample.area, areas[:count])
    places = streams.shuffled(PART)
    last_place = np.sort(places[inside])[:PART_UNITS][-1]
    return with_full_rank(data, streams, inside & (places <= last_place))


def _part_of(study: Study, seed: int) -> tuple[Study, Flags]:
    """Return the study of the patches and the areas round them, and which of its sampled units are in the patches."""
    data = ModelData.of(study, with_frame=False)
    in_patches = _patches(data, RandomStreams.of(study, data, seed))
    areas = with_surroundings(study, data.areas_of(in_patches))
    kept = in_patches[np.argsort(data.study_row)]
    return of_areas(study, areas), kept[areas[study.sample.area]]


def _folds(data: ModelData, streams: RandomStreams) -> Ints:
    """Deal each area's clusters, or units, round the folds in a random order, so that a refit keeps most of them."""
    order = np.lexsort((streams.shuffled(FOLDS), streams.areas[data.sample.area]))
    cluster = data.segments.cluster_of_unit
    first_place = np.unique(cluster[order], return_index=True)[1]
    return np.argsort(np.argsort(first_place))[cluster] % FOLD_COUNT


def _predict_fold(shared: tuple[TunedModel, RandomStreams], fold: Flags) -> Floats:
    """A unit without which some coefficient has no data stays in the fit, and is predicted from itself too."""
    tuned, streams = shared
    held = ~with_full_rank(tuned.data, streams, ~fold)
    predictions = tuned.data.y.copy()
    if held.any():
        predictions[held] = tuned.predict_held_out(held)
    return predictions[fold]


@dataclass(frozen=True)
class ValidationSample:
    study: Study
    """Of the part of the map that the sample covers."""
    data: ModelData
    streams: RandomStreams
    folds: Ints
    all_units: int
    """The size of the whole sample."""

    @classmethod
    def of(cls, study: Study, seed: int, shortcuts: Shortcuts) -> ValidationSample:
        all_units = len(study.sample.y)
        kept = np.ones(all_units, bool)
        if all_units > PART_UNITS and shortcuts != "off":
            study, kept = _part_of(study, seed)
        data = ModelData.of(study, with_frame=False)
        means = population_means(study)
        if means is not None:
            data = data.with_area_means(means)
        data = data.keeping(kept[data.study_row])
        streams = RandomStreams.of(study, data, seed)
        return cls(study, data, streams, _folds(data, streams), all_units)

    @property
    def y(self) -> Floats:
        """The outcome on its own scale."""
        return self.study.sample.y[self.data.study_row]

    def unmet_requirement(self) -> str | None:
        data = self.data
        if np.count_nonzero(data.sample_sizes) < 2:
            return "Leaving out an area needs a sample in at least two."
        if len(data.y) - data.sample_sizes.max() <= data.sample.X.shape[1]:
            return "With an area left out, too few units remain for this formula."
        return None

    def messages(self) -> list[Message]:
        data = self.data
        n = self.all_units
        messages = []
        if len(data.y) < n:
            areas = counted(int(np.count_nonzero(data.sample_sizes)), "area")
            text = f"compared on a seeded {len(data.y):,} of the {n:,} sampled units, in {areas}."
            messages.append(shortcut("part_of_sample", text))
        if data.segments.per_area.max() == 1:
            drawn = "cluster" if data.has_clusters else "unit"
            text = f"With one {drawn} an area, the errors include a {drawn}'s own noise: read them as a ranking."
            messages.append(note("one_unit_an_area", text))
        return messages

    def _errors(self, data: ModelData, predictions: Floats) -> Floats:
        """Return errors on the outcome's scale. A transform is undone by smearing these same predictions' residuals."""
        transform = data.transform
        if transform.is_linear:
            return self.y - predictions
        shares = np.full(len(predictions), 1 / len(predictions))
        return self.y - smeared(transform, predictions, data.y - predictions, shares)

    def held_out_errors(self, tuned: TunedModel, runner: Runner) -> tuple[Floats, Floats]:
        """Return each unit's error with its fold left out, and with its whole area left out."""
        by_area = tuned.predict_left_out_areas(runner.step(0.0, 0.1))
        by_unit = np.empty(len(self.data.y))
        folds = [self.folds == fold for fold in np.unique(self.folds)]
        predictions = runner.step(0.1, 1.0).map(_predict_fold, (tuned, self.streams), folds)
        for fold, values in zip(folds, predictions, strict=True):
            by_unit[fold] = values
        return self._errors(tuned.data, by_unit), self._errors(tuned.data, by_area)
