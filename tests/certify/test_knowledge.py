"""Assumptions, error bars, slopes and integrals, in the user's units."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_chebext as package
from sklearn_chebext import (
    AssumptionWarning,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    DampedModes,
    EdgeSplit,
)

REGRESSORS = [
    "ChebyshevExtrapolator",
    "ChebyshevExtrapolatorCV",
    "RationalExtrapolator",
    "AutoExtrapolator",
]
HOUR, START = np.timedelta64(1, "h"), np.datetime64("2024-05-01T00:00")
hours = np.arange(121) / 10
H, TIMES = hours[:, None], (START + np.arange(121) * np.timedelta64(6, "m"))[:, None]
y = (3 + np.sin(hours / 2)).round(4)


@pytest.mark.parametrize("period", [6 * HOUR, dt.timedelta(hours=6), pd.Timedelta("6h")])
@pytest.mark.parametrize("kind", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
def test_dates_and_numbers_give_the_same_certificate(period, kind):
    dated = kind(assume=BandLimited(2, period), noise_level=5e-5).fit(TIMES, y)
    plain = kind(assume=BandLimited(2, 6), noise_level=5e-5).fit(H, y)
    assert dated.certified_
    assert_allclose(dated.predict([[START + 13 * HOUR]], True), plain.predict([[13]], True), 1e-6)
    assert_allclose(plain.Q_, 2 * np.cosh(np.pi * (plain.rho_ - 1 / plain.rho_)))


def test_damped_modes_certify_cooling():
    model = ChebyshevExtrapolator(assume=DampedModes(80, 5), noise_level=0.005)
    value, bound = model.fit(H, (20 + 70 * np.exp(-hours / 7)).round(2)).predict([[13]], True)
    assert model.certified_
    assert abs(value[0] - 20 - 70 * np.exp(-13 / 7)) <= bound[0] < 0.3
    assert_allclose(model.Q_, 80 * np.exp(0.6 * (model.rho_ - 1 / model.rho_)))


def test_an_assumption_is_a_plain_value():
    model = ChebyshevExtrapolator(assume=BandLimited(2, 6), noise_level=5e-5)
    assert clone(model).assume == pickle.loads(pickle.dumps(model)).assume == BandLimited(2, 6)
    assert BandLimited(2, 6) != DampedModes(2, 6)
    assert b"sklearn_chebext._" not in pickle.dumps(model)
    grid = {"assume": [BandLimited(2, 1), BandLimited(2, 10)]}
    search = GridSearchCV(model.set_params(out_of_reach="ignore"), grid, cv=EdgeSplit(1)).fit(H, y)
    assert search.best_params_ == {"assume": BandLimited(2, 10)}


@pytest.mark.parametrize(
    ("assume", "culprit"),
    [
        (BandLimited(0.5, 6), "amplitude=0.5"),
        (BandLimited(2, 30), "shortest_period=30"),
        (DampedModes(2, 9), "shortest_time=9"),
    ],
)
def test_a_contradiction_is_told_in_the_users_terms(assume, culprit):
    with pytest.warns(AssumptionWarning, match=culprit) as caught:
        assert not ChebyshevExtrapolator(assume=assume, noise_level=5e-5).fit(H, y).certified_
    assert "rho" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BandLimited(-1, 6), "amplitude"),
        (lambda: BandLimited(1, "6h"), "shortest_period"),
        (lambda: DampedModes(1, np.nan), "shortest_time"),
        (lambda: ChebyshevExtrapolator(assume=BandLimited(2, 6)).fit(TIMES, y), "timedelta"),
        (lambda: ChebyshevExtrapolator(assume=BandLimited(2, HOUR)).fit(H, y), "a number"),
        (lambda: ChebyshevExtrapolator(assume=BandLimited(2, 6), Q=3).fit(H, y), "not both"),
        (lambda: ChebyshevExtrapolator(assume=BandLimited(2, 6)).fit(H * [1, 2], y), "one column"),
        (lambda: ChebyshevExtrapolator().fit(TIMES, y).derivative(TIMES), "per must name"),
        (lambda: ChebyshevExtrapolator().fit(TIMES, y).derivative(TIMES, per=1), "timedelta"),
        (lambda: ChebyshevExtrapolator().fit(H, y).derivative(H, per=HOUR), "leave per out"),
        (lambda: ChebyshevExtrapolator().fit(H, y).derivative(H, 1.5), "order"),
        (lambda: ChebyshevExtrapolator().fit(H, y).integral(0, np.nan), "high"),
        (lambda: ChebyshevExtrapolator().fit(H, y).integral(START, 1), "low holds"),
        (lambda: ChebyshevExtrapolator().fit(H, y).integral([0, 1], [1, 2, 3]), "same length"),
    ],
)
def test_bad_statements_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("bars", [-y, y * np.inf, y * np.nan, y[1:], np.ones((2, 121)), "1"])
def test_bad_error_bars(name, bars):
    with pytest.raises(ValueError, match="y_error"):
        getattr(package, name)().fit(H, y, y_error=bars)


@pytest.mark.parametrize("name", REGRESSORS)
def test_the_interval_follows_the_error_bars(name):
    rng, bars = np.random.default_rng(0), 0.01 * 1.4**hours
    Y = 5 * H + bars[:, None] * rng.normal(size=(121, 30))
    model, new = getattr(package, name)().fit(H, Y, y_error=bars), H[[10, 60, 110]]
    low, high = model.predict_interval(new)
    assert_allclose(np.median(high - low, axis=1), 2 * 1.645 * bars[[10, 60, 110]], rtol=0.2)
    low, high = model.predict_interval(new, y_error=0)
    assert np.mean((low <= 5 * new) & (5 * new <= high)) > 0.75
    assert np.all(np.median(high - low, axis=1) < 2 * bars[[10, 60, 110]])
    assert_allclose(np.diff(model.predict_interval(new, y_error=100), axis=0), 331, rtol=0.03)


@pytest.mark.parametrize("noise", ["bounded", "gaussian"])
def test_the_bound_with_error_bars_is_the_textbook_sum(noise):
    bars = np.random.default_rng(1).uniform(0.01, 1, (121, 2))
    model = ChebyshevExtrapolator(2, rho=1e3, Q=1e-9, noise=noise).fit(H, 0 * bars, y_error=bars)
    for k, own in enumerate(bars.T):
        w = np.vander([13.0], 3) @ np.linalg.pinv(np.vander(hours, 3) / own[:, None])
        expected = abs(w).sum() if noise == "bounded" else 1.96 * np.linalg.norm(w)
        assert_allclose(model.predict_bound([[13]])[0, k], expected, rtol=1e-3)
    assert model.certified_.all()


def test_error_bars_are_routed():
    bars = np.linspace(0.01, 1, 121)
    with sklearn.config_context(enable_metadata_routing=True):
        model = ChebyshevExtrapolator(2).set_fit_request(y_error=True)
        make_pipeline(StandardScaler(), model).fit(H, y, y_error=bars)
    assert_allclose(model.coef_, np.polynomial.Chebyshev.fit(hours, y, 2, w=1 / bars).coef)


def test_slopes_and_integrals_of_dates():
    model = ChebyshevExtrapolator(assume=BandLimited(1, 12 * HOUR), noise_level=5e-5).fit(TIMES, y)
    for order, exact in ((1, np.cos(hours / 2) / 2), (2, -np.sin(hours / 2) / 4)):
        value, bound = model.derivative(TIMES, order, per=HOUR, return_bound=True)
        assert np.all((abs(value - exact) <= bound) & (bound < 0.02))
    assert_allclose(model.derivative(TIMES, 2, per=2 * HOUR), 4 * value)
    area, bound = model.integral(START + HOUR, START + 13 * HOUR, per=HOUR, return_bound=True)
    assert abs(area - 36 - 2 * (np.cos(0.5) - np.cos(6.5))) <= bound < 0.01
    assert_allclose(model.integral(START + 13 * HOUR, START + HOUR, per=HOUR), -area)


def test_calculus_agrees_with_numpy_for_several_targets():
    model = ChebyshevExtrapolator(7).fit(H, np.column_stack([y, y**2]))
    for k, polynomial in enumerate(model.to_polynomial()):
        assert_allclose(model.derivative(H, 3)[:, k], polynomial.deriv(3)(hours), atol=1e-12)
        assert_allclose(model.integral(1, hours)[:, k], polynomial.integ(lbnd=1)(hours), atol=1e-11)


def test_error_bars_on_few_rows_give_an_interval_near_the_size_of_the_noise():
    x, widths = np.linspace(1, 100, 25), []
    truth = np.sqrt(x)
    for seed in range(5):
        y = truth * np.random.default_rng(seed).normal(1, 0.03, len(x))
        model = ChebyshevExtrapolator().fit(x[:, None], y, y_error=0.03 * truth)
        widths.append(np.ptp(model.predict_interval([[103.0]])))
    noise_alone = 2 * 1.645 * 0.03 * np.sqrt(103)
    assert 0.9 < np.median(widths) / noise_alone < 2.5
