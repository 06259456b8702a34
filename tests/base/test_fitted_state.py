"""Only fitting changes a fitted model, and many targets cost no more than each alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone

import sklearn_chebext as package
from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    RationalExtrapolator,
)

X, NEW = np.linspace(0, 3, 31)[:, None], [[1.05], [3.1]]
Y = np.column_stack([np.sin(X), np.exp(X / 3)]).round(4)
KNOWN = {"assume": BandLimited(3, 5), "noise_level": 5e-5}
REGRESSORS = [
    ChebyshevExtrapolator(),
    ChebyshevExtrapolator(domain=(0, 3), **KNOWN),
    ChebyshevExtrapolatorCV(),
    AutoExtrapolator(**KNOWN),
    RationalExtrapolator(),
    ChebyshevForecaster(),
]
each_regressor = pytest.mark.parametrize("model", REGRESSORS, ids=repr)


def answers(model):
    bars = {} if isinstance(model, ChebyshevForecaster) else {"y_error": 0.1}
    return np.array([model.predict(NEW), *model.predict_interval(NEW, **bars)])


@each_regressor
def test_neither_the_callers_arrays_nor_set_params_change_a_fit(model):
    arrays = [
        X.copy(),
        Y[:, 0].copy(),
        *[np.ones(31)] * (not isinstance(model, ChebyshevForecaster)),
    ]
    model = clone(model).fit(*arrays)
    expected = answers(pickle.loads(pickle.dumps(model)))
    for array in arrays:
        array *= -7
    changes = {"noise": "gaussian", "noise_level": 9, "assume": None, "degree": 1, "horizon": 9}
    model.set_params(**{k: v for k, v in changes.items() if k in model.get_params()})
    assert_array_equal(answers(model), expected)


@each_regressor
def test_verbose_reports_progress(model, capsys):
    clone(model).fit(X, Y[:, 0])
    assert capsys.readouterr() == ("", "")
    clone(model).set_params(verbose=1).fit(X, Y[:, 0])
    assert f"[{type(model).__name__}]" in capsys.readouterr().out


def test_what_an_interval_needs_is_fitted_once_and_not_saved(monkeypatch):
    model = ChebyshevExtrapolator().fit(X, Y)
    size, first = len(pickle.dumps(model)), model.predict_interval(NEW)
    assert len(pickle.dumps(model)) == size
    monkeypatch.setattr(package._ensemble.reference, "fit_ensemble", None)
    assert_array_equal(model.predict_interval(NEW), first)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_trusted_range_of_rough_targets():
    x = np.linspace(-1, 1, 80)[:, None]
    rough = np.hstack([abs(x), abs(x - 0.3) ** 1.5, np.cos(x).round(4)])
    model = ChebyshevExtrapolator(extrapolation="continue").fit(x, rough)
    alone = clone(model).fit(x, rough[:, 1])
    for tolerance in (0.5, 1e9):
        ranges = np.transpose(model.trusted_range(tolerance))
        assert_allclose(ranges[1], alone.trusted_range(tolerance), rtol=1e-3)
        for k, (low, high) in enumerate(ranges):
            grid = np.r_[low - 0.01, np.linspace(low, high), high + 0.01]
            is_within = model.predict_bound(grid[:, None])[:, k] <= tolerance
            assert is_within.tolist() == [False, *[True] * 50, False]


def test_a_high_degree_on_many_rows_is_within_the_limits():
    x = np.linspace(-1, 1, 10**6)
    model = ChebyshevExtrapolator(1001, outliers="keep").fit(x[:, None], np.sin(x).round(6))
    assert_allclose(model.predict([[0.5]]), np.sin(0.5), atol=1e-6)


def test_a_target_with_no_value_is_left_out_of_the_score():
    x = np.linspace(0, 1, 20)[:, None]
    model = ChebyshevExtrapolator(1, nan_policy="omit").fit(x, np.c_[x, -x])
    assert model.score(x, np.c_[x, np.nan * x]) == pytest.approx(1)
    with pytest.raises(ValueError, match="nothing to score"):
        model.score(x, np.nan * np.c_[x, x])
