"""When a curve crosses a level, and where it settles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevForecaster,
    ExponentialDecay,
    ExtrapolationDisplay,
    PowerLawDecay,
    Shape,
)

t = np.arange(30.0)
T, y = t[:, None], (10 + 50 * np.exp(-t / 10)).round(2)
KINDS = [AutoExtrapolator, ChebyshevExtrapolator]
DAYS = pd.date_range("2024-01-01", periods=80, tz="America/New_York")
RISING = 10 + 0.5 * np.arange(80) + np.random.default_rng(0).normal(0, 0.3, 80)


@pytest.fixture(scope="module", params=KINDS)
def cooling(request):
    return request.param(assume=ExponentialDecay(40), noise_level=0.005).fit(T, y)


def test_a_certified_crossing_is_narrow_and_true(cooling):
    value, low, high = cooling.crossing(11)
    assert low <= 10 * np.log(50) <= high < low + 0.3 and low <= value <= high
    ends = cooling.predict_enclosure([[low], [high]])
    assert ends[0][0] >= 11 >= ends[1][1]


def test_levels_that_are_out_of_reach_or_at_the_edge(cooling):
    assert cooling.crossing(5, until=77.7) == (np.inf, 77.7, np.inf)
    assert cooling.crossing(99).low == pytest.approx(29 + 290)
    assert cooling.crossing(10 + 50 * np.exp(-2.9)).low == 29


def test_a_limit_is_closed_only_by_what_was_assumed(cooling):
    value, low, high = cooling.limit()
    assert low <= 10 <= high < low + 0.1 and abs(value - 10) < 0.03
    for more, least in (([], -np.inf), ([Shape(values=(0, None))], 0)):
        model = type(cooling)(assume=[ExponentialDecay(), *more], noise_level=0.005).fit(T, y)
        value, low, high = model.limit()
        assert low == least and 10 <= high < 10.1 and abs(value - 10) < 0.1


def test_a_learning_curve_settles():
    n = np.geomspace(10, 1e4, 12)
    model = AutoExtrapolator(assume=PowerLawDecay(0.25), noise_level=5e-4).fit(
        n[:, None], (0.9 - n**-0.5).round(3)
    )
    assert model.limit().low <= 0.9 <= model.limit().high < 0.92
    _, low, high = model.crossing(0.893)
    assert low <= 0.007**-2 <= high < 1e5


def test_a_wave_does_not_slip_between_test_points():
    x = np.linspace(0, 20, 160)
    model = ChebyshevExtrapolator(assume=BandLimited(1, 2 * np.pi), noise_level=1e-9).fit(
        x[:, None], np.sin(x)
    )
    _, low, high = model.crossing(0.9999)  # it is above this for a thirtieth of a unit
    assert 20.3 < low <= 6 * np.pi + np.arcsin(0.9999) <= high


@pytest.mark.parametrize("noise", ["bounded", "gaussian"])
def test_an_ellipse_certifies_a_crossing_on_either_side(noise):
    x = np.linspace(-1, 1, 80)
    model = ChebyshevExtrapolator("tightest", rho=6, Q=22, noise_level=1e-6, noise=noise).fit(
        x[:, None], np.exp(x)
    )
    for truth, until in ((1.2, None), (-1.15, -3)):
        value, low, high = model.crossing(np.exp(truth), until=until)
        assert low <= truth <= high < low + 0.01 and low <= value <= high
    assert model.crossing(-50, until=-1.1) == (-np.inf, -np.inf, -1.1)


@pytest.mark.parametrize(
    "model", [AutoExtrapolator(), ChebyshevExtrapolator(), ChebyshevForecaster(40)], ids=repr
)
def test_an_estimate_answers_in_dates_for_each_target(model):
    model.fit(DAYS, np.c_[RISING, -2 * RISING])
    found, truth = model.crossing([55, -120]), DAYS[0] + pd.to_timedelta([90, 100], "D")
    for value, low, high, when in zip(*found, truth, strict=True):
        assert (
            low <= when <= high
            and abs(value - when).days <= 3
            and str(value.tz) == "America/New_York"
        )
    value, low, high = model.crossing([900, -900], until=truth[1])
    assert pd.isna(value).all() and pd.isna(high).all() and abs(low[0] - truth[1]).days <= 1
    before = DAYS[0] - pd.Timedelta("10D")
    value, low, high = model.crossing([5, -10], until=DAYS[0] - pd.Timedelta("35D"))
    assert low[0] <= before <= high[0] and low[0] <= value[0] <= high[0]


def test_an_end_that_is_not_reached_does_not_round_the_others():
    times = np.datetime64("2024-01-01", "ms") + np.arange(30).astype("m8[ms]")
    model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=0.005).fit(times, np.c_[y, y])
    value, low, high = model.crossing([11, 0])
    truth = times[0] + np.timedelta64(round(1e4 * np.log(50)), "us")
    assert times[-1] < low[0] <= truth <= high[0] and np.isnat(value[1])


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimated_crossing_is_where_the_prediction_crosses(kind):
    model = kind().fit(T, y)
    assert_allclose(model.predict([[model.crossing(12.5).value]]), 12.5, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.crossing(np.nan), "level"),
        (lambda m: m.crossing([1, 2]), "level"),
        (lambda m: m.crossing(1, until=12), "until"),
        (lambda m: m.crossing(1, until=np.datetime64("2024")), "until"),
        (lambda m: m.limit(), "ExponentialDecay"),
        (lambda m: m.fit(np.c_[t, t % 7], y).crossing(1), "one column"),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_bad_questions_are_refused(kind, call, words):
    with pytest.raises(ValueError, match=words):
        call(kind(outliers="keep").fit(T, y))


def test_the_display_draws_the_level_and_its_range():
    model = AutoExtrapolator().fit(T, y)
    display = ExtrapolationDisplay.from_estimator(model, T, y, extend=0.5, level=12)
    assert display.level_.get_ydata()[0] == 12
    assert_allclose(display.view.crossing[1], model.crossing(12), rtol=1e-4)
