"""A saved model keeps what a user added to it, and gains what its base class has gained."""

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


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_users_attributes_survive_saving_whatever_they_hold(kind):
    model = kind().fit(X, y)
    own = {
        "_note": {"_type": "mine"},
        "_tags": [{"_type": "Terms", "n_columns": 1}],
        "_encoding": {"_type": ["not", "hashable"]},
    }
    vars(model).update(own)
    model._loop = []
    model._loop.append(model._loop)
    loaded = pickle.loads(pickle.dumps(model))
    assert {name: getattr(loaded, name) for name in own} == own
    assert loaded._loop[0] is loaded._loop


def test_a_subclass_that_does_not_set_its_parameters_is_told_so():
    class Tagged(sklearn_chebext.ChebyshevExtrapolator):
        def __init__(self, tag=None):
            self.tag = tag

    with pytest.raises(AttributeError):
        clone(Tagged("mine")).fit(X, y)


class Monthly(sklearn_chebext.ChebyshevForecaster):
    def __init__(self, horizon=3):
        super().__init__(horizon, season_length=12)


def test_a_saved_subclass_that_predates_a_parameter_can_be_fitted():
    old = Monthly()
    del old.verbose, old.id_column, old.outliers
    loaded = pickle.loads(pickle.dumps(old)).fit(X, y)
    assert loaded.season_length_ == 12
    assert_array_equal(loaded.forecast().values, Monthly().fit(X, y).forecast().values)
