"""Columns that look like a survey's design, or like the sampling errors of direct estimates."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import pandas as pd

from engine.loading.replicates import numbered_series
from engine.readers.codes import column_key

_CODE = r"_?(id|code|no|nr|num|number)?"
_CLUSTERS = (
    re.compile(rf"(.*_)?(psu|upm|sdmvpsu|varpsu|varunit|h?v021){_CODE}"),
    re.compile(rf"(.*_)?(cluster|clust|grappe|conglomerado|ea|enumeration_?area|h?v001|dnum){_CODE}"),
    re.compile(rf"(village|block|segment){_CODE}"),
)
"""Names of clusters, the plainest first."""
_STRATUM = re.compile(rf"(.*_)?(strat|stratum|strata|strate|estrato|sdmvstra|varstr|h?v02[23]){_CODE}")
_REPLICATE = re.compile(r"rep|^(jk|jack|brr|fay|boot|bs|bw|rw)|wgt|weight|wt_?$|fstr")
_FEWEST_REPLICATES = 8
"""Fewer numbered weights than this are more likely those of a panel's waves."""
_ERRORS = {
    "variance": r"(sampling_)?(variance|var|vardir|psi)",
    "standard_error": r"standard_?error|std_?err(or)?|se|sd",
}
_ESTIMATE = re.compile(r"(.*_)?(direct|dir|estimate|est)(_.*)?|yi?")
_SAMPLE_SIZE = re.compile(r"n_?[id]?|(sample|samp)_?(size|n)|n_?(sample|sampled|obs|respondents)|respondents")
LIKE_A_CORRECTION = re.compile(r"fpc_?[0-9]?")
"""Names of the population counts behind a finite population correction."""


def cluster_names(names: Iterable[str]) -> list[str]:
    """Return the columns that are named like clusters, the plainest first."""
    keys = {name: column_key(name) for name in names}
    return [name for pattern in _CLUSTERS for name, key in keys.items() if pattern.fullmatch(key)]


def stratum_names(names: Iterable[str]) -> list[str]:
    """Return the columns that are named like strata."""
    return [name for name in names if _STRATUM.fullmatch(column_key(name))]


def holds_groups(values: pd.Series) -> bool:
    """Return whether a column has several values, with two rows or more to each on average."""
    return bool(1 < values.nunique() <= values.count() / 2)


def replicate_series(names: Iterable[str]) -> dict[str, list[str]]:
    """Return the long series of numbered columns that are named like replicate weights, by their prefix."""
    series = numbered_series(names).items()
    return {stem: own for stem, own in series if len(own) >= _FEWEST_REPLICATES and _REPLICATE.search(column_key(stem))}


def error_names(names: Iterable[str]) -> dict[str, tuple[str, str | None]]:
    """Return, for each column named like a sampling error, its keyword and the estimate that its name holds."""
    by_key = {column_key(name): name for name in names}
    found: dict[str, tuple[str, str | None]] = {}
    for key, name in by_key.items():
        for keyword, words in _ERRORS.items():
            parts = re.fullmatch(rf"(?:(?P<before>.+)_)??(?:{words})(?:_(?P<after>.+))?", key)
            if not parts:
                continue
            rest = "_".join(filter(None, parts.group("before", "after")))
            if not rest or rest in by_key or _ESTIMATE.fullmatch(rest):
                found.setdefault(name, (keyword, by_key.get(rest)))
    return found


def is_like_an_estimate(name: str) -> bool:
    """Return whether a column is named like a direct estimate."""
    return bool(_ESTIMATE.fullmatch(column_key(name)))


def guess_design(sample: pd.DataFrame, taken: Collection[str | None]) -> dict[str, str | None]:
    """Return the likely ``cluster``, ``strata`` and ``replicate_weights`` of a table of units."""
    free = [str(name) for name in sample.columns if name not in taken]
    return {
        "cluster": next((name for name in cluster_names(free) if holds_groups(sample[name])), None),
        "strata": next((name for name in stratum_names(free) if holds_groups(sample[name])), None),
        "replicate_weights": next(iter(replicate_series(free)), None),
    }


def guess_errors(table: pd.DataFrame, numeric: Collection[str], area: str | None) -> dict[str, str | None]:
    """Return the likely ``variance`` or ``standard_error``, and ``sample_size``, if each row is an area."""
    roles: dict[str, str | None] = dict.fromkeys(("variance", "standard_error", "sample_size"))
    errors = {name: keyword for name, (keyword, _) in error_names(numeric).items() if table[name].min() >= 0}
    if not errors or area is None or not table[area].is_unique:
        return roles
    name = next(iter(errors))
    roles[errors[name]] = name
    # A sample size may be the same in every area. A capital N is the population's size.
    numbers = [str(name) for name in table.select_dtypes("number") if table[name].notna().any()]
    sizes = [name for name in numbers if _SAMPLE_SIZE.fullmatch(column_key(name)) and not re.match("N(_?.)?$", name)]
    roles["sample_size"] = next((name for name in sizes if (table[name].dropna() % 1 == 0).all()), None)
    return roles
