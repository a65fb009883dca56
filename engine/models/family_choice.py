"""Which family describes the outcome, and whether a model has a form for it."""

import numpy as np

from engine.data.family import BINOMIAL, FAMILIES, POISSON, Family, LinkFamily
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.indicators.names import distributional
from engine.messages import Message, warning
from engine.models.options import FitOptions
from engine.models.protocol import ModelChoice
from engine.models.registry import MODELS


def outcome_family(study: Study, options: FitOptions) -> Family:
    return study.family if options.family == "auto" else FAMILIES[options.family]


def check_family_suits(study: Study, options: FitOptions) -> None:
    family = outcome_family(study, options)
    if not isinstance(family, LinkFamily):
        return
    y = study.sample.y
    low, high = family.possible_range(y)
    unfit = int(np.count_nonzero((y < low) | (y > high) | ((y % 1 != 0) & (not study.is_area_level))))
    if unfit and family == BINOMIAL:
        raise InputError(
            f"The binomial family needs a yes or no, but {study.outcome} is not 0 or 1 in {counted(unfit, 'row')}. "
            "Name the value to count as the event, or leave family out."
        )
    if unfit:
        raise InputError(
            f"The poisson family needs a count, but {study.outcome} is negative or not whole in "
            f"{counted(unfit, 'row')}. Leave family out."
        )


def _why_linear(study: Study, model: ModelChoice, options: FitOptions) -> str | None:
    """Return the words that follow "This fit is linear, because", and the remedy."""
    if not model.offers.families:
        others = listing(name for name, other in MODELS.items() if other.offers.families and other.needs.population)
        return f"{model.name} has no other form. These have: {others}."
    if not model.needs.population:
        return None
    if study.frame is None:
        return "a link needs each unit's covariates, which area means do not give. Give a frame of units or cells."
    if names := distributional(options.indicators):
        return f"{listing(names)} come from a linear model's residuals. Ask for the mean or total alone."
    return None


def link_family(study: Study, model: ModelChoice, options: FitOptions) -> LinkFamily | None:
    """Return the family that the model is to fit, or None if it is to be linear."""
    family = outcome_family(study, options)
    if not isinstance(family, LinkFamily) or _why_linear(study, model, options):
        return None
    if model.needs.population and (study.log_outcome or options.transform not in ("none", "auto")):
        raise InputError(
            f"The {family.name} family has its own scale, the {family.link}. Leave out the transform or the formula's "
            "log, or set family to gaussian."
        )
    return family


def about_linear_form(study: Study, model: ModelChoice, options: FitOptions) -> list[Message]:
    family = outcome_family(study, options)
    messages = []
    if isinstance(family, LinkFamily) and (reason := _why_linear(study, model, options)) and not study.is_area_level:
        cut = "at 0 and 1" if family == BINOMIAL else "at 0"
        text = f"This fit is linear and not {family.name}, with its figures and limits cut {cut}, because {reason}"
        messages.append(warning("linear_form", text))
    if study.sample.exposure is not None and link_family(study, model, options) != POISSON:
        text = "The exposures do not enter this fit. Its rates are its totals over the areas' exposures."
        messages.append(warning("exposure_ignored", text))
    return messages
