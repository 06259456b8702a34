import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_chebext import (
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    EdgeSplit,
    ExtrapolationDisplay,
    GroupedExtrapolator,
    RationalExtrapolator,
    Shape,
    theory,
)

x = np.linspace(-1, 1, 101)
X, y = x[:, None], 1 / (1 + x**2)
KNOWN = {"rho": 2.3, "Q": 7.68, "noise_level": 1e-12}
TIMES = pd.date_range("2024-03-01", periods=101, freq="D")
MODELS = [
    ChebyshevExtrapolator(),
    ChebyshevExtrapolatorCV(),
    RationalExtrapolator(),
    ChebyshevForecaster(9),
]


def show(model, X=X, y=y, **options):
    return ExtrapolationDisplay.from_estimator(model.fit(X, y), X, y, **options)


def legend(display):
    return " ".join(text.get_text() for text in display.ax_.get_legend().get_texts())


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_line_is_the_function_past_the_edge(model):
    display = show(model)
    display.figure_.canvas.draw()
    grid, line = display.line_.get_data()
    near = np.abs(grid) < 1.05
    assert grid.max() > 1.1
    assert grid.min() == pytest.approx(-1 if isinstance(model, ChebyshevForecaster) else -1.4)
    assert_allclose(line[near], 1 / (1 + grid[near] ** 2), atol=1e-3)
    assert [edge.get_xdata()[0] for edge in display.edge_lines_] == [-1, 1]
    assert (display.bound_ is not None) == hasattr(model, "predict_bound")
    assert show(model, kind="coefficients").ax_.get_yscale() == "log"


@pytest.mark.parametrize(("options", "label"), [(KNOWN, "certified"), ({}, "estimated")])
def test_the_bound_says_what_it_is_and_cannot_ruin_the_axes(options, label):
    model = ChebyshevExtrapolator(25, **options)
    display = show(model, extend=1)
    assert display.bound_.get_label() == f"{label} bound"
    assert np.ptp(display.ax_.get_ylim()) < 3 * np.ptp(y)
    assert_allclose(
        [line.get_xdata()[0] for line in display.reach_lines_], model.reach_[0], atol=0.01
    )


def test_a_search_over_a_pipeline_is_drawn_in_the_users_units():
    pipeline = make_pipeline(
        StandardScaler(), ChebyshevExtrapolator(**KNOWN, out_of_reach="ignore")
    )
    search = GridSearchCV(pipeline, {"chebyshevextrapolator__degree": [4, 20]}, cv=EdgeSplit(1))
    display = show(search, 10 * X + 2000)
    assert_allclose(
        display.reach_lines_[1].get_xdata()[0], 2000 + 10 * theory.reach(2.3), atol=0.05
    )


@pytest.mark.parametrize("model", [MODELS[0], MODELS[3]], ids=repr)
@pytest.mark.parametrize(
    "table",
    [
        TIMES.to_numpy().astype("M8[D]")[:, None],
        pd.DataFrame({"t": TIMES.tz_localize("America/Lima")}),
        pd.DataFrame({"t": TIMES.to_period("D")}),
        pl.DataFrame({"t": TIMES.date.tolist()}),
    ],
    ids=["numpy", "aware", "periods", "polars"],
)
def test_dates_are_on_the_axis(model, table):
    display = show(model, table)
    display.figure_.draw_without_rendering()
    low, high = dates.num2date(display.ax_.get_xlim())
    assert (low.month, low.day, high.month) == (3, 1, 6)


def test_a_level_that_was_passed_is_not_just_said_to_be_out_of_sight():
    assert "reached already" in legend(show(ChebyshevExtrapolator(1), X, x, level=0.5))


def test_the_left_is_shown_only_as_far_as_asked():
    line = ChebyshevExtrapolator(1)
    assert_allclose(show(line, X + 1.05, x).view.grid[[0, -1]], [0, 2.45], atol=1e-12)
    assert_allclose(show(line, X + 1, x, extend=0.5).view.grid[[0, -1]], [-1, 3])
    assert_allclose(show(line, X, x, extend=(0, 0.5)).view.grid[[0, -1]], [-1, 2])
    assert_allclose(show(line, X, x, extend=0.5, level=9).view.grid[[0, -1]], [-1, 2])


def test_a_pole_on_the_left_does_not_set_the_vertical_axis():
    steep = 1 / (x + 1.1)
    assert show(RationalExtrapolator(), X, steep).ax_.get_ylim()[1] < 11
    assert show(RationalExtrapolator(), X, steep, extend=0.1).ax_.get_ylim()[1] > 15


@pytest.mark.parametrize("model", [RationalExtrapolator(), ChebyshevForecaster(9)], ids=repr)
@pytest.mark.parametrize("table", [np.arange(101.0)[:, None], TIMES.tz_localize("UTC")])
def test_the_plot_extends_to_the_crossing(model, table):
    """The line rises by 1 a day, so it reaches 160 on day 160."""
    rising = np.arange(101) + np.random.default_rng(0).normal(0, 0.1, 101)
    display = show(model, table, rising, level=160)
    first = display.ax_.convert_xunits(display.view.x[0])
    value, low, high = display.ax_.convert_xunits(display.view.crossing[1]) - first
    left, right = np.array(display.ax_.get_xlim()) - first
    assert value == pytest.approx(160, abs=2) and left == 0 < low <= high < right < 200
    assert ("horizon of the backtest" in legend(display)) == isinstance(model, ChebyshevForecaster)


@pytest.mark.parametrize("model", [RationalExtrapolator(), ChebyshevForecaster(9)], ids=repr)
@pytest.mark.parametrize(
    ("direction", "words"), [("down", "no crossing ahead"), ("up", "reached already")]
)
def test_the_legend_lists_no_range_that_is_not_drawn(model, direction, words):
    months = pd.period_range("2020-01", periods=101, freq="M")
    display = show(model, months, x, level=-5, direction=direction)
    assert words in legend(display) and "range" not in legend(display)


def test_one_target_and_one_column_of_several():
    frame = pd.DataFrame({"load": np.arange(101) % 3, "t": x})
    Y = pd.DataFrame({"a": y, "b": x**2 + 10 * frame["load"]})
    display = show(ChebyshevExtrapolator(2), frame, Y, feature="t", target=1)
    assert_allclose(display.scatter_.get_offsets()[:, 1], x**2 + 20, atol=1e-9)
    assert display.ax_.get_xlabel() == "t"


def test_a_gap_in_another_column_hides_only_its_sample():
    table = np.c_[np.arange(101.0) % 3, x]
    values = x + table[:, 0]
    table[50, 0] = np.nan  # in the middle row, at which that column would be held
    display = show(ChebyshevExtrapolator(1, nan_policy="omit"), table, values, feature=1)
    assert_allclose(display.view.prediction, display.view.grid, atol=1e-9)
    assert_allclose(display.view.y, np.where(x == 0, np.nan, x), atol=1e-9)


def test_coefficients_fall_under_the_envelope_to_the_noise_floor():
    points = np.linspace(-1, 1, 900)
    noisy = 1 / (1 + points**2) + 1e-6 * np.random.default_rng(0).normal(size=900)
    model = ChebyshevExtrapolator(**KNOWN | {"noise_level": 1e-6}, noise="gaussian")
    view = show(model, points[:, None], noisy, kind="coefficients").view
    assert_allclose(
        view.sizes[1:10:2], np.sqrt(2) * (1 + np.sqrt(2)) ** -np.arange(2.0, 11, 2), rtol=1e-2
    )
    assert_allclose(view.envelope[:2], 2 * 7.68 / np.array([2.3, 2.3**2]))
    assert 0.3 < np.median(view.sizes[25:]) / view.noise_floor < 2


def test_bad_arguments():
    with pytest.raises(TypeError, match="Ridge has no"):
        show(Ridge())
    for name, value in [("kind", "pie"), ("target", 2), ("extend", -1), ("direction", "up")]:
        with pytest.raises(ValueError, match=f"{name}="):
            show(ChebyshevExtrapolator(), **{name: value})


def test_optional_packages_are_not_needed():
    script = (
        "import sys; sys.modules.update(matplotlib=None, pandas=None, polars=None)\n"
        "import sklearn_chebext as package\n"
        "model = package.ChebyshevExtrapolator().fit([[0], [1], [2]], [0, 1, 2])\n"
        "package.ExtrapolationDisplay.from_estimator(model, [[0]], [0])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stderr.strip().endswith("pip install matplotlib")


def test_names_with_dollar_signs_stay_text():
    table = pd.DataFrame(
        {"$id^": ["a$_$"] * 20 + ["b"] * 20, "cost ($) % of ($)": [*range(20)] * 2}
    )
    values = pd.Series(np.arange(40.0), name="$\\frac{$")
    model = GroupedExtrapolator(ChebyshevExtrapolator(1), id_column="$id^").fit(table, values)
    display = ExtrapolationDisplay.from_estimator(model, table, values)
    display.figure_.canvas.draw()  # which would raise on each of these as mathematics
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == (table.columns[1], values.name)


def test_an_estimated_rho_is_not_called_certified():
    points = np.linspace(-1, 1, 40)[:, None]
    values = np.exp(points[:, 0])
    model = ChebyshevExtrapolator(assume=Shape(slope=(0, None)), noise_level=0.005)
    display = ExtrapolationDisplay.from_estimator(
        model.fit(points, values), points, values, kind="coefficients"
    )
    assert model.certified_ and display.envelope_.get_label().startswith("estimated")


def test_a_plot_refuses_clipped_x():
    points = np.linspace(0, 10, 30)[:, None]
    model = make_pipeline(MinMaxScaler(clip=True), ChebyshevExtrapolator(1)).fit(
        points, points[:, 0]
    )
    with pytest.raises(ValueError, match="clips"):
        ExtrapolationDisplay.from_estimator(model, points, points[:, 0])


def test_a_level_of_one_target_on_an_axis_of_durations():
    display = show(RationalExtrapolator(), TIMES - TIMES[0], np.c_[y, x], target=1, level=2)
    assert display.ax_.get_xlabel() == "x (seconds)"
    assert display.view.crossing[1][0] == pytest.approx(150 * 86_400)
