"""The paper's formulas against slow direct ones, and its results reproduced."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre
from numpy.polynomial.chebyshev import chebval, chebvander
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose
from scipy.interpolate import BarycentricInterpolator

from sklearn_chebext import ChebyshevExtrapolator, theory

RHO = 1 + np.sqrt(2)


def grid(n):
    return np.linspace(-1, 1, n)


@pytest.mark.parametrize(
    ("arguments", "noise", "degree", "regime"),
    [
        ((101, 2.3, 7.68, 1e-12), "bounded", 5, "undersampled"),
        ((10001, 2, 1, 1e-3), "bounded", 9, "oversampled"),
        ((10000, 2, 1, 1e-3), "gaussian", 16, "oversampled"),
        ((10001, 10, 1, 1e-3), "bounded", 3, "oversampled"),
        ((10001, 4, 1, 0), "bounded", 26, "oversampled"),
        ((101, 2, 1, 5), "bounded", 0, "oversampled"),
    ],
)
def test_optimal_degree_and_regime(arguments, noise, degree, regime):
    assert theory.optimal_degree(*arguments, noise=noise) == degree
    assert theory.regime(*arguments, noise=noise) == regime
    n, rho, Q, level = arguments
    model = ChebyshevExtrapolator(rho=rho, Q=Q, noise_level=level, noise=noise)
    model.fit(grid(n)[:, None], np.full(n, Q))
    assert (model.degree_, model.regime_) == (degree, regime)


def test_geometry():
    assert_allclose(theory.rho_from_singularity(1j / np.sqrt(2)), (1 + 3**0.5) / 2**0.5)
    assert_allclose(theory.rho_from_singularity([15 + 5j, 40], (10, 20)), RHO)
    assert_allclose(theory.reach(RHO), np.sqrt(2))
    assert_allclose(theory.r([0, -1, 1.25, -1.25], 4), [0.25, 0.25, 0.5, 0.5])
    assert_allclose(theory.alpha([1, 1.25, theory.reach(4)], 4), [1, 0.5, 0], atol=1e-15)


def test_q_is_rounded_up_and_needs_an_analytic_function():
    for gap in (1, 1e-3):
        assert 1 <= theory.Q_on_ellipse(lambda z, g=gap: g / (1.25 + g - z), 2) < 1.01
    assert_allclose(theory.Q_on_ellipse(np.exp, 2, (0, 4)), np.exp(4.5), rtol=1e-4)
    for f in (lambda z: 1 / (1 + z**2), lambda z: np.sqrt(1.2 + z), np.abs):
        with pytest.raises(ValueError, match="not analytic"):
            theory.Q_on_ellipse(f, 3)


@pytest.mark.parametrize(
    ("n", "degree"), [(2, 1), (11, 1), (101, 5), (101, 20), (101, 80), (5001, 150), (5001, 400)]
)
def test_gram_matrix_equals_the_direct_one(n, degree):
    terms = chebvander(grid(n).astype(np.longdouble), degree).astype(float)
    assert_allclose(theory.gram_matrix(degree, n), terms.T @ terms, atol=1e-13 * n, rtol=0)


@pytest.mark.parametrize("n", [5, 17, 101, 2501])
@pytest.mark.parametrize(("basis", "vander"), [("chebyshev", chebvander), ("legendre", legvander)])
def test_singular_value_bounds_hold(n, basis, vander):
    degree = int(np.sqrt(n - 1) / 2)
    values = np.linalg.svd(vander(grid(n), degree), compute_uv=False)
    low, high = theory.singular_value_bounds(degree, n, basis=basis)
    assert low <= values[-1] <= values[0] <= high
    factor = {"chebyshev": 187.5, "legendre": 5}[basis]
    assert_allclose(theory.condition_bound(degree, n, basis=basis), factor * (2 * degree + 1))


def test_legendre_to_chebyshev():
    coef, matrix = np.random.default_rng(0).normal(size=31), theory.legendre_to_chebyshev(30)
    assert_allclose(matrix @ coef, Legendre(coef).convert(kind=Chebyshev).coef, atol=1e-13)
    assert np.linalg.norm(theory.legendre_to_chebyshev(400), 2) <= 5


def test_lebesgue_constant_and_the_misprinted_inequality():
    nodes = grid(11)
    cardinal = BarycentricInterpolator(nodes, np.eye(11))(grid(20001))
    constant, condition = theory.lebesgue_constant(nodes), np.linalg.cond(chebvander(nodes, 10))
    assert_allclose(constant, np.abs(cardinal).sum(axis=1).max(), rtol=1e-6)
    assert condition < constant  # the paper has it the other way round
    assert condition <= np.sqrt(2) * 11 * constant
    assert_allclose(theory.lebesgue_constant([-0.5, 0.5]), 2)


@pytest.mark.parametrize(("rho", "level"), [(1.2, 1e-2), (RHO, 1e-8), (9, 1e-5)])
def test_witness_is_small_inside_and_large_outside(rho, level):
    first = int(np.ceil(np.log(1 / level) / np.log(rho)))
    count = int(120 / np.log(rho))
    for x in (-0.7, 1.0, (1 + theory.reach(rho)) / 2):
        terms = (mpmath.chebyt(n, x) / mpmath.mpf(rho) ** n for n in range(first, first + count))
        assert_allclose(theory.minimax_witness(x, rho, level), float(sum(terms) * (1 - 1 / rho)))
    assert level / rho < np.abs(theory.minimax_witness(grid(501), rho, level)).max() <= level
    x = np.linspace(1, theory.reach(rho), 50)[:-1]
    assert np.all(
        theory.minimax_witness(x, rho, level) >= theory.minimax_lower_bound(x, rho, level)
    )


def test_error_bound_is_the_printed_formula():
    sigma = np.linalg.svd(chebvander(grid(101), 4), compute_uv=False)[-1]
    gain, ratio = 5 * np.sqrt(101) / sigma, 2 / 3  # at x = 1.25, z = 2
    outside, inside = 14 * (gain / 2 + 2) * ratio**4, 14 * (1 + gain) / 3**4 / 2
    assert_allclose(theory.error_bound([0.3, -1.25, 2], 4, 101, 3, 7), [inside, outside, np.inf])
    for noise, factor in (("bounded", gain), ("gaussian", 5**1.5 / sigma)):
        bound = theory.error_bound([0.3, 1.25], 4, 101, 3, 7, 0.1, noise=noise)
        assert_allclose(bound, [inside + 0.1 * factor, outside + 0.1 * factor * 16])


def test_error_falls_as_r_to_the_degree():
    x, degrees = grid(4001), np.arange(8, 30, 2)
    fits = (ChebyshevExtrapolator(m, rho=2.4, Q=70, noise_level=0) for m in degrees)
    errors = [
        abs(fit.fit(x[:, None], 1 / (1 + x**2)).predict([[1.1]])[0] - 1 / 2.21) for fit in fits
    ]
    assert_allclose(np.polyfit(degrees, np.log(errors), 1)[0], np.log(theory.r(1.1, RHO)), rtol=0.1)


@pytest.mark.parametrize("point", [1.05, 1.2])
def test_error_falls_as_noise_to_the_alpha(point):
    x, levels, errors = grid(10001), np.logspace(-12, -3, 19), []
    for level in levels:
        model = ChebyshevExtrapolator(rho=2.4, Q=70, noise_level=level)
        degree = theory.optimal_degree(len(x), 2.4, 70, level)
        model.fit(x[:, None], 1 / (1 + x**2) + level * chebval(x, [0] * degree + [1]))
        errors.append(abs(model.predict([[point]])[0] - 1 / (1 + point**2)))
    slope = np.polyfit(np.log(levels), np.log(errors), 1)[0]
    assert_allclose(slope, theory.alpha(point, 2.4), atol=0.02)


def test_plateau_drops_tenfold_for_a_hundred_times_the_samples():
    def plateau(n):
        x = grid(n)[:, None]
        Y = 1 / (1 + x**2) + 1e-3 * np.random.default_rng(n).normal(size=(n, 20))
        return ChebyshevExtrapolator(30).fit(x, Y).coef_[:, 20:].std()

    assert 8 < plateau(2000) / plateau(200_000) < 12.5


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: theory.reach(1), "rho=1"),
        (lambda: theory.optimal_degree(10, 2, -1, 0), "Q=-1"),
        (lambda: theory.regime(10, 2, 1, np.nan), "noise_level=nan"),
        (lambda: theory.singular_value_bounds(6, 101), "degree=6"),
        (lambda: theory.rho_from_singularity(0.5), "position=0.5"),
        (lambda: theory.gram_matrix(10**9, 5), "degree=1000000000"),
        (lambda: theory.lebesgue_constant([0, 0]), "distinct"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()
