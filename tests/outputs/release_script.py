"""A user's program, written against the documented Python interface and command line of release 0.1.0.

It makes simulated files in the working folder, uses every documented name on them, and gathers what it finds.
``release_0_1_0.json`` holds what release 0.1.0 found: with that release installed, and in an empty folder, run
``python release_script.py release_0_1_0.json``. Every later release must find the same, so neither file is changed to
suit one.
"""

import io
import json
import shlex
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import engine
from engine.cli import main

MODELS = (
    "direct",
    "eblup",
    "seblup",
    "npeblup",
    "gweblup",
    "mq",
    "spatial-mq",
    "spline-mq",
    "mqgwr",
    "mqgwr-li",
    "auto",
)
SUFFIXES = (".csv", ".xlsx", ".parquet", ".gpkg", ".geojson", ".png", ".pdf", ".html", ".areawise")
INPUTS = (
    "--sample sample.csv --population frame.csv --areas areas.gpkg --formula 'income ~ rooms' --area area "
    "--area-key code --coords x,y --crs EPSG:32633 --id id --weights weight"
)
INDICATORS = ["mean", "total", "median", "q10", "q97.5", "poverty_rate", "poverty_gap", "gini"]
FIT_OPTIONS = {
    "distribution": ("mq", {"indicators": INDICATORS, "threshold": 30.0, "replicates": 5}),
    "bootstrap": ("eblup", {"mse": "bootstrap", "replicates": 10, "seed": 3}),
    "published": ("eblup", {"mse": "published", "method": "ml", "cv_limits": (0.01, 0.02)}),
    "conditional": ("gweblup", {"mse": "conditional", "variances": (2.0, 9.0)}),
    "benchmarked": ("eblup", {"benchmark": "side"}),
    "synthetic": ("gweblup", {"synthetic": True}),
    "neighbours": ("seblup", {"contiguity": "queen", "rho": 0.4, "benchmark": "all"}),
    "quantiles": (
        "mq",
        {"predictor": "robust", "huber": 2.0, "grid": (0.1, 0.3, 0.5, 0.7, 0.9)},
    ),
    "restricted": ("mq", {"predictor": "plugin", "crossing": "he"}),
    "population residuals": ("mq", {"mse": "published", "residuals": "population"}),
    "kernel": (
        "mqgwr",
        {
            "bandwidth": 50,
            "kernel": "bisquare",
            "adaptive": True,
            "guard": False,
            "scale": "kernel",
            "shortcuts": "off",
        },
    ),
    "spline": ("spline-mq", {"spline": "rooms", "knots": 5, "basis": "cubic", "penalty": 2.0}),
}
READ_OPTIONS = {
    "encoding": "cp1252",
    "decimal": "comma",
    "missing": "-999",
    "frame_sheet": "units",
    "rename": "Zimmer=rooms",
    "layer": "districts",
    "areas_crs": "EPSG:32633",
    "frame_missing": "fill",
    "frame_excludes_sample": True,
    "unmatched": "drop",
    "merge_codes": True,
    "outside": "nearest",
    "region": "side",
}
MAP_STYLE = {
    "indicator": "median",
    "measure": "exceedance",
    "above": 35.0,
    "scheme": "custom",
    "count": 3,
    "breaks": [0.2, 0.8],
    "palette": "viridis",
    "reliability": True,
    "withhold": False,
    "unit": "kg",
    "title": "Simulated incomes",
    "credit": "Simulated data",
}


def write_inputs():
    """Write twelve squares of 10 km with 40 units each. The last has no sample, and the slope rises eastwards."""
    random = np.random.default_rng(11)
    row, column = np.divmod(np.arange(12), 4)
    corners = np.column_stack([500_000 + 10_000 * column, 5_200_000 + 10_000 * row])
    codes = np.array([f"{number:02}" for number in range(1, 13)])
    sides = np.where(column < 2, "west", "east")
    squares = shapely.box(*corners.T, *(corners + 10_000).T)
    areas = gpd.GeoDataFrame({"code": codes, "side": sides}, geometry=squares, crs=32633)
    areas.to_file("areas.gpkg", layer="districts")

    area = np.repeat(np.arange(12), 40)
    x, y = (corners[area] + random.uniform(0, 10_000, (480, 2))).round().T
    rooms = random.uniform(1, 9, 480).round(2)
    income = 20 + (2 + (x - 500_000) / 20_000) * rooms + random.normal(0, 1, 12)[area] + random.normal(0, 2, 480)
    frame = pd.DataFrame({"id": range(480), "area": codes[area], "side": sides[area], "x": x, "y": y, "rooms": rooms})
    population = frame.assign(income=income.round(2))
    sampled = (frame["id"] % 4 == 0) & (area < 11)
    sample = population[sampled].assign(weight=4.0)
    frame.to_csv("frame.csv", index=False)
    population.to_csv("population.csv", index=False)
    sample.to_csv("sample.csv", index=False)
    frame.groupby("area", as_index=False).agg(N=("id", "size"), rooms=("rooms", "mean")).to_csv(
        "means.csv", index=False
    )

    untidy = sample.assign(income=sample["income"].mask(sample["id"] == 8, -999), town="Völs")
    untidy.to_csv("untidy.csv", index=False, sep=";", decimal=",", encoding="cp1252")
    unsampled = frame[~sampled].assign(rooms=frame["rooms"].mask(frame["id"] == 1))
    with pd.ExcelWriter("book.xlsx") as book:
        unsampled.rename(columns={"rooms": "Zimmer"}).to_excel(book, sheet_name="units", index=False)
        sample.to_excel(book, sheet_name="survey", index=False)


def load(sample="sample.csv", population="frame.csv", formula="income ~ rooms", **settings):
    return engine.load_study(
        sample,
        population=population,
        areas="areas.gpkg",
        formula=formula,
        area="area",
        area_key="code",
        coords=("x", "y"),
        crs="EPSG:32633",
        unit_id="id",
        **settings,
    )


def ends(table):
    """Return the first and last value of each column, which in a table of areas are a sampled and an unsampled one."""
    if table is None:
        return None
    columns = table.iloc[[0, -1]].drop(columns="note", errors="ignore")
    return {"rows": len(table), **json.loads(columns.reset_index(drop=True).to_json(double_precision=12))}


def are_sentences(texts):
    return all(isinstance(text, str) for text in texts)


def raises(error, call):
    try:
        call()
    except error:
        return True
    return False


def flags(keywords, prefix=""):
    """Return keywords as the flags of the same names."""
    words = []
    for name, value in keywords.items():
        flag = prefix + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words += [f"--{flag}", text]
    return shlex.join(words)


def areawise(line, status=0):
    """Run a command, and return its standard output and standard error."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as messages:
        found = main(shlex.split(line))
    assert found == status, messages.getvalue()
    return output.getvalue(), messages.getvalue()


def fitted_by_command(line):
    areawise(f"fit {line} --out estimates.csv")
    return ends(pd.read_csv("estimates.csv", dtype={"area": str}))


def loading():
    frames = [pd.read_csv(name, dtype={"area": str}) for name in ("sample.csv", "frame.csv")]
    studies = {
        "data frames": load(*frames),
        "logarithm": load(formula="log(income) ~ rooms + C(side)"),
        "untidy": load("untidy.csv", "book.xlsx", **READ_OPTIONS),
        "sheet": load("book.xlsx", sheet="survey"),
        "area means": engine.load_study("sample.csv", area_means="means.csv", formula="income ~ rooms", area="area"),
    }
    found = {name: ends(engine.fit(study, "eblup", replicates=5).estimates) for name, study in studies.items()}
    found["is a Study"] = isinstance(studies["sheet"], engine.Study)
    found["notes"] = len(studies["untidy"].notes) > 0 and are_sentences(studies["untidy"].notes)
    found["bad input"] = raises(engine.InputError, lambda: load(formula="income ~ age"))
    return found


def described(fit):
    tables = ("estimates", "coefficients", "area_coefficients", "distribution", "units", "comparison")
    documented = ("bandwidth", "sigma2_u", "sigma2_e", "rho", "rho_se", "penalty", "crossings", "converged")
    return {
        "model": fit.model,
        "sentences": are_sentences([*fit.warnings, *fit.shortcuts]),
        "parameters": {name: fit.parameters[name] for name in documented if name in fit.parameters},
        **{name: ends(getattr(fit, name)) for name in tables},
    }


def models():
    study = load(weights="weight")
    return {model: described(engine.fit(study, model)) for model in MODELS}


def fit_options():
    study = load(weights="weight")
    found = {
        name: ends(engine.fit(study, model, **options).estimates) for name, (model, options) in FIT_OPTIONS.items()
    }
    found["own knots"] = ends(engine.fit(study, "npeblup", spline="rooms", knots=[3.0, 5.0, 7.0], seed=None).estimates)
    found["option of another model"] = raises(engine.InputError, lambda: engine.fit(study, "eblup", bandwidth=5.0))
    return found


def fit_methods():
    study = load()
    steps = []
    cancel = threading.Event()
    running = {"progress": lambda share, step: steps.append(share), "cancel": cancel, "threads": 1, "scheduler": None}
    fit = engine.fit(study, "mqgwr", indicators=["mean", "median"], bandwidth=9000.0, replicates=5, **running)
    found = {
        "is a Fit": isinstance(fit, engine.Fit),
        "progress": len(steps) > 0 and all(0 <= share <= 1 for share in steps),
        "distribution": ends(fit.distribution),
        "repeated": engine.fit(study, fit.model, **fit.options).estimates.equals(fit.estimates),
        "local": ends(fit.local_coefficients([(510_000, 5_210_000)])),
        "local in degrees": ends(fit.local_coefficients([(15.2, 47.05)], q=0.75, bandwidth=12_000.0, crs="EPSG:4326")),
        "exceedance": fit.exceedance(35.0, indicator="median").tolist(),
        "limits": fit.with_limits(caution=0.001, suppress=0.5).estimates["mean_flag"].tolist(),
    }
    cancel.set()
    for call in (engine.diagnose, engine.compare, engine.simulate):
        found[f"{call.__name__} cancelled"] = raises(engine.Cancelled, lambda call=call: call(study, **running))
    found["fit cancelled"] = raises(engine.Cancelled, lambda: engine.fit(study, "mqgwr", **running))
    return found


def diagnostics():
    study = load(weights="weight")
    checks = engine.diagnose(study)
    chosen = engine.diagnose(study, bandwidth=25_000.0, kernel="bisquare", contiguity="queen", seed=2, shortcuts="off")
    return {
        "is a Checks": isinstance(checks, engine.Checks),
        "sentences": len(checks.verdict) > 0 and are_sentences([*checks.verdict, *checks.warnings]),
        "advised": checks.advised,
        "results": checks.results,
        "keys": dict.fromkeys(checks.to_dict(), True),
        "tables": {name: dict.fromkeys(table.columns, True) for name, table in checks.tables.items()},
        "chosen": {name: chosen.results[name] for name in ("moran", "anova")},
        "comparison": ends(engine.compare(study, models=["eblup", "mqgwr"], seed=1)),
    }


def exports():
    study = load()
    fit = engine.fit(study, "mqgwr", indicators=["mean", "median"], bandwidth=9000.0, replicates=5)
    checks = engine.diagnose(study, bandwidth=9000.0)
    for suffix in SUFFIXES:
        engine.export(fit, f"fit{suffix}", checks=checks, **MAP_STYLE)
    project = engine.open_project("fit.areawise")
    return {
        "csv": ends(pd.read_csv("fit.csv", dtype={"area": str})),
        "parquet": ends(pd.read_parquet("fit.parquet")),
        "sheets": dict.fromkeys(pd.read_excel("fit.xlsx", sheet_name=None, engine="calamine"), True),
        "layers": {
            name: dict.fromkeys(gpd.read_file("fit.gpkg", layer=name), True)
            for name in ("estimates", "contour_bands", "contour_lines")
        },
        "geojson": gpd.read_file("fit.geojson").total_bounds.tolist(),
        "pictures": [Path("fit.png").read_bytes()[1:4].decode(), Path("fit.pdf").read_bytes()[1:4].decode()],
        "report": MAP_STYLE["title"] in Path("fit.html").read_text("utf-8"),
        "project": [ends(project.fits["mqgwr"].estimates), project.checks.advised, project.study.notes == study.notes],
    }


def simulations():
    designed = engine.simulate("mqgwr-stationary", models=["eblup", "mq:predictor=robust"], replicates=2, seed=1)
    study = load("population.csv", "population.csv")
    own = engine.simulate(
        study,
        models=["direct", "eblup"],
        replicates=3,
        per_area=5,
        at_least=6,
        skip_every=5,
        impute=False,
        indicators=["mean", "total"],
    )
    own.figure("total").savefig("rmse.png")
    return {
        "design": ends(designed.summary),
        "summary": ends(own.summary),
        "areas": ends(own.areas),
        "failures": len(own.failures),
        "sentences": are_sentences(own.warnings),
    }


def fit_command():
    found = {
        name: fitted_by_command(f"{INPUTS} --model {model} {flags(options)}")
        for name, (model, options) in FIT_OPTIONS.items()
    }
    found["untidy"] = fitted_by_command(
        f"{INPUTS} --sample untidy.csv --population book.xlsx {flags(READ_OPTIONS)} --model eblup"
    )
    found["area means"] = fitted_by_command(
        "--sample book.xlsx --sheet survey --area-means means.csv --formula income~rooms --area area --model eblup"
    )
    found["example"] = fitted_by_command("--example simulated --model direct --threads 1")
    found["several files"] = fitted_by_command(
        f"{INPUTS} --model mqgwr --bandwidth 9000 --indicators mean,median --replicates 5 {flags(MAP_STYLE, 'map-')} "
        "--out map.pdf --out work.areawise --contours contours.geojson"
    )
    found["written"] = [Path(name).stat().st_size > 0 for name in ("map.pdf", "contours.geojson")]
    found["project"] = fitted_by_command("--project work.areawise --model direct")
    return found


def other_commands():
    test_flags = "--bandwidth 25000 --kernel bisquare --contiguity queen --seed 2 --shortcuts off"
    diagnosis = json.loads(areawise(f"diagnose {INPUTS} {test_flags} --json")[0])
    comparison = json.loads(areawise(f"compare {INPUTS} --models eblup,mq --json")[0])
    simulation, _ = areawise(
        "simulate --population population.csv --formula income~rooms --area area --per-area 5 --at-least 6 "
        "--skip-every 5 --no-impute --replicates 3 --model direct,eblup --model mq:predictor=robust --mse published "
        "--out summary.csv --by-area by_area.csv --plot rmse.pdf --json"
    )
    areawise("simulate --design gw-stationary --replicates 2 --model eblup --out design.parquet")
    return {
        "diagnose": {name: diagnosis[name] for name in ("moran", "anova", "advised")},
        "compare": ends(pd.DataFrame(comparison)),
        "simulate": ends(pd.DataFrame(json.loads(simulation)["summary"])),
        "by area": ends(pd.read_csv("by_area.csv")),
        "design": ends(pd.read_parquet("design.parquet")),
        "list": "mqgwr-nonstationary" in areawise("simulate --list")[0],
        "version": areawise("--version")[0].split()[0],
        "scheduler": "--scheduler" in areawise("fit --help")[0],
        "dashboard": "from 1 to 65535" in areawise("--host 127.0.0.1 --port 0 --no-browser", status=2)[1],
    }


PARTS = (loading, models, fit_options, fit_methods, diagnostics, exports, simulations, fit_command, other_commands)

if __name__ == "__main__":
    write_inputs()
    lines = [f"{json.dumps(part.__name__)}: {json.dumps(part())}" for part in PARTS]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
