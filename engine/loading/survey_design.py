"""A study's clusters, strata and replicate weights, from the codes and numbers in its tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from engine.arrays import Ints
from engine.data.study import Study
from engine.errors import InputError, counted
from engine.loading.frame_clusters import frame_clusters, note_frame_unused
from engine.loading.groupings import crossed, numbered, one_row_each, reach
from engine.loading.replicates import clusters_of_replicates, full_replicate_weights
from engine.loading.request import Request
from engine.loading.units import Units
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named


def with_design(study: Study, sample: Units, frame: Units | None, request: Request, read_options: ReadOptions) -> Study:
    """Return the study with the design that the request declares."""
    stratum = _numbers(sample, sample.stratum, "stratum")
    cluster = _numbers(sample, sample.cluster, "cluster")
    if stratum is not None and not stratum.any():
        read_options.note(f"{sample.name}: all units are in one stratum, so it divides nothing.", code="single_stratum")
    study = replace(study, sample=replace(study.sample, stratum=stratum))
    if sample.replicate_weights is not None:
        weights = full_replicate_weights(sample, read_options)
        with_weights = replace(study.sample, replicate_weights=weights, replicate_scale=request.replicate_scale)
        study = replace(study, sample=with_weights)
        if cluster is None and not request.denies_clusters:
            found = clusters_of_replicates(study.sample, sample.name, read_options)
            study = replace(study, sample=replace(study.sample, cluster=found))
    if cluster is not None:
        study = _with_clusters(study, cluster, sample, frame, read_options)
    return with_settled_clusters(study, sample.name, read_options)


def _numbers(sample: Units, coded: Coded | None, noun: str) -> Ints | None:
    if coded is None:
        return None
    missing = coded.index < 0
    if missing.any():
        raise InputError(
            f"{sample.name}: the {noun} is missing in {counted(int(missing.sum()), 'row')}, first in data row "
            f"{sample.first_data_row(missing):,}. The errors need it for every unit. Fill it in, or remove those rows."
        )
    return numbered(coded.index)


def _with_clusters(study: Study, codes: Ints, sample: Units, frame: Units | None, read_options: ReadOptions) -> Study:
    """Return the study with one number for each cluster of both tables, where codes may restart in strata or areas."""
    stratum = study.sample.stratum
    cluster = codes if stratum is None else crossed(stratum, codes)
    restarts_in_strata = bool(cluster.max() > codes.max())
    if restarts_in_strata:
        read_options.note(
            f"{sample.name}: cluster codes recur in different strata, and were taken to restart in each. That makes "
            f"{counted(int(cluster.max()) + 1, 'cluster')} of {counted(int(codes.max()) + 1, 'code')}.",
            code="clusters_nested_in_strata",
        )
    in_both = None
    if frame and np.bincount(crossed(cluster, study.sample.area)).max() > 1:
        in_both = frame_clusters(study, sample, frame, read_options, restarts_in_strata=restarts_in_strata)
    elif frame:
        note_frame_unused("No cluster has two sampled units in an area.", read_options)

    area = study.sample.area
    every_cluster = cluster
    every_area = area
    if in_both is not None and study.frame:
        every_cluster = in_both
        every_area = np.concatenate([area, study.frame.area])
    if read_options.repeated_clusters == "nest":
        every_cluster = crossed(every_area, every_cluster)
        read_options.note(
            f"{sample.name}: cluster codes were taken to restart in each area.", code="clusters_nested_in_areas"
        )
    elif read_options.repeated_clusters == "refuse" and cluster.any():
        _refuse_restarts_in_areas(sample.name, cluster, area, stratum)
        if frame and in_both is not None:
            _refuse_restarts_in_areas(frame.name, every_cluster, every_area, None)

    study = replace(study, sample=replace(study.sample, cluster=every_cluster[: len(area)]))
    if in_both is None or study.frame is None:
        return study
    return replace(study, frame=replace(study.frame, cluster=every_cluster[len(area) :]))


def _refuse_restarts_in_areas(name: str, cluster: Ints, area: Ints, stratum: Ints | None) -> None:
    """Refuse codes that are shared in most areas, and either lie in three on average or include one found all over."""
    rows = one_row_each(crossed(cluster, area))
    cluster = numbered(cluster[rows])
    area = numbered(area[rows])
    stratum = np.zeros(len(rows), dtype=np.int64) if stratum is None else stratum[rows]
    areas_reached = np.bincount(cluster)
    shared_in_area = np.bincount(area, areas_reached[cluster] > 1) / np.bincount(area)
    if shared_in_area.mean() <= 0.5:
        return
    areas_of_stratum = reach(stratum, area)
    widest = np.zeros_like(areas_of_stratum)
    np.maximum.at(widest, stratum, areas_reached[cluster])
    several = areas_of_stratum > 1
    if areas_reached.mean() >= 3 or widest[several].sum() >= 0.8 * areas_of_stratum[several].sum():
        raise ambiguous(
            f"{name}: the same cluster codes recur in many areas, one of them in {areas_reached.max():,}, as they do "
            f"where the numbering restarts. If it restarts in each stratum, set {named('strata')}.",
            "repeated_clusters",
            "to nest if it restarts in each area, or to cross if each code is one cluster that crosses areas",
        )


def with_settled_clusters(study: Study, name: str, read_options: ReadOptions) -> Study:
    """Return the study with strata and sampled clusters numbered from 0, and say what is unusual about them."""
    sample = study.sample
    if sample.stratum is not None:
        sample = replace(sample, stratum=numbered(sample.stratum))
    if sample.cluster is None:
        return replace(study, sample=sample)
    cluster = numbered(sample.cluster)
    _check_clusters(name, cluster, study, read_options)
    frame = study.frame
    if frame and frame.cluster is not None:
        count = max(frame.cluster.max(), sample.cluster.max()) + 1
        sampled_first = np.argsort(np.bincount(sample.cluster, minlength=count) == 0, kind="stable")
        # The last place is for rows of -1.
        number = np.append(np.argsort(sampled_first), -1)
        frame = replace(frame, cluster=number[frame.cluster])
    return replace(study, sample=replace(sample, cluster=cluster), frame=frame)


def _check_clusters(name: str, cluster: Ints, study: Study, read_options: ReadOptions) -> None:
    count = int(cluster.max()) + 1
    if count == 1:
        raise InputError(
            f"{name}: all units are in a single cluster, from which no sampling error can be estimated. Set "
            f"{named('cluster')} to the column of primary sampling units, or to the area's if each area is one."
        )
    if count == len(cluster):
        read_options.note(
            f"{name}: every cluster has one unit, so the sample counts as unclustered. If units were drawn in groups, "
            f"set {named('cluster')} to the column that names the groups.",
            code="clusters_of_one_unit",
        )
    area = study.sample.area
    crossing = reach(cluster, area) > 1
    if crossing.any():
        read_options.note(
            f"{name}: {int(crossing.sum()):,} of {count:,} clusters have units in more than one area. Each was kept "
            "as one cluster.",
            code="clusters_cross_areas",
            areas=[study.areas[j] for j in np.unique(area[crossing[cluster]])],
        )
