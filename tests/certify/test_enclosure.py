"""The enclosure, against a general optimiser and known functions."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sklearn_chebext import AssumptionWarning, BandLimited, ChebyshevExtrapolator
from sklearn_chebext._certify import interior_point

KNOWN = {"rho": 2.3, "Q": 7.7}
NEW = np.array([[-1.15], [0.1], [1.0], [1.05]])


def runge(x):
    return np.ravel(1 / (1 + x**2))


def fitted(n, digits, degree="tightest", **options):
    X = np.linspace(-1, 1, n)[:, None]
    model = ChebyshevExtrapolator(degree, **KNOWN, noise_level=0.5 * 10.0**-digits, **options)
    return model.fit(X, runge(X).round(digits))


def optimum(x, y, noise, at, sign):
    """Maximise sign f(at) within the noise and Parseval's ellipsoid, by a general solver."""
    n = np.arange(30)
    axes = 2 * KNOWN["Q"] / np.hypot(KNOWN["rho"] ** n, KNOWN["rho"] ** -n)
    design = chebvander(x, 29) * axes / noise
    goal = sign * chebvander(at, 29)[0] * axes
    # In the variables of a ridge fit the problem is well conditioned.
    q, triangle = np.linalg.qr(np.vstack([design, np.eye(30)]))
    inverse = np.linalg.inv(triangle)
    ridge = inverse @ (y / noise @ q[: len(x)])
    target = y / noise - design @ ridge
    slope = goal @ inverse / np.linalg.norm(goal @ inverse)
    constraints = [
        LinearConstraint(q[: len(x)], target - 1, target + 1),
        NonlinearConstraint(lambda v: np.sum((ridge + inverse @ v)[1:] ** 2), -np.inf, 1),
    ]
    found = minimize(lambda v: -slope @ v, np.zeros(30), method="SLSQP", constraints=constraints)
    assert found.success
    return sign * goal @ (ridge + inverse @ found.x)


def test_within_a_few_percent_of_an_independent_optimum():
    x, new = np.linspace(-1, 1, 40), NEW[3:4]
    ends = [[optimum(x, runge(x).round(3), 5e-4, at, s) for at in new[:, 0]] for s in (-1, 1)]
    for degree in ("auto", "tightest"):
        low, high = fitted(40, 3, degree).predict_enclosure(new)
        assert np.all(abs(np.array([low, high]) - ends) < 0.02 * (high - low))


@pytest.mark.parametrize(("n", "gain"), [(30, 1.2), (200, 2), (1000, 3), (200_000, 20)])
def test_it_holds_the_truth_inside_the_bound_and_is_narrower(n, gain):
    model = fitted(n, 5)
    (low, high), (value, bound) = model.predict_enclosure(NEW), model.predict(NEW, True)
    assert np.all((value - bound <= low) & (low <= runge(NEW)))
    assert np.all((runge(NEW) <= high) & (high <= value + bound))
    assert np.median(2 * bound / (high - low)) > gain
    assert_allclose(model.predict_enclosure(NEW[3:]), [low[3:], high[3:]], rtol=1e-9)


@pytest.mark.parametrize("steps", [0, 1, 4])
def test_it_is_valid_however_early_the_optimiser_stops(steps, monkeypatch):
    model = fitted(200, 5, 2)
    best = np.diff(model.predict_enclosure(NEW), axis=0)
    monkeypatch.setattr(interior_point, "_MOST_STEPS", steps)
    low, high = model.predict_enclosure(NEW)
    assert np.all((low <= runge(NEW)) & (runge(NEW) <= high) & (high - low > best))


@pytest.mark.parametrize("degree", ["tightest", 9])
def test_with_gaussian_noise_it_holds_as_often_as_it_says(degree):
    X = np.linspace(-1, 1, 40)[:, None]
    Y = 0.01 * np.random.default_rng(0).normal(size=(40, 300))
    model = ChebyshevExtrapolator(degree, rho=4, Q=1, noise_level=0.01, noise="gaussian").fit(X, Y)
    low, high = model.predict_enclosure([[1.1]], confidence=0.8)
    assert np.mean((low <= 0) & (high >= 0)) >= 0.8
    assert (
        np.mean(high - low)
        < (1 if degree == 9 else 2) * model.predict_bound([[1.1]], confidence=0.8).mean()
    )


@pytest.mark.parametrize(("periods", "n"), [(3, 200), (20, 800), (300, 50_000)])
def test_a_long_record_is_enclosed_from_the_stretch_near_its_edge(periods, n):
    def tide(t):
        return np.ravel(0.6 * np.sin(2 * np.pi * t) + 0.4 * np.cos(2.3 * t))

    X, new = np.linspace(0, periods, n)[:, None], np.array([[-0.05], [periods + 0.05]])
    model = ChebyshevExtrapolator(assume=BandLimited(1, 1), noise_level=5e-4)
    low, high = model.fit(X, tide(X).round(3)).predict_enclosure(new)
    assert np.all((low <= tide(new)) & (tide(new) <= high) & (high - low < 0.05))
    with pytest.warns(AssumptionWarning, match="shortest_period=1.6"):
        assert not model.set_params(assume=BandLimited(1, 1.6)).fit(X, tide(X).round(3)).certified_


@pytest.mark.parametrize("n", [200, 20_000])
def test_it_refutes_a_noise_level_that_is_a_third_too_low(n):
    X = np.linspace(-1, 1, n)[:, None]
    y = np.exp(X[:, 0]) + np.random.default_rng(0).uniform(-1e-4, 1e-4, n)
    with pytest.warns(AssumptionWarning, match="noise_level"):
        assert not ChebyshevExtrapolator(rho=8, Q=60, noise_level=7e-5).fit(X, y).certified_


def test_an_empty_enclosure_is_blank_and_says_why():
    X = np.linspace(-1, 1, 600)[:, None]
    y = np.exp(X[:, 0]) + np.random.default_rng(0).uniform(-1e-4, 1e-4, 600)
    model = ChebyshevExtrapolator(rho=8, Q=60, noise_level=9.4e-5).fit(X, y)
    with pytest.warns(AssumptionWarning, match="No function fits"):
        assert np.isnan(model.predict_enclosure(NEW)).all()


def test_a_stream_has_an_enclosure():
    X, model = np.linspace(-1, 1, 200)[:, None], fitted(200, 5, domain=(-1, 1))
    whole = model.predict_enclosure(NEW)
    model.fit(X[::2], runge(X[::2]).round(5)).partial_fit(X[1::2], runge(X[1::2]).round(5))
    assert np.all(
        abs(np.subtract(model.predict_enclosure(NEW), whole)) < 0.01 * np.diff(whole, axis=0)
    )
