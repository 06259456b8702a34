"""The forecaster's intervals, as the trained network corrects them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevForecaster

pytestmark = pytest.mark.filterwarnings("ignore:.*past horizon")
X = np.arange(120.0)[:, None]


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize("horizon", [10, 180])
def test_a_flat_series_keeps_a_narrow_interval_half_a_year_out(horizon):
    _, _, low, high = ChebyshevForecaster(horizon).fit(X, 60 + noise((120, 9))).forecast(180)
    assert np.all((low[-1] < 59) & (high[-1] > 61))
    assert np.median(high[-1] - low[-1]) < 20


def test_turning_a_series_over_turns_its_interval_over():
    y = (0.3 + noise(120)).cumsum() - 10  # of both signs, so no logarithms are tried
    _, values, low, high = ChebyshevForecaster(8).fit(X, y).forecast()
    mirrored = ChebyshevForecaster(8).fit(X, -y).forecast()
    assert_allclose(mirrored[1:], [-values, -high, -low], rtol=1e-5)


def test_a_clean_line_keeps_a_narrow_interval():
    _, _, low, high = ChebyshevForecaster(9).fit(X, X + 0.1 * noise((120, 5))).forecast()
    assert np.all(high - low < 2)


@pytest.mark.parametrize("seed", [6, 9])
def test_a_line_with_gaps_keeps_a_sane_interval_far_past_its_length(seed):
    """The farthest steps are tested only from the first origins, where short windows stand in."""
    rng = np.random.default_rng(seed)
    t = np.arange(180)
    y = (30 + 0.1 * t + rng.normal(0, 0.3, 180)).round(1)
    is_kept = rng.random(180) >= 0.08
    _, _, low, high = ChebyshevForecaster(365).fit(t[is_kept, None], y[is_kept]).forecast()
    assert low[-1] < 30 + 0.1 * (179 + 365) < high[-1] < low[-1] + 200


def test_intervals_and_the_range_of_a_total_hold_on_random_walks_with_drift():
    walks = (0.2 + noise((96, 150), 5)).cumsum(axis=0)
    model = ChebyshevForecaster(16, season_length=1, outliers="keep", jumps="keep")
    _, _, low, high = model.fit(X[:80], walks[:80]).forecast()
    assert 0.86 < np.mean((low <= walks[80:]) & (walks[80:] <= high)) < 0.96
    low, high = np.quantile(model.simulate(200, random_state=0).sum(axis=1), [0.05, 0.95], axis=0)
    totals = walks[80:].sum(axis=0)
    assert 0.83 < np.mean((low < totals) & (totals < high)) < 0.97
