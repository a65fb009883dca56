"""The Fay-Herriot model with area effects that neighbours share."""

from engine.data.study import Study
from engine.messages import Message
from engine.models.area_level.fh import FayHerriot
from engine.models.neighbours import neighbour_weights
from engine.models.options import FitOptions
from engine.models.protocol import Needs
from engine.numerics.precision import FACTOR_NUMBERS_PER_AREA, Precision


class SpatialFayHerriot(FayHerriot):
    """t(direct_j) = x_j'beta + v_j + e_j, with v = rho W v + u (Pratesi and Salvati 2008)."""

    name = "spatial-fh"
    label = "Area-level model shared by neighbours"
    acronym = "SFH"
    summary = "The area-level model with effects that are correlated between neighbours, which unsampled areas borrow."
    needs = Needs(units=False, neighbours=True, two_sampled_areas=True)
    own_options = (*FayHerriot.own_options, "contiguity")

    def precision(self, study: Study, options: FitOptions) -> tuple[Precision, list[Message]]:
        W, messages = neighbour_weights(study, options.contiguity)
        return Precision(len(study.areas), W), messages

    def memory_needed(self, study: Study, options: FitOptions) -> int:
        return super().memory_needed(study, options) + 8 * FACTOR_NUMBERS_PER_AREA * len(study.areas)


MODEL = SpatialFayHerriot()
