"""One rule for typos, steps and jumps, in every estimator."""

import pickle

import numpy as np
import pytest
import screen_series
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    RationalExtrapolator,
    pad,
)
from sklearn_chebext._screen.column import screen_column

pytestmark = pytest.mark.filterwarnings("ignore:y is far off", "ignore:y jumps")
t = np.arange(70.0)
T = t[:, None]
CURVES = [
    AutoExtrapolator(),
    ChebyshevExtrapolator(),
    ChebyshevExtrapolatorCV(),
    RationalExtrapolator(),
]
every = pytest.mark.parametrize("model", [*CURVES, ChebyshevForecaster(10)], ids=repr)


def noisy(y, seed=0, deviation=0.3):
    return y + np.random.default_rng(seed).normal(0, deviation, len(y))


def found(x, y):
    misses, (jumps,) = screen_column(x, y[None], np.zeros((1, 1)))
    return np.flatnonzero(misses), np.searchsorted(x, jumps.ends)


@pytest.mark.parametrize("family", screen_series.CLEAN + screen_series.SPOILT)
def test_the_screen_names_just_the_true_events(family):
    least = 0.8 if family is screen_series.small_jump else 0.9
    assert screen_series.share_right(family, found, 60) >= least


@every
@pytest.mark.parametrize("row", [0, 31, 58, 59])
def test_a_typo_does_not_steer_the_guess_and_the_ranges_cover_it(model, row):
    truth = 60 + t / 4
    y = noisy(truth)[:60]
    y[row] *= 10
    model = pickle.loads(pickle.dumps(clone(model).fit(T[:60], y)))
    assert model.outliers_.tolist() == [row]
    assert_allclose(model.predict(T), truth, atol=1)
    low, high = model.predict_interval(T)
    assert low[row] < truth[row] and y[row] < high[row]
    assert (high[65] > 700) == (row == 59)


@every
@pytest.mark.parametrize(("n_rows", "size"), [(1, 20), (1, -20), (2, -20), (3, 20)])
def test_after_a_step_the_interval_holds_either_level(model, n_rows, size):
    model = clone(model).fit(T[:60], noisy(60 + t / 4 + size * (t >= 60 - n_rows))[:60])
    low, high = model.predict_interval([[60]])
    assert low < min(75, 75 + size) and max(75, 75 + size) < high
    assert_allclose(model.predict([[30], [60]]), [67.5, 75 + size * (n_rows > 1)], atol=1)


@pytest.mark.parametrize("model", CURVES, ids=repr)
def test_the_bound_and_the_deviation_cover_a_suspect_edge(model):
    model = clone(model).fit(T, noisy(t / 4 + 50 * (t == 69)))
    _, bound, deviation = model.predict([[30], [72]], return_bound=True, return_std=True)
    assert bound[1] > 50 > bound[0] and deviation[1] > 25 > deviation[0]


def test_a_followed_step_is_in_the_integral_and_the_polynomial_is_that_of_the_rest():
    model = ChebyshevExtrapolator().fit(T, noisy(t / 4 + 20 * (t >= 67), deviation=0.05))
    assert model.integral(70, 72) == pytest.approx(2 * (71 / 4 + 20), abs=0.5)
    assert model.to_polynomial()(30) == pytest.approx(7.5, abs=0.1)
    assert model.to_polynomial(domain=(68, 75))(72) == pytest.approx(38, abs=0.3)


def test_a_last_step_is_no_outlier_in_a_series_that_makes_such_steps():
    y = noisy(20 * ((t >= 55) - 1.0 * (t >= 62) + (t == 69)))
    assert not found(t, y)[0].size


def test_a_named_degree_is_fitted_to_the_rows_as_given():
    y = noisy(t / 4 + 50 * (t == 30))
    model = ChebyshevExtrapolator(1).fit(T, y)
    assert model.outliers_.tolist() == [30]
    assert_allclose(model.predict(T), np.polyval(np.polyfit(t, y, 1), t))


def test_a_table_covers_a_dropped_row_at_its_own_x_only():
    X = np.random.default_rng(0).uniform(size=(100, 2))
    y = noisy(X @ [1, 2], deviation=0.05) + 30 * (np.arange(100) == 7)
    model = ChebyshevExtrapolator().fit(X, y)
    assert model.predict(X[[7]]) == pytest.approx(X[7] @ [1, 2], abs=0.1)
    assert (model.predict_interval(X)[1] > 20).tolist() == (y > 20).tolist()


def test_an_unfinished_last_month_is_left_out_of_forecasts_paths_and_padding():
    truth = 1000 + 10 * t + 100 * np.sin(t * np.pi / 6)
    y = noisy(truth, deviation=15)[:48] * np.where(t[:48] == 47, 0.3, 1)
    model = ChebyshevForecaster(6, season_length=12).fit(T[:48], y)
    assert_allclose(model.forecast().values, truth[48:54], rtol=0.05)
    assert 0.1 < np.mean(model.simulate(500, random_state=0)[:, 0] < 800) < 0.4
    assert_allclose(pad(y, 3)[-3:], truth[48:51], rtol=0.1)


def test_a_polynomial_keeps_a_trend_that_is_smaller_than_the_noise():
    x = np.arange(1500.0)
    series = AutoExtrapolator().fit(x[:, None], noisy(x / 1000, deviation=1)).to_polynomial()
    assert series(1500) - series(0) == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("row", [20, 69])
def test_the_trusted_range_stops_short_of_a_suspect_row(row):
    model = AutoExtrapolator().fit(T, noisy(t / 4 + 90 * (t == row), deviation=0.05))
    low, high = model.trusted_range(5)
    assert high - low > 40 and not low <= row <= high
