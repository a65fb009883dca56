"""What a user can name as the model: each registered one, and ``auto``."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.indicators.names import distributional
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import AreaLevelModel, ModelChoice, Needs, Offers
from engine.models.registry import MODELS


def models_for(study: Study) -> list[str]:
    """Return the models that take this kind of study: a sample of units, or a table of direct estimates."""
    return [name for name, model in MODELS.items() if not (study.is_area_level and model.needs.units)]


class Auto(ModelChoice):
    name = "auto"
    label = "Choose for me"
    acronym = "Auto"
    summary = "Compares the models by cross-validation and fits the best."
    needs = Needs(units=False)
    offers = Offers(local_coefficients=True, quantile_orders=True)
    """The most that the chosen model may offer."""
    default_options = {"transform": "auto"}
    own_options = ("transform", "regression_weights", "predictor", "huber", "method", "contiguity", *KERNEL_OPTIONS)

    def candidates(self, study: Study, options: FitOptions) -> list[str]:
        """Return the models that it chooses from. Of units, area-level models are tried only under a complex design."""
        names = models_for(study)
        if not study.is_area_level and not study.sample.design.is_complex:
            names = [name for name in names if not isinstance(MODELS[name], AreaLevelModel)]
        if distributional(options.indicators):
            names = [name for name in names if MODELS[name].offers.distributions]
        return names

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        return max(MODELS[name].memory_needed(study, options) for name in self.candidates(study, options))


AUTO = Auto()
_BOTH: list[Any] = [{AUTO.name: AUTO}, MODELS]
MODEL_CHOICES: Mapping[str, ModelChoice] = ChainMap(*_BOTH)


def model_choice(name: object) -> ModelChoice:
    if not isinstance(name, str) or name not in MODEL_CHOICES:
        raise InputError(f"There is no model {name!r}. Choose one of {listing(MODEL_CHOICES, 20)}.")
    return MODEL_CHOICES[name]
