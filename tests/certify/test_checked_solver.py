"""The bound and the verdict where a solver is inaccurate, or the numbers are extreme."""

import warnings
from fractions import Fraction

import joblib
import numpy as np
import pytest
from attacks import campaign
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose
from saved_models import FOLDER

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator, theory
from sklearn_chebext._lstsq import even_grid, rounding
from sklearn_chebext._lstsq.solution import Basis
from sklearn_chebext._utils.arrays import EPS
from sklearn_chebext._utils.chebyshev import evaluate_series, vandermonde

needs_wide_floats = pytest.mark.skipif(np.finfo(np.longdouble).eps == EPS, reason="no long double")
t = np.linspace(-1, 1, 160)
T = t[:, None]


@needs_wide_floats
@pytest.mark.parametrize(
    ("count", "skipped"),
    # One stream of damped modes is slower than the other 79 together, so only a campaign has it.
    [(80, 74), pytest.param(2000, None, marks=pytest.mark.campaign)],
)
def test_no_false_bound_and_no_false_refutation(count, skipped):
    results = campaign(10**6 + k for k in range(count) if k != skipped)
    assert all(worst <= 1 for _, worst in results.values())
    assert results["value"][1] > 0.9
    assert min(results[kind][1] for kind in ("derivative", "integral")) > 0.3


@needs_wide_floats
@pytest.mark.parametrize(("n", "degree"), [(3000, 9), (20_000, 40), (300_001, 130)])
def test_kernels_keep_within_their_rounding_limits(n, degree):
    x, k = np.linspace(-1, 1, n), np.arange(degree + 1)
    some = np.r_[:300, 300 : n - 300 : n // 500, n - 300 : n]
    grid = (2 * np.arange(n, dtype=np.longdouble) - n + 1) / (n - 1)
    exact, on_grid = (chebvander(p[some].astype(np.longdouble), degree) for p in (x, grid))
    assert np.all(abs(vandermonde(x[some], degree).T - exact) <= rounding.of_term(k))
    for term in {1, 3, degree // 2, degree - 1, degree}:
        coef = 1.0 * (k == term)[None]
        error = abs(evaluate_series(coef, x)[0, some] - exact[:, term])
        assert error.max() <= rounding.of_series(k)[term]
        error = abs(even_grid.evaluate(coef, n)[0, some] - on_grid[:, term])
        assert error.max() <= even_grid.evaluation_error(n, k)[term]
    top = int(np.sqrt(20 * 2999))
    sums = chebvander(np.linspace(np.longdouble(-1), 1, 3000), top).sum(axis=0)
    assert abs(even_grid.even_sums(3000, top) - sums).max() <= 3000 * even_grid.CLOSED_FORM_ERROR


@pytest.mark.parametrize("n", [160, 5000])
def test_a_sabotaged_solver_gets_a_large_bound_not_a_false_one(n, monkeypatch):
    solve, x = Basis.solve, np.linspace(-1, 1, n)
    monkeypatch.setattr(Basis, "solve", lambda *args: solve(*args) + 1e-3)
    model = ChebyshevExtrapolator(14, rho=8, Q=60, noise_level=1e-12).fit(x[:, None], np.exp(x))
    value, bound = model.predict(1.2 * T, return_bound=True)
    error = abs(value - np.exp(1.2 * t))
    assert error.max() > 0.1
    assert np.all(error <= bound)
    assert_allclose(bound, error, atol=1e-5)


@pytest.mark.parametrize("how", ["fit", "partial_fit"])
@pytest.mark.parametrize("digits", [4, 7, 9, 11, 14])
def test_nearly_equal_columns_are_fitted_as_well_as_by_lstsq(how, digits):
    X = np.column_stack([t, np.round(0.9 * t, digits)])
    y = np.sin(X[:, 0]) + np.exp(X[:, 1])
    model = ChebyshevExtrapolator(24, rho=1.2, Q=3, noise_level=1e-12, domain=(-1, 1))
    value, bound = getattr(model, how)(X, y).predict(X, return_bound=True)
    assert model.certified_
    assert np.all(abs(value - y) <= np.minimum(bound, 1e-12))


@pytest.mark.parametrize("heavy", [1e10, 1e17, 1e22])
def test_a_pinned_sample_against_exact_weights(heavy):
    x, weight = np.linspace(-1, 1, 9), np.append(np.ones(8), heavy)
    u, w = (np.array([Fraction(v) for v in a]) for a in (x, weight))
    mean = w @ u / w.sum()
    exact = w / w.sum() + w * (u - mean) * (Fraction(-1.2) - mean) / (w @ (u - mean) ** 2)
    model = ChebyshevExtrapolator(1, rho=100, Q=1e-9, noise_level=1, outliers="keep")
    value, bound = model.fit(x[:, None], np.where(exact > 0, 1, -1), weight).predict([[-1.2]], True)
    assert abs(value[0]) <= bound[0]
    assert_allclose(bound, float(abs(exact).sum()), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The distinct x")
def test_weights_beyond_a_floats_range_of_each_other():
    x, weight = np.tile(t, 2), np.tile(np.where(t < 0, 1e-305, 1e305), 2)
    model = ChebyshevExtrapolator(6, rho=3, Q=6, noise_level=0).fit(x[:, None], np.exp(x), weight)
    value, bound = model.predict(T, return_bound=True)
    assert np.all(abs(value - np.exp(t)) <= bound)


@pytest.mark.parametrize("n", [2048, 2049, 100_000])
@pytest.mark.parametrize("domain", [None, (-1, 3)])
@pytest.mark.parametrize("how", ["fit", "partial_fit"])
def test_understated_noise_is_refuted_on_every_route(n, domain, how):
    x = np.linspace(-1, 1, n)
    y = np.cos(x) + 1e-4 * np.random.default_rng(0).normal(size=n)
    domain = domain or ((-1, 1) if how == "partial_fit" else None)
    model = ChebyshevExtrapolator(3, rho=4, Q=25, noise_level=1e-5, domain=domain)
    with pytest.warns(AssumptionWarning, match="noise_level"):
        assert not getattr(model, how)(x[:, None], y).certified_


def test_a_stream_keeps_its_verdict_until_the_constants_change():
    model = ChebyshevExtrapolator(12, rho=8, Q=60, noise_level=1e-3, domain=(-1, 1))
    for rows, y in ((T, np.exp(t) + 0.02 * (t == t[70])), ([[0.0]], [1.0])):
        with pytest.warns(AssumptionWarning):
            assert not model.partial_fit(rows, y).certified_
    assert model.set_params(noise_level=0.03).partial_fit([[0.0]], [1.0]).certified_


@pytest.mark.parametrize("n", [160, 20_000])
def test_passes_over_the_same_rows_do_not_narrow_a_gaussian_bound(n):
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, n)[:, None]
    model = ChebyshevExtrapolator(2, rho=9, Q=1e-9, noise_level=1, noise="gaussian", domain=(-1, 1))
    y, bounds = rng.normal(size=n), []
    for _ in range(3):
        for rows in np.array_split(rng.permutation(n), 4):
            model.partial_fit(x[rows], y[rows])
        bounds.append(model.predict_bound([[1.1]])[0])
    assert_allclose(bounds, bounds[0], rtol=1e-6)
    fresh = model.fit(x, y).partial_fit(x, rng.normal(size=n)).predict_bound([[1.1]])
    assert_allclose(fresh, bounds[0] / np.sqrt(2), rtol=1e-6)


def test_a_point_in_a_narrow_type_is_known_only_to_its_last_bit():
    model = ChebyshevExtrapolator(1, rho=1e3, Q=501, noise_level=0).fit(1000 + T, t)
    value, bound = model.predict((1000 + T).astype(np.float32), return_bound=True)
    assert abs(value - t).max() > 1e-5
    assert np.all(abs(value - t) <= bound)


def test_the_sharp_bound_is_finite_wherever_the_papers_is():
    model = ChebyshevExtrapolator(20, rho=1e8, Q=1e8, noise_level=1e-9).fit(T, t)
    far = np.geomspace(1.1, 4e7, 30)[:, None]
    assert np.all(model.predict_bound(far) <= model.predict_bound(far, method="paper"))
    assert np.isfinite(model.predict_bound(far)).all()


@pytest.mark.parametrize("share", [0.6, 0.9, 0.9999])
def test_trusted_range_holds_no_peak_above_the_tolerance(share):
    x = np.append(np.linspace(-1, -0.3, 20), np.linspace(0.25, 1, 20))
    model = ChebyshevExtrapolator(9, rho=3, Q=6, noise_level=1e-4).fit(x[:, None], np.exp(x))
    tolerance = share * model.predict_bound(np.linspace(-0.3, 0.25, 20_001)[:, None]).max()
    inside = np.linspace(*model.trusted_range(tolerance), 100_001)
    assert model.predict_bound(inside[:, None]).max() <= tolerance


@pytest.mark.parametrize(
    "f",
    [
        lambda z: np.sin(25 * z) / (1.4 - z),
        lambda z: np.exp(60 * z) / (z + 1.2) ** 2,
        lambda z: np.cosh(30 * z) + 1 / (z - 0.7j),
        lambda z: np.exp(40 * z) * np.log(z + 1.5),
        lambda z: np.sqrt(z - 1) * np.sqrt(z + 1),
        lambda z: np.exp(z).astype(np.complex64),
    ],
)
def test_q_on_ellipse_refuses_what_is_not_seen_to_be_analytic(f):
    with pytest.raises(ValueError, match="cannot tell"):
        theory.Q_on_ellipse(f, 3)


@pytest.mark.parametrize("start", [0, 1e6, 1.7e9])
def test_q_on_ellipse_at_any_offset(start):
    Q = theory.Q_on_ellipse(lambda z: np.cos((z - start - 30) / 4), 3, (start, start + 60))
    assert np.cosh(10) <= Q <= 1.001 * np.cosh(10)


@pytest.mark.filterwarnings("ignore:.*assumption rules out")
def test_hard_models_saved_in_format_1_get_a_valid_bound():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cases = joblib.load(FOLDER / "format_1_hard.joblib")
    for model, X, truth, old_bound in cases:
        value, bound = model.predict(X, return_bound=True)
        assert np.any(abs(value - truth) > old_bound)
        assert np.all(abs(value - truth) <= bound)
        with pytest.raises(ValueError, match="Refit"):
            model.predict_enclosure(X)
