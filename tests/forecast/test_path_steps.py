"""Simulated paths move from step to step as their series does, and fit in memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

from sklearn_chebext import ChebyshevForecaster
from sklearn_chebext._forecast.paths import Paths, choose_filter

pytestmark = pytest.mark.filterwarnings("ignore:.*(past horizon|jump)")
T = np.arange(120.0)
X = T[:, None]


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize(
    ("y", "true_step"),
    [
        (60 + noise(120), 2**0.5),
        (noise(120).cumsum(), 1),
        (10 * np.sin(T * np.pi / 6) + noise(120), 2**0.5),
    ],
    ids=["flat", "walk", "seasonal"],
)
def test_steps_keep_their_size_far_past_the_horizon(y, true_step):
    model = ChebyshevForecaster(30).fit(X, y)
    errors = model.simulate(500, 180, random_state=0) - model.forecast(180).values
    steps = np.median(np.abs(np.diff(errors)), axis=0) / stats.norm.ppf(0.75)
    assert 0.6 < steps[-20:].mean() / true_step < 1.8
    assert steps[-20:].mean() < 1.7 * steps[:5].mean()


def test_each_step_has_students_distribution():
    scale, dof = np.array([[1, 1.2, 3, 9], [30, 8, 3, 2]])
    found = np.vstack([np.zeros(4), scale, dof, np.zeros((3, 4))])
    paths = Paths(found, np.arange(1.0, 5), noise((100, 4)), 0, 0.1, 0)
    for column, each in zip((paths.draw(noise((20_000, 7), 1)) / scale).T, dof, strict=True):
        assert stats.kstest(column, stats.t(each).cdf).statistic < 0.015


@pytest.mark.parametrize("memory", [0, 0.8, 1])
def test_an_autoregression_is_recognised_beside_an_error_in_the_slope(memory):
    steps = np.arange(1.0, 13)
    errors = signal.lfilter([1], [1, -memory], noise((3000, 12))) + 0.1 * steps * noise(
        (3000, 1), 1
    )
    chosen = choose_filter(steps, errors, 0)
    response = signal.lfilter(*chosen, signal.unit_impulse(5))
    assert response == pytest.approx(memory ** np.arange(5), abs=0.15)


def test_a_flat_series_does_not_reach_a_far_level_in_either_direction():
    model = ChebyshevForecaster(180).fit(X, 60 + noise(120))
    assert model.crossing(70).value == np.inf
    assert model.crossing(70, until=-180).value == -np.inf


def test_a_paused_job_finishes_at_its_usual_pace():
    done = 0.8 * np.cumsum((T < 45) | (T >= 75)) + 0.1 * noise(120)
    left = ChebyshevForecaster(100).fit(X, done).crossing(112).value - T[-1]
    assert left == pytest.approx(40 / 0.8, rel=0.2)


def test_a_far_crossing_takes_less_memory_than_its_paths_would():
    model = ChebyshevForecaster(12).fit(X, noise(120).cumsum())
    tracemalloc.start()
    try:
        model.crossing(50, until=3000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 46e6  # which one array of all the paths would take


def test_too_many_simulated_values_are_refused():
    model = ChebyshevForecaster(10).fit(X, noise((120, 2)))
    with pytest.raises(ValueError, match=r"n_paths=6000000.* 20 values.*Lower n_paths"):
        model.simulate(6_000_000)


def test_paths_have_the_quantiles_of_a_lopsided_interval():
    y = np.exp(0.02 * T + 0.2 * noise(120))
    model = ChebyshevForecaster(6).fit(X, y)
    _, values, low, high = model.forecast()
    assert np.abs(high + low - 2 * values).max() > 0.02 * (high - low).max()
    paths = model.simulate(40_000, random_state=0)
    for end, share in ((low, 0.05), (values, 0.5), (high, 0.95)):
        assert np.mean(paths < end, axis=0) == pytest.approx(share, abs=0.01)
