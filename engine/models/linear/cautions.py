"""What a regression tells its user of the way that it was fitted."""

import numpy as np

from engine.arrays import Floats
from engine.data.model_data import ModelData
from engine.errors import counted
from engine.messages import Message, marked_areas, shortcut, warning
from engine.models.linear.prediction import Prediction

AT_CENTROIDS = warning(
    "frame_at_centroids", "The population's units have no coordinates, so each is predicted at its area's centroid."
)


def about_lattice(data: ModelData, frame: Prediction, mse: Floats) -> list[Message]:
    used = frame.interpolation_error > 0
    if not used.any():
        return []
    measured = used & (mse > 0)
    worst = np.max(frame.interpolation_error[measured] / np.sqrt(mse[measured]), initial=0.0)
    text = (
        f"Lattice: local coefficients are interpolated in {counted(int(used.sum()), 'area')}. Against exact fits at 16 "
        f"units in each, the error was at most {worst:.2%} of the area's RMSE. Set shortcuts to off to fit at every "
        "location."
    )
    return [shortcut("lattice", text, marked_areas(data.areas, used))]
