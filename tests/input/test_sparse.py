"""A sparse X gives what the same dense X gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    ChebyshevForecaster,
    EdgeSplit,
    GroupedExtrapolator,
)

steps = np.arange(40.0)
X = np.c_[steps, steps % 3 == 0]
y = np.sqrt(1 + steps) + X[:, 1] + np.random.default_rng(0).normal(0, 0.01, 40)


@pytest.mark.parametrize(
    "model",
    [
        ChebyshevExtrapolator(),
        ChebyshevExtrapolatorCV(range(3), cv=EdgeSplit(), scoring="r2"),
        AutoExtrapolator(),
        ChebyshevFeatures(),
        ChebyshevForecaster(2),
        GroupedExtrapolator(id_column=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_sparse_equals_dense(model):
    method = "predict" if hasattr(model, "predict") else "transform"
    expected = getattr(clone(model).fit(X, y), method)(X)
    fitted = clone(model).fit(sparse.csr_matrix(X), y)
    assert_allclose(getattr(fitted, method)(sparse.coo_array(X)), expected)


def test_a_sparse_y_is_refused():
    with pytest.raises(TypeError, match=r"y = y\.toarray"):
        ChebyshevExtrapolator().fit(X, sparse.csr_array(y[:, None]))
