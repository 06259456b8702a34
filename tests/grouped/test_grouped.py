"""GroupedExtrapolator on tables of related curves."""

import pickle
import re

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ExtrapolationDisplay,
    ExtrapolationWarning,
    GroupedExtrapolator,
    RationalExtrapolator,
    Shape,
    predict_interval,
)
from sklearn_chebext._grouped import pooling
from sklearn_chebext._grouped_extrapolator import MAX_IDS

SIZES = np.linspace(8, 12, 8)[[0, 1, 2, 3, 5, 6, 7, 4]]


def growth(x, size):
    return size / (1 + np.exp(5 - x))


def table_of(curves):
    """Stack (x, y) pairs into a long table."""
    ids = np.repeat(np.arange(len(curves)), [len(x) for x, _ in curves])
    x, y = (np.concatenate(each) for each in zip(*curves, strict=True))
    return pd.DataFrame({"unit": ids, "x": x}), y


def logistic_family(n_seen=9):
    """Seven whole curves, and an eighth that has not begun to level off."""
    rng = np.random.default_rng(0)
    x = np.linspace(0, 10, 21)
    curves = [(x, growth(x, size) + rng.normal(0, 0.01, 21)) for size in SIZES]
    return table_of([*curves[:-1], (x[:n_seen], curves[-1][1][:n_seen])])


def small_family():
    """Two whole curves of the logistic family, and its short one, as units 0 to 2."""
    X, y = logistic_family()
    is_kept = X.unit >= 5
    return X[is_kept].assign(unit=X.unit - 5), y[is_kept]


def rows(unit, *x):
    return pd.DataFrame({"unit": unit, "x": x})


def grouped(*args, **options):
    return GroupedExtrapolator(*args, id_column="unit", **options)


@pytest.fixture(scope="module")
def fitted():
    return grouped().fit(*logistic_family())


def test_a_short_curve_levels_off_as_the_others_did(fitted):
    ahead = rows(7, 5.0, 7.0, 10.0)
    truth = growth(ahead.x, SIZES[-1])
    low, high = fitted.predict_interval(ahead)
    assert_allclose(fitted.predict(ahead), truth, rtol=0.03)
    assert np.all((low < truth) & (truth < high) & (high - low < 1.5))
    with pytest.warns(ExtrapolationWarning, match="whole range"):
        fitted.estimators_[7].predict(ahead[["x"]])


def test_the_prediction_is_continuous_and_goes_on_past_the_longest_curve(fitted):
    x = np.linspace(3.5, 14, 2101)
    values = fitted.predict(rows(7, *x))
    low, high = fitted.predict_interval(rows(7, *x))
    assert np.abs(np.diff(values)).max() < 0.02
    assert values[-1] == pytest.approx(SIZES[-1], rel=0.05)
    assert high[-1] - low[-1] > (high - low)[x <= 10][-1]


def test_a_crossing_is_where_the_prediction_reaches_the_level(fitted):
    value, low, high = (each[7] for each in fitted.crossing(6, direction="up"))
    assert fitted.predict(rows(7, value)) == pytest.approx(6)
    assert low < 5 - np.log(SIZES[-1] / 6 - 1) < high < low + 1
    assert np.array(fitted.crossing(6, direction="up"))[:, 0] == pytest.approx(10)


def test_the_order_of_rows_and_the_units_do_not_matter(fitted):
    X, y = logistic_family()
    order = np.random.default_rng(0).permutation(len(y))
    other = grouped().fit(X.assign(x=3 * X.x).iloc[order], 100 * y[order])
    assert_allclose(other.predict(rows(7, 21.0)), 100 * fitted.predict(rows(7, 7.0)), rtol=1e-3)


def test_the_left_side_is_pooled_too():
    X, y = logistic_family()
    model = grouped().fit(X.assign(x=-X.x), y)
    assert model.predict(rows(7, -9.0)) == pytest.approx(growth(9, SIZES[-1]), rel=0.03)
    found = model.crossing(6, direction="up", until=-20)
    assert found.low[7] < np.log(SIZES[-1] / 6 - 1) - 5 < found.high[7]


def test_curves_that_start_on_different_dates_are_lined_up_by_age():
    age = np.arange(20)
    starts = pd.Timestamp("2025-01-01") + pd.to_timedelta([0, 35, 11, 80, 52, 97, 150], "D")
    curves = [
        (start + pd.to_timedelta(age, "D"), (3 + k / 5) * np.sin(age / 5))
        for k, start in enumerate(starts)
    ]
    X, y = table_of([*curves[:-1], (curves[-1][0][:4], curves[-1][1][:4])])
    model = grouped().fit(X, y)
    assert model.predict(rows(6, curves[-1][0][18])) == pytest.approx(curves[-1][1][18], abs=0.2)


def test_remaining_life_counts_the_slow_units_that_have_not_failed_yet():
    """All are watched for 110 hours, so only the faster ones have reached the failure level."""
    lives = np.linspace(80, 150, 15)
    wear = np.linspace(0, 1, 25)
    curves = [(life * wear, 1 / (1.1 - wear)) for life in lives]
    curves = [(x[x <= 110], y[x <= 110]) for x, y in curves]
    young = (140 * wear[:8], 1 / (1.1 - wear[:8]))
    found = grouped().fit(*table_of([*curves, young])).crossing(9.5, direction="up")
    share_of_life = 1.1 - 1 / 9.5
    assert found.value[-1] == pytest.approx(140 * share_of_life, rel=0.05)
    assert_allclose(found.value[7:-1], lives[7:] * share_of_life, rtol=0.05)


@pytest.mark.parametrize(("n_seen", "estimator"), [(1, RationalExtrapolator()), (2, None)])
def test_one_or_two_rows_lean_on_the_others(n_seen, estimator):
    model = grouped(estimator).fit(*logistic_family(n_seen))
    (low,), (high,) = model.predict_interval(rows(7, 10.0))
    assert 4 < low < SIZES[-1] < high < 16
    assert model.crossing(5, direction="up").value[7] == pytest.approx(5, abs=0.7)
    assert "8 curves" in model.summary()
    (low,), (high,) = model.predict_interval(rows(7, (n_seen - 1) / 2 + 1e-3))
    assert high - low > 0.02  # the noise, just past the edge


def test_a_curve_unlike_the_others_follows_itself():
    X, y = logistic_family()
    y[X.unit == 7] = 3 - X.x[X.unit == 7] + np.random.default_rng(1).normal(0, 0.01, 9)
    model = grouped().fit(X, y)
    (low,), (high,) = model.predict_interval(rows(7, 7.0))
    assert low < -4 < high
    assert model.predict(rows(7, 7.0)) == pytest.approx(-4, abs=0.3)


def test_a_new_id_gets_the_typical_curve_and_a_warning(fitted):
    with pytest.warns(ExtrapolationWarning, match="never saw series 99"):
        (value,) = fitted.predict(rows(99, 10.0))
    with pytest.warns(ExtrapolationWarning):
        (low,), (high,) = fitted.predict_interval(rows(99, 10.0))
    assert value == pytest.approx(10, abs=0.5)
    assert 6 < low < 8.2 and 11.8 < high < 14


def test_one_bad_curve_is_named_and_does_not_stop_the_table():
    X, y = small_family()
    clean = y.copy()
    y[X.unit == 1] = np.nan
    y[3] = np.nan  # only a gap
    with pytest.warns(UserWarning, match="series 1: .*will be NaN"):
        model = grouped().fit(X, y)
    assert model.estimators_[1] is None
    assert_array_equal(np.isnan(model.predict(X)), X.unit == 1)
    assert model.score(X, clean) > 0.999
    assert "1, whose answers are NaN" in model.summary()
    with pytest.warns(UserWarning, match="series 1: .*unknown"):
        assert np.isnan(model.crossing(6, direction="up").value).tolist().count(True) == 1


def test_a_cause_that_is_common_to_all_curves_is_an_error():
    X, y = logistic_family()
    with pytest.raises(ValueError, match="noise_level"):
        grouped(AutoExtrapolator(noise_level=-1)).fit(X, y)
    with pytest.raises(ValueError, match="just the ids and one column"):
        grouped().fit(X.assign(more=1), y)
    with pytest.raises(ValueError, match="y must be one column"):
        grouped().fit(X, np.c_[y, y])
    with pytest.raises(ValueError, match="limit is 20,000"):
        grouped().fit(rows(np.arange(MAX_IDS + 1), *np.ones(MAX_IDS + 1)), np.ones(MAX_IDS + 1))


def test_the_curves_warnings_come_once_with_their_ids():
    x = np.arange(40.0)
    curves = [
        (x, x + np.random.default_rng(k).normal(0, 0.1, 40) + 50 * (x == 7)) for k in range(3)
    ]
    with pytest.warns(UserWarning, match="In series 0: .*row.*series 1 and 2") as caught:
        grouped().fit(*table_of(curves))
    assert len(caught) == 1


def test_a_row_with_a_large_error_bar_or_no_weight_barely_counts():
    X, y = logistic_family()
    X, y = X[42:], y[42:]
    is_wrong = (X.x == 7) & (X.unit < 5)
    keeps = AutoExtrapolator(outliers="keep", jumps="keep")
    for options in ({"y_error": np.where(is_wrong, 50, 0.03)}, {"sample_weight": 1.0 * ~is_wrong}):
        model = grouped(keeps).fit(X, y + 20 * is_wrong, **options)
        assert model.predict(rows(7, 7.0)) == pytest.approx(growth(7, SIZES[-1]), rel=0.04)


CERTIFIED = ChebyshevExtrapolator(assume=Shape(slope=(0, 3.2)), noise_level=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_without_pooling_each_curve_gets_what_it_would_alone():
    X, y = logistic_family()
    X, y = X[-12:], y[-12:]
    model = grouped(CERTIFIED, pool=False).fit(X, y)
    own = X.unit == 7
    alone = pickle.loads(pickle.dumps(CERTIFIED)).fit(X[own][["x"]], y[own])
    ahead = rows(7, 2.0, 4.3)
    assert model.certified_.all()
    for method in ("predict", "predict_interval", "predict_bound", "predict_enclosure"):
        assert_array_equal(getattr(model, method)(ahead), getattr(alone, method)(ahead[["x"]]))
    assert_array_equal(np.array(model.crossing(5, until=11))[:, 1], alone.crossing(5, until=11))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pooled_guess_is_not_certified_but_stays_inside_the_enclosure():
    x = np.arange(12.0)
    steep = [(x, np.where(x < 5, x, 3 * x - 10) + k) for k in range(2)]
    gentle = ChebyshevExtrapolator(1, assume=Shape(slope=(0, 1.2)), noise_level=0.01)
    model = grouped(gentle).fit(*table_of([*steep, (x[:3], x[:3])]))
    ahead = rows(2, 8.0, 11.0)
    _, high = model.estimators_[2].predict_enclosure(ahead[["x"]])
    assert model.estimators_[2].certified_ and not model.certified_[2]
    assert np.all(model.predict(ahead) <= high)
    assert model.crossing(12, direction="up", until=14).low[2] > 10
    with pytest.raises(AttributeError, match="pool=False"):
        model.predict_bound(ahead)


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table, pd.DataFrame])
def test_dates_with_a_zone_come_back_in_the_same_library(library):
    days = pd.date_range("2025-01-01", periods=30, tz="Europe/Paris")
    X = {
        "unit": ["a"] * 30 + ["b"] * 12,
        "day": [*days.to_pydatetime(), *days[:12].to_pydatetime()],
    }
    y = np.r_[np.arange(30), 2 * np.arange(12)] + np.random.default_rng(0).normal(0, 0.05, 42)
    model = grouped().fit(library(X), y)
    frame = model.crossing(50, direction="up", as_frame=True)
    assert type(frame) is type(library(X))
    frame = frame if library is pd.DataFrame else frame.to_pandas()
    assert list(frame) == ["unit", "value", "low", "high"]
    assert_allclose((frame["value"] - days[0]) / pd.Timedelta("1D"), [50, 25], atol=1)
    assert "Europe/Paris" in model.summary()


def test_it_wraps_pipelines_and_other_regressors():
    X, y = logistic_family()
    scaled = make_pipeline(StandardScaler(), AutoExtrapolator())
    for estimator in (scaled, LinearRegression()):
        model = grouped(estimator).fit(X, y)
        assert model.predict(rows(7, 9.0)) == pytest.approx(growth(9, SIZES[-1]), rel=0.1)
    line = np.arange(20.0)
    model = grouped(scaled, pool=False).fit(*table_of([(line, line), (line, 2 * line)]))
    assert_allclose(model.crossing(50).value, [50, 25], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_search_over_a_pipeline_prefers_to_pool():
    X, y = logistic_family(21)
    X, y = X[-63:], y[-63:]
    is_test = ((X.unit == 7) & (X.x > 4)).to_numpy()
    split = [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    pipeline = make_pipeline(FunctionTransformer(), grouped())
    search = GridSearchCV(pipeline, {"groupedextrapolator__pool": [False, True]}, cv=split)
    assert search.fit(X, y).best_params_ == {"groupedextrapolator__pool": True}
    low, high = predict_interval(search, rows(7, 10.2))
    assert low < growth(10.2, SIZES[-1]) < high


def test_saving_and_threads_change_nothing(capsys):
    fitted = grouped().fit(*small_family())
    ahead = rows(2, 3.0, 6.0, 30.0)
    saved = skops.io.dumps(fitted)
    trusted = skops.io.get_untrusted_types(data=saved)
    assert not [name for name in trusted if "._grouped." in name]
    with joblib.parallel_config("threading"):
        threaded = grouped(n_jobs=2, verbose=1).fit(*small_family())
    assert "curve 3 of 3" in capsys.readouterr().out
    for model in (pickle.loads(pickle.dumps(fitted)), skops.io.loads(saved, trusted), threaded):
        assert_allclose(model.predict_interval(ahead), fitted.predict_interval(ahead), rtol=1e-9)


def test_the_display_draws_the_others_behind_the_chosen_curve(fitted):
    X, y = logistic_family()
    display = ExtrapolationDisplay.from_estimator(fitted, X, y, at={"unit": 7})
    assert len(display.other_lines_) == 7
    assert len(display.scatter_.get_offsets()) == 9
    assert display.line_.get_xydata()[-1] == pytest.approx([10, SIZES[-1]], rel=0.03)
    by_position = ExtrapolationDisplay.from_estimator(fitted, X, y, target=7, level=6)
    assert by_position.crossing_ is not None
    assert ExtrapolationDisplay.from_estimator(fitted, X, y).bound_ is not None


def test_the_others_are_drawn_by_their_samples():
    """An outline would lose the ripple and the spike."""
    x = np.arange(100.0)
    other = x / 30 + np.sin(x) + 9 * (x == 70)
    X, y = table_of([(x, np.where(x == 3, np.nan, other)), (x[:20], x[:20] / 30)])
    X, y = X[::-1], y[::-1]
    model = grouped(ChebyshevExtrapolator(1, outliers="keep")).fit(X, y)
    (line,) = ExtrapolationDisplay.from_estimator(model, X, y, target=1).other_lines_
    assert_array_equal(line.get_xydata(), np.c_[x, other][x != 3])


def test_each_member_predicts_a_donor_as_if_it_were_absent():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(7, 2))
    rise = rng.normal(size=(6, 3))
    kernel = features @ features.T
    found = pooling._kernel_ridge(kernel[None], rise)[0]
    for curve in range(7):
        others = np.flatnonzero(np.arange(6) != curve)
        ridge = Ridge(1, fit_intercept=False).fit(features[others], rise[others])
        assert_allclose(found[curve], ridge.predict(features[[curve]])[0])


def test_an_unfinished_curve_keeps_its_pace():
    values = np.outer(np.linspace(1, 2, 40), np.arange(1, 6))
    is_known = np.ones(values.shape, bool)
    is_known[:10, 2:] = False
    filled = pooling.fill_unfinished(np.where(is_known, values, np.nan), is_known, np.zeros(40))
    assert_allclose(filled, values, rtol=0.08)


def test_units_that_are_short_of_their_knee_are_not_promised_a_long_life():
    """Each fades slowly, and then fast. The young ones alone show no sign of the second phase."""
    rng = np.random.default_rng(0)
    lives = rng.uniform(600, 1500, 18)
    ages = np.append(np.full(10, 1.02), rng.uniform(0.35, 0.6, 8))
    curves = []
    for life, age in zip(lives, ages, strict=True):
        x = np.arange(0, age * life, 30)
        late = np.maximum(x / life - 0.7, 0) / 0.3
        fade = 0.25 * (1 - np.exp(-12 * x / life)) + 0.15 * x / life + 0.6 * late**2
        curves.append((x, 1 - 0.2 * fade + rng.normal(0, 0.002, len(x))))
    value, low, _ = grouped().fit(*table_of(curves)).crossing(0.8, direction="down")
    assert np.all(value[10:] < 1.6 * lives[10:])
    assert np.sum(low[10:] <= lives[10:]) >= 7


@pytest.mark.parametrize("pool", [True, False])
def test_a_curve_whose_last_rows_leap_past_the_level_is_named(pool):
    rng = np.random.default_rng(0)
    x = np.arange(60.0)
    curves = [(x, 20 + k + 0.3 * x + rng.normal(0, 0.2, 60)) for k in range(3)]
    curves.append((x[:40], curves[0][1][:40] + 40 * (x[:40] >= 37)))
    with pytest.warns(UserWarning, match="series 3.*jumps to a new level"):
        model = grouped(pool=pool).fit(*table_of(curves))
    value = model.crossing(60, direction="up").value
    assert value[3] == pytest.approx(39)
    assert np.all(value[:3] > 80)
    assert re.search(r"Jumps:? +in 3", model.summary())


def test_a_warning_names_rows_by_their_place_in_the_table():
    x = np.arange(40.0)
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 40))
    X, y = table_of([(x, x + noise[0]), (x, x + noise[1] + 50 * (x == 20))])
    y[45] = np.nan
    with pytest.warns(UserWarning, match="In series 1: y is far off the rest in row 19\\."):
        grouped().fit(X[::-1], y[::-1])


def test_noisy_units_that_wear_alike_get_their_remaining_life():
    rng = np.random.default_rng(3)
    lives = rng.integers(150, 300, 9)
    left = np.array([0, 0, 0, 0, 0, 0, 40, 50, 60])
    curves = []
    for life, to_go in zip(lives, left, strict=True):
        x = np.arange(life - to_go, 0, -2.0)
        curves.append((x, (x / life) ** 3 + rng.normal(0, 0.05, len(x))))
    value, low, _ = grouped().fit(*table_of(curves)).crossing(1, direction="up")
    assert np.mean(np.abs(value - lives)[6:] / left[6:]) < 0.15
    assert np.all(low[6:] < lives[6:])


def test_a_curve_that_has_sped_up_goes_its_own_way():
    unit = 1e300  # whose square overflows
    rng = np.random.default_rng(0)
    x = np.arange(100.0)
    curves = [(x, 30 + k + (0.15 + k / 70) * x) for k in range(7)]
    curves.append((x[:60], 40 + 0.2 * x[:60] + 0.6 * np.maximum(x[:60] - 45, 0)))
    X, y = table_of(curves)
    model = grouped().fit(X, unit * (y + rng.normal(0, 0.2, len(y))))
    later = X[-1:].assign(**{X.columns[1]: 80.0})
    low, high = np.ravel(model.predict_interval(later)) / unit
    assert low < 77 < high and model.predict(later) / unit > 70


def test_a_warning_of_predict_names_rows_by_their_place_in_its_table():
    model = grouped(ChebyshevExtrapolator(6), pool=False).fit(*small_family())
    with pytest.warns(ExtrapolationWarning, match="In series 1: .*first row 2"):
        model.predict(pd.DataFrame({"unit": [0, 1, 1], "x": [5, 5, 90]}))


def test_columns_may_be_named_by_each_others_positions():
    X = pd.DataFrame({1: [0, 0, 1, 1], 0: [0.0, 1.0, 0.0, 1.0]})
    model = GroupedExtrapolator(LinearRegression(), id_column=1).fit(X, [0, 1, 5, 7])
    assert_allclose(model.predict(X), [0, 1, 5, 7], atol=1e-12)


def test_a_few_days_in_arrow_have_a_summary():
    X = pa.table({"unit": [0] * 5, "day": pd.date_range("2024", periods=5).date})
    assert "2024-01-05 05:00" in grouped(ChebyshevExtrapolator(1)).fit(X, np.arange(5.0)).summary()


def test_an_infinite_cell_is_named_by_its_row_in_the_table():
    X, y = logistic_family()
    y[65] = np.inf
    with pytest.raises(ValueError, match="row 65"):
        grouped().fit(X, y)


def test_curves_that_differ_only_in_size_give_a_narrow_interval():
    x = np.arange(30.0)
    X = np.c_[np.repeat(range(4), 30), np.tile(x, 4)]
    y = np.outer([2, 3, 5, 4], np.tanh(x / 9)).ravel()
    y += np.random.default_rng(0).normal(0, 0.05, 120)
    low, high = GroupedExtrapolator(id_column=0).fit(X[:102], y[:102]).predict_interval([[3, 29]])
    assert 3.3 < low < 4 * np.tanh(29 / 9) < high < 4.7
