"""A failed solve may widen a range, and must do nothing worse."""

import numpy as np
import pytest
from scipy import optimize

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    ChebyshevExtrapolator,
    DampedModes,
    ExponentialDecay,
    Shape,
)
from sklearn_chebext._certify.classes import programme

CONVEX = Shape(curvature=(0, None))
x = np.arange(30.0)
y = np.exp(-x / 12)


@pytest.fixture
def failing(monkeypatch):
    """Make every linear programme claim to be infeasible."""
    infeasible = optimize.OptimizeResult(status=2, success=False)
    monkeypatch.setattr(programme.optimize, "linprog", lambda *_, **__: infeasible)


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
@pytest.mark.parametrize("assume", [CONVEX, ExponentialDecay(), DampedModes(1.1, 10)], ids=repr)
def test_a_solver_that_always_fails_refutes_nothing(assume, failing):
    model = AutoExtrapolator(assume=assume, noise_level=1e-3).fit(x[:, None], y.round(3))
    new = np.array([7, 10.5, 35])
    low, high = model.predict_enclosure(new[:, None])
    assert model.certified_
    assert np.all((low <= np.exp(-new / 12)) & (np.exp(-new / 12) <= high))
    assert np.all((high - low)[:2] < 0.01)
    assert model.predict([[10.5]]) == pytest.approx(np.exp(-10.5 / 12), abs=0.01)


def test_the_rescaled_retry_gives_the_same_optimum(monkeypatch):
    matrix, limits = np.array([[1e6, 2e-3], [3e6, 1e-3]]) * [[1e3], [1]], np.array([4e3, 7.0])
    problem = np.array([1e6, 1e-3]), matrix, limits, 0.0
    simplex = programme._simplex
    monkeypatch.setattr(programme, "_simplex", lambda *a: None if a[-1] else simplex(*a))
    point, multipliers = programme.maximise(*problem)
    assert point == pytest.approx([2e-6, 1e3])
    assert multipliers == pytest.approx([0.4e-3, 0.2])


@pytest.mark.parametrize(("n", "noise"), [(2000, 0), (60, 1e-12)])
def test_an_exact_line_is_convex_and_takes_few_steps(n, noise, monkeypatch):
    steps, linprog = [], optimize.linprog

    def counted(*arguments, **keywords):
        found = linprog(*arguments, **keywords)
        steps.append(found.nit)
        return found

    monkeypatch.setattr(programme.optimize, "linprog", counted)
    t = np.sort(np.random.default_rng(1).uniform(0, 3, n))
    model = ChebyshevExtrapolator(1, assume=CONVEX, noise_level=noise).fit(t[:, None], 2 * t + 1)
    assert model.certified_
    assert sum(steps) < 5 * n
    assert np.ravel(model.predict_enclosure([[1.5]])) == pytest.approx([4, 4], abs=1e-6)


def test_limits_that_contradict_each_other_are_refuted_by_a_witness():
    model = ChebyshevExtrapolator(assume=Shape(slope=(0, 1), curvature=(1, None)), noise_level=9)
    with pytest.warns(AssumptionWarning, match="contradict each other"):
        assert not model.fit(x[:, None], y).certified_


def test_damped_modes_over_many_periods():
    t = np.linspace(0, 250, 4000)
    wave = np.exp(-t / 250) * np.cos(2 * np.pi * t)
    model = ChebyshevExtrapolator(assume=DampedModes(1.1, 0.15), noise_level=1e-3)
    (low,), (high,) = model.fit(t[:-1, None], wave[:-1].round(3)).predict_enclosure([[250]])
    assert model.certified_
    assert low <= wave[-1] <= high < low + 0.1


def test_an_exact_decay_is_enclosed_closely():
    t = np.arange(36.0)
    model = ChebyshevExtrapolator(assume=ExponentialDecay(12), noise_level=1e-12)
    ends = model.fit(t[:, None], np.exp(-t / 12)).predict_enclosure([[35], [40]])
    assert np.array(ends) == pytest.approx(np.exp(-np.array([[35, 40]] * 2) / 12), abs=1e-4)
