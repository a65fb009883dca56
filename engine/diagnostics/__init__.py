"""What a survey says about space and about the model to fit."""

from engine.diagnostics.checks import Checks
from engine.diagnostics.comparison import compare
from engine.diagnostics.diagnosis import diagnose

__all__ = ["Checks", "compare", "diagnose"]
