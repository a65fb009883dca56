import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import engine
from engine.exporting import reproduce
from engine.models.options import OPTIONS
from engine.readers.read_options import READ_OPTIONS


def assert_same_numbers(path, fit):
    table = pd.read_csv(path, engine="pyarrow")
    reasons = [f"{name}_reason" for name in fit.indicators]
    table[reasons] = table[reasons].astype("str").fillna("")  # an empty field is read as missing
    pd.testing.assert_frame_equal(table.iloc[:, 1:], fit.estimates.iloc[:, 1:], check_exact=True, check_dtype=False)


@pytest.mark.slow
def test_fit_writes_each_file_with_the_numbers_of_python(run, flags, fit):
    options = ["--model", "mqgwr", "--indicators", "mean,median", "--bandwidth", 6000, "--threads", 1]
    status, out, err = run("fit", *flags, *options, "--out", "a.csv", "--out", "a.PARQUET", "--contours", "c.geojson")
    assert (status, out) == (0, "")
    assert sorted(os.listdir()) == ["a.PARQUET", "a.csv", "c.geojson"]
    assert_same_numbers("a.csv", fit)
    pd.testing.assert_frame_equal(pd.read_parquet("a.PARQUET"), fit.estimates)
    assert "100%" in err and "apostrophe" in err
    assert fit.study.notes and all(sentence in err for sentence in (*fit.study.notes, *fit.warnings))


@pytest.mark.slow
def test_a_project_from_the_command_line_holds_diagnostics_and_feeds_another_fit(run, flags, study, checks):
    assert run("fit", *flags, "--model", "direct", "--out", "work.areawise")[0] == 0
    assert engine.open_project("work.areawise").checks.verdict == checks.verdict
    assert run("fit", "--project", "work.areawise", "--model", "eblup", "--out", "a.csv")[0] == 0
    assert_same_numbers("a.csv", engine.fit(study, "eblup"))


@pytest.mark.slow
def test_diagnose_prints_json_or_a_verdict(run, flags, checks):
    status, out, _ = run("diagnose", *flags, "--json")
    assert status == 0 and json.loads(out) == json.loads(json.dumps(checks.to_dict()))
    status, out, _ = run("diagnose", *flags)
    assert f"{checks.results['moran']['statistic']:.4g}" in out and f"--model {checks.advised}" in out


@pytest.mark.slow
def test_compare_prints_the_ranking(run, flags, study):
    expected = engine.compare(study, models=["eblup", "mq"])
    rows = json.loads(run("compare", *flags, "--models", "eblup,mq", "--json")[1])
    assert [row["score"] for row in rows] == expected["score"].tolist()
    assert run("compare", *flags, "--models", "eblup,mq")[1].splitlines()[2].split()[0] == expected["model"][0]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--model eblup --out a.txt", "a.txt"),
        ("--model eblup --out nowhere/a.csv", "nowhere"),
        ("--model eblup", "--out"),
        ("--model eblop --out a.csv", "eblop"),
        ("--model eblup --out a.csv --sed 1", "--sed"),
        ("--model eblup --out a.csv --seed one", "--seed"),
        ("--model eblup --out a.csv --cv-limits a,b", "--cv-limits"),
        ("--model eblup --out a.csv --bandwidth 5", "bandwidth"),
        ("--model eblup --out a.csv --formula income~age", "age"),
        ("--model eblup --out a.csv --population absent.csv", "absent.csv"),
        ("--model eblup --out a.csv --contours c.gpkg", "local coefficients"),
        ("--model eblup --out a.csv --example berlin", "--sample"),
        ("--model eblup --out a.png --map-breaks 3,2", "rising order"),
        ("--model eblup --out a.png --map-palette rainbow", "rainbow"),
        ("--model eblup --out a.png --map-indicator gini", "--indicators"),
        ("--model mqgwr --out a.png --map-measure surface:age", "age"),
        ("--model eblup --out a.png --map-measure theta", "theta"),
        ("--model direct --out a.png --map-measure coefficient:size", "no coefficients"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(run, flags, words, named):
    Path("a.csv").write_text("earlier")
    status, out, err = run("fit", *flags, *words.split())
    assert (status, out) == (2, "")
    (message,) = (line for line in err.splitlines() if not line.startswith("["))
    assert message.startswith("Error: ") and named in message
    assert os.listdir() == ["a.csv"] and Path("a.csv").read_text() == "earlier"


def test_a_failure_in_the_last_file_writes_none(run, flags, monkeypatch):
    def refuse(*_):
        raise engine.InputError("No layer.")

    monkeypatch.setattr("engine.exporting.layers.layer_bytes", refuse)
    assert run("fit", *flags, "--model", "direct", "--out", "a.csv", "--out", "a.gpkg")[0] == 2
    assert os.listdir() == []


@pytest.mark.slow
def test_benchmarking_finds_its_regions_in_the_frame(run, flags, inputs):
    frame = pd.read_csv(inputs["population"], dtype={"area": str})
    frame.assign(side=frame["x"].lt(520_000).map({True: "west", False: "east"})).to_csv("frame.csv", index=False)
    words = ["--population", "frame.csv", "--model", "eblup", "--benchmark", "side", "--out", "a.csv"]
    assert run("fit", *flags, *words)[0] == 0
    study = engine.load_study(**{**inputs, "population": "frame.csv"}, region="side")
    assert_same_numbers("a.csv", engine.fit(study, "eblup", benchmark="side"))


def test_the_output_path_is_checked_before_the_data_are_read(run):
    Path("a.csv").mkdir()
    assert "a folder" in run("fit", "--sample", "absent.csv", "--model", "mq", "--out", "a.csv")[2]


def test_an_input_is_never_overwritten(run, flags, files):
    status, _, err = run("fit", *flags, "--model", "direct", "--out", files["population"])
    assert status == 2 and "input files" in err


def test_help_lists_every_option(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    status, out, _ = run("fit", "--help")
    assert status == 0
    assert all(reproduce.flag_name(option.name) in out for option in (*OPTIONS.values(), *READ_OPTIONS))
    assert all(name in run("--help")[1] for name in ("diagnose", "compare", "fit", "simulate", "--no-browser"))


def test_no_command_opens_the_dashboard(run, monkeypatch):
    calls = []
    monkeypatch.setattr("engine.cli.launch.launch", lambda given: calls.append((given.host, given.port, given.browser)))
    assert run()[0] == run("--port", 8600, "--no-browser")[0] == 0
    assert calls == [("127.0.0.1", None, True), ("127.0.0.1", 8600, False)]


@pytest.mark.slow
def test_a_plain_fit_loads_no_mapping_library(files, tmp_path):
    words = ["fit", "--sample", files["sample"], "--formula", "income ~ 1", "--area", "area", "--model", "direct"]
    heavy = {"geopandas", "matplotlib", "mapclassify", "libpysal", "streamlit", "statsmodels"}
    script = f"import sys, engine.cli; print(engine.cli.main(sys.argv[1:]), *{heavy} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", script, *words, "--out", tmp_path / "a.csv"], capture_output=True)
    assert done.stdout.split() == [b"0"]


@pytest.fixture(scope="module")
def unusual(inputs):
    study = engine.load_study(**inputs, decimal="point", missing="-999")
    options = {"kernel": "bisquare", "bandwidth": 45, "adaptive": True, "guard": False, "huber": 1 / 0.7}
    return engine.fit(
        study, "mqgwr", indicators=["q10", "poverty_rate"], threshold=30, cv_limits=(0.01, 0.05), **options
    )


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.slow
def test_the_command_repeats_the_fit_in_a_shell(unusual, tmp_path):
    line = reproduce.command(unusual).replace("areawise", f"{shlex.quote(sys.executable)} -m engine.cli", 1)
    subprocess.run(line, shell=True, cwd=tmp_path, check=True, capture_output=True)
    assert_same_numbers(tmp_path / "estimates.csv", unusual)
    assert "--seed" not in line


@pytest.mark.slow
def test_the_python_lines_repeat_the_fit(unusual, run):
    exec(reproduce.python(unusual), {})
    assert_same_numbers("estimates.csv", unusual)


@pytest.mark.parametrize("origin", ["data frame", "example"])
@pytest.mark.slow
def test_data_with_no_files_can_be_repeated_too(origin, inputs, run):
    from engine.examples import EXAMPLES

    if origin == "example":
        fit = engine.fit(EXAMPLES["simulated"].load(), "eblup", method="ml")
    else:
        sample = pd.read_csv(inputs["sample"], dtype={"area": str})
        fit = engine.fit(engine.load_study(**{**inputs, "sample": sample}), "eblup", method="ml")
        engine.export(fit, "study.areawise")
    assert run(*shlex.split(reproduce.command(fit), comments=True)[1:])[0] == 0
    assert_same_numbers("estimates.csv", fit)
    os.remove("estimates.csv")
    exec(reproduce.python(fit), {})
    assert_same_numbers("estimates.csv", fit)
