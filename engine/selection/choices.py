"""What a user can name as the model: each registered one, and ``auto``."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.models.options import KERNEL_OPTIONS, FitOptions
from engine.models.protocol import ModelChoice, Offers
from engine.models.registry import MODELS


class Auto(ModelChoice):
    name = "auto"
    label = "Choose for me"
    acronym = "Auto"
    summary = "Compares the models by cross-validation and fits the best."
    offers = Offers(local_coefficients=True, quantile_orders=True)
    """The most that the chosen model may offer."""
    own_options = ("predictor", "huber", "method", "contiguity", *KERNEL_OPTIONS)

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        return max(model.memory_needed(study, options) for model in MODELS.values())


AUTO = Auto()
_BOTH: list[Any] = [{AUTO.name: AUTO}, MODELS]
MODEL_CHOICES: Mapping[str, ModelChoice] = ChainMap(*_BOTH)


def model_choice(name: object) -> ModelChoice:
    if not isinstance(name, str) or name not in MODEL_CHOICES:
        raise InputError(f"There is no model {name!r}. Choose one of {listing(MODEL_CHOICES, 20)}.")
    return MODEL_CHOICES[name]
