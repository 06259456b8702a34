"""From a reading back to x."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ExponentialDecay,
    RationalExtrapolator,
    Shape,
    inverse_predict,
)

x = np.linspace(1, 10, 30)
X = x[:, None]


def noise(deviation, n=30, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, n)


@pytest.mark.parametrize(
    ("kind", "sign"),
    [
        (ChebyshevExtrapolator, 1),
        (ChebyshevExtrapolatorCV, -1),
        (AutoExtrapolator, -1),
        (RationalExtrapolator, 1),
    ],
)
def test_the_prediction_at_the_answer_is_the_reading(kind, sign):
    model = kind().fit(X, sign * np.sqrt(x) + noise(0.002))
    true = np.array([0.9, 1, 2.2, 7, 10, 11])
    value, low, high = model.inverse_predict(np.append(sign * np.sqrt(true), np.nan))
    assert_allclose(model.predict(value[:-1, None]), sign * np.sqrt(true), atol=1e-6)
    assert np.all((low[:-1] < true) & (true < high[:-1]))
    assert np.isnan([value[-1], low[-1], high[-1]]).all()


def test_a_line_gets_fiellers_interval():
    y = 2 + 3 * x + noise(0.5)
    line = stats.linregress(x, y)
    s = np.std(y - line.intercept - line.slope * x, ddof=2)
    model = ChebyshevExtrapolator(1).fit(X, y)
    for y_error, variance in [(None, s**2), (0, 0), (s / 2, s**2 / 4)]:
        for end in np.ravel(model.inverse_predict(20, y_error=y_error)[1:]):
            of_line = s**2 * (1 / 30 + (end - x.mean()) ** 2 / (30 * x.var()))
            miss = abs(20 - line.intercept - line.slope * end)
            assert miss == pytest.approx(stats.t.ppf(0.95, 28) * np.sqrt(variance + of_line), 0.02)


def test_a_turn_needs_a_branch_and_a_branch_is_not_left():
    model = ChebyshevExtrapolator().fit(X, (x - 4) ** 2 + noise(0.01))
    with pytest.raises(ValueError, match=r"turns near (4|3\.9).*within"):
        model.inverse_predict([1])
    assert_allclose(model.inverse_predict([25]).value, 9, atol=0.01)
    assert_allclose(model.inverse_predict([1, 25], within=(1, 4)).value, [3, np.nan], atol=0.01)
    assert np.isnan(model.inverse_predict([-5])).all()


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (X, noise(1), {}, "flat"),
        (np.c_[x, np.cos(x)], x, {}, "one column"),
        (X, np.c_[x, x], {}, "one target"),
        (X, x, {"within": (5, 2)}, "low below high"),
        (X, x, {"within": 5}, "must be"),
        (X, x, {"y_error": -1}, "negative"),
    ],
)
def test_a_question_with_no_answer_is_refused(X, y, options, message):
    with pytest.raises(ValueError, match=message):
        ChebyshevExtrapolator().fit(X, y).inverse_predict([3], **options)


def test_dates_and_frames():
    days = pd.DataFrame({"day": pd.date_range("2025-01-01", periods=30, tz="Europe/Paris")})
    model = ChebyshevExtrapolator().fit(days, 100 - np.arange(30) + noise(0.05))
    frame = model.inverse_predict(pd.Series([90, None], dtype="Float64"), as_frame=True)
    assert frame.low[0] < days.day[10] < frame.high[0] < days.day[11]
    assert frame.loc[1].isna().all()
    assert pd.isna(model.inverse_predict([90], within=days.day[[15, 25]]).value[0])


def test_x_and_y_come_in_the_users_units():
    inner = TransformedTargetRegressor(ChebyshevExtrapolator(), func=np.log, inverse_func=np.exp)
    falling = FunctionTransformer(np.reciprocal, np.reciprocal)
    model = make_pipeline(falling, StandardScaler(), inner).fit(X, np.exp(3 / x + noise(1e-3)))
    value, low, high = inverse_predict(model, [np.e, np.nan], within=(2, 5), y_error=0.005)
    assert low[0] < 3 < high[0] < low[0] + 0.1 and np.isnan(value[1])
    with pytest.raises(ValueError, match="cannot be undone"):
        inverse_predict(make_pipeline(PCA(1), inner).fit(np.c_[x, x], x), [2])


ALTERNATING = np.resize([1, -1], 30)
STEP = np.sign(x - 5)
CLASSES = {
    "decay": ({"assume": ExponentialDecay()}, lambda x: np.exp(-x / 4)),
    "shape": (
        {"assume": Shape(slope=(0, None), curvature=(None, 0))},
        lambda x: np.minimum(x, 2 + x / 3),
    ),
    "band": ({"assume": BandLimited(1, 50)}, lambda x: np.sin(2 * np.pi * (x - 5) / 50)),
    "ellipse": ({"rho": 3, "Q": 10}, lambda x: np.exp(x / 9)),
}


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("decay", 1),
        ("decay", ALTERNATING),
        ("shape", -1),
        ("band", STEP),
        *(("ellipse", pattern) for pattern in (1, -1, ALTERNATING, STEP)),
    ],
)
def test_worst_case_noise_never_escapes_a_certified_range(name, pattern):
    stated, f = CLASSES[name]
    level = 1e-3
    model = make_pipeline(StandardScaler(), ChebyshevExtrapolator(noise_level=level, **stated))
    model = model if "rho" in stated else model[-1]
    model.fit(X, f(x) + 0.999999 * level * pattern)
    true = np.tile(np.linspace(1, 10, 100), 2)
    readings = f(true) + 0.999999 * level * np.repeat([1, -1], 100)
    _, low, high = inverse_predict(model, readings, within=(1, 10))
    assert np.all((low <= true) & (true <= high))
    assert np.median(high - low) < 0.2


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
def test_noise_that_grows_with_y_is_weighted_for(kind):
    standards = np.geomspace(1, 1000, 8).repeat(2)[:, None]
    for seed in range(5):
        y = 3 * standards[:, 0] * (1 + noise(0.04, 16, seed))
        model = kind().fit(standards, y)
        _, low, high = model.inverse_predict([3, 1500])
        assert model.predict([[1]]) == pytest.approx(3, rel=0.15)
        assert high[0] - low[0] < 1 and high[1] - low[1] > 20
    assert "noise grows with y" in " ".join(model.summary().split())
    assert "grows" not in kind().fit(X, x + noise(0.1)).summary()


@pytest.mark.parametrize("points", [[0, 50, 100], [0, 30, 60, 100], [0, 25, 50, 75, 100]])
@pytest.mark.parametrize("f", [lambda x: x + x**2 / 800, np.sqrt, lambda x: x / (30 + x)])
def test_a_few_standards_do_as_well_as_joining_the_dots(points, f):
    points = np.array(points, float)
    grid = np.linspace(0, 100, 41)
    error = np.abs(
        AutoExtrapolator().fit(points[:, None], f(points)).predict(grid[:, None]) - f(grid)
    )
    assert error.mean() < 1.02 * np.abs(np.interp(grid, points, f(points)) - f(grid)).mean()


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator])
def test_a_stated_line_gets_the_textbook_interval(kind):
    y = 2 + 3 * x + noise(0.5)
    line = stats.linregress(x, y)
    model = kind(assume=Shape(curvature=(0, 0))).fit(X, y)
    half = stats.t.ppf(0.95, 28) * line.intercept_stderr
    ends = np.ravel(model.predict_interval([[0]], y_error=0))
    assert_allclose(ends, [line.intercept - half, line.intercept + half], rtol=1e-3)


@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, AutoExtrapolator])
def test_two_standards_give_the_line_through_them(kind):
    assert_allclose(kind().fit([[0], [10]], [1, 3]).inverse_predict([1.5]).value, 2.5, atol=0.05)


def test_a_certified_range_may_be_open_at_both_ends():
    model = ChebyshevExtrapolator(assume=Shape(slope=(0, None)), noise_level=0.01).fit(X, x)
    assert model.inverse_predict([5], y_error=20)[1:] == (-np.inf, np.inf)


def test_a_streams_reading_may_be_as_noisy_as_its_noisiest_chunk():
    model = ChebyshevExtrapolator(rho=5, Q=20, domain=(1, 10))
    model.partial_fit(X, x, y_error=1e-4).partial_fit(X[:5], x[:5], y_error=0.1)
    _, low, high = model.inverse_predict([5.099])
    assert model.certified_ and low <= 5 <= high
