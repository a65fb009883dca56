"""Neighbours and kernels from a fit's options, with the warnings that go with them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.data.model_data import ModelData
from engine.data.study import Study
from engine.errors import InputError, counted, listing
from engine.models.estimation import Options
from engine.parallel.runner import Runner

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from engine.numerics.bandwidth import Leave
    from engine.numerics.kernels import Kernel


def neighbour_weights(study: Study, options: Options) -> tuple[csr_array, list[str]]:
    """Row-standardised contiguity over all areas, sampled or not."""
    if "neighbours" in options:
        return options["neighbours"], []
    from scipy.sparse import diags_array

    from engine.spatial.neighbours import contiguity

    links = contiguity(study.polygons, options["contiguity"]).astype(float)
    count = np.asarray(links.sum(axis=1)).ravel()
    if not count.any():
        raise InputError("No two areas share a border, so none can borrow from a neighbour. Check the polygons, or "
                         "fit eblup or mq.")  # fmt: skip
    islands = [study.areas[j] for j in np.flatnonzero(count == 0)]
    warnings = [f"Islands borrow from no neighbour, and keep an effect of their own. This holds for "
                f"{counted(len(islands), 'area')}: {listing(islands)}."] if islands else []  # fmt: skip
    return (diags_array(1 / np.maximum(count, 1)) @ links).tocsr(), warnings


def chosen_kernel(data: ModelData, options: Options, leave: Leave, runner: Runner) -> tuple[Kernel, list[str]]:
    from engine.numerics.bandwidth import kernel_of, search

    kernel = kernel_of(options["bandwidth"] or 1.0, options["kernel"], options["adaptive"], options["guard"])
    if options["bandwidth"] is not None:
        return kernel, []
    found = search(data, kernel, leave, runner)
    warnings = {
        "": [],
        "upper": ["The bandwidth search ended on its upper bound: local fits predict no better than one global fit, "
                  "so the result is close to that of mq or eblup."],
        "lower": ["The bandwidth search ended on its lower bound, below which most local fits have too few units."],
    }[found.bound]  # fmt: skip
    if found.set_aside:
        rows = listing(data.study_row[list(found.set_aside)] + 1)
        warnings.append(
            f"The bandwidth search set aside {counted(len(found.set_aside), 'sampled unit')} (number {rows}) whose "
            "error alone outweighed all that local fits gain. Check for an extreme covariate. The fit itself uses "
            "every unit."
        )
    return kernel._replace(bandwidth=found.bandwidth), warnings
