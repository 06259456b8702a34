"""Further columns of X, which are known in advance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_chebext import ChebyshevForecaster, ExtrapolationDisplay, ExtrapolationWarning

rng = np.random.default_rng(0)
days = pd.date_range("2024-01-01", periods=154)
X = pd.DataFrame({"offer": rng.random(154) < 0.15, "day": days, "heat": rng.uniform(0, 30, 154)})
X.loc[[139, 143], "offer"] = True
X.loc[140:142, "offer"] = False
truth = (20 * (days.day_of_week == 5) + 50 * X.offer + 0.05 * (X.heat - 10) ** 2).to_numpy()
y = truth + rng.normal(0, 1, 154)
past, future = X[:140], X[140:]


@pytest.fixture(scope="module")
def model():
    return ChebyshevForecaster(14).fit(past, y[:140])


def test_effects_are_found_and_are_no_outliers(model):
    assert_allclose(model.predict(future), truth[140:], atol=1.5)
    assert model.season_length_ == 7
    assert model.outliers_.size == model.jumps_.size == 0
    assert model.score(future, y[140:]) > 0.99


def test_future_rows_in_any_order(model):
    frame = model.forecast(X=future[::-1], as_frame=True)
    assert_array_equal(frame["day"], future["day"])
    assert_allclose(frame["value"], model.predict(future))
    assert_allclose(frame[["low", "high"]].T, model.predict_interval(future))
    assert_allclose(model.forecast(3, X=X).values, frame["value"][:3])


def test_paths_and_crossings_follow_the_regressors(model):
    paths = model.simulate(200, X=future, random_state=0)
    assert_allclose(np.median(paths, axis=0), truth[140:], atol=2)
    assert model.crossing(48, X=future, direction="down").value == days[140]
    # The last sample had an offer, and so is above the level already.
    assert model.crossing(48, X=future, direction="up").value == days[139]


def test_saved_model_and_summary(model):
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict(future), model.predict(future))
    words = loaded.summary().split()
    assert float(words[words.index("offer") + 1]) == pytest.approx(50, abs=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(), "'offer'.*'heat'"),
        (lambda m: m.simulate(5), "'offer'"),
        (lambda m: m.crossing(9), "'offer'"),
        (lambda m: m.forecast(X=future.drop(142)), "2024-05-22"),
        (lambda m: m.forecast(X=past), "2024-05-20"),
        (lambda m: m.predict(future.assign(heat=np.nan)), "2024-05-20 for column 'heat'"),
        (lambda m: m.forecast(X=pd.concat([future, future.assign(heat=1.0)])), "several rows"),
        (lambda m: m.fit(X.assign(sky="blue"), y), "column 'sky'"),
        (lambda m: m.fit(X.assign(heat=X.heat.shift()), y), "'heat', as in row 0"),
        (lambda m: ExtrapolationDisplay.from_estimator(m, past, y[:140]), "regressors"),
    ],
)
def test_refusals(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_a_far_value_warns(model):
    with pytest.warns(ExtrapolationWarning, match="86 in column 'heat'"):
        model.forecast(X=future.assign(heat=86.0))


def test_constants_and_copies_change_nothing(model):
    wide = X.assign(one=1, copy=2 * X.heat + 1)
    found = ChebyshevForecaster(14).fit(wide[:140], y[:140]).predict(wide[140:])
    assert_allclose(found, model.predict(future), atol=1e-3)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_each_id_has_its_own_effects(library):
    module = pytest.importorskip(library)
    build = module.table if library == "pyarrow" else module.DataFrame

    def table(frame):
        return build({name: frame[name].to_numpy() for name in frame})

    both = pd.concat([X.assign(shop=7, y=y), X.assign(shop=8, y=-y)]).sample(frac=1, random_state=0)
    values = both.pop("y").to_numpy()
    is_past = both.index < 140
    model = ChebyshevForecaster(14, id_column="shop").fit(table(both[is_past]), values[is_past])
    ahead = both[~is_past]
    assert_allclose(model.forecast(X=table(ahead)).values, np.outer(truth[140:], [1, -1]), atol=1.5)
    assert model.score(table(ahead), values[~is_past]) > 0.99
    with pytest.raises(ValueError, match="2024-05-20 of series 8"):
        model.forecast(X=table(ahead[ahead.shop == 7]))


def test_targets_with_their_own_gaps_in_an_array():
    array = np.c_[np.arange(154), X.offer, X.heat]
    targets = np.c_[y, np.full(154, np.nan), -y][:140]
    targets[30:40, 2] = np.nan
    with pytest.warns(UserWarning, match="target 1"):
        model = ChebyshevForecaster(14).fit(array[:140], targets)
    assert_allclose(model.predict(array[140:]), np.outer(truth[140:], [1, np.nan, -1]), atol=2)


@pytest.mark.filterwarnings("ignore:X repeats its times")
def test_readings_at_one_time_may_differ_in_a_regressor():
    array = np.c_[np.repeat(np.arange(40), 2), np.tile([0, 1], 40)]
    values = 10 * array[:, 1] + np.random.default_rng(1).normal(0, 0.1, 80)
    model = ChebyshevForecaster().fit(array, values)
    value, std = model.predict([[40, 1], [40, 0]], return_std=True)
    assert_allclose(value, [10, 0], atol=0.2)
    assert std.max() < 0.3


def test_an_effect_may_multiply_and_a_closed_day_stays_zero():
    exact = np.exp(np.arange(154) / 50) * (1 + X.offer.to_numpy()) * (days.day_of_week != 6)
    values = exact * np.random.default_rng(2).lognormal(0, 0.01, 154)
    model = ChebyshevForecaster(7).fit(past, values[:140])
    assert_allclose(model.predict(future[:7].assign(offer=True))[-1], 0)
    assert_allclose(model.predict(future[:7]), exact[140:147], rtol=0.1)


def test_an_effect_seen_once_widens_the_interval():
    array = np.c_[np.arange(100), np.arange(100) == 40]
    model = ChebyshevForecaster().fit(array, 20 * array[:, 1] + (y - truth)[:100])
    value, std = model.predict([[100, 0], [100, 1]], return_std=True)
    assert value[1] == pytest.approx(20, abs=3)
    # One sample measures the effect to within one standard deviation of the noise, which is 1.
    assert std[1] ** 2 - std[0] ** 2 == pytest.approx(1, abs=0.5)


def test_a_search_over_a_pipeline_that_encodes_text():
    text = X.assign(offer=np.where(X.offer, "yes", "no"))
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["offer"]), remainder="passthrough"
    ).set_output(transform="pandas")
    pipeline = make_pipeline(encode, ChebyshevForecaster(14))
    grid = {"chebyshevforecaster__season_length": [1, 7]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2, test_size=14)).fit(text, y)
    assert search.best_score_ > 0.98


@pytest.mark.parametrize("on_holiday", [0, 40])
def test_a_flag_may_replace_the_days_value(on_holiday):
    rng = np.random.default_rng(1)
    dates = pd.date_range("2023-01-02", periods=294)
    is_holiday = np.isin(np.arange(294), [*rng.choice(280, 10, replace=False), 282, 285])
    week = np.array([200, 210, 190, 220, 300, 60, 40])[dates.day_of_week]
    sales = np.where(is_holiday, on_holiday, week) * rng.normal(1, 0.03, 294)
    table = pd.DataFrame({"day": dates, "holiday": is_holiday})
    model = ChebyshevForecaster(14).fit(table[:280], sales[:280])
    assert_allclose(model.forecast(X=table[280:]).values, sales[280:], rtol=0.12, atol=1)
    assert "sets the value" in model.summary()


def test_the_interval_covers_an_effect_that_kept_time_with_the_season():
    dates = pd.date_range("2023-01-02", periods=147)
    offer = dates.day_of_week == np.where(np.arange(147) < 140, 4, 1)
    sales = 100 + 40 * offer + np.random.default_rng(0).normal(0, 2, 147)
    table = pd.DataFrame({"day": dates, "offer": offer})
    _, _, low, high = ChebyshevForecaster(7).fit(table[:140], sales[:140]).forecast(X=table[140:])
    assert low[1] < 140 < high[1] and low[4] < 100 < high[4] and high[0] - low[0] < 12


@pytest.mark.parametrize("unit", [1, 1e100, 1e-100])
def test_a_far_price_gets_no_negative_forecast_and_a_wide_interval(unit):
    rng = np.random.default_rng(0)
    table = np.c_[np.arange(101), np.append(rng.uniform(9, 11, 100), 20)]
    sales = unit * (1000 - 150 * (table[:100, 1] - 10) + rng.normal(0, 5, 100))
    model = ChebyshevForecaster().fit(table[:100], sales)
    with pytest.warns(UserWarning, match="fit saw only"):
        _, value, _, high = model.forecast(X=table[100:])
    assert value == 0 and high / unit > 500
    assert model.predict([[100, 10.5]]) / unit == pytest.approx(925, abs=5)


def test_too_many_regressors_are_refused():
    with pytest.raises(ValueError, match="limit is 1,000"):
        ChebyshevForecaster().fit(np.arange(20 * 1002.0).reshape(20, -1), np.arange(20))


def test_a_crossing_passes_over_last_rows_that_lack_y_and_regressors():
    is_read = np.arange(140) < 138
    rows = past.assign(heat=past.heat.where(is_read))
    model = ChebyshevForecaster(14).fit(rows, np.where(is_read, y[:140], np.nan))
    assert model.crossing(y[137] + 40, X=future, direction="up").value == days[143]
