"""A sparse or empty series does not stop the rest of its table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_chebext import ChebyshevForecaster, pad

SPARSE = np.array([1, 5, 12, 14, 22, 31, 34, 45, 51, 58])
CLOCKS = {
    "numbers": lambda k: k,
    "days": lambda k: pd.Timestamp("2025-03-01") + pd.to_timedelta(k, "D"),
    "aware hours": lambda k: pd.Timestamp("2025-03-29", tz="CET") + pd.to_timedelta(k, "h"),
}


def table(clock, **steps):
    """Series number j is near 10 j + 10."""
    counts = [len(each) for each in steps.values()]
    X = pd.DataFrame(
        {"id": np.repeat(list(steps), counts), "t": clock(np.concatenate(list(steps.values())))}
    )
    levels = np.repeat(10.0 * np.arange(1, len(steps) + 1), counts)
    return X, levels + np.random.default_rng(0).normal(0, 0.1, len(X))


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_a_sparse_series_takes_the_step_of_the_table(clock):
    # The sparse series is the longest, so the step must come from a later one.
    X, y = table(clock, a=np.arange(8), slow=SPARSE)
    times, values, _, _ = ChebyshevForecaster(3, id_column="id").fit(X, y).forecast()
    assert list(pd.Index(times[:, 1])) == list(clock(np.arange(59, 62)))
    assert_allclose(values, [[10, 20]] * 3, atol=0.5)


def test_series_that_are_all_sparse_show_the_step_together():
    X, y = table(CLOCKS["numbers"], a=SPARSE, b=SPARSE + 1, c=SPARSE + 2, new=np.array([3, 10]))
    times = ChebyshevForecaster(id_column="id").fit(X, y).forecast().times
    assert times.tolist() == [[59, 60, 61, 11]]


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_series_that_cannot_be_fitted_are_nan_and_change_no_other(clock):
    steps = np.arange(40.0)
    X, y = table(clock, a=steps, b=steps, c=steps[:30], d=SPARSE + np.sqrt(SPARSE), e=steps)
    y[X.id == "a"] = np.nan
    is_good, good = X.id.isin(["b", "c", "e"]).to_numpy(), [1, 2, 4]
    alone = ChebyshevForecaster(3, id_column="id").fit(X[is_good], y[is_good])
    with pytest.warns(UserWarning, match="no values in series 'a'.*step.* series 'd'") as seen:
        model = ChebyshevForecaster(3, id_column="id").fit(X, y)
    assert len(seen) == 1
    model = pickle.loads(pickle.dumps(model))

    found, expected = model.forecast(), alone.forecast()
    assert_array_equal(found.times, expected.times[:, [0, 0, 1, 0, 2]])
    pairs = [
        *zip(found[1:], expected[1:], strict=True),
        (model.simulate(4, random_state=0), alone.simulate(4, random_state=0)),
        (model.backtest_error_.T, alone.backtest_error_.T),
    ]
    for ours, theirs in pairs:
        assert_array_equal(ours[..., good], theirs)
        assert np.isnan(ours[..., [0, 3]]).all()
    assert len(model.fits_) == len(model.season_length_) == 5
    assert (model.window_ == 0).tolist() == [True, False, False, True, False]

    assert_array_equal(model.predict(X)[is_good], alone.predict(X[is_good]))
    assert np.isnan(model.predict_interval(X[~is_good])).all()
    assert model.score(X, y) == alone.score(X[is_good], y[is_good])

    levels = np.array([0, 20.1, 1000, 0, 49.9])
    with pytest.warns(UserWarning, match="unknown for series 'a' and 'd'"):
        crossing = model.crossing(levels)
    for ours, theirs in zip(crossing, alone.crossing(levels[good]), strict=True):
        assert list(map(str, ours[good])) == list(map(str, theirs))
        assert pd.isna(ours[[0, 3]]).all()


def test_an_empty_column_of_y_is_nan():
    X = np.arange(20)[:, None]
    Y = np.c_[np.full(20, np.nan), X]
    with pytest.warns(UserWarning, match="no values in target 0"):
        model = ChebyshevForecaster(2).fit(X, Y)
    assert_allclose(model.forecast().values, [[np.nan, 20], [np.nan, 21]])
    assert_allclose(model.predict([[21]]), [[np.nan, 21]])
    assert len(model.outliers_) == 2
    with pytest.warns(UserWarning, match="unknown for target 0"):
        assert_array_equal(model.crossing([0, 20.5]).value, [np.nan, 21])
    with pytest.warns(UserWarning, match="no values in 1 of its 2 series"):
        assert_allclose(pad(Y, 1, axis=0)[[0, -1]], [[np.nan, -1], [np.nan, 20]])


def test_a_table_with_nothing_to_fit_is_refused():
    X, y = table(CLOCKS["numbers"], a=SPARSE + np.sqrt(SPARSE), b=np.sqrt(SPARSE))
    with pytest.raises(ValueError, match="no regular step"):
        ChebyshevForecaster(id_column="id").fit(X, y)
    with pytest.raises(ValueError, match="y is missing in every"):
        ChebyshevForecaster(id_column="id").fit(X, y * np.nan)
