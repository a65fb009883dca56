"""What a survey says about space and about the model to fit."""

from engine.diagnostics.checks import Checks
from engine.diagnostics.diagnosis import diagnose

__all__ = ["Checks", "diagnose"]
