"""The simulated town, with four blocks of five homes in each area, and a survey of three homes in two of them."""

import numpy as np
import pandas as pd

from tests.loading.simulated_survey import frame, load


def blocks():
    """``block`` is unique, ``in_area`` restarts in each area, and ``in_layer`` in each of the three strata."""
    block = np.arange(240) // 5
    return frame().assign(block=block + 101, in_area=block % 4 + 1, layer=block // 16 + 1, in_layer=block % 16 + 1)


def survey():
    row = np.arange(240)
    return blocks()[(row % 5 < 3) & (row // 5 % 2 == 1)].assign(weight=np.linspace(2.5, 4, 72)).reset_index(drop=True)


def load_blocks(table=None, **changes):
    return load(survey() if table is None else table, **{"population": blocks()} | changes)


def codes(study):
    return {message.code for message in study.messages}


def assert_same_groups(numbers, expected):
    np.testing.assert_array_equal(pd.factorize(np.asarray(numbers))[0], pd.factorize(np.asarray(expected))[0])


def assert_true_blocks(study, sampled=None, population=None):
    """Both tables' clusters are the town's blocks, and the sampled ones have the lowest numbers."""
    sampled = survey() if sampled is None else sampled
    population = blocks() if population is None else population
    assert_same_groups(np.r_[study.sample.cluster, study.frame.cluster], np.r_[sampled["block"], population["block"]])
    assert set(study.sample.cluster) == set(range(sampled["block"].nunique()))
