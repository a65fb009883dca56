"""Statistics and p-values for tests that set the survey, in column 0, against simulated samples."""

import numpy as np

from engine.arrays import Floats

DRAW_COUNT = 499


def normal_scores(statistics: Floats) -> Floats:
    """Put rows of chi-squared-like statistics on one scale: cube roots (Wilson and Hilferty 1931), standardised."""
    roots = np.cbrt(statistics)
    deviation = roots.std(axis=-1, keepdims=True)
    varied = deviation > 1e-7 * np.abs(roots).max(axis=-1, keepdims=True)
    return (roots - roots.mean(axis=-1, keepdims=True)) / np.where(varied, deviation, np.inf)


def simulated_p(statistics: Floats) -> float:
    """Return the share of columns whose largest normal score is at least the survey's, which is column 0.

    Each simulated sample picks its own strongest row, as the survey does, so the choice cannot spoil the level.
    """
    strongest = normal_scores(statistics).reshape(-1, statistics.shape[-1]).max(axis=0)
    return float(np.mean(strongest >= strongest[0] - 1e-9))


def score_statistic(scores: Floats) -> Floats:
    """Return each column's sum of squared scores, each score over its row's mean square."""
    squares = scores**2
    means = squares.mean(axis=1, keepdims=True)
    return np.sum(squares / np.where(means > 1e-12 * means.max(), means, np.inf), axis=0)
