import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import PolynomialFeatures

from sklearn_chebext import ChebyshevExtrapolator, ChebyshevFeatures

X = np.random.default_rng(0).uniform([0, -5, 100], [1, 5, 300], (40_000, 3))


def test_each_feature_is_what_its_name_says():
    features = ChebyshevFeatures(4, interaction_order=3).fit(X)
    names = features.get_feature_names_out(["a", "b", "c"])
    for name, values in zip(names[1:], features.transform(X).T[1:], strict=True):
        factors = [(int(factor[1]), "abc".index(factor[3])) for factor in name.split()]
        terms = [Chebyshev.basis(k, features.domain_[j])(X[:, j]) for k, j in factors]
        assert_allclose(values, np.prod(terms, axis=0), atol=1e-13)
    assert len(set(names)) == PolynomialFeatures(4).fit(X).n_output_features_


def test_order_is_that_of_coef():
    y = np.sin(X).sum(axis=1)
    model = ChebyshevExtrapolator(3).fit(X[:99], y[:99])
    assert_allclose(ChebyshevFeatures(3).fit_transform(X[:99]) @ model.coef_, model.predict(X[:99]))


@pytest.mark.parametrize("mode", ["continue", "constant", "linear"])
def test_extrapolation(mode):
    x, edge = np.array([-3.0, 1, 7]), np.array([0.0, 1, 4])
    features = ChebyshevFeatures(5, domain=(0, 4), extrapolation=mode).fit([[1], [2]])
    for k, values in enumerate(features.transform(x[:, None]).T):
        term = Chebyshev.basis(k, (0, 4))
        tangent = term(edge) + term.deriv()(edge) * (x - edge)
        assert_allclose(values, {"continue": term(x), "constant": term(edge)}.get(mode, tangent))


def test_error_mode_accepts_the_edges_only():
    features = ChebyshevFeatures(extrapolation="error").fit(X)
    assert np.abs(features.transform(X)).max() < 1 + 1e-14
    with pytest.raises(ValueError, match=r"Column 2 .* row 0"):
        features.transform([[0.5, 0, 301]])


def test_float32_is_kept_without_losing_digits():
    single = X[:, :1].astype(np.float32)
    result = ChebyshevFeatures(60).fit_transform(single)
    assert result.dtype == np.float32
    assert_allclose(result, ChebyshevFeatures(60).fit_transform(single.astype(float)), atol=1e-7)


def test_constant_column_and_weightless_rows():
    features = ChebyshevFeatures(2).fit([[7], [7], [9]], sample_weight=[1, 1, 0])
    assert_array_equal(features.transform([[7], [8]]), [[1, 0, -1]] * 2)


@pytest.mark.parametrize(
    "options",
    [{"degree": 10**9}, {"degree": 20, "interaction_order": 10}, {"interaction_order": 10**9}],
)
def test_huge_requests_are_refused_at_once(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        ChebyshevFeatures(**options).fit(np.eye(30))
