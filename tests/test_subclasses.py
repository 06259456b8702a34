"""A subclass keeps working when its base class gains a parameter."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone

import sklearn_chebext

PUBLIC = [getattr(sklearn_chebext, name) for name in sklearn_chebext.__all__]
ESTIMATORS = [kind for kind in PUBLIC if isinstance(kind, type) and issubclass(kind, BaseEstimator)]
X = np.arange(30.0)[:, None]
y = np.sqrt(X[:, 0] + 20).round(4)


def output(model):
    return model.transform(X) if hasattr(model, "transform") else model.predict(X)


@pytest.mark.parametrize("base", ESTIMATORS)
def test_a_subclass_that_sets_no_parameter_gets_the_defaults(base):
    class Tagged(base):
        def __init__(self, tag=None):
            self.tag = tag

    model = clone(Tagged("mine")).fit(X, y)
    assert model.get_params() == {"tag": "mine"}
    assert_array_equal(output(model), output(base().fit(X, y)))


class Monthly(sklearn_chebext.ChebyshevForecaster):
    def __init__(self, horizon=3):
        super().__init__(horizon, season_length=12)


def test_a_saved_subclass_that_predates_a_parameter_can_be_fitted():
    old = Monthly()
    del old.verbose, old.id_column, old.outliers
    loaded = pickle.loads(pickle.dumps(old)).fit(X, y)
    assert loaded.season_length_ == 12
    assert_array_equal(loaded.forecast().values, Monthly().fit(X, y).forecast().values)
