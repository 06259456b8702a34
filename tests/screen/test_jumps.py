"""Lasting shifts of level are found, named and aligned, and nothing else is taken for one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_chebext import AutoExtrapolator, ChebyshevForecaster, Shape, pad
from sklearn_chebext._compat import format_3
from sklearn_chebext._screen.column import screen_column

DAY = np.arange(120.0)
X = DAY[:, None]
DISK = 50 + 0.25 * DAY - 25 * (DAY >= 80)
both = pytest.mark.parametrize(
    "make",
    [AutoExtrapolator, lambda **options: ChebyshevForecaster(60, **options)],
    ids=["auto", "forecaster"],
)


def noise(deviation, n=120, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, n)


def find_jumps(x, y):
    return screen_column(x, y[None], np.zeros((1, 1))).jumps[0]


def rows_after(x, y):
    return np.searchsorted(x, find_jumps(x, y).ends).tolist()


def fit_with_jumps(model, *arguments, **options):
    with pytest.warns(UserWarning, match="jumps to a new level"):
        return model.fit(*arguments, **options)


@pytest.mark.parametrize("row", [5, 80, 115])
@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("curve", [lambda x: 0.8 * x, lambda x: 0.02 * (x - 40) ** 2])
def test_a_shift_of_eight_deviations_is_found(curve, is_even, row):
    n_found = 0
    for seed in range(20):
        x = DAY if is_even else np.sort(np.random.default_rng(seed).uniform(0, 120, 120))
        n_found += rows_after(x, curve(x) + noise(1, seed=seed) + 8 * (DAY >= row)) == [row]
    assert n_found >= (14 if is_even or row < 115 else 12)  # mostly 19, but fewer at an uneven end


@pytest.mark.parametrize(
    "y",
    [
        np.tanh((DAY - 60) / 4),
        np.tanh(DAY - 60.3),
        np.cbrt(DAY - 60.5),
        np.exp(DAY / 8),
        np.abs(DAY - 50.4),
        (DAY - 60) ** 3,
        DAY + 9 * np.sin(DAY / 9),
        np.pi * np.round(10.02 * DAY),
        np.pi * np.floor(DAY / 25),
        np.floor(np.sqrt(DAY) / 3) + noise(0.02),
        DAY % 20 + noise(0.1),
        DAY // 20 % 2 + noise(0.02),
    ],
)
def test_steep_rounded_and_regular_curves_have_none(y):
    assert rows_after(DAY, y) == []


def test_random_walks_and_heavy_tails_rarely_have_any():
    rng = np.random.default_rng(0)
    series = [*rng.normal(size=(50, 120)).cumsum(axis=1), *rng.standard_t(2, (50, 120))]
    assert sum(bool(rows_after(DAY, y)) for y in series) <= 2


def test_units_and_direction_do_not_matter():
    y = DISK + noise(0.3)
    size = find_jumps(DAY, y).sizes
    assert_allclose(find_jumps(1e9 + 3600 * DAY, 1e-200 * y).sizes, 1e-200 * size)
    assert_allclose(find_jumps(DAY, y[::-1]).sizes, -size)


def test_a_jump_is_found_among_many_rows():
    x = np.arange(50_000.0)
    assert rows_after(x, x / 1000 + noise(1, len(x)) + 10 * (x >= 49_990)) == [49_990]


@both
def test_an_aligned_fit_follows_the_samples_and_continues_from_each_end(make):
    order = np.random.default_rng(0).permutation(120)
    model = fit_with_jumps(make(), X[order], (DISK + noise(0.3))[order])
    assert_array_equal(order[model.jumps_], [80])
    assert not len(model.outliers_)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(X), DISK, atol=1)
    assert_allclose(loaded.predict([[-10], [150]]), [47.5, 62.5], atol=1.5)


@both
def test_warn_only_names_and_keep_does_not_look(make):
    y = DISK + noise(0.3)
    named = fit_with_jumps(make(jumps="warn"), X, y)
    kept = make(jumps="keep").fit(X, y)
    assert named.jumps_.tolist() == [80]
    assert kept.jumps_.tolist() == []
    assert_array_equal(named.predict([[130]]), kept.predict([[130]]))


@both
def test_a_battery_that_was_recharged_three_times_still_drains(make):
    model = fit_with_jumps(make(), X, 100 - DAY % 33 + noise(0.3))
    assert model.jumps_.tolist() == [33, 66, 99]
    assert_allclose(model.predict([[149]]), 50, atol=4)


@both
def test_the_rate_resumes_after_a_pause(make):
    model = fit_with_jumps(make(), X, DAY - np.clip(DAY - 85, 0, 25) + noise(0.5))
    assert_allclose(model.jumps_, [110], atol=2)
    assert_allclose(model.predict([[100], [149]]), [85, 124], atol=3)


@both
def test_each_target_has_its_own(make):
    y = np.column_stack([DAY, DISK]) + noise(0.3)[:, None]
    y[:3, 1] = np.nan
    options = {"nan_policy": "omit"} if make is AutoExtrapolator else {}
    model = fit_with_jumps(make(**options), X, y)
    assert [rows.tolist() for rows in model.jumps_] == [[], [80]]
    assert_allclose(model.predict([[40]]), [[40, 60]], atol=1)


def test_a_jump_smaller_than_the_season_is_found_in_a_long_table():
    week = np.array([0, 9, 7, 12, 3, -15, -16])[np.arange(120) % 7]
    dates = pd.date_range("2024-01-01", periods=120)
    table = pd.DataFrame({"id": np.repeat(["a", "b"], 120), "day": np.tile(dates, 2)})
    y = np.append(week + DAY / 4, week + DAY / 4 - 8 * (DAY >= 100)) + noise(1, 240)
    model = fit_with_jumps(ChebyshevForecaster(7, id_column="id"), table, y)
    assert model.jumps_.tolist() == [220]
    assert_allclose(model.predict(table), y, atol=5)


def test_weights_count_as_repeats_and_error_bars_as_noise():
    y = DISK + noise(0.3)
    counts = np.arange(120) % 3
    weighted = fit_with_jumps(AutoExtrapolator(), X, y, sample_weight=counts)
    repeated = fit_with_jumps(AutoExtrapolator(), X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.predict([[40], [130]]), repeated.predict([[40], [130]]))
    assert not len(AutoExtrapolator().fit(X, y, y_error=20).jumps_)


def test_a_certified_fit_only_names_its_jumps():
    model = AutoExtrapolator(assume=Shape(values=(0, 100)), noise_level=1.5)
    with pytest.warns(UserWarning, match="certified fit takes the rows as they are"):
        model.fit(X, DISK + noise(0.3))
    assert model.certified_
    assert model.jumps_.tolist() == [80]
    assert model._parts[0].predictor.jumps is None


def test_an_assumption_holds_between_the_jumps_and_limits_hold_everywhere():
    charge = 100 - DAY % 70
    model = AutoExtrapolator(assume=Shape(values=(0, 100), slope=(None, 0)))
    fit_with_jumps(model, X, charge + noise(0.3))
    assert_allclose(model.predict(X), charge, atol=1)
    assert_allclose(model.predict([[-9], [140]]), [100, 30], atol=2)
    assert model.predict([[-9]]) <= 100


def test_pad_continues_each_end_from_its_own_level_in_silence():
    assert_allclose(pad(DISK + noise(0.1), 8)[[0, -1]], [48, 56.75], atol=0.5)


def test_a_model_of_format_3_has_no_jumps():
    state = {"_format": 3, "_batches": [], "outliers_": [np.array([4]), np.array([], int)]}
    assert [rows.tolist() for rows in format_3.upgrade(state)["jumps_"]] == [[], []]


@pytest.mark.parametrize("seed", range(4))
def test_zero_months_in_a_decline_with_relative_noise_are_outliers(seed):
    month = DAY[:48]
    rate = 1000 / (1 + 0.12 * month) ** 1.25 * np.exp(noise(0.08, 48, seed))
    rate[[38, 43]] = 0
    with pytest.warns(UserWarning, match="far off the rest in rows 38, 43"):
        AutoExtrapolator().fit(month[:, None], rate)
