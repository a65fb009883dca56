import json

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import engine
from engine.cli import main
from engine.simulation import DESIGNS
from tests.simulation.known_population import small_study


@pytest.fixture
def files(tmp_path, monkeypatch):
    study = small_study()
    frame = study.frame
    units = pd.DataFrame({"zone": [study.areas[index] for index in frame.area], "x": frame.X[:, 1], "y": frame.truth})
    units[["east", "north"]] = frame.coords
    monkeypatch.chdir(tmp_path)
    units.to_csv("units.csv", index=False)
    units.drop(columns="y").to_csv("frame.csv", index=False)
    units.iloc[study.sample.frame_row].to_csv("sample.csv", index=False)
    return ["--formula", "y ~ x", "--area", "zone", "--coords", "east,north", "--crs", "planar", "--replicates", "3"]


@pytest.mark.slow
def test_the_command_writes_the_figures_that_python_gives(tmp_path, capsys):
    outputs = ["--out", tmp_path / "s.csv", "--by-area", tmp_path / "a.parquet", "--plot", tmp_path / "p.png"]
    choices = "--design sar-0.25 --model eblup,mq:grid=0.1,0.5,0.9 --model direct --replicates 3 --seed 4 --method ml"
    assert main(["simulate", *choices.split(), *map(str, outputs)]) == 0
    models = ["eblup", "mq:grid=0.1,0.5,0.9", "direct"]
    expected = engine.simulate("sar-0.25", models=models, replicates=3, seed=4, method="ml")
    assert_frame_equal(pd.read_csv(tmp_path / "s.csv"), expected.summary)
    assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), expected.areas)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert f"{expected.summary['rmse'][0]:.4g}" in capsys.readouterr().out


@pytest.mark.slow
def test_a_frame_that_holds_the_outcome_needs_no_sample(files, capsys):
    assert (
        main(["simulate", "--population", "units.csv", "--per-area", "6", "--skip-every", "3", "--json", *files]) == 0
    )
    result = json.loads(capsys.readouterr().out)
    expected = engine.simulate(small_study(), per_area=6, skip_every=3, replicates=3).summary
    assert_frame_equal(pd.DataFrame(result["summary"]), expected, rtol=1e-4)
    assert expected["model"].unique().tolist() == ["direct", "eblup", "mq", "mqgwr"]


@pytest.mark.slow
def test_a_frame_without_the_outcome_is_imputed_and_says_so(files, capsys):
    assert main(["simulate", "--sample", "sample.csv", "--population", "frame.csv", "--model", "eblup", *files]) == 0
    printed = capsys.readouterr()
    assert "imputed population" in printed.out and "The truth is simulated" in printed.err


def test_the_list_names_every_design(capsys):
    assert main(["simulate", "--list"]) == 0
    assert set(DESIGNS) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "--design NAME"),
        ("--design nowhere", "no design 'nowhere'"),
        ("--design sar+0.5 --population units.csv", "either it or --population"),
        ("--population units.csv", "--per-area"),
        ("--design sar+0.5 --plot p.gif", ".png, .pdf"),
        ("--design sar+0.5 --by-area out.csv", "a file of its own"),
        ("--population units.csv --per-area 5 --by-area units.csv", "one of the input files"),
        ("--design spline-cycle --model mqgwr", "coordinates"),
    ],
)
def test_bad_input_exits_with_one_message_and_no_file(files, tmp_path, capsys, arguments, words):
    assert main(["simulate", "--out", "out.csv", *arguments.split()]) == 2
    printed = capsys.readouterr()
    assert words in printed.err and printed.err.count("\n") == 1 and printed.out == ""
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.slow
def test_the_design_flags_draw_the_samples_that_python_does(files, capsys):
    flags = "--clusters-per-area 2 --per-cluster 3 --cluster-size 9 --pps --informative -0.5 --skip-every 3 --rotate"
    models = "direct,eblup:ignore=both"
    assert main(["simulate", "--population", "units.csv", *flags.split(), "--model", models, "--json", *files]) == 0
    design = {"clusters_per_area": 2, "per_cluster": 3, "cluster_size": 9, "pps": True, "informative": -0.5}
    expected = engine.simulate(
        small_study(), models=models.split(","), replicates=3, skip_every=3, rotate=True, **design
    )
    columns = ["model", "sampled", "areas", "bias", "rmse"]
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["summary"])
    assert_frame_equal(printed[columns], expected.summary[columns])
