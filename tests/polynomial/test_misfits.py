"""A default fit follows its samples, or says that it does not."""

import itertools
import warnings

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    DampedModes,
    ExtrapolationWarning,
    RationalExtrapolator,
)

quietly = pytest.mark.filterwarnings("ignore::UserWarning")
ADVICE = {"expected_warning": UserWarning, "match": "AutoExtrapolator"}


def noise(sd, n, seed=0):
    return np.random.default_rng(seed).normal(0, sd, n)


@quietly
@pytest.mark.parametrize("seed", range(12))
def test_the_default_degree_is_near_the_best_between_the_samples(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(20, 400))
    x = np.linspace(-1, 1, n) if seed % 3 else np.append([-1, 1], rng.uniform(-1, 1, n - 2))
    rate, centre = rng.uniform(4, 18), rng.uniform(-0.5, 0.5)
    shape = [lambda u: 1 / (1 + u**2), np.sin, lambda u: np.exp(-(u**2) / 4), np.tanh][seed % 4]
    y = shape(rate * (x - centre)) + 10 ** rng.uniform(-6, -1) * rng.normal(size=n)
    between = (np.sort(x)[1:] + np.sort(x)[:-1]) / 2

    def error(values):
        return np.abs(values - shape(rate * (between - centre))).mean()

    best = min(error(Chebyshev.fit(x, y, d)(between)) for d in range(int(2 * np.sqrt(n))))
    assert error(ChebyshevExtrapolator().fit(x[:, None], y).predict(between[:, None])) < 2 * best


def test_a_peak_is_followed_and_continued():
    X = np.linspace(-1, 1, 200)[:, None]
    model = ChebyshevExtrapolator().fit(X, 1 / (1 + 30 * X[:, 0] ** 2))
    assert_allclose(model.predict([[0.0], [1.5]]), [1, 1 / 68.5], rtol=1e-3)


def test_a_ratio_that_misses_warns():
    X = np.linspace(-1, 1, 300)[:, None]
    with pytest.warns(**ADVICE):
        RationalExtrapolator().fit(X, np.sin(40 * X[:, 0]) + noise(1e-3, 300))


@pytest.mark.parametrize("side", [-1, 1])
def test_a_plateau_stays_level(side):
    x = np.array([0, 1, 2, 3, 6, 12, 20, 40, 60, 80, 100])
    with pytest.warns(UserWarning, match="ensemble predicts among them too"):
        model = ChebyshevExtrapolator().fit(side * x[:, None], (9 * x / (x + 1.5)).round(2))
    new = np.array([30, 50, 70, 90, 120])
    assert_allclose(model.predict(side * new[:, None]), 9 * new / (new + 1.5), atol=0.05)


@quietly
def test_a_plateau_does_not_swing_between_sparse_samples():
    x = np.geomspace(1, 100, 8)
    model = ChebyshevExtrapolator().fit(x[:, None], 1 - np.exp(-x / 3) + noise(0.003, 8))
    assert_allclose(model.predict([[45], [80]]), 1, atol=0.05)


@pytest.mark.parametrize("estimator", [ChebyshevExtrapolator, RationalExtrapolator])
def test_ordinary_curves_do_not_warn(estimator):
    for seed, f in enumerate([np.exp, np.sin, np.square, np.tanh, np.negative] * 2):
        x = np.linspace(0, 2, 15 + 20 * seed)
        assert (
            estimator().fit(x[:, None], f(x) + noise(0.01, len(x), seed)).score(x[:, None], f(x))
            > 0.98
        )


def test_a_prediction_that_the_assumption_rules_out_warns():
    t = np.linspace(0, 40, 400)
    y = (np.sin(t / 2) + 0.1 * np.sin(t)).round(2)
    model = ChebyshevExtrapolator(40, assume=BandLimited(1.2, 4), noise_level=0.005).fit(
        t[:, None], y
    )
    model.predict(t[:, None])
    with pytest.warns(ExtrapolationWarning, match="rules out"):
        assert abs(model.predict([[41.5]])[0]) > 1.4


def test_a_damped_mode_may_be_large_before_the_samples():
    t = np.linspace(0, 5, 100)
    model = ChebyshevExtrapolator(12, assume=DampedModes(1, 1), noise_level=1e-9)
    assert_allclose(model.fit(t[:, None], np.exp(-t)).predict([[-1]]), np.e, rtol=1e-3)


def test_the_interval_of_a_good_fit_is_the_noise_among_the_samples():
    X = np.linspace(-1, 1, 1500)[:, None]
    truth = np.cos(45 * X[:, 0])
    low, high = ChebyshevExtrapolator(70).fit(X, truth + noise(1e-4, 1500)).predict_interval(X)
    new = truth + noise(1e-4, 1500, 1)
    assert np.median(high - low) == pytest.approx(2 * 1.645e-4, rel=0.1)
    assert np.mean((low < new) & (new < high)) == pytest.approx(0.9, abs=0.03)


@quietly
@pytest.mark.parametrize("estimator", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
@pytest.mark.parametrize("levels", [(3, 3, 3), (3, 3, 3, 3), (4, 4, 3), (2, 3, 5), (3, 12), (5, 5)])
def test_factorial_designs(estimator, levels):
    X = np.array(list(itertools.product(*(np.linspace(-1, 1, count) for count in levels))))
    y = 5 + X[:, 0] + 2 * X[:, -1] ** 2 - X[:, 1] ** 2 + 1.5 * X[:, 0] * X[:, 1]
    model = estimator(interaction_order=2).fit(X, y + noise(0.02, len(y)))
    assert model.score(X, y) > 0.995


@quietly
@pytest.mark.parametrize("estimator", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
@pytest.mark.parametrize("levels", [3, 4, 5])
def test_a_few_replicated_levels(estimator, levels):
    x = np.repeat(np.linspace(0, 2, levels), 4)
    model = estimator().fit(x[:, None], (x - 0.8) ** 2 + noise(0.02, len(x)))
    assert model.score(x[:, None], (x - 0.8) ** 2) > 0.99


@pytest.mark.parametrize(("n_rows", "n_columns"), [(60, 12), (150, 30)])
def test_default_folds_on_many_columns(n_rows, n_columns):
    for seed in range(2):
        X = np.random.default_rng(seed).uniform(0, 1, (2 * n_rows, n_columns))
        y = 8 * (X[:, 2] - 0.5) ** 2 + X[:, 0] + noise(0.02, len(X))
        assert ChebyshevExtrapolatorCV().fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.97


def daily_peaks():
    """Return a table whose hour needs a high degree, and whose day needs a low one."""
    day, hour = np.divmod(np.arange(24 * 21.0), 24)
    y = day / 20 + 3 * np.exp(-((hour - 13) ** 2) / 5) + noise(0.1, 504)
    return np.c_[day, hour, day % 7], y


@pytest.mark.parametrize("estimator", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
def test_columns_that_need_different_degrees_are_followed(estimator):
    X, y = daily_peaks()
    assert estimator().fit(X, y).score(X, y) > 0.97


def test_a_degree_that_cannot_be_scored_is_passed_over():
    X = np.linspace(1, 9, 40)[:, None]
    search = ChebyshevExtrapolatorCV(range(3), scoring="neg_mean_gamma_deviance")
    with pytest.warns(UserWarning, match=r"Degrees \[1\] could not be scored"):
        assert search.fit(X, 1 + X[:, 0] ** 2 + noise(0.01, 40)).degree_ == 2
    assert search.cv_results_["rank_test_score"].tolist() == [2, 3, 1]


def test_no_score_at_all_is_an_error():
    X = np.arange(8.0)[:, None]
    with pytest.raises(ValueError, match="no degree a score"):
        ChebyshevExtrapolatorCV(range(3), cv=LeaveOneOut(), scoring="r2").fit(X, X[:, 0])


def test_a_scorer_that_takes_no_weights():
    X = np.linspace(0, 4, 40)[:, None]
    search = ChebyshevExtrapolatorCV(range(3), scoring=lambda m, X, y: -abs(m.predict(X) - y).max())
    assert search.fit(X, X[:, 0] ** 2, y_error=0.01).degree_ == 2
    with pytest.warns(UserWarning, match="unweighted"):
        assert search.fit(X, X[:, 0] ** 2, 1 + X[:, 0]).degree_ == 2


@quietly
@pytest.mark.parametrize(
    "estimator", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV, AutoExtrapolator]
)
def test_a_column_that_varies_only_by_rounding_is_constant(estimator):
    x = np.linspace(0, 10, 50)
    model = estimator().fit(np.c_[x, (x + 0.7) - x], 3 * x + noise(0.01, 50))
    assert_allclose(model.predict([[4, 0.7], [4, 0.700001]]), 12, atol=0.02)


def test_honest_rows_are_seldom_outliers():
    rng, X = np.random.default_rng(0), np.arange(22.0)[:, None]
    growth = np.exp(X * rng.uniform(0.1, 0.4, 400) + 0.1 * rng.normal(size=(22, 400)))
    with warnings.catch_warnings(action="ignore"):
        named = ChebyshevExtrapolator(2).fit(X, growth).outliers_
    assert np.mean([len(rows) > 0 for rows in named]) <= 0.01
    for _ in range(20):
        skewed = np.c_[rng.lognormal(0, 1.5, 60), rng.random(60)]
        assert not len(
            ChebyshevExtrapolator(1).fit(skewed, skewed.sum(axis=1) + noise(0.3, 60)).outliers_
        )


@pytest.mark.parametrize("noise_level", [5e-4, "auto"])
@pytest.mark.parametrize("estimator", [ChebyshevExtrapolator, AutoExtrapolator])
def test_only_rows_that_break_the_assumption_are_dropped(estimator, noise_level):
    t = np.arange(70.0)
    model = estimator(assume=BandLimited(1, 3), noise_level=noise_level, outliers="drop")
    pulse = (np.sinc((t - 33) / 6) ** 4).round(3)
    with warnings.catch_warnings(action="ignore"):
        assert not len(model.fit(t[:, None], pulse).outliers_)
        assert model.fit(t[:, None], pulse + 90 * (t == 10)).outliers_.tolist() == [10]


def test_features_less_those_of_the_origin_fit_through_it():
    X = np.linspace(2, 5, 20)[:, None]
    features = ChebyshevFeatures(2, include_bias=False).fit(X)
    origin = features.transform([[0]])
    line = LinearRegression(fit_intercept=False).fit(features.transform(X) - origin, 3 * X - X**2)
    assert_allclose(line.predict(features.transform([[0], [7]]) - origin), [[0], [-28]], atol=1e-9)
