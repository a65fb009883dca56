"""A variant is a model with options of its own, written as ``mq:predictor=plugin:mse=published``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from engine.data.study import Study
from engine.errors import InputError, listing
from engine.models.options import OPTIONS
from engine.options import Option
from engine.selection.choices import MODEL_CHOICES

_RUN_WIDE = ("indicators", "threshold")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}
_IGNORE = Option("ignore", "choice", None, "", "", choices=("clusters", "weights", "both"))


@dataclass(frozen=True)
class Variant:
    label: str
    model: str
    options: dict[str, Any]
    """As given. The fit's own checks read numbers from text."""
    ignore: str | None = None
    """The part of the sample's design that the model is not told."""

    def view_of(self, study: Study) -> Study:
        """Return a replicate as this variant sees it. Strata are hidden with the clusters."""
        assert study.frame is not None
        sample = study.sample
        frame = study.frame
        if self.ignore in ("clusters", "both"):
            sample = replace(sample, cluster=None, stratum=None)
            frame = replace(frame, cluster=None)
        if self.ignore in ("weights", "both"):
            sample = replace(sample, weights=None)
        return replace(study, sample=sample, frame=frame)

    def check_ignored(self, study: Study) -> None:
        """Refuse to ignore what the samples do not have, which would seem to cost nothing."""
        ignored = study.sample.cluster if self.ignore == "clusters" else study.sample.weights
        if self.ignore is not None and ignored is None:
            raise InputError(
                f"These samples have nothing for {self.label} to ignore. Draw clusters with clusters_per_area "
                "(--clusters-per-area), or unequal weights with informative (--informative)."
            )


def parse_variant(text: str) -> Variant:
    if not isinstance(text, str):
        raise InputError(f"Give each model as text, such as 'mq' or 'mq:predictor=plugin', not {text!r}.")
    model, *settings = (part.strip() for part in text.split(":"))
    if model not in MODEL_CHOICES:
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(MODEL_CHOICES)}.")
    options = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        name = name.replace("-", "_")
        if not equals or name in options:
            raise InputError(f"Cannot read {text!r}. Give each option once, as in mq:predictor=plugin:mse=published.")
        if name in _RUN_WIDE:
            raise InputError(f"{name} applies to every model of a run. Move it out of {text!r}.")
        is_flag = name in OPTIONS and OPTIONS[name].kind == "flag"
        options[name] = _FLAGS.get(value.lower(), value) if is_flag else value
    ignore = _IGNORE.checked(options.pop("ignore")) if "ignore" in options else None
    return Variant(text.strip(), model, options, ignore)


def variants_of(texts: str | Sequence[str], common: Mapping[str, Any]) -> list[Variant]:
    """Return each variant with the common options that its model takes. Its own options win."""
    if isinstance(texts, str) or not isinstance(texts, Iterable):
        texts = [texts]
    variants = [parse_variant(text) for text in texts]
    labels = [variant.label for variant in variants]
    if not labels:
        raise InputError(f"No model was chosen. Choose at least one of {', '.join(MODEL_CHOICES)}.")
    repeated = sorted({label for label in labels if labels.count(label) > 1})
    if repeated:
        raise InputError(f"These models are listed more than once: {listing(repeated)}. List each once.")

    common = {name: value for name, value in common.items() if value is not None}
    unused = [name for name in common if not any(_takes(variant, name) for variant in variants)]
    if unused:
        raise InputError(f"No chosen model ({listing(labels)}) takes the option {listing(unused)}. Leave it out.")
    completed = []
    for variant in variants:
        taken = {name: value for name, value in common.items() if _takes(variant, name)}
        completed.append(replace(variant, options=taken | variant.options))
    return completed


def _takes(variant: Variant, option: str) -> bool:
    return option in MODEL_CHOICES[variant.model].options
