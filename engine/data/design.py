"""How the sample was drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyDesign:
    """With only survey weights, or nothing, units were drawn without replacement within areas."""

    survey_weights: Floats | None = None
    cluster: Ints | None = None
    """Each unit's primary sampling unit. No number is used in two strata."""
    stratum: Ints | None = None
    replicate_weights: Floats | None = None
    replicate_scale: float | None = None

    @property
    def is_complex(self) -> bool:
        return self.cluster is not None or self.stratum is not None or self.replicate_weights is not None

    @property
    def has_clusters(self) -> bool:
        """Whether any two units were drawn together."""
        return self.cluster is not None and bool(np.bincount(self.cluster).max() > 1)

    def take(self, rows: Ints | Flags) -> SurveyDesign:
        """Return the design of some of the units, in the order given."""
        return SurveyDesign(
            survey_weights=None if self.survey_weights is None else self.survey_weights[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
            replicate_weights=None if self.replicate_weights is None else self.replicate_weights[rows],
            replicate_scale=self.replicate_scale,
        )
