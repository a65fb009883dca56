"""From ``simulate``'s sampling keywords to a population's sample sizes and scheme, with warnings of what differs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Ints
from engine.data.study import Frame, Sample
from engine.errors import InputError, counted, listing
from engine.messages import Message, warning
from engine.options import Option
from engine.simulation.blocks import rows_by_group
from engine.simulation.population import Population, apportion
from engine.simulation.sampling import SamplingScheme

_INFORMATIVE = Option("informative", "number", None, "", "0.5 is a strong dependence on the outcome.", low=-3, high=3)


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True, False or None, not {value!r}.")


def with_sample_design(
    population: Population,
    *,
    per_area: int | None = None,
    at_least: int | None = None,
    skip_every: int | None = None,
    rotate: bool | None = None,
    **scheme_keywords: Any,
) -> Population:
    """Return the population, sampled as ``simulate``'s keywords say. What they leave unsaid stays as it is."""
    for name, value, least in (("per_area", per_area, 1), ("at_least", at_least, 1), ("skip_every", skip_every, 2)):
        if value is not None:
            check_count(name, value, least)
    check_flag("rotate", rotate)
    if rotate and skip_every is None:
        raise InputError("rotate moves the unsampled areas of skip_every. Set skip_every (--skip-every) too.")
    scheme = _changed_scheme(population.scheme, scheme_keywords)
    if scheme.clusters_per_area is not None and scheme.per_cluster is not None:
        if per_area is not None or at_least is not None:
            raise InputError(
                f"{counted(scheme.clusters_per_area, 'cluster')} of {scheme.per_cluster:,} already set each area's "
                "sample size. Leave out per_area (--per-area) and at_least (--at-least), or per_cluster."
            )
        per_area = scheme.clusters_per_area * scheme.per_cluster
    quota = population.quota
    if (per_area, at_least, skip_every) != (None, None, None) or not scheme.is_simple:
        quota = _area_quotas(population, per_area, at_least)
    population = replace(population, quota=quota, scheme=scheme, skip_every=skip_every, rotate=bool(rotate))
    _check_sample_size(population)
    return population


def _changed_scheme(scheme: SamplingScheme, keywords: dict[str, Any]) -> SamplingScheme:
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in ("clusters_per_area", "per_cluster", "cluster_size"):
        if name in given:
            check_count(name, given[name], 1)
    for name in ("pps", "frame_clusters"):
        check_flag(name, given.get(name))
    if "informative" in given:
        given["informative"] = _INFORMATIVE.checked(given["informative"])
    scheme = replace(scheme, **given)
    needing_clusters = [name for name in ("cluster_size", "pps", "frame_clusters") if given.get(name)]
    if needing_clusters and not scheme.is_two_stage:
        raise InputError(
            f"Only a sample of clusters takes {listing(needing_clusters)}. Set clusters_per_area "
            "(--clusters-per-area) or per_cluster (--per-cluster) too."
        )
    return scheme


def _area_quotas(population: Population, per_area: int | None, at_least: int | None) -> Ints:
    sizes = population.sizes
    quota = population.quota
    if isinstance(quota, int):
        quota = apportion(quota, sizes)
    if per_area is not None:
        quota = np.full_like(quota, min(per_area, sizes.max()))
    if at_least is not None:
        quota = np.where(quota > 0, np.maximum(quota, min(at_least, sizes.max())), 0)
    return np.minimum(quota, sizes)


def _check_sample_size(population: Population) -> None:
    quota = population.quota_in(0)
    if np.all(quota == population.sizes):
        raise InputError(
            "Each sample would hold the whole population, which leaves nothing to estimate. Set a smaller sample for "
            "each area with per_area (--per-area)."
        )
    if np.sum(quota) <= len(population.layout.terms):
        raise InputError(
            f"Each sample would hold {counted(int(np.sum(quota)), 'unit')}, too few for {population.layout.formula}. "
            "Raise per_area (--per-area), or skip fewer areas."
        )


def design_warnings(population: Population, survey: Sample | None, rng: np.random.Generator) -> Iterator[Message]:
    """Yield a warning for each way in which the samples differ from what was asked, or from the user's survey."""
    if population.scheme.is_two_stage:
        yield from _small_areas(population, population.frame(rng))
        yield from _crossing_clusters(population)
    elif survey is not None and population.scheme.is_simple:
        yield from _design_not_copied(survey)


def _small_areas(population: Population, frame: Frame) -> Iterator[Message]:
    assert frame.cluster is not None
    quotas = np.asarray(population.quota if population.rotate else population.quota_in(0))
    few_clusters = []
    small_clusters = []
    for code, rows, quota in zip(population.layout.areas, rows_by_group(frame.area), quotas, strict=True):
        if quota == 0:
            continue
        sizes = np.unique(frame.cluster[rows], return_counts=True)[1]
        cluster_count, per_cluster = population.scheme.stage_sizes(int(quota))
        if len(sizes) < cluster_count:
            few_clusters.append(code)
        if sizes.min() < per_cluster:
            small_clusters.append(code)
    if few_clusters:
        text = (
            f"There are fewer clusters than the design draws in {counted(len(few_clusters), 'area')}: "
            f"{listing(few_clusters)}. All of them are taken, so the sample is smaller there."
        )
        yield warning("too_few_clusters", text, few_clusters)
    if small_clusters:
        text = (
            f"Some clusters have fewer units than the design draws in {counted(len(small_clusters), 'area')}: "
            f"{listing(small_clusters)}. Such a cluster is taken whole, so the sample can be smaller there."
        )
        yield warning("small_clusters", text, small_clusters)


def _crossing_clusters(population: Population) -> Iterator[Message]:
    frame = population.units
    if not isinstance(frame, Frame) or frame.cluster is None or population.scheme.cluster_size is not None:
        return
    crossing = int((pd.Series(frame.area).groupby(frame.cluster).nunique() > 1).sum())
    if crossing:
        text = (
            f"The borders of areas cross {counted(crossing, 'cluster')} of the frame. Clusters are drawn within "
            "areas, so each part counts as a cluster of its own."
        )
        yield warning("clusters_cut_at_borders", text)


def _design_not_copied(survey: Sample) -> Iterator[Message]:
    text = "The samples are simple random ones within areas, and do not copy your survey's"
    if survey.design.has_clusters:
        segment_sizes = pd.DataFrame({"area": survey.area, "cluster": survey.cluster}).value_counts()
        clusters_per_area = round(segment_sizes.groupby("area").size().median())
        per_cluster = round(segment_sizes.median())
        yield warning(
            "design_not_copied",
            f"{text} clusters, so the errors are likely to be smaller than its own. For a design like it, set "
            f"clusters_per_area (--clusters-per-area) to {clusters_per_area} and per_cluster (--per-cluster) to "
            f"{per_cluster}.",
        )
    elif survey.design.is_complex or _has_unequal_weights(survey):
        yield warning(
            "design_not_copied",
            f"{text} strata or weights, so the errors may differ from its own. To draw with unequal weights, set "
            "informative (--informative).",
        )


def _has_unequal_weights(survey: Sample) -> bool:
    """Whether the weights differ within any area."""
    if survey.weights is None:
        return False
    area_means = pd.Series(survey.weights).groupby(survey.area).transform("mean")
    return not np.allclose(survey.weights, area_means)
