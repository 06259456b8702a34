"""A crossing that an alarm is set on: its direction, its waves, poles, and its warnings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    ExtrapolationDisplay,
    ExtrapolationWarning,
    GroupedExtrapolator,
    RationalExtrapolator,
    Shape,
)
from sklearn_chebext._queries import crossing as questions
from sklearn_chebext._queries.roots import first_roots
from sklearn_chebext._utils.heading import Readings, distance_by_line

t = np.arange(50.0)
T = t[:, None]
NOISE = np.random.default_rng(1).normal(0, 0.2, 50)
RISING = 20 + 0.5 * t + NOISE
DAYS = pd.date_range("2024-02-01", periods=50, tz="Europe/Paris")
CURVES = [
    AutoExtrapolator(),
    ChebyshevExtrapolator(),
    ChebyshevExtrapolatorCV(),
    RationalExtrapolator(),
]


@pytest.fixture(scope="module", params=[*CURVES, ChebyshevForecaster(40)], ids=repr)
def rising(request):
    return clone(request.param).fit(T, RISING)


def test_a_direction_tells_there_already_from_never(rising):
    assert rising.crossing(40, direction="up") == (49, 49, 49)
    assert rising.crossing(50, direction="down") == (49, 49, 49)
    assert rising.crossing(50, direction="up") == rising.crossing(50)
    assert rising.crossing(50, direction="up").value == pytest.approx(60, abs=1.5)
    assert rising.crossing(40, direction="down", until=70).value == np.inf


def test_a_direction_is_that_of_y_when_looking_left(rising):
    assert rising.crossing(25, direction="down", until=-30) == (0, 0, 0)
    assert rising.crossing(15, direction="down", until=-30).value == pytest.approx(-10, abs=1.5)
    assert rising.crossing(25, direction="up", until=-30).value == -np.inf


def test_a_level_that_was_passed_or_is_left_behind_is_reached_already(rising):
    assert rising.crossing(40, until=70) == rising.crossing(10, until=70) == (49, 49, 49)
    assert rising.crossing(25, until=-20) == (0, 0, 0)
    assert rising.crossing(90, until=70).value == np.inf


@pytest.mark.parametrize("direction", ["UP", "above", 1, True, ["up"], np.array(["up", "down"])])
def test_a_bad_direction_is_refused(rising, direction):
    with pytest.raises(ValueError, match='must be "up"'):
        rising.crossing(50, direction=direction)


@pytest.mark.parametrize("model", [*CURVES[:2], ChebyshevForecaster(40)], ids=repr)
def test_a_direction_answers_in_dates_for_each_target(model):
    model = clone(model).fit(DAYS, np.c_[RISING, RISING - 10])
    found = model.crossing(40, direction="up")
    assert [each[0] for each in found] == [DAYS[-1]] * 3
    assert abs(found.value[1] - DAYS[-1] - pd.Timedelta("11D")) < pd.Timedelta("2D")
    assert model.crossing(40).value[0] == DAYS[-1]


def test_each_series_has_its_own_edge():
    y = np.c_[RISING, np.where(t < 40, RISING, np.nan)]
    model = ChebyshevForecaster(30).fit(T, y)
    assert_array_equal(model.crossing(30, direction="up"), [[49, 39]] * 3)
    assert model.crossing(42, direction="up").value[1] == pytest.approx(44, abs=1.5)

    table = pd.DataFrame({"id": ["a"] * 50 + ["b"] * 40, "t": np.r_[t, t[:40]]})
    model = ChebyshevForecaster(30, id_column="id").fit(table, np.r_[RISING, RISING[:40] - 15])
    assert model.crossing(20, direction="up").high.tolist() == [49, 39]
    assert model.crossing(15).high.tolist() == [49, 39]


def test_an_estimate_in_doubt_starts_at_the_edge():
    model = AutoExtrapolator().fit(T, RISING)
    value, low, high = model.crossing(model.predict([[49]])[0] - 1e-3, direction="up")
    assert value == low == 49 < high < 53


def test_a_certified_direction_is_proved():
    x = np.linspace(0, 20, 120)
    model = AutoExtrapolator(assume=BandLimited(1, 2 * np.pi), noise_level=1e-4)
    model.fit(x[:, None], np.sin(x))
    assert model.certified_
    assert model.crossing(0.5, direction="up") == (20, 20, 20)
    # The curve is rising through this level at the edge, and falls through it after its peak.
    _, low, high = model.crossing(np.sin(20), direction="up", until=23)
    assert low == 20 < high < 20.01
    _, low, high = model.crossing(np.sin(20) - 1e-6, direction="down", until=23)
    assert low == 20 and 13 * np.pi - 20 < high < 21


@pytest.mark.parametrize("n_waves", [3, 40 * 16, 5000, 2**13])
@pytest.mark.parametrize("slope", [0.3, 100])
def test_the_search_finds_the_first_wave_that_grazes_zero(n_waves, slope):
    trough = (0.7 * n_waves // 1 + 0.5) / n_waves

    def curve(x):
        return (1 - 1e-6 + np.cos(2 * np.pi * n_waves * x) + slope * (trough - x))[None]

    with np.errstate(all="ignore"):
        (root,) = first_roots(curve)
    assert trough - 0.5 / n_waves < root <= trough + 1e-7


@pytest.mark.parametrize("until", [None, 100_000])
def test_the_guess_and_the_range_skip_no_wave(until):
    day = np.arange(20 * 24) / 24
    model = AutoExtrapolator().fit(day[:, None], day / 2 + np.sin(2 * np.pi * day))
    ahead = day[-1] + np.linspace(0, 30, 15_000)[:, None]
    predicted = model.predict(ahead)
    _, upper = model.predict_interval(ahead, y_error=0)
    level = predicted.max() - 1e-4
    value, low, _ = model.crossing(level, direction="up", until=until)
    assert value == pytest.approx(ahead[predicted >= level][0, 0], abs=0.003)
    assert low == pytest.approx(ahead[upper >= level][0, 0], abs=0.003)


def test_a_ratio_crosses_before_its_pole_and_not_through_it():
    x = np.linspace(0, 1, 40)
    model = RationalExtrapolator().fit(x[:, None], 1 / (2 - x))
    for level in (5, 1e4):
        value, low, high = model.crossing(level, direction="up")
        assert low <= value <= high and value == pytest.approx(2 - 1 / level, abs=1e-5)
    with pytest.warns(ExtrapolationWarning, match="real pole near (2.0|1.9)"):
        value, low, high = model.crossing(-5, direction="down")
    assert value == high == np.inf and low <= 2.001


def test_a_ratio_has_an_estimated_bound():
    x = np.linspace(0, 1, 40)[:, None]
    y = (1 / (2 - x[:, 0])).round(5)
    model = RationalExtrapolator().fit(x, y)
    value, bound, std = model.predict([[1.3]], return_bound=True, return_std=True)
    assert abs(value - 1 / 0.7) < bound < 0.1 and std < bound
    assert_array_equal(model.predict_bound([[1.3], [2.5]]), [bound[0], np.inf])
    display = ExtrapolationDisplay.from_estimator(model, x, y, extend=1.5, level=2)
    assert display.bound_.get_label() == "estimated bound" and len(display.reach_lines_) == 1
    assert_allclose(display.view.crossing[1][0], 1.5, atol=1e-2)


@pytest.mark.parametrize("model", CURVES[:2], ids=repr)
def test_never_gives_way_to_the_lines_answer(model, monkeypatch):
    monkeypatch.setattr(questions, "first_roots", lambda f, end=1: np.full(len(f(t[:1])), np.inf))
    model = clone(model).fit(T, RISING)
    assert model.crossing(60).value == pytest.approx(80, abs=1)
    assert model.crossing(10, direction="down", until=-50).value == pytest.approx(-20, abs=1)
    assert model.crossing(60, until=75).value == np.inf
    model.set_params(assume=Shape(values=(0, 55))).fit(T, RISING)
    assert model.crossing(60).value == np.inf


def test_the_forecasters_never_gives_way_to_the_lines_answer(monkeypatch):
    def flat_paths(self, normals):
        return np.full((len(normals), self.n_shocks), 45.0)

    monkeypatch.setattr("sklearn_chebext._forecast.paths.Paths.draw", flat_paths)
    model = ChebyshevForecaster(40).fit(T, RISING)
    assert model.crossing(60).value == pytest.approx(80, abs=1)
    assert model.crossing(60, until=75).value == np.inf
    assert model.set_params(limits=(0, 55)).fit(T, RISING).crossing(60).value == np.inf


def test_a_forecaster_of_one_step_searches_as_far_as_its_history_is_long():
    model = ChebyshevForecaster().fit(T, RISING)
    assert model.crossing(60).value == pytest.approx(80, abs=2)
    assert model.crossing(90) == (np.inf, 99, np.inf)


@pytest.mark.filterwarnings("ignore:.*jump")
@pytest.mark.parametrize("model", [AutoExtrapolator(), ChebyshevForecaster(40)], ids=repr)
def test_a_level_that_was_jumped_over_is_reached_already(model):
    model = clone(model).fit(T, 50 + NOISE + 45 * (t >= 30))
    assert model.crossing(90) == (49, 49, 49)
    assert model.crossing(99).value == np.inf


def test_a_certified_level_counts_as_reached_only_if_it_cannot_come_again():
    model = AutoExtrapolator(assume=Shape(slope=(0, None)), noise_level=1).fit(T, RISING)
    assert model.crossing(30) == (49, 49, 49)
    model.set_params(assume=Shape(slope=(-1, 1))).fit(T, RISING)
    assert model.certified_ and model.crossing(30) == (49, 49, np.inf)


def test_peaks_that_a_long_fit_averages_away_count_in_low():
    hours = np.arange(24 * 200.0)
    wave = 5 * np.sin(2 * np.pi * hours / 24)
    noise = np.random.default_rng(0).normal(0, 0.2, len(hours))
    level = 0.003 * (hours[-1] + 240) + 5
    low = AutoExtrapolator().fit(hours[:, None], 0.003 * hours + wave + noise).crossing(level).low
    assert low <= hours[-1] + 264
    calm = AutoExtrapolator().fit(hours[:, None], 0.003 * hours + 15 * noise).crossing(level).low
    assert calm > hours[-1] + 500


@pytest.mark.parametrize(
    ("y", "distance"),
    [
        (0 * t, np.inf),
        (10 * np.tanh(t / 12), np.inf),
        (3 * np.sin(t / 2.7), np.inf),
        (t / 5, 101),
        (t / 2 - 20 * (t >= 30), 51),
        (np.maximum(t - 35, 0), 16),
    ],
    ids=["flat", "levelled off", "wave", "line", "cleanup", "knee"],
)
def test_only_a_clear_heading_counts(y, distance):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(40):
        found.append(distance_by_line(Readings(t, y + rng.normal(0, 0.2, 50)), 1, 30, -1))
    assert np.isclose(found, distance, rtol=0.15).sum() >= 38


def test_a_crack_that_grows_by_paris_law_is_said_to_fail():
    """Each millimetre takes cycles in proportion to the length to the power -1.5, with scatter."""
    mm = np.arange(9, 45.1, 0.2)
    is_early = []
    for seed in range(8):
        scatter = np.random.default_rng(seed).lognormal(0, 0.2, len(mm))
        cycles = np.cumsum(1e5 * mm**-1.5 * scatter)
        seen = mm <= 15
        found = AutoExtrapolator().fit(cycles[seen, None], mm[seen]).crossing(45, direction="up")
        assert np.isfinite(found.value)
        is_early.append(cycles[-1] < found.low)
    assert sum(is_early) <= 1


def test_a_clear_line_has_a_late_end():
    days = np.datetime64("2025-01-01") + np.arange(1, 100).astype("m8[D]")
    for seed in range(6, 12):
        charge = 95 - 0.3 * np.arange(100) + np.random.default_rng(seed).normal(0, 0.3, 100)
        assert not np.isnat(AutoExtrapolator().fit(days, charge[1:]).crossing(20).high)


@pytest.mark.parametrize("model", [*CURVES, ChebyshevForecaster(60)], ids=repr)
def test_the_range_covers_both_readings_of_a_suspect_edge(model):
    with pytest.warns(UserWarning, match="far off"):
        lone = clone(model).fit(T, RISING + 20 * (t == 49))
    value, low, _ = lone.crossing(60, direction="up")
    assert low <= 49 and value == pytest.approx(80, abs=4)

    with pytest.warns(UserWarning, match="jumps to a new level"):
        agreeing = clone(model).fit(T, RISING + 20 * (t >= 47))
    value, low, high = agreeing.crossing(67, direction="up")
    assert value == pytest.approx(54, abs=2) and high >= 93


def test_dropped_first_rows_count_only_when_looking_left():
    with pytest.warns(UserWarning, match="far off"):
        model = AutoExtrapolator().fit(T, RISING - 20 * (t < 1))
    assert model.crossing(50, direction="up").low > 55
    assert model.crossing(10, direction="down", until=-100).high == 1


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize(
    "model",
    [
        ChebyshevExtrapolator(1),
        ChebyshevForecaster(40),
        ChebyshevForecaster(40, id_column="host"),
        GroupedExtrapolator(ChebyshevExtrapolator(1), id_column="host"),
    ],
    ids=repr,
)
def test_levels_are_matched_by_name(model, form):
    if getattr(model, "id_column", None):
        X = pd.DataFrame({"host": np.repeat(["a", "b"], 50), "t": np.tile(t, 2)})
        model = clone(model).fit(X, np.append(RISING, RISING + 5))
    else:
        model = clone(model).fit(T, pd.DataFrame({"a": RISING, "b": RISING + 5}))
    by_position = model.crossing([50, 60])
    assert_array_equal(model.crossing(form({"b": 60, "other": 0, "a": 50})), by_position)
    assert_array_equal(model.crossing(pd.Series([50, 60], index=[7, 3])), by_position)
    with pytest.raises(ValueError, match="no entry for 'a'"):
        model.crossing(form({"b": 60, "c": 50}))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pooled_guess_gives_no_date_for_a_level_that_is_ruled_out():
    x = np.r_[t[:12], t[:12], t[:3]]
    ids = np.repeat([0, 1, 2], [12, 12, 3])
    gentle = ChebyshevExtrapolator(1, assume=Shape(slope=(0, 1.2)), noise_level=0.01)
    model = GroupedExtrapolator(gentle, id_column="id")
    model.fit(pd.DataFrame({"id": ids, "x": x}), np.maximum(x, 3 * x - 10) + (ids == 1))
    found = model.crossing(12, direction="up", until=10)
    assert_array_equal(np.array(found)[:, 2], [np.inf, 10, np.inf])


def test_a_running_total_whose_rate_wanders_gets_there():
    for seed in range(8, 18):
        total = np.cumsum(np.random.default_rng(seed).exponential(0.25, 200))
        model = AutoExtrapolator(jumps="keep").fit(T, 50 + total[:50])
        assert 90 < model.crossing(50 + total[130]).value < 300
