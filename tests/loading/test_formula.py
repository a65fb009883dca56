import formulaic
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine import InputError
from engine.loading.formula import parse_formula, write_formula
from tests.loading.simulated_survey import assert_noted, frame, load, refused, sample


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "size * rate",
        "size + size:kind",
        "kind * rate",
        "rate:kind",
        "(size + rate):kind + kind",
        "size * rate - size:rate",
        "np.log(size) + I(rate**2)",
        "I(-rate**2 + size / 4 / rate - 2**-1) + np.sqrt(size + 1)",
        "C(area) + np.exp(rate)",
    ],
)
def test_the_design_matches_that_of_formulaic(right):
    units = frame()[:200]
    study = load(population=units, formula=f"income ~ {right}")
    for ours, table in ((study.sample.X, sample()), (study.frame.X, units)):
        theirs = formulaic.model_matrix(right, table).to_numpy(float)
        assert ours.shape == theirs.shape
        for column in ours.T:
            assert np.isclose(theirs, column[:, None], rtol=1e-12).all(axis=0).any()


def test_terms_are_named_for_the_reader():
    study = load(formula="log(income) ~ log(size) + I(rate^2) + factor(kind) + kind:rate")
    assert study.terms[:5] == ("Intercept", "log(size)", "I(rate**2)", "kind[owner]", "kind[tenant]")
    assert study.log_outcome and study.outcome == "income"
    np.testing.assert_array_equal(study.sample.y, sample()["income"])


@pytest.mark.parametrize(
    "name", ["x", "y", "area", "N", "log", "C", "Intercept", "class", "sq.ft", "2020", "a`b", "a ~ b"]
)
def test_a_covariate_may_have_any_name(name):
    names = {"x": "east", "y": "north", "area": "zone", "size": name}
    survey, units = (table.rename(columns=names) for table in (sample(), frame()))
    study = load(survey, population=units, formula=write_formula("income", [name]), area="zone", coords="east,north")
    np.testing.assert_array_equal(study.frame.X, np.c_[np.ones(240), frame()["size"]])


def test_a_column_may_be_both_covariate_and_coordinate():
    study = load(formula="income ~ x + y")
    np.testing.assert_array_equal(study.frame.X[:, 1:], study.frame.coords)


@pytest.mark.parametrize(
    "right",
    [
        "open('{path}', 'w')",
        "I(open(`{path}`))",
        "{{open('{path}', 'w')}}",
        "__import__('pathlib').Path('{path}').touch()",
        "np.savetxt(`{path}`)",
        "size.to_csv('{path}')",
        "`open('{path}', 'w')`",
        "Q(\"open('{path}', 'w')\")",
        "C(kind, open('{path}', 'w'))",
    ],
)
def test_a_formula_never_runs_code(right, tmp_path):
    refused(formula="income ~ " + right.format(path=tmp_path / "made"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("income", "needs an outcome"),
        ("income ~", "ends too soon"),
        ("income ~ size +", "ends too soon"),
        ("income ~ (size", "ends too soon"),
        ("income ~ size - 1", "intercept"),
        ("income ~ 0 + size", "intercept"),
        ("income ~ size^2", "inside I()"),
        ("income ~ .", "name each covariate"),
        ("income ~ size + (1 | area)", "'|' is not allowed"),
        ("income ~ log(income)", "both sides"),
        ("sqrt(income) ~ size", "left side"),
        ("log(2 * income) ~ size", "left side"),
        ("log(1 - income) ~ size", "left side"),
        ("log(income + rate) ~ size", "left side"),
        ("log(income + 1e999) ~ size", "left side"),
        ("income ~ log(kind)", "'kind' must be numeric"),
        ("income ~ log(rate - 2)", "log(rate - 2) is undefined"),
        ("income ~ I(size**9**9**9)", "undefined or infinite"),
        ("income ~ C(id)", "too many values for a category"),
        ("income ~ " + "(" * 3000, "nested too deeply"),
        ("income ~ I(" + "-" * 3000 + "size)", "too much arithmetic"),
        ("income ~ " + "*".join(f"v{j}" for j in range(40)), "limit of 300 terms"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, words):
    refused(words, formula=formula)


def test_the_logarithm_of_an_outcome_that_is_not_positive_is_refused_with_an_alternative():
    survey = sample()
    survey.loc[:1, "income"] = [0, -5]
    refused("zero or negative in 2 rows", "log(income + c)", survey=survey, formula="log(income) ~ size")


def test_a_sample_that_cannot_support_the_model_is_refused():
    refused("'income' is constant", survey=sample().assign(income=3.0))
    refused("rate is constant", survey=sample().assign(rate=0.1))
    refused("'kind' is 'owner' in every row", survey=sample().assign(kind="owner"))
    refused("too few units: 4", "at least 5", survey=sample()[:4], formula="income ~ size + rate")
    refused("no complete row", "'rate' in 50", survey=sample().assign(rate=np.nan))
    refused("no sampled unit has", "tenant (", survey=sample().query("kind != 'tenant'"))


def test_collinear_terms_are_named_whatever_their_scale():
    refused("I(1e9 * size - 3) follows exactly from size.", formula="income ~ size + rate + I(1e9 * size - 3)")
    refused("follows exactly from size, rate", formula="income ~ size + x + rate + I(size / 1000 + rate)")
    study = load(formula="income ~ I(size * 1e9) + I(rate * 1e-6) + I(x + 1e9)")
    np.testing.assert_allclose(study.sample.X[:, 2], sample()["rate"] * 1e-6)


def test_a_covariate_in_other_units_in_the_frame_is_reported():
    assert_noted(load(population=frame().assign(size=frame()["size"] * 0.0929)), "'size' runs from", "same units")


def test_weights_must_be_positive():
    survey = sample().assign(w=[np.nan, 0] + [4.5] * 48)
    study = load(survey, weights="w")
    assert list(study.sample.weights) == [4.5] * 48
    assert_noted(study, "dropped 2 of 50", "Without weights")
    refused("negative in 50 rows", survey=sample().assign(w=-1), weights="w")


PIECES = [*"+-*/:^()~`'\" .,{}[]_\\\n", "**", "size", "rate", "kind", "log(", "I(", "C(", "Q(", "1", "0", "1e999", "é"]
ARITHMETIC = st.recursive(
    st.sampled_from(["size", "rate", "kind", "x", "1", "0", "2.5"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(["", "I", "log", "exp", "C"]), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", ":", "/", "**"]), inner)
    ),
    max_leaves=6,
)


@pytest.mark.slow
@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_is_a_formula_or_is_refused(right):
    try:
        formula = parse_formula(f"income ~ {right}")
    except InputError:
        return
    assert formula.outcome == "income" and all(formula.terms)


@pytest.mark.slow
@settings(derandomize=True, max_examples=80, deadline=None)
@given(ARITHMETIC)
def test_any_arithmetic_gives_a_finite_design_or_is_refused(right):
    try:
        study = load(formula=f"income ~ {right}", coords=None, crs=None)
    except InputError:
        return
    assert np.isfinite(study.frame.X).all() and study.frame.X.shape == (240, len(study.terms))


@pytest.mark.slow
@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.text(min_size=1, max_size=6), min_size=2, max_size=4, unique=True), st.booleans())
def test_a_written_formula_reads_back_as_its_names(names, log):
    formula = parse_formula(write_formula(names[0], names[1:], log))
    assert (formula.outcome, formula.covariates, formula.log) == (names[0], names[1:], log)
