"""The Gaussian process's covariance between pairs of units, and the sums over it that its likelihood's gradient needs.

With d the distance, and u = sqrt(3) d / range, two units have the covariance

    (1 + u) exp(-u) sum_k variance_k x_k x'_k + short exp(-d / short range) + area [same area] + cluster [same cluster]

Each kernel goes through the pairs once, and keeps no table of distances.
"""

from math import sqrt
from typing import NamedTuple

from engine.arrays import Floats
from engine.numerics.compiled import kernel, kernel_part
from engine.numerics.kernels import exp_minus

PATTERNS = 7
"""The derivatives other than those in the surfaces' variances: see ``fill_derivatives``."""


class Units(NamedTuple):
    east: Floats
    north: Floats
    """On a map that is stretched until the process is alike in all directions."""
    varying: Floats
    """(terms, units): what the surfaces multiply."""
    area: Floats
    cluster: Floats
    """A negative one is shared with no unit."""


class Covariogram(NamedTuple):
    surfaces: Floats
    short: float
    area: float
    cluster: float
    rate: float
    """sqrt(3) / range."""
    short_rate: float
    """1 / short range."""


@kernel_part
def _fill_products(first: Units, i: int, second: Units, variances: Floats, products: Floats) -> None:
    """Write sum_k variance_k x_k x'_k, for one of the first units and all of the second."""
    for j in range(len(products)):
        products[j] = 0.0
    for k in range(len(variances)):
        weight = variances[k] * first.varying[k, i]
        if weight != 0.0:
            for j in range(len(products)):
                products[j] += weight * second.varying[k, j]


@kernel_part
def _shares(group: float, other: float) -> float:
    return 1.0 if (group == other) & (group >= 0.0) else 0.0


@kernel
def fill_covariances(first: Units, second: Units, law: Covariogram, covariances: Floats) -> None:
    for i in range(len(first.east)):
        row = covariances[i]
        east, north, area, cluster = first.east[i], first.north[i], first.area[i], first.cluster[i]
        _fill_products(first, i, second, law.surfaces, row)
        for j in range(len(row)):
            distance = sqrt((east - second.east[j]) ** 2 + (north - second.north[j]) ** 2)
            u = law.rate * distance
            spatial = row[j] * (1.0 + u) * exp_minus(u) + law.short * exp_minus(law.short_rate * distance)
            groups = law.area * _shares(area, second.area[j]) + law.cluster * _shares(cluster, second.cluster[j])
            row[j] = spatial + groups


@kernel
def fill_correlations(
    places: Floats, units: Units, law: Covariogram, alpha: Floats, correlations: Floats, short: Floats
) -> None:
    """Write the surfaces' correlations between places and units, and the short-range covariances times alpha."""
    for i in range(len(places)):
        east, north = places[i, 0], places[i, 1]
        total = 0.0
        for j in range(len(alpha)):
            distance = sqrt((east - units.east[j]) ** 2 + (north - units.north[j]) ** 2)
            u = law.rate * distance
            correlations[i, j] = (1.0 + u) * exp_minus(u)
            total += exp_minus(law.short_rate * distance) * alpha[j]
        short[i] = law.short * total


@kernel_part
def _fill_patterns(units: Units, i: int, law: Covariogram, products: Floats, patterns: Floats) -> None:
    """Write one unit's row of each derivative, and then its row of the surfaces' correlations."""
    east, north, area, cluster = units.east[i], units.north[i], units.area[i], units.cluster[i]
    for j in range(len(products)):
        patterns[1, j] = _shares(area, units.area[j])
        patterns[2, j] = _shares(cluster, units.cluster[j])
    for j in range(len(products)):
        distance = sqrt((east - units.east[j]) ** 2 + (north - units.north[j]) ** 2)
        u = law.rate * distance
        decay = exp_minus(u)
        short = exp_minus(law.short_rate * distance)
        patterns[0, j] = short
        patterns[3, j] = products[j] * u * u * decay
        patterns[4, j] = law.short * short * law.short_rate * distance
        patterns[PATTERNS, j] = (1.0 + u) * decay
    for j in range(len(products)):
        across = east - units.east[j]
        along = north - units.north[j]
        by_squared_distance = -(patterns[3, j] + patterns[4, j]) / (2.0 * (across**2 + along**2) + 1e-100)
        patterns[5, j] = by_squared_distance * (across**2 - along**2)
        patterns[6, j] = by_squared_distance * 2.0 * across * along


@kernel
def fill_derivatives(
    units: Units, law: Covariogram, P: Floats, alpha: Floats, scratch: Floats, columns: Floats, traces: Floats
) -> None:
    """Write K_i alpha into the columns, and add tr(P K_i) to the traces, for each derivative K_i of the covariance.

    They are those in the surfaces' variances; in the variances of the short-range term, the areas and the clusters; in
    the logarithms of the two ranges; and in a and b, where a squared distance gains a (dx**2 - dy**2) + 2 b dx dy.
    ``scratch`` is (PATTERNS + 2, units).
    """
    terms = len(law.surfaces)
    products = scratch[PATTERNS + 1]
    for i in range(len(alpha)):
        _fill_products(units, i, units, law.surfaces, products)
        _fill_patterns(units, i, law, products, scratch)
        for k in range(terms):
            with_alpha = with_P = 0.0
            for j in range(len(alpha)):
                entry = scratch[PATTERNS, j] * units.varying[k, j]
                with_alpha += entry * alpha[j]
                with_P += entry * P[i, j]
            columns[i, k] = units.varying[k, i] * with_alpha
            traces[k] += units.varying[k, i] * with_P
        for k in range(PATTERNS):
            with_alpha = with_P = 0.0
            for j in range(len(alpha)):
                with_alpha += scratch[k, j] * alpha[j]
                with_P += scratch[k, j] * P[i, j]
            columns[i, terms + k] = with_alpha
            traces[terms + k] += with_P


@kernel
def mirror_scaled(matrix: Floats, scales: Floats) -> None:
    """Scale the rows and columns of a symmetric matrix that is given by its upper triangle, and fill in the lower."""
    for i in range(len(scales)):
        for j in range(i, len(scales)):
            matrix[i, j] *= scales[i] * scales[j]
    for i in range(len(scales)):
        for j in range(i):
            matrix[i, j] = matrix[j, i]
