"""What a survey says about space and about the model to fit."""

from engine.diagnostics.checks import Checks

__all__ = ["Checks"]
