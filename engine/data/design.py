"""How the sample was drawn."""

from __future__ import annotations

from dataclasses import dataclass

from engine.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """Sampling without replacement within areas, with equal chances unless there are survey weights."""

    survey_weights: Floats | None = None

    def take(self, rows: Ints | Flags) -> SurveyDesign:
        """Return the design of some of the units, in the order given."""
        return SurveyDesign(None if self.survey_weights is None else self.survey_weights[rows])
