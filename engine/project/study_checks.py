"""Checking an opened study's arrays against one another, since compiled code indexes with them unchecked."""

from __future__ import annotations

import numpy as np

from engine.arrays import Floats
from engine.data.study import Sample, Study
from engine.project.archive import require


def check_study(study: Study) -> None:
    _check_sample(study)
    _check_clusters(study)
    _check_replicates(study.sample)
    _check_direct_estimates(study)
    _check_population(study)


def _check_sample(study: Study) -> None:
    sample = study.sample
    require(len(sample.X) >= len(study.terms), "its sample is smaller than its formula")
    require(_full_rank(sample.X[:, 1:]), "its terms are collinear")
    has_logarithm = (sample.y + study.log_shift > 0).all()
    require(has_logarithm or not study.log_outcome, "it takes the logarithm of a value that is not positive")
    require(study.event is None or np.isin(sample.y, (0, 1)).all(), "its yes or no is neither 1 nor 0")


def _full_rank(covariates: Floats) -> bool:
    if covariates.shape[1] == 0:
        return True
    centred = covariates - covariates.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    return bool(np.isfinite(scale).all() and scale.all() and np.linalg.matrix_rank(centred / scale) == len(scale))


def _check_clusters(study: Study) -> None:
    sample = study.sample
    n = len(sample.y)
    for numbers in (sample.cluster, sample.stratum):
        require(numbers is None or 0 <= numbers.min() <= numbers.max() < n, "a cluster or stratum is out of range")
    if sample.cluster is not None and sample.stratum is not None:
        pairs = np.unique(sample.cluster * n + sample.stratum)
        require(len(pairs) == len(np.unique(sample.cluster)), "a cluster lies in two strata")
    in_frame = None if study.frame is None else study.frame.cluster
    if in_frame is not None:
        require(sample.cluster is not None, "only its frame has clusters")
        require(in_frame.min() >= -1 and in_frame.max() < 2**31, "a cluster or stratum is out of range")


def _check_replicates(sample: Sample) -> None:
    replicates = sample.replicate_weights
    scale = sample.replicate_scale
    require((replicates is None) == (scale is None), "it has only one of the replicate weights and their scale")
    if replicates is not None and scale is not None:
        sound = sample.weights is not None and replicates.shape[1] > 1 and scale > 0
        require(sound, "its replicate weights are wrong")


def _check_direct_estimates(study: Study) -> None:
    sample = study.sample
    if sample.variances is None:
        require(sample.respondents is None, "its direct estimates lack their variances")
        return
    require(sample.variances.min() >= 0 and sample.variances.any(), "its sampling variances are wrong")
    require(study.sample_sizes.max() == 1, "an area has two direct estimates")
    require(sample.respondents is None or sample.respondents.min() >= 1, "a direct estimate has no respondents")
    require(study.means is not None and study.frame is None, "its direct estimates lack the areas' covariates")


def _check_population(study: Study) -> None:
    frame = study.frame
    rows = study.sample.frame_row
    require(rows is None or frame is not None, "its sample and frame disagree")
    require(study.means is None or (study.means[:, 0] == 1).all(), "its intercept is not 1")
    if study.sizes is None:
        require(study.is_area_level or (frame is None and study.means is None), "it lacks the areas' sizes")
        return
    require((study.sizes >= np.fmax(study.respondents, 1)).all(), "an area is smaller than its sample")
    if frame is None:
        return
    frame_sizes = np.bincount(frame.area, weights=frame.counts, minlength=len(study.areas))
    rounding = 0.0 if frame.counts is None else 1e-9
    require(np.allclose(frame_sizes, study.sizes, rtol=rounding, atol=0), "its frame does not match the areas' sizes")
    require((frame.persons is None) == (study.sample.persons is None), "only one of its sample and frame has persons")
    require((frame.exposure is None) == (study.sample.exposure is None), "only one of its tables has exposures")
    if rows is not None:
        in_range = rows.min() >= 0 and rows.max() < len(frame.area)
        require(in_range and np.array_equal(frame.area[rows], study.sample.area), "its sample and frame disagree")
