"""``partial_fit`` gives what ``fit`` would, in memory that does not grow."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator

x = np.linspace(0, 10, 12_000)
X = x[:, None]
NEW = np.array([[-0.3], [5.0], [10.3]])
y = 100 + np.sin(x) + np.random.default_rng(0).uniform(-1e-6, 1e-6, len(x))
KNOWN = {"rho": 3.0, "Q": 400.0, "noise_level": 1e-6, "domain": (0, 10)}
ORDERS = {
    "forward": np.array_split(np.arange(len(x)), 7),
    "backward": np.array_split(np.arange(len(x)), 7)[::-1],
    "shuffled": np.split(np.random.default_rng(1).permutation(len(x)), [1, 3, 5000]),
}


def stream(model, chunks, targets=y, weight=None):
    for rows in chunks:
        model.partial_fit(X[rows], targets[rows], None if weight is None else weight[rows])
    return model


def test_partial_fit_needs_a_domain():
    assert not hasattr(ChebyshevExtrapolator(), "partial_fit")
    assert hasattr(ChebyshevExtrapolator(domain=(0, 1)), "partial_fit")
    with pytest.raises(AttributeError, match=r"needs a domain.*domain=\(low, high\)"):
        ChebyshevExtrapolator().partial_fit(X, y)
    with pytest.raises(AttributeError, match="needs a domain"):
        ChebyshevExtrapolator.partial_fit(ChebyshevExtrapolator(), X, y)
    assert "y_error" in ChebyshevExtrapolator().get_metadata_routing().partial_fit.requests


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("degree", [16, "auto", "tightest"])
def test_any_order_gives_the_coefficients_of_fit(order, degree):
    weight = np.linspace(1, 50, len(x))
    model = stream(ChebyshevExtrapolator(degree, **KNOWN), ORDERS[order], weight=weight)
    whole = ChebyshevExtrapolator(model.degree_, **KNOWN).fit(X, y, weight)
    value, bound = model.predict(NEW, return_bound=True)
    assert_allclose(model.coef_, whole.coef_, atol=1e-12, rtol=0)
    assert_allclose(bound, whole.predict_bound(NEW), rtol=1e-3)
    assert model.certified_
    assert np.all(np.abs(value - 100 - np.sin(NEW[:, 0])) <= bound)


def test_auto_does_not_depend_on_the_order():
    models = [stream(ChebyshevExtrapolator(domain=(0, 10)), rows) for rows in ORDERS.values()]
    for model in models:
        value, bound = model.predict(NEW, return_bound=True)
        assert np.all((np.abs(value - 100 - np.sin(NEW[:, 0])) <= bound) & (bound < 1e-2))
        assert_allclose(model.coef_, models[0].coef_, atol=1e-12)


def test_memory_is_constant_on_a_memory_mapped_file(tmp_path):
    np.save(tmp_path / "rows.npy", np.column_stack([x, y]))
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r")
    sizes = []
    model = ChebyshevExtrapolator(16, domain=(0, 10))
    for start in range(4):
        sizes.append(len(pickle.dumps(model.partial_fit(rows[start::4, :1], rows[start::4, 1]))))
    assert max(sizes) < 1.02 * min(sizes)


@pytest.mark.parametrize("options", [{"degree": 16, **KNOWN}, {"domain": (0, 10)}], ids=str)
def test_it_continues_a_fit_and_a_saved_model(options):
    first = np.arange(len(x)) % 600 == 0
    model = pickle.loads(pickle.dumps(ChebyshevExtrapolator(**options).fit(X[first], y[first])))
    model.partial_fit(X[~first], y[~first])
    whole = clone(model).set_params(degree=model.degree_).fit(X, y)
    assert model.degree_ > 12
    assert_allclose(model.coef_, whole.coef_, atol=1e-12, rtol=0)


def test_targets_may_lack_different_rows():
    Y = np.ma.array([y, y - 50, -y]).T
    Y[2000:6000, 1] = Y[::3, 2] = np.ma.masked
    model = ChebyshevExtrapolator(12, **KNOWN)
    assert_allclose(
        stream(model, ORDERS["forward"], Y).coef_, clone(model).fit(X, Y).coef_, atol=1e-11
    )


def test_a_bad_chunk_leaves_the_stream_as_it_was():
    model = ChebyshevExtrapolator(16, **KNOWN).partial_fit(X, y)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"row 0.*outside domain=\(0, 10\)"):
        model.partial_fit([[11]], [0])
    with pytest.raises(ValueError, match="2 targets"):
        model.partial_fit([[1]], [[0, 0]])
    assert pickle.dumps(model) == before
    with pytest.raises(ValueError, match="changed since"):
        model.set_params(degree=20).partial_fit(X, y)


def test_a_later_chunk_can_withdraw_the_certificate():
    model = ChebyshevExtrapolator(16, **KNOWN).partial_fit(X, y)
    with pytest.warns(AssumptionWarning, match="noise_level"):
        assert not model.partial_fit(X, y + 0.01).certified_
