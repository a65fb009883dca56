"""Numbers and names as text for reading, and typed text as numbers. Nothing here draws."""

from __future__ import annotations

import math
import re
from typing import Any

from engine.errors import InputError
from engine.selection.choices import MODEL_CHOICES


def number(value: Any) -> str:
    """About four significant figures, with thousands separators; a dash for no value."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.3g}"
    magnitude = math.floor(math.log10(abs(value)))
    decimals = max(0, 3 - magnitude)
    shown = f"{value:,.{decimals}f}"
    return shown.rstrip("0").rstrip(".") if "." in shown else shown


def percent(value: Any) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:.1%}"


def p_value(p: float | None) -> str:
    if p is None or not math.isfinite(p):
        return "no p-value"
    if p > 0.999:
        return "p > 0.999"
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def sampled_units(n: float) -> str:
    """An area's sample size in words. A table of direct estimates need not give it."""
    if math.isnan(n):
        return "Sample size not given"
    return f"{n:,.0f} sampled" if n else "No sample"


def model_label(name: str) -> str:
    return f"{MODEL_CHOICES[name].label} ({MODEL_CHOICES[name].acronym})" if name in MODEL_CHOICES else name


def numbers_in(text: str, label: str) -> tuple[float, ...]:
    """The numbers in a list such as ``0.25, 0.5 0.75``."""
    if re.search(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?![\d.])", text):
        raise InputError(f"{label}: leave out thousands separators, and put a space after each comma.")
    try:
        return tuple(float(part) for part in re.split(r"[,;\s]+", text) if part)
    except ValueError:
        raise InputError(f"{label}: {text!r} is not a list of numbers. Write them as in 10, 20, 35.5.") from None


def variant_label(variant: str) -> str:
    """``mq:predictor=plugin`` as ``MQ, predictor=plugin``."""
    model, *settings = variant.split(":")
    return ", ".join([MODEL_CHOICES[model].acronym, *settings]) if model in MODEL_CHOICES else variant
