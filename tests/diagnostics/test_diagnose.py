import json
import pickle
import threading
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import engine
from engine.exporting.summary import flattened
from engine.messages import UNCLASSIFIED
from engine.simulation.generators import Grid
from tests.diagnostics.patterned_studies import GRID, checked, disguised, grid_study, tilt, unplaced, wave, with_sample


def contaminated(random, x):
    return random.normal(0, np.where(random.random(len(x)) < 0.04, 6, 0.4))


def only_means(study):
    means = study.frame.X.reshape(30, -1, 3).mean(axis=1)
    return replace(study, frame=None, means=means, centroids=None, polygons=None)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (grid_study, "no clear sign that the regression changes"),
        (lambda: grid_study(tilt), "The way y depends on x changes"),
        (lambda: grid_study(wave), "no clear sign that the slopes do"),
        (lambda: grid_study(between=GRID.sar_effects(0.9, 1, np.random.default_rng(0))), "alike once the covariates"),
        (lambda: grid_study(noise=contaminated), "robust predictor"),
        (lambda: grid_study(lambda east, north, x, z: x**2 / 3), "with x is curved"),
    ],
)
def test_the_findings_follow_the_pattern(build, words):
    assert words in " ".join(checked(build()).verdict)


def first(study, count):
    sample = study.sample
    return with_sample(
        study, y=sample.y[:count], X=sample.X[:count], area=sample.area[:count], coords=sample.coords[:count]
    )


def level_only(study):
    frame = replace(study.frame, X=study.frame.X[:, :1])
    return replace(with_sample(study, X=study.sample.X[:, :1]), frame=frame, terms=("Intercept",))


DEGENERATE = {
    "no polygons": (lambda study: replace(study, polygons=None), "moran", "polygons"),
    "no locations": (unplaced, "stationarity", "more than one location"),
    "one location": (
        lambda study: with_sample(study, coords=np.full((300, 2), 0.1)),
        "anova",
        "more than one location",
    ),
    "no frame": (lambda study: replace(study, frame=None, sizes=None), "balance", "no frame"),
    "no covariate": (level_only, "collinearity", "no covariate"),
    "one area": (lambda study: first(study, 10), "moran", "there are 0"),
    "two areas": (lambda study: first(study, 11), "geary", "there are 2"),
    "four units": (lambda study: first(study, 4), "residuals", "at least 6 sampled units"),
    "exact fit": (
        lambda study: with_sample(study, y=study.sample.X @ [1.0, 2, 3]),
        "anova",
        "fits the outcome exactly",
    ),
    "constant": (lambda study: with_sample(study, y=np.full(300, 0.1)), "moran", "any arrangement"),
    "one unit an area": (lambda study: grid_study(per_area=1), None, "No area has two sampled units"),
    "nearly all zeros": (lambda study: with_sample(study, y=1.0 * (np.arange(300) == 7)), None, ""),
    "on a line": (lambda study: with_sample(study, coords=study.sample.coords * [1, 0]), None, ""),
    "two locations": (lambda study: with_sample(study, coords=1.0 * (study.sample.coords > [25, 99])), None, ""),
    "four areas": (lambda study: grid_study(grid=Grid(2, 2)), None, ""),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.slow
def test_what_cannot_be_computed_is_none_with_a_reason(case):
    change, key, reason = DEGENERATE[case]
    study = change(grid_study())
    checks = engine.diagnose(study)
    assert json.loads(json.dumps(checks.to_dict(), allow_nan=False))["advised"] == checks.advised
    assert key is None or checks.results[key] is None
    assert reason in " ".join(checks.warnings)
    assert checks.warnings == tuple(message.text for message in checks.messages)
    assert UNCLASSIFIED not in {message.code for message in checks.messages}
    assert np.isfinite(
        engine.fit(study, checks.advised, **checks.advised_options).estimates.query("sampled")["mean"]
    ).all()


@pytest.mark.parametrize("bandwidth", [1e-9, 1e12, np.inf])
@pytest.mark.slow
def test_an_extreme_bandwidth_gives_no_false_figure(bandwidth):
    checks = checked(grid_study(per_area=4), bandwidth=bandwidth)
    json.dumps(checks.to_dict(), allow_nan=False)
    assert checks.results["anova"] is None and "Try another bandwidth" in " ".join(checks.warnings)
    assert checks.results["stationarity"]["p"] > 0.05


@pytest.mark.parametrize("shortcuts", ["auto", "on"])
@pytest.mark.slow
def test_results_do_not_depend_on_rows_labels_units_or_threads(shortcuts):
    study = grid_study(lambda *place: tilt(*place) / 8, skip=[3, 17])
    one, two = (checked(study, threads=threads, shortcuts=shortcuts) for threads in (1, 2))
    assert one.to_dict() == two.to_dict()
    other = checked(disguised(study), shortcuts=shortcuts)
    for (name, value), found in zip(flattened(one.results), flattened(other.results), strict=True):
        if name != "stationarity.bandwidths":
            assert found == (name, value if isinstance(value, str | bool) else pytest.approx(value, rel=1e-4))
    assert other.verdict == one.verdict
    pd.testing.assert_frame_equal(
        other.tables["clusters"].sort_values("area", ignore_index=True), one.tables["clusters"]
    )
    assert checked(study, seed=1).results["stationarity"] != one.results["stationarity"]


class Elsewhere:
    """Runs each task on a pickled copy of its inputs, as a cluster does."""

    def map(self, work, shared, tasks):
        for task in tasks:
            function, *arguments = pickle.loads(pickle.dumps((work, shared, task)))
            yield function(*arguments)


@pytest.mark.slow
def test_tasks_can_be_sent_to_other_machines(monkeypatch):
    monkeypatch.setattr("engine.parallel.dask.connect", lambda address: nullcontext(Elsewhere()))
    study = grid_study(wave, per_area=3)
    assert engine.diagnose(study, scheduler="elsewhere").to_dict() == engine.diagnose(study).to_dict()
    pd.testing.assert_frame_equal(engine.compare(study, scheduler="elsewhere"), engine.compare(study))


@pytest.mark.slow
def test_a_log_formula_is_checked_on_the_log_scale_and_its_direct_means_are_not():
    study = grid_study(wave)
    raised = with_sample(study, y=np.exp(study.sample.y))
    plain, logged, raw = map(checked, (study, replace(raised, log_outcome=True), raised))
    assert logged.results["anova"] == pytest.approx(plain.results["anova"], rel=1e-5)
    assert logged.results["moran"] == raw.results["moran"]
    assert logged.results["scale"] is None and "log(y)" not in " ".join(raw.verdict)


@pytest.mark.parametrize(
    "options",
    [{"bandwidth": 0}, {"bandwidth": "wide"}, {"kernel": "box"}, {"contiguity": "king"}, {"seed": -1}, {"threads": 0}],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(engine.InputError, match=next(iter(options))):
        engine.diagnose(grid_study(), **options)


@pytest.mark.parametrize("call", [engine.diagnose, engine.compare])
def test_progress_rises_to_one_and_work_can_be_cancelled(call):
    study, shares, cancel = grid_study(wave, per_area=3), [], threading.Event()
    call(study, progress=lambda share, step: shares.append(share))
    assert shares[-1] == 1 and np.diff(shares).min() > -1e-12
    with pytest.raises(engine.Cancelled):
        call(study, cancel=cancel, progress=lambda share, step: cancel.set() if share > 0.3 else None)
    with pytest.raises(engine.InputError, match="needs a Study"):
        call("sample.csv")


@pytest.mark.parametrize("name", ["bandwidth", "kernel", "contiguity", "seed", "shortcuts", "threads"])
@pytest.mark.parametrize("value", [["rook"], {"rook": 1}])
def test_an_option_of_the_wrong_type_is_refused_by_name(name, value):
    with pytest.raises(engine.InputError, match=name):
        engine.diagnose(grid_study(), **{name: value})
