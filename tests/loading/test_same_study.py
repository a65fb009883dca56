"""One study gives the same estimates whichever format, labelling and grouping carries each of its tables."""

from itertools import product

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import engine

TENURES = ["free", "owned", "rented"]
COUNTIES = ["Ash", "Birch", "Cedar"]
STATES = ["North", "South"]
PLACES = [f"{state}-{county}" for state, county in product(STATES, COUNTIES)]
LEVELS = {"tenure": TENURES, "county": COUNTIES, "state": STATES, "place": PLACES}


def tables(rng):
    """A simulated sample and frame. The second area has no sample, so each file numbers its own labels differently."""
    units = pd.DataFrame({name: rng.choice(LEVELS[name], 240) for name in ("state", "county", "tenure")})
    units["place"] = units["state"] + "-" + units["county"]
    units["rooms"] = rng.integers(1, 5, 240)
    survey = units[units["place"] != PLACES[1]].head(60).copy()
    effects = survey["place"].map(dict(zip(PLACES, rng.normal(0, 90, 6), strict=True)))
    survey["income"] = (900 + 80 * survey["rooms"] + 150 * (survey["tenure"] == "owned") + effects).round()
    survey["income"] += rng.integers(-90, 90, 60)
    return survey.reset_index(drop=True), units


def write_workbook(table, path, labels):
    table.to_excel(path, index=False, engine="xlsxwriter")


def write_r(table, path, labels):
    import rdata

    text = table.select_dtypes("str").columns
    rdata.write_rds(path, table.astype(dict.fromkeys(text, object)))


def write_dbase(table, path, labels):
    import pyogrio

    pyogrio.write_dataframe(table, path, driver="ESRI Shapefile")


def write_portable(table, path, labels):
    pyreadstat.write_por(table.rename(columns=str.upper), str(path))


WRITERS = {
    "csv": lambda table, path, labels: table.to_csv(path, index=False),
    "tsv": lambda table, path, labels: table.to_csv(path, index=False, sep="\t"),
    "xlsx": write_workbook,
    "dbf": write_dbase,
    "por": write_portable,
    "xpt": lambda table, path, labels: pyreadstat.write_xport(table, str(path)),
    "parquet": lambda table, path, labels: table.to_parquet(path),
    "feather": lambda table, path, labels: table.to_feather(path),
    "rds": write_r,
    "dta": lambda table, path, labels: pyreadstat.write_dta(table, str(path), variable_value_labels=labels),
    "sav": lambda table, path, labels: pyreadstat.write_sav(table, str(path), variable_value_labels=labels),
}
LABELLED = ["dta", "sav"]
CATEGORICAL = ["parquet", "feather", "rds"]
FORMATS = {
    "text": list(WRITERS),
    "numbers": list(WRITERS),
    "labels": LABELLED,
    "renumbered labels": LABELLED,
    "categorical text": CATEGORICAL,
    "categorical numbers": ["parquet", "feather"],
}
PAIRS = [
    *product(["text", "labels", "renumbered labels", "categorical text"], repeat=2),
    *product(["numbers", "labels", "categorical numbers"], repeat=2),
]
"""The labellings of sample and frame that say the same. Numbers alone say nothing of being categories."""
PAIRS = [pair for pair in dict.fromkeys(PAIRS) if pair != ("numbers", "numbers")]


def saved(table, labelling, path, rng):
    table = table.copy()
    labels = {}
    for name in sorted(set(LEVELS) & set(table)):
        levels = list(rng.permutation(table[name].unique())) if labelling == "renumbered labels" else LEVELS[name]
        if "text" not in labelling:
            table[name] = table[name].map(levels.index) + 1
        if "labels" in labelling:
            labels[name] = {number + 1: str(level) for number, level in enumerate(levels)}
        if "categorical" in labelling:
            table[name] = table[name].astype("category")
    path = path.with_suffix("." + rng.choice(FORMATS[labelling]))
    WRITERS[path.suffix[1:]](table, path, labels)
    return path


def estimates(sample, population, **arguments):
    study = engine.load_study(sample, population=population, formula="income ~ rooms + tenure", **arguments)
    fits = [engine.fit(study, model, threads=1, indicators="mean,total") for model in ("eblup", "mq", "direct")]
    table = pd.concat([fit.estimates for fit in fits[:2]] + [fits[2].estimates.query("sampled")])
    return table[["n", "N", "mean", "mean_rmse", "total"]].to_numpy(float)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("labellings", PAIRS, ids=" with ".join)
def test_the_estimates_do_not_depend_on_how_the_tables_are_carried(labellings, seed, tmp_path):
    rng = np.random.default_rng([seed, PAIRS.index(labellings)])
    survey, units = tables(rng)
    expected = estimates(survey, units, area="place")

    area, unused = (["state", "county"], ["place"]) if rng.random() < 0.5 else (["place"], ["state", "county"])
    survey = survey.drop(columns=unused)
    units = units.drop(columns=unused)
    count = "units" if rng.random() < 0.5 else None
    if count:
        units = units.value_counts().rename(count).reset_index()
    files = [
        saved(table, labelling, tmp_path / name, rng)
        for table, labelling, name in zip((survey, units), labellings, ("sample", "frame"), strict=True)
    ]
    found = estimates(*files, area=area, count=count)
    np.testing.assert_allclose(found, expected, rtol=1e-6, equal_nan=False, err_msg=f"{files} {area} {count}")
