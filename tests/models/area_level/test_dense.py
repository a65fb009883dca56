"""The banded algebra against the papers' formulas, written with full matrices, on simulated data."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse import csr_array

import engine
from engine.models.area_level.corrected import effect_scales
from engine.models.area_level.likelihood import AreaRegression, Blup
from engine.numerics.precision import Precision
from tests.models.area_level.area_studies import Lattice
from tests.models.studies import close, fitted_model

LATTICE = Lattice()


class Dense:
    def __init__(self, lattice, A, rho=0.0, scales=1.0):
        sampled = lattice.sampled
        root = np.eye(len(sampled)) - rho * lattice.W
        G = A * np.linalg.inv(root.T @ root) * np.outer(scales, scales)
        X = lattice.X[sampled]
        y = lattice.direct[sampled]
        self.G = G
        self.V = G[sampled][:, sampled] + np.diag(lattice.psi[sampled])
        inverse = np.linalg.inv(self.V)
        covariance = np.linalg.inv(X.T @ inverse @ X)
        beta = covariance @ X.T @ inverse @ y
        self.P = inverse - inverse @ X @ covariance @ X.T @ inverse
        self.weights = G[:, sampled] @ inverse
        self.values = lattice.X @ beta + self.weights @ (y - X @ beta)
        self.g1 = np.diag(G - self.weights @ G[sampled])
        rest = lattice.X - self.weights @ X
        self.g2 = np.diag(rest @ covariance @ rest.T)
        self.squares = y @ self.P @ y
        self.ml = np.linalg.slogdet(self.V)[1] + self.squares
        self.reml = self.ml - np.linalg.slogdet(covariance)[1]


def banded(lattice, A, rho):
    precision = Precision(len(lattice.x), csr_array(lattice.W))
    return Blup(AreaRegression(lattice.X, lattice.direct, lattice.psi, precision), A, rho)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("model", ["fh", "spatial-fh"])
def test_the_fit_maximises_the_likelihood_and_predicts_every_area(model, method):
    fit = engine.fit(LATTICE.study(), model, method=method, mse="published")
    start = [1.0, 0.3] if model == "spatial-fh" else [1.0]
    best = minimize(
        lambda point: getattr(Dense(LATTICE, *point), method), start, method="Nelder-Mead", options={"xatol": 1e-7}
    ).x
    close([fit.parameters[name] for name in ("sigma2_u", "rho")[: len(best)]], best, 1e-5)
    close(fit.estimates["mean"], Dense(LATTICE, *best).values, 1e-5)


def test_error_variances_hold_over_several_blocks_of_the_band():
    lattice = Lattice(side=13)
    found = banded(lattice, 0.7, 0.8)
    expected = Dense(lattice, 0.7, 0.8)
    close([found.values, found.g1, found.g2], [expected.values, expected.g1, expected.g2], 1e-10)


def test_leaving_out_an_area_equals_refitting_without_it():
    without = Lattice()
    without.sampled[8] = False
    close(banded(LATTICE, 0.7, 0.8).left_out()[8], Dense(without, 0.7, 0.8).values[8], 1e-10)


def test_drawn_effects_have_the_models_covariance():
    blup = banded(LATTICE, 0.7, 0.8)
    random = np.random.default_rng(0)
    expected = Dense(LATTICE, 0.7, 0.8).G
    close(np.cov([blup.draw_effects(random) for _ in range(3000)], rowvar=False), expected, 0.1 * expected.max())


def test_the_published_error_is_prasad_and_raos():
    fit = engine.fit(LATTICE.study(), "fh", mse="published")
    A = fit.parameters["sigma2_u"]
    dense = Dense(LATTICE, A)
    total = A + LATTICE.psi
    g3 = LATTICE.sampled * LATTICE.psi**2 / total**3 * 2 / np.sum(total[LATTICE.sampled] ** -2.0)
    close(fit.estimates["mean_rmse"] ** 2, dense.g1 + dense.g2 + 2 * g3, 1e-10)


def test_the_published_spatial_error_is_g1_less_its_bias_plus_g2_and_g3():
    """The slopes and the curvature are numerical."""
    fit = engine.fit(LATTICE.study(), "spatial-fh", mse="published")
    point = np.array([fit.parameters["sigma2_u"], fit.parameters["rho"]])
    steps = 1e-4 * np.eye(2)

    def slopes(name, at=point):
        pairs = [(Dense(LATTICE, *(at + step)), Dense(LATTICE, *(at - step))) for step in steps]
        return np.array([getattr(after, name) - getattr(before, name) for after, before in pairs]) / 2e-4

    dense = Dense(LATTICE, *point)
    projected = dense.P @ slopes("V")
    covariance = np.linalg.inv(np.einsum("kij,lji->kl", projected, projected) / 2)
    g3 = np.einsum("kai,lai,kl->a", slopes("weights") @ dense.V, slopes("weights"), covariance)
    curvature = np.array([slopes("g1", point + step) - slopes("g1", point - step) for step in steps]) / 2e-4
    bias = np.einsum("kla,kl->a", curvature, covariance) / 2
    close(fit.estimates["mean_rmse"] ** 2, dense.g1 - bias + dense.g2 + g3, relative=1e-5)


@pytest.mark.parametrize("deviation", [0.0, 1.0])
@pytest.mark.parametrize("model", ["fh", pytest.param("spatial-fh", marks=pytest.mark.slow)])
def test_the_corrected_error_is_the_posterior_mean_of_the_squared_error(model, deviation):
    lattice = Lattice(seed=1, deviation=deviation)
    fit = engine.fit(lattice.study(), model)
    table = fit.estimates
    fitted = fitted_model(fit)
    scales = effect_scales(fitted.blup, fitted.direct)
    rhos = np.linspace(-0.975, 0.975, 40) if model == "spatial-fh" else [0.0]
    typical = np.median((lattice.psi / scales**2)[lattice.sampled])
    variances = typical * np.expm1(np.arange(0.01, 3, 0.02))
    nodes = [Dense(lattice, A, rho, scales) for A in variances for rho in rhos]
    squares = [node.g1 + node.g2 + (node.values - table["mean"].to_numpy()) ** 2 for node in nodes]
    expected = np.average(squares, axis=0, weights=[np.exp(-node.reml / 2) for node in nodes])
    close(table["mean_rmse"], np.sqrt(expected), relative=0.02)
