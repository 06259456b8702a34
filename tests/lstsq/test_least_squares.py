"""The fit itself, on every route, against numpy and mpmath."""

import pickle
import tracemalloc

import mpmath
import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebval, chebvander
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from sklearn_chebext import ChebyshevExtrapolator, ChebyshevFeatures, ExtrapolationWarning
from sklearn_chebext._lstsq import even_grid
from sklearn_chebext._utils.chebyshev import evaluate_series, term_sums

LOOSE = {"rho": 2.0, "Q": 1e3, "noise_level": 1.0}
N = 20_011
RNG = np.random.default_rng(0)
EVEN = np.linspace(-1, 1, N)
SEAMS = {  # name: (x, whether the closed-form Gram matrix applies)
    "even": (EVEN, True),
    "whole blocks": (np.arange(2.0**14), True),
    "short": (np.linspace(3, 7, 700), True),
    "descending": (EVEN[::-1], True),
    "offset": (1e9 + np.arange(N), True),
    "rounded timestamps": (1.7e9 + 0.1 * np.arange(N), True),
    "each twice": (np.tile(EVEN, 2), True),
    "badly rounded": (1e9 + EVEN, False),
    "nearly even": (EVEN + 1e-10 * RNG.normal(size=N), False),
    "one point off": (EVEN + 1e-9 * (np.arange(N) == N - 2), False),
    "one missing": (np.delete(EVEN, 777), False),
    "gap": (np.delete(EVEN, slice(9000, 10000)), False),
    "unsorted": (RNG.uniform(-3, 5, N), False),
    "repeats": (RNG.uniform(0, 5, 5 * N).round(3) ** 2, False),
    "one value half the time": (RNG.uniform(-5, 5, 5 * N).clip(None, 0), False),
}


def reference(x, y, degree, weight=None):
    u = 2 * (x - x.min()) / np.ptp(x) - 1
    root = np.ones(len(x)) if weight is None else np.sqrt(weight)
    q, r = np.linalg.qr(chebvander(u, degree) * root[:, None])
    return np.linalg.solve(r, q.T @ (y * root))


def signal(x):
    u = (x - x.min()) / np.ptp(x)
    return np.sin(9 * u) + 0.01 * np.random.default_rng(1).normal(size=len(x))


@pytest.mark.parametrize("name", SEAMS)
def test_fast_routes_match_qr_at_their_seams(name, monkeypatch):
    x, is_even = SEAMS[name]
    calls = []
    even_sums = even_grid.even_sums

    def counted(*args):
        calls.append(args)
        return even_sums(*args)

    monkeypatch.setattr(even_grid, "even_sums", counted)
    model = ChebyshevExtrapolator(30, **LOOSE).fit(x[:, None], signal(x))
    assert_allclose(model.coef_, reference(x, signal(x), 30), atol=1e-12, rtol=0)
    assert bool(calls) == is_even


@pytest.mark.parametrize("n", [50, N])
def test_weights_are_squares_of_numpys(n):
    x = EVEN[:: N // n]
    weight = np.random.default_rng(2).uniform(0.1, 5, len(x))
    model = ChebyshevExtrapolator(9, **LOOSE).fit(x[:, None], signal(x), weight)
    assert_allclose(model.coef_, Chebyshev.fit(x, signal(x), 9, w=weight**0.5).coef, atol=1e-13)


def test_ill_conditioned_data_get_a_stable_solver():
    x = np.append(np.random.default_rng(3).uniform(-1, 0.2, N), 1)
    model = ChebyshevExtrapolator(20, rho=3, Q=6, noise_level=0).fit(x[:, None], np.exp(x))
    assert np.linalg.cond(chebvander(x, 20)) > 1e9
    assert_allclose(model.predict(x[:, None]), np.exp(x), atol=1e-13, rtol=0)


def test_the_papers_highest_degree_on_a_long_grid():
    x = np.linspace(-1, 1, 360_001)
    coef = np.random.default_rng(4).normal(size=301) / 300
    model = ChebyshevExtrapolator(rho=1.01, Q=50, noise_level=1e-9).fit(
        x[:, None], chebval(x, coef)
    )
    assert_allclose(model.coef_, coef, atol=1e-13, rtol=0)


@pytest.mark.parametrize(
    ("degree", "n_series"), [(0, 1), (1, 3), (7, 1), (8, 3), (31, 1), (31, 6), (200, 3)]
)
def test_kernels_match_numpy(degree, n_series):
    rng = np.random.default_rng(degree)
    coef = rng.normal(size=(n_series, degree + 1))
    values = rng.normal(size=(n_series, N))
    terms = chebvander(EVEN, degree)
    for moments in (term_sums(EVEN, values, degree), even_grid.moments(values, degree)):
        assert_allclose(moments, values @ terms, atol=2e-13 * (degree + 10))
    for result in (evaluate_series(coef, EVEN), even_grid.evaluate(coef, N)):
        assert_allclose(result, coef @ terms.T, atol=1e-14 * (degree + 1) ** 2)


def test_monomial_coefficients_of_a_hard_problem():
    rng = np.random.default_rng(5)
    x = rng.uniform(-9, -3, 80)
    y = np.tanh(x + 6) + 3e-3 * rng.normal(size=80)
    with mpmath.workdps(80):
        powers = mpmath.matrix([[mpmath.mpf(t) ** k for k in range(11)] for t in x])
        exact = [float(c) for c in mpmath.qr_solve(powers, mpmath.matrix(y.tolist()))[0]]
    polynomial = ChebyshevExtrapolator(10).fit(x[:, None], y).to_polynomial()
    assert_allclose(polynomial.convert(kind=Polynomial).coef, exact, rtol=1e-11)


def test_several_columns_are_additive_and_ordered_by_column():
    X = np.vstack([np.random.default_rng(6).uniform(-1, 1, (60, 2)), [[-1, -1], [1, 1]]])
    y = chebval(X[:, 0], [5, 1, 2]) + chebval(X[:, 1], [0, 3, 4])
    assert_allclose(ChebyshevExtrapolator().fit(X, y).coef_, [5, 1, 2, 3, 4])


def test_redundant_columns_change_nothing():
    x = np.linspace(0, 1, 40)
    flag = np.arange(40) % 2
    X = np.column_stack([x, 2 * x, flag, np.ones(40)])
    model = ChebyshevExtrapolator(3).fit(X, x**3 + flag)
    value, bound = model.predict([[1.1, 2.2, 1, 1]], return_bound=True)
    assert_allclose(value, 1.1**3 + 1)
    assert np.isfinite(bound[0])


@pytest.mark.parametrize("n", [90, 5000])
@pytest.mark.parametrize("options", [{}, {"degree": "tightest"}, LOOSE], ids=str)
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_each_target_gets_what_it_would_alone(n, options):
    rng = np.random.default_rng(7)
    x = np.linspace(0, 2, n)
    Y = np.ma.array([np.sin(4 * x), 1e6 * np.exp(x) * bool(options != LOOSE), x, np.abs(x - 1)]).T
    Y += 1e-4 * rng.normal(size=Y.shape)
    Y[-9:, 2] = np.ma.masked
    new = [[1.0], [2.01]]
    model = ChebyshevExtrapolator(**options, out_of_reach="ignore")
    model.fit(x[:, None], Y)
    for k in range(4):
        alone = ChebyshevExtrapolator(**options, out_of_reach="ignore").fit(x[:, None], Y[:, k])
        assert model.degree_[k] == alone.degree_
        assert_array_equal(model.domain_[k], alone.domain_)
        assert_allclose(model.coef_[k, : alone.degree_ + 1], alone.coef_, atol=1e-8)
        assert not model.coef_[k, alone.degree_ + 1 :].any()
        assert_allclose(model.predict_bound(new)[:, k], alone.predict_bound(new), rtol=1e-3)
        assert_allclose(np.array(model.predict_interval(new))[..., k], alone.predict_interval(new))


@pytest.mark.parametrize("options", [{}, {"degree": 30, **LOOSE}], ids=str)
@pytest.mark.parametrize("grid", ["even", "unsorted", "repeats"])
def test_memory_and_saved_size(options, grid):
    x = np.linspace(0, 1, 10**6) if grid == "even" else np.random.default_rng(0).random(10**6)
    x = x.round(5) if grid == "repeats" else x
    y = signal(x)
    ChebyshevExtrapolator().fit(x[:99, None], y[:99])  # fills the caches
    tracemalloc.start()
    model = ChebyshevExtrapolator(**options).fit(x[:, None], y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * (x.nbytes + y.nbytes)
    assert len(pickle.dumps(model)) < 50_000


def test_out_of_reach_policies():
    X = np.linspace(-1, 1, 50)[:, None]
    new = [[1.1], [1.3], [-5]]
    model = ChebyshevExtrapolator(1, **LOOSE).fit(X, X[:, 0])
    with pytest.warns(ExtrapolationWarning, match="2 of 3 rows") as caught:
        model.predict(new)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match="reach_"):
        model.set_params(out_of_reach="raise").predict(new)
    assert_allclose(model.set_params(out_of_reach="nan").predict(new), [1.1, np.nan, np.nan])
    assert_allclose(model.set_params(out_of_reach="ignore").predict(new), [1.1, 1.3, -5])


def test_trusted_range_ends_where_the_bound_reaches_the_tolerance():
    X = np.linspace(10, 20, 200)[:, None]
    model = ChebyshevExtrapolator("tightest", rho=3, Q=50, noise_level=1e-9).fit(X, np.sin(X / 2))
    low, high = (end[0] for end in model.trusted_range(1e-3))
    assert low < 10 < 20 < high
    assert model.predict_bound(np.linspace(low, high, 999)[:, None]).max() <= 1e-3
    assert model.predict_bound([[low - 1e-6], [high + 1e-6]]).min() > 1e-3
    assert_allclose(np.ravel(model.trusted_range(np.inf)), model.reach_.ravel())
    with pytest.warns(ExtrapolationWarning, match="everywhere"):
        assert np.isnan(model.trusted_range(1e-12)).all()


def test_one_column_methods_say_so():
    model = ChebyshevExtrapolator(1).fit([[0, 1], [1, 0], [2, 2], [3, 1]], [0, 1, 2, 3])
    calls = [model.to_polynomial, lambda: model.trusted_range(1)]
    for call in [*calls, lambda: model.predict_bound([[1, 1]], method="paper")]:
        with pytest.raises(ValueError, match="exactly one column"):
            call()


@pytest.mark.parametrize("converges", [True, False])
def test_products_of_one_hot_columns_are_fitted_as_numpy_fits_them(monkeypatch, converges):
    def svd(matrix, lapack_driver="gesdd", **options):
        if lapack_driver == "gesdd" and not converges:
            raise np.linalg.LinAlgError("SVD did not converge")
        return linalg.svd(matrix, lapack_driver=lapack_driver, **options)

    monkeypatch.setattr("sklearn_chebext._lstsq.solution.svd", svd)
    rng = np.random.default_rng(0)
    X = np.c_[rng.random((300, 3)), np.eye(3)[rng.integers(0, 3, 300)]]
    y = X[:, 0] * X[:, 3] + np.sin(X[:, 1]) + rng.normal(0, 0.1, 300)
    design = ChebyshevFeatures(3, interaction_order=2, include_bias=True).fit_transform(X)
    expected = design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]
    assert_allclose(ChebyshevExtrapolator(3, interaction_order=2).fit(X, y).predict(X), expected)
