"""AutoExtrapolator, and what every regressor says of ordinary tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ExtrapolationWarning,
    RationalExtrapolator,
)
from sklearn_chebext._ensemble.members import KINDS, RECIPES
from sklearn_chebext._screen.search import _has_suspect

REGRESSORS = [
    ChebyshevExtrapolator(),
    ChebyshevExtrapolatorCV(),
    RationalExtrapolator(),
    AutoExtrapolator(),
]
each_regressor = pytest.mark.parametrize("model", REGRESSORS, ids=lambda m: type(m).__name__)
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
x = np.linspace(1, 9, 60)
X = x[:, None]


def noise(seed, size=60):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize(
    "f", [lambda t: 3 * t**-1.7, lambda t: np.exp(t), lambda t: np.log(t), np.sin]
)
def test_it_is_accurate_inside_and_past_both_edges(f):
    model, new = AutoExtrapolator().fit(X, f(x) * (1 + 1e-7 * noise(0))), np.linspace(0.7, 9.8, 400)
    value, bound = model.predict(new[:, None], return_bound=True)
    assert_allclose(value, f(new), rtol=1e-3, atol=1e-3)
    assert np.all(abs(value - f(new)) <= bound)


@pytest.mark.parametrize("y", [np.sqrt(x) + 0.01 * noise(1), noise(2).cumsum()])
def test_it_is_continuous_and_finite_past_zero(y):
    model, grid = AutoExtrapolator(outliers="keep").fit(X, y), np.linspace(-1, 11, 24_001)[:, None]
    value = model.predict(grid)
    # Fits on log x may be as steep at 0 as a root is.
    allowed = np.where(np.abs(grid[1:, 0]) < 0.03, 0.05, 0.01)
    assert np.all(np.abs(np.diff(value)) < allowed * np.ptp(y))
    assert np.std(model.predict(X) - y) < np.std(np.diff(y))
    assert_allclose(model.predict(grid[7::4000]), value[7::4000], rtol=1e-7)


def test_dates_gaps_and_several_targets():
    days = pd.date_range("2024", periods=60)
    Y = np.column_stack([np.exp(x / 4), np.where(x > 8.7, np.nan, 1 / x)])
    model = AutoExtrapolator(nan_policy="omit", n_jobs=2).fit(days, Y)
    assert_allclose(model.predict(days[-1:] + pd.Timedelta("59h")), [[np.exp(7 / 3), 3 / 28]], 1e-6)
    table = pd.DataFrame(model.candidates_[0])
    assert_allclose(table.groupby("side")["weight"].sum(), 1)
    assert table["log_y"].any()
    assert not table["log_x"].any()


def test_given_constants_it_is_clipped_and_certified():
    known, y, new = (
        {"assume": BandLimited(1, 6), "noise_level": 0.005},
        np.sin(x).round(2),
        X[-1] + [[0.2], [0.6]],
    )
    model = AutoExtrapolator(**known).fit(X, y)
    (value, bound), ends = (
        model.predict(new, True),
        ChebyshevExtrapolator(**known).fit(X, y).predict_enclosure(new),
    )
    assert model.certified_
    assert np.all(
        (ends[0] <= value) & (value <= ends[1]) & (abs(value - np.sin(new[:, 0])) <= bound)
    )
    assert_allclose(bound, abs(ends - value).max(axis=0))
    with pytest.warns(AssumptionWarning, match="amplitude"):
        assert not model.set_params(assume=BandLimited(0.5, 6)).fit(X, y).certified_


def test_it_warns_where_it_may_be_off_by_the_whole_range():
    model = AutoExtrapolator().fit(X, noise(3).cumsum())
    with pytest.warns(ExtrapolationWarning, match="whole range"):
        model.predict([[200]])


@each_regressor
@pytest.mark.parametrize(
    ("points", "at"),
    [
        (np.repeat([1, 2, 4, 8.0], 3), 9),
        (np.repeat([1, 2, 4, 8.0], 3), 6),
        (np.r_[x[:15], x[-15:]], 5),
    ],
)
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_repeats_and_gaps_say_nothing_of_the_shape_elsewhere(model, points, at):
    Y = 1 / (1 + ((points[:, None] - 5) / 5) ** 2) + 0.003 * noise(4, (len(points), 10))
    low, high = clone(model).fit(points[:, None], Y).predict_interval([[at]])
    truth = 1 / (1 + ((at - 5) / 5) ** 2)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.8


@each_regressor
def test_the_last_digit_is_a_floor_on_the_noise(model):
    steps = np.arange(10.0)[:, None]
    model = clone(model).fit(steps, (7 + 0.02 * steps[:, 0]).round(2))
    assert 0.009 < np.diff(model.predict_interval([[10]]), axis=0) < 0.1
    assert 0.0029 < model.predict([[10]], return_std=True)[1] < 0.03


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator])
def test_a_stated_noise_level_reaches_the_interval(kind):
    low, high = kind(noise_level=0.2, noise="gaussian").fit(X, x / 3).predict_interval([[5]])
    assert_allclose(high - low, 2 * 1.645 * 0.2, rtol=0.15)


@pytest.mark.parametrize("model", REGRESSORS[:2], ids=repr)
def test_a_table_over_decades_points_to_auto(model):
    decades = np.geomspace(1, 1e4, 40)[:, None]
    with pytest.warns(UserWarning, match="AutoExtrapolator"):
        clone(model).fit(decades, np.log(decades[:, 0]))


@each_regressor
@pytest.mark.parametrize("rows", [[31], [0], [58, 59], [1], [9, 10, 11, 40]])
def test_wild_rows_are_named_and_can_be_dropped(model, rows):
    y, order = np.sin(x) + 0.01 * noise(5), np.random.default_rng(0).permutation(60)
    y[rows] = -999
    with pytest.warns(UserWarning, match="left out"):
        model = clone(model).set_params(outliers="drop").fit(X[order], y[order])
    assert sorted(order[model.outliers_]) == rows
    assert abs(model.predict([[5]])[0] - np.sin(5)) < 0.02


@pytest.mark.parametrize(
    ("points", "row"),
    [
        (np.repeat(x[::10], 4)[:, None], 13),
        (np.linspace(1, 9, 50_000)[:, None], 777),
        (np.random.default_rng(1).uniform(1, 9, (50_000, 1)), 777),
        (np.random.default_rng(2).uniform(1, 9, (300, 3)), 5),
    ],
)
def test_a_wild_row_among_repeats_many_rows_or_several_columns(points, row):
    y = np.sqrt(points).prod(axis=1) + 0.01 * noise(6, len(points))
    y[row] = 999
    with pytest.warns(UserWarning, match=f"row {row}"):
        assert ChebyshevExtrapolator(2).fit(points, y).outliers_.tolist() == [row]
    assert not ChebyshevExtrapolator(2, outliers="keep").fit(points, y).outliers_.size


@pytest.mark.parametrize("end", [np.argmin, np.argmax])
def test_many_unsorted_rows_are_sorted_only_for_a_wild_one(end):
    points = np.random.default_rng(3).uniform(-1, 1, 200_000)
    y = 1 / (1 + points**2)
    assert not _has_suspect(points, y)
    y[end(points)] -= 0.1
    assert _has_suspect(points, y)


@pytest.mark.parametrize(
    "y", [1 / (x - 0.99), np.exp(3 * x), (x / 4).round(), abs(x - 3), x > 5, noise(7)]
)
def test_honest_rows_are_not_named(y):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No polynomial was found")
        assert not ChebyshevExtrapolator().fit(X, 1.0 * y).outliers_.size


def test_dropping_a_row_ends_the_certificate():
    y = np.where(x == x[20], 50, np.sin(x))
    model = ChebyshevExtrapolator(assume=BandLimited(1, 6), noise_level=1e-9, outliers="drop")
    with pytest.warns(UserWarning, match="row 20"):
        assert not model.fit(X, y).certified_
    assert_allclose(model.predict([[9.1]]), np.sin(9.1), atol=1e-6)


def test_every_recipe_has_a_known_kind():
    assert {recipe.kind for recipe in RECIPES} == set(KINDS)


def test_a_span_out_the_interval_is_a_few_ranges_of_y_at_most():
    x = np.arange(60.0)
    y = 40 + 0.2 * x + 0.6 * np.maximum(x - 45, 0) + np.random.default_rng(0).normal(0, 0.2, 60)
    low, high = AutoExtrapolator().fit(x[:, None], y).predict_interval([[99]])
    assert low < 92 < high < y[-1] + 8 * np.ptp(y)
