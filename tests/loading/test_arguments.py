import doctest
import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import pyproj
import pytest

import engine
from engine.messages import UNCLASSIFIED
from engine.readers.read_options import READ_OPTIONS, ReadOptions
from tests.loading.simulated_survey import CODES, CRS, assert_clean, frame, load, polygons, refused, sample

PARAMETERS = dict(inspect.signature(engine.load_study).parameters)
KEYWORDS = [name for name in PARAMETERS if name not in ("sample", "unknown")]


@pytest.mark.parametrize("option", READ_OPTIONS, ids=lambda option: option.name)
def test_each_read_option_is_a_keyword_with_its_default_and_choices(option):
    parameter = PARAMETERS[option.name]
    assert parameter.default == option.default == getattr(ReadOptions(), option.name)
    if option.choices:
        assert parameter.annotation == f"Literal{list(option.choices)}"


def test_no_read_option_is_missing_from_the_list():
    assert {field.name for field in fields(ReadOptions)} == {option.name for option in READ_OPTIONS} | {"messages"}


def test_every_keyword_is_documented_and_the_example_runs():
    assert [name for name in KEYWORDS if f"{name} : " not in engine.load_study.__doc__] == []
    (example,) = doctest.DocTestFinder().find(engine.load_study)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("keyword", KEYWORDS)
def test_an_argument_of_the_wrong_type_is_refused(keyword):
    for wrong in (object(), np.zeros((2, 2)), b"area", [None], pd.Series([{}]), print):
        with pytest.raises(engine.InputError):
            load(**{keyword: wrong})


@pytest.mark.parametrize("wrong", [None, 3, {"income": [1]}, [], [sample()]])
def test_a_sample_of_the_wrong_type_is_refused(wrong):
    with pytest.raises(engine.InputError, match="takes a path or a data frame"):
        engine.load_study(wrong, formula="income ~ 1", area="area")


def test_an_unknown_keyword_is_refused_whatever_its_value():
    refused("no setting named colour", colour=None)


def test_arguments_may_come_as_numpy_pandas_and_pyproj_give_them():
    system = pyproj.CRS(CRS)
    assert_clean(load(coords=sample().columns[2:4], crs=system, areas=polygons(), areas_crs=system))
    assert_clean(load(crs=25832, merge_codes=np.True_, missing=np.int64(-5)))


def test_notes_have_a_code_and_their_areas():
    survey = sample().assign(income=lambda table: table["income"].mask(table.index == 5))
    study = load(survey, population=frame()[20:], unmatched="drop")
    areas = {message.code: message.areas for message in study.messages}
    assert UNCLASSIFIED not in areas
    assert areas == {"sample_rows_dropped": (CODES[1],), "unmatched_areas_dropped": (CODES[0],)}
