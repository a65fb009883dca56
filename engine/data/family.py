"""The kind of outcome, which sets the values that its figures can take."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.arrays import Floats


class Family(ABC):
    name: ClassVar[str]

    @abstractmethod
    def possible_range(self, y: Floats) -> tuple[float, float]:
        """Return the least and the greatest value that a unit's outcome can have, given the sample's."""


@dataclass(frozen=True)
class Gaussian(Family):
    """A continuous outcome."""

    name = "gaussian"

    def possible_range(self, y: Floats) -> tuple[float, float]:
        """An outcome that is never negative in the sample is taken to be positive, and one within 0 and 1 a share."""
        if y.min() < 0:
            return -np.inf, np.inf
        return 0.0, 1.0 if y.max() <= 1 else np.inf


GAUSSIAN = Gaussian()
