import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score

from sklearn_chebext import ChebyshevForecaster, ExtrapolationWarning, pad
from sklearn_chebext._forecast.backtest import forecast_all
from sklearn_chebext._forecast.settings import Setup

T = np.arange(200)[:, None]
t = T[:, 0]


def noise(seed, size=200):
    return np.random.default_rng(seed).normal(size=size)


WALK = noise(0).cumsum()
UNSCREENED = {"season_length": 1, "outliers": "keep", "jumps": "keep"}


@pytest.mark.parametrize("setup", [Setup(), Setup(7), Setup(6.5, degree=1), Setup(window=9)])
@pytest.mark.parametrize("gaps", [False, True])
def test_no_backtest_forecast_sees_its_own_future(setup, gaps):
    times = np.flatnonzero(noise(1, 120) > (-1 if gaps else -9))
    y, origins = WALK[None, times], np.arange(1, len(times))

    def forecasts(y):
        groups = forecast_all(times, y, np.full((1, 1), np.nan), origins, np.arange(1.0, 10), setup)
        return np.concatenate([block for _, block in groups])

    for last in (3, 20, 57, 90):
        honest, altered = forecasts(y), forecasts(y + 50 * (np.arange(len(times)) > last))
        assert_array_equal(honest[:, :, origins <= last], altered[:, :, origins <= last])
        assert not np.allclose(honest[:, :, origins > last], altered[:, :, origins > last])


@pytest.mark.parametrize("gaps", [False, True])
def test_a_fixed_window_and_degree_is_that_fit(gaps):
    kept = np.delete(t, [190, 195, 196] if gaps else [])
    model = ChebyshevForecaster(3, window=15, degree=2).fit(kept[:, None], WALK[kept])
    assert_allclose(
        model.forecast().values,
        Polynomial.fit(kept[-15:], WALK[kept[-15:]], 2)(np.arange(200, 203)),
    )
    assert_allclose(model.predict([[-1.5]]), Polynomial.fit(t[:15], WALK[:15], 2)(-1.5))
    assert (model.window_, model.degree_, model.fits_["weight"].tolist()) == (15, 2, [1])


def test_backtest_error_is_the_slow_backtests():
    model = ChebyshevForecaster(2, window=5, degree=1).fit(T[:60], WALK[:60])
    for step in (1, 2):
        fits = {
            end: Polynomial.fit(t[end - 4 : end + 1], WALK[end - 4 : end + 1], 1)
            for end in range(4, 60 - step)
        }
        errors = [abs(fit(end + step) - WALK[end + step]) for end, fit in fits.items()]
        assert_allclose(model.backtest_error_[step - 1], np.mean(errors))


@pytest.mark.parametrize("gaps", [False, True])
def test_a_smooth_series_ahead_behind_and_between(gaps):
    def f(x):
        return np.sin(x / 17) + np.exp(x / 150)

    y = np.where(gaps & ((noise(2) > 1) | (t > 197) | (t < 1)), np.nan, f(t))
    points = np.array([203, -4, 57.5, 100, 200.25, 199, 0])
    model = ChebyshevForecaster(4).fit(T, y)
    assert_allclose(model.predict(points[:, None]), f(points), atol=1e-6)
    assert_allclose(
        model.predict(points[:, None]), [model.predict([[p]])[0] for p in points], atol=1e-10
    )
    assert_array_equal(model.forecast().times, [200, 201, 202, 203])


@pytest.mark.parametrize(("season", "gaps"), [(4, True), (12, False), (7.5, True), (52, False)])
def test_a_season_is_continued(season, gaps):
    def f(x):
        return 0.05 * x + 3 * np.sin(2 * np.pi * x / season) + np.cos(4 * np.pi * x / season)

    y = np.where(gaps & (noise(3) > 1.3), np.nan, f(t) + 0.1 * noise(4))
    model = ChebyshevForecaster(40, season_length=season).fit(T, y)
    assert np.abs(model.forecast().values - f(np.arange(200, 240))).mean() < 0.15
    assert np.abs(model.predict(T) - f(t)).mean() < 0.1


def test_integrated_noise_is_forecast_nearly_as_well_as_by_its_true_model():
    Y = signal.lfilter([1], [1, -1.8, 0.8], noise(5, (205, 150))[:, :75], axis=0)
    best = Y[199] + np.outer(np.cumsum(0.8 ** np.arange(1, 6)), Y[199] - Y[198])
    ours = ChebyshevForecaster(5, **UNSCREENED).fit(T, Y[:200]).forecast().values
    assert np.abs(ours - Y[200:]).mean() < 1.12 * np.abs(best - Y[200:]).mean()


@pytest.mark.filterwarnings("ignore:y jumps")  # as a few of 300 random walks seem to
@pytest.mark.parametrize("n", [1, 2, 3, 6, 25, 120])
@pytest.mark.parametrize("summed", [0, 1, 2])
@pytest.mark.filterwarnings("ignore:y is far off")  # of one series in hundreds
def test_intervals_are_calibrated_at_any_length(n, summed):
    Y = noise(6, (n + 4, 300))[:, : 300 if n < 20 else 100]
    for _ in range(summed):
        Y = Y.cumsum(axis=0)
    _, values, low, high = ChebyshevForecaster(4).fit(T[:n], 5 + Y[:n]).forecast()
    assert np.all(np.isfinite(high - low) & (low < values) & (values < high))
    assert 0.84 < np.mean((low <= 5 + Y[n:]) & (5 + Y[n:] <= high)) <= (0.97 if n > 20 else 1)


def test_interval_between_samples_is_calibrated():
    Y = noise(7, (200, 50)).cumsum(axis=0)
    holes = np.isin(t, [30, *range(90, 97), 150])
    low, high = ChebyshevForecaster().fit(T[~holes], Y[~holes]).predict_interval(T[holes])
    assert 0.85 < np.mean((low <= Y[holes]) & (Y[holes] <= high)) < 0.98


@pytest.mark.parametrize("y", [WALK, noise(8), np.sin(t / 9)])
def test_past_the_horizon_it_warns_and_widens(y):
    model = ChebyshevForecaster(3).fit(T, y)
    with pytest.warns(ExtrapolationWarning, match="horizon=3"):
        _, values, low, high = model.forecast(300)
    assert np.all(np.diff(high - low)[2:] > 0)
    assert_allclose(values[:3], model.forecast().values)
    with pytest.warns(ExtrapolationWarning):
        model.predict([[-4]])


@pytest.mark.parametrize(
    ("freq", "zone"),
    [(freq, None) for freq in ("MS", "QS", "QE-NOV", "YS", "YE", "BMS", "B", "2D", "15min")]
    + [(freq, "America/New_York") for freq in ("MS", "ME", "BME", "B", "W", "D", "2D", "h")],
)
def test_calendar_steps_are_equal_steps_and_keep_their_labels(freq, zone):
    times = pd.date_range("2024-02-20 09:30", periods=30, freq=freq, tz=zone)
    rows = np.random.default_rng(0).permutation(np.delete(np.arange(26), [5, 11, 12]))
    model = ChebyshevForecaster(4).fit(pd.DataFrame({"t": times[rows]}), 2.0 * rows)
    assert model.forecast().times.equals(times[26:])
    assert_allclose(model.forecast().values, [52, 54, 56, 58])
    assert_allclose(model.predict(pd.DataFrame({"t": times})), 2 * np.arange(30), atol=1e-7)


@pytest.mark.parametrize(
    ("times", "table"),
    [
        (pd.period_range("2020Q1", periods=14, freq="Q-MAR"), pd.DataFrame),
        (pd.timedelta_range("1s", periods=14, freq="3s"), pd.DataFrame),
        (pd.Index(np.arange(14) * 5 + 17 * 10**17), pd.DataFrame),
        (pl.Series(pd.date_range("2020", periods=14, freq="ME").date.tolist()), pl.DataFrame),
        (pl.Series(np.arange(14)).cast(pl.Datetime("ms", "Asia/Tokyo")), pl.DataFrame),
    ],
)
def test_forecast_times_come_in_the_historys_type(times, table):
    labels = ChebyshevForecaster(2).fit(table({"t": times[:12]}), t[:12]).forecast().times
    assert (type(labels), labels.dtype) == (type(times), times.dtype)
    assert labels.to_list() == times[12:].to_list()


def test_rounded_decimal_years_and_repeated_times():
    years = np.round(1990 + t[:40] / 12, 3)
    model = ChebyshevForecaster().fit(np.tile(years, 2)[:, None], np.append(t[:40] - 1, t[:40] + 1))
    assert_allclose(model.predict([[1993.333]]), 40)


@pytest.mark.parametrize(
    "times", [np.sort(noise(9)), np.cumsum(50 + t % 7), np.cumsum(1 + t**2 % 61)]
)
def test_irregular_times_point_to_the_extrapolator(times):
    with pytest.raises(ValueError, match=r"no regular step.*ChebyshevExtrapolator"):
        ChebyshevForecaster().fit(times[:, None], WALK)


def test_each_target_gets_what_it_would_alone():
    Y = np.column_stack([WALK, np.where(t > 195, np.nan, noise(10)), 1e9 * np.sin(t / 7) + WALK])
    model, points = ChebyshevForecaster(3).fit(T, Y), [[-1], [50], [198], [202]]
    for k in range(3):
        alone = ChebyshevForecaster(3).fit(T, Y[:, k])
        assert_allclose(
            np.array(model.predict_interval(points))[..., k],
            alone.predict_interval(points),
            rtol=1e-5,
        )
        assert_allclose(model.backtest_error_[k], alone.backtest_error_, rtol=1e-4)
        assert_allclose(model.fits_[k]["weight"].sum(), 1)


def test_shift_and_scale_change_nothing():
    plain, moved = (ChebyshevForecaster(5).fit(T, y).forecast() for y in (WALK, 1e5 - 3 * WALK))
    assert_allclose((1e5 - moved.high) / 3, plain.low, rtol=1e-5)


def test_in_scikit_learns_model_selection():
    y = np.where(t % 17 == 5, np.nan, np.sin(2 * np.pi * t / 10) + 0.2 * noise(11))
    cv, model = TimeSeriesSplit(3, test_size=20), ChebyshevForecaster(20, degree=0)
    search = GridSearchCV(model, {"season_length": [1, 10, 13]}, cv=cv).fit(T, y)
    assert search.best_params_ == {"season_length": 10}
    assert cross_val_score(search.best_estimator_, T, y, cv=cv).min() > 0.8


def test_too_little_data_for_what_was_asked():
    with pytest.warns(UserWarning, match="season_length=12"):
        ChebyshevForecaster(season_length=12).fit(T[:9], WALK[:9])
    with pytest.warns(UserWarning, match="degree 2 is used"):
        assert ChebyshevForecaster(window=3, degree=5).fit(T, WALK).degree_ == 2


@pytest.mark.parametrize("width", [2, (2, 0), (0, 2)])
def test_pad_names_an_outlier_once_and_where_it_was_given(width):
    y = np.sin(np.arange(40) / 5)
    y[12] = 9
    with pytest.warns(UserWarning, match=r"at y\[12\]\. ") as seen:
        pad(y, width)
    assert len(seen) == 1 and "outliers" not in str(seen[0].message)


def test_pad_names_an_outlier_by_its_place_before_any_axis_was_padded():
    y = np.sin(np.arange(40) / 5) + np.arange(5)[:, None]
    y[2, 12] = 30
    with pytest.warns(UserWarning, match=r"at y\[2, 12\]\. "):
        pad(y, ((3, 0), (2, 1)))


def test_pad():
    assert_allclose(pad(np.arange(1, 11), 2), np.arange(-1, 13), atol=1e-9)
    assert_allclose(pad([1, 2, np.nan, 4, 5, 6, 7], (0, 40))[2:], [np.nan, *range(4, 48)])
    cube = np.arange(-3, 14.0)[:, None] ** 2 * np.arange(6).reshape(2, 1, 3)
    assert_allclose(pad(cube[:, 3:-1], (3, 1), axis=1), cube, atol=1e-8)
    assert pad(np.float32([1, 2, 3]), 1).dtype == np.float32
    for width in (-1, 1.5, (1, 2, 3)):
        with pytest.raises(ValueError, match="pad_width"):
            pad(t, width)


def test_pad_keeps_a_moving_average_straight_at_the_edge():
    def average(y):
        return np.convolve(y, np.ones(21) / 21, "valid")

    y = np.exp(np.arange(-10, 210) / 70) + 0.01 * noise(12, 220)
    ours, reflected = (
        np.abs(average(p) - average(y)).max()
        for p in (pad(y[10:-10], 10), np.pad(y[10:-10], 10, "reflect"))
    )
    assert ours < reflected / 20


def test_far_past_the_backtest_no_trace_of_a_high_degree_explodes():
    Y = noise(13, (40, 15)).cumsum(axis=0)
    assert np.abs(ChebyshevForecaster(1000).fit(T[:40], Y).forecast().values).max() < 5 * 1000
    assert_allclose(ChebyshevForecaster(1000).fit(T, t**3.0).predict([[1000]]), 1000**3, 1e-3)


def test_a_constant_series_with_a_given_season_stays_constant():
    model = ChebyshevForecaster(3, season_length=4).fit(T[:30], np.full(30, 5.0))
    assert_allclose(model.forecast().values, 5)


def test_a_single_sample_is_its_own_smooth():
    assert_allclose(ChebyshevForecaster().fit([[3]], [7]).predict([[2], [3], [4]]), 7)
