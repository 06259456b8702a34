"""The formulas of Demanet and Townsend, "Stable extrapolation of analytic functions".

As in the paper, x is on the scale where the samples fill [-1, 1]. ``n_samples`` is the
paper's N + 1, ``degree`` its M, and ``noise_level`` its epsilon or s.

Examples
--------
The constants of 1 / (1 + x²), which has poles at ±i:

>>> from sklearn_chebext import theory
>>> round(theory.rho_from_singularity(1j), 3)
2.414
>>> Q = theory.Q_on_ellipse(lambda z: 1 / (1 + z**2), rho=2.3)
>>> round(Q, 2), theory.optimal_degree(101, 2.3, Q, 1e-12)
(7.68, 5)
"""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import linalg, special

from ._certify import paper
from ._lstsq import even_grid
from ._utils import chebyshev as _chebyshev
from ._utils.arrays import EPS, Array, quiet
from ._utils.chebyshev import MAX_DEGREE, boundary, growth, rho_through

__all__ = [
    "Q_on_ellipse",
    "alpha",
    "condition_bound",
    "error_bound",
    "gram_matrix",
    "lebesgue_constant",
    "legendre_to_chebyshev",
    "minimax_lower_bound",
    "minimax_witness",
    "optimal_degree",
    "r",
    "reach",
    "regime",
    "rho_from_singularity",
    "singular_value_bounds",
]
MAX_LEBESGUE_POINTS = 2_000


@quiet
def optimal_degree(
    n_samples: int, rho: float, Q: float, noise_level: float, *, noise: str = "bounded"
) -> int:
    """Return M* = floor(min(sqrt(N) / 2, log(Q / eps) / log(rho))).

    eps is ``noise_level``, divided by sqrt(N + 1) if ``noise`` is "gaussian". A level of 0
    stands for rounding, 2.2e-16 Q.
    """
    return int(paper.optimal_degree(n_samples, _balance(n_samples, rho, Q, noise_level, noise)))


@quiet
def regime(
    n_samples: int, rho: float, Q: float, noise_level: float, *, noise: str = "bounded"
) -> str:
    """Return "oversampled" if log(Q / eps) / log(rho) < sqrt(N) / 2, else "undersampled"."""
    balance = _balance(n_samples, rho, Q, noise_level, noise)
    return "oversampled" if balance < paper.degree_cap(n_samples) else "undersampled"


def r(x: ArrayLike, rho: float) -> Array:
    """Return ``(|x| + sqrt(x² - 1)) / rho``, by which each degree cuts the error at x.

    It is 1 / rho inside [-1, 1], and 1 at the reach.
    """
    _check_above("rho", rho, 1)
    return growth(np.asarray(x, float)) / rho


def alpha(x: ArrayLike, rho: float) -> Array:
    """Return -log(r) / log(rho): the best possible error at x is the noise to this power."""
    return -np.log(r(x, rho)) / np.log(rho)


def reach(rho: float) -> float:
    """Return (rho + 1 / rho) / 2, where the ellipse meets the real axis."""
    _check_above("rho", rho, 1)
    return float(_chebyshev.reach(rho))


def rho_from_singularity(position: ArrayLike, domain: tuple[float, float] = (-1, 1)) -> float:
    """Return the rho of the ellipse around ``domain`` that passes through a singularity.

    ``position`` is real or complex; of several, the nearest counts. The function is
    unbounded or not analytic on that ellipse, so give an estimator a smaller rho.
    """
    centre, half = _centre_and_half(domain)
    points = (np.asarray(position, complex) - centre) / half
    if not np.all(np.isfinite(points) & ((points.imag != 0) | (np.abs(points.real) > 1))):
        raise ValueError(f"position={position!r} must be finite and off domain={domain!r}.")
    return float(np.min(rho_through(points)))


@quiet
def Q_on_ellipse(
    f: Callable[[Array], Any], rho: float, domain: tuple[float, float] = (-1, 1)
) -> float:
    """Return the largest ``|f|`` on the ellipse ``rho`` around ``domain``, rounded up.

    ``f`` must take an array of complex numbers. The boundary is sampled ever more finely
    until its Fourier series has converged. Contour integrals over small cells look for a
    singularity inside, for which no Q exists. If they find one, or cannot tell, this raises an
    error. One that changes f's values by less than their rounding cannot be seen.
    For a smaller Q, pass f less a constant.
    """
    _check_above("rho", rho, 1)
    centre, half = _centre_and_half(domain)
    rounding = EPS * abs(centre) / half

    def on_unit(z: Array) -> Array:
        return np.broadcast_to(np.asarray(f(centre + half * z), complex), z.shape)

    if _is_analytic(on_unit, rho, rounding):
        largest = _largest_modulus(on_unit, rho, rounding)
        if largest is not None:
            return largest
    raise ValueError(
        f"f is not analytic and finite in the ellipse rho={rho!r}, or its values cannot tell: "
        "they are too noisy, or a singularity is too near. Lower rho (rho_from_singularity gives "
        "the limit), and if domain is far from 0, write f in the distance from its start."
    )


@quiet
def error_bound(
    x: ArrayLike,
    degree: int,
    n_samples: int,
    rho: float,
    Q: float,
    noise_level: float = 0.0,
    *,
    noise: str = "bounded",
    sigma_min: float | None = None,
) -> Array:
    """Return the paper's bound on ``|f(x) - p(x)|``, inside [-1, 1] or outside it.

    With Gaussian noise it bounds the expected error. It is ``inf`` from the reach on, and
    leaves out rounding. ``sigma_min`` is the design matrix's least singular value; the
    default is its value on equally spaced points.
    """
    _check_constants(n_samples, rho, Q, noise_level, noise)
    _check_count("degree", degree, 0, min(n_samples - 1, MAX_DEGREE))
    if sigma_min is None:
        # Its square is the Gram matrix's least eigenvalue, here lowered by the solver's rounding.
        eigenvalues = linalg.eigvalsh(gram_matrix(degree, n_samples))
        sigma_min = np.sqrt(max(eigenvalues[0] - (degree + 1) * EPS * eigenvalues[-1], 0))
    else:
        _check_above("sigma_min", sigma_min, 0)
    points = np.asarray(x, float)
    gaussian = noise == "gaussian"
    bound = paper.error_bound(points, degree, n_samples, sigma_min, rho, Q, noise_level, gaussian)
    return np.where(np.isnan(bound), np.inf, bound)[()]


@quiet
def minimax_witness(x: ArrayLike, rho: float, noise_level: float) -> Array:
    """Evaluate g = (1 - 1 / rho) times the sum over n >= K of rho^-n T_n, at real or complex x.

    K is the least degree with rho^-K <= ``noise_level``. So on [-1, 1] no sample can tell g
    from zero, yet it grows as fast as any error bound. It has a pole at the reach.
    """
    first = _witness_degree(rho, noise_level)
    points = np.asarray(x)
    # T_n is the mean of (x ± sqrt(x² - 1))^n, so the sum is the mean of two geometric series.
    root = np.sqrt(points + 1 + 0j) * np.sqrt(points - 1 + 0j)
    ratios = np.array([points + root, points - root]) / rho
    values = (1 - 1 / rho) * (ratios**first / (1 - ratios)).mean(axis=0)
    return values if np.iscomplexobj(points) else values.real


@quiet
def minimax_lower_bound(x: ArrayLike, rho: float, noise_level: float) -> Array:
    """Return c r^K / (1 - r), which the witness exceeds from x = 1 to the reach.

    c is the paper's rho^-2 (1 - 1 / rho) (rho - 1) / 2. It shows how fast an error must grow as the
    noise falls. It is no floor on a bound: it takes no account of Q, and the witness itself is
    unbounded on the ellipse.
    """
    first = _witness_degree(rho, noise_level)
    ratio = r(x, rho)
    if np.any(np.asarray(x) < 1):
        raise ValueError("x must be at least 1: the bound is for points past the right edge.")
    c = (1 - 1 / rho) * (rho - 1) / (2 * rho**2)
    return np.where(ratio < 1, c * ratio**first / (1 - ratio), np.inf)[()]


def gram_matrix(degree: int, n_samples: int) -> Array:
    """Return TᵀT for T_0..T_degree on equally spaced points, by the Euler-Maclaurin formula.

    Above a degree of about 2 sqrt(N) that formula cancels, and the sums are taken directly.
    """
    _check_count("degree", degree, 0, MAX_DEGREE)
    _check_count("n_samples", n_samples, 2)
    sums = even_grid.even_sums(int(n_samples), 2 * degree)
    return even_grid.gram_from_sums(sums, degree, degree)


def singular_value_bounds(
    degree: int, n_samples: int, *, basis: str = "chebyshev"
) -> tuple[float, float]:
    """Return limits (low, high) on the singular values of an equally spaced design matrix.

    ``basis`` is "chebyshev" or "legendre". They hold for ``degree`` <= sqrt(N) / 2.
    """
    _check_count("n_samples", n_samples, 2)
    _check_count("degree", degree, 0, int(paper.degree_cap(n_samples)))
    if basis not in ("chebyshev", "legendre"):
        raise ValueError(f'basis={basis!r} must be "chebyshev" or "legendre".')
    # The paper's limits are on the squares of the singular values.
    N = n_samples - 1
    least_square = 2 * N / (5 * (2 * degree + 1))
    if basis == "legendre":
        return math.sqrt(least_square), math.sqrt(2 * N)
    return math.sqrt(least_square / 25), math.sqrt(3 * N)


def condition_bound(degree: int, n_samples: int, *, basis: str = "chebyshev") -> float:
    """Bound the Gram matrix's condition number, for ``degree`` <= sqrt(N) / 2.

    It is 187.5 (2M + 1) in the Chebyshev basis and 5 (2M + 1) in the Legendre basis.
    """
    low, high = singular_value_bounds(degree, n_samples, basis=basis)
    return (high / low) ** 2


def legendre_to_chebyshev(degree: int) -> Array:
    """Return the matrix S that takes Legendre coefficients to Chebyshev coefficients."""
    _check_count("degree", degree, 0, MAX_DEGREE)
    # The closed form of Alpert and Rokhlin (1991), with psi(k) = Gamma(k + 1/2) / Gamma(k + 1).
    i, j = np.ogrid[: degree + 1, : degree + 1]
    psi = special.poch(np.arange(degree + 1) + 1, -0.5)
    entries = np.where(i == 0, 1, 2) / np.pi * psi[np.abs(j - i) // 2] * psi[(j + i) // 2]
    return np.where((i <= j) & ((i + j) % 2 == 0), entries, 0.0)


@quiet
def lebesgue_constant(points: ArrayLike) -> float:
    """Return the Lebesgue constant, over [-1, 1], of interpolation in distinct points."""
    nodes = np.sort(np.asarray(points, float))
    is_column = nodes.ndim == 1 and 0 < len(nodes) <= MAX_LEBESGUE_POINTS
    if not (is_column and np.all(np.diff(nodes) > 0) and np.all(abs(nodes) <= 1)):
        raise ValueError(
            "points must be a 1-D array of distinct numbers in [-1, 1], up to a limit of "
            f"{MAX_LEBESGUE_POINTS}."
        )
    # The Lebesgue function is the sum of the Lagrange polynomials' sizes. They are evaluated in
    # barycentric form, and in logarithms so that no product overflows.
    log_weights = -np.log(np.abs(nodes[:, None] - nodes) + np.eye(len(nodes))).sum(axis=1)

    def lebesgue_function(x: Array) -> Array:
        logs = np.log(np.abs(x[:, None] - nodes))
        values = np.exp(logs.sum(axis=1, keepdims=True) - logs + log_weights).sum(axis=1)
        return np.where(np.isnan(values), 1.0, values)  # NaN arises only at a node

    # There is one peak between neighbouring nodes. Find them all by ternary search.
    low = nodes[:-1]
    high = nodes[1:]
    for _ in range(45):
        thirds = np.linspace(low, high, 4)
        rises = lebesgue_function(thirds[1]) < lebesgue_function(thirds[2])
        low, high = np.where(rises, thirds[1::2], thirds[::2])
    return float(lebesgue_function(np.append(low, [-1, 1])).max())


def _balance(n_samples: int, rho: float, Q: float, noise_level: float, noise: str) -> Array:
    """Return log(Q / eps) / log(rho), the degree at which the series sinks to the noise."""
    _check_constants(n_samples, rho, Q, noise_level, noise)
    return paper.balancing_degree(n_samples, rho, Q, noise_level, noise == "gaussian")


def _check_constants(n_samples: int, rho: float, Q: float, noise_level: float, noise: str) -> None:
    _check_count("n_samples", n_samples, 1)
    _check_above("rho", rho, 1)
    _check_above("Q", Q, 0)
    if noise_level != 0:
        _check_above("noise_level", noise_level, 0)
    if noise not in ("bounded", "gaussian"):
        raise ValueError(f'noise={noise!r} must be "bounded" or "gaussian".')


def _witness_degree(rho: float, noise_level: float) -> int:
    _check_above("rho", rho, 1)
    _check_above("noise_level", noise_level, 0)
    return max(int(np.ceil(-np.log(noise_level) / np.log(rho))), 1)


def _centre_and_half(domain: tuple[float, float]) -> tuple[float, float]:
    ends = np.ravel(np.asarray(domain, float))
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"domain={domain!r} must be two finite numbers, low < high.")
    return ends[0] / 2 + ends[1] / 2, ends[1] / 2 - ends[0] / 2


def _check_above(name: str, value: Any, least: float) -> None:
    if not (isinstance(value, Real) and least < float(value) < np.inf):
        raise ValueError(f"{name}={value!r} must be a finite number above {least}.")


def _check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise ValueError(f"{name}={value!r} must be an integer from {least} to {most}.")


# What follows tells from f's values whether it is analytic in an ellipse, and how large it gets.
# ``rounding`` is how far the points that f really gets may be from those asked for.

_Function = Callable[[Array], Array]
_NODES, _WEIGHTS = legendre.leggauss(32)
# From values at the nodes to about their last four Legendre coefficients.
_LAST_COEFFICIENTS = (legendre.legvander(_NODES, 31)[:, -4:] * _WEIGHTS[:, None]) * 30
# f's own relative error may be this large; more would let a weaker singularity pass for noise.
_NOISE = 1e-10
# A cell is split while f varies more than this on it, since growth hides a pole in proportion.
_GROWTH = 30
_SPLITS_FOR_GROWTH = 5
# The test gives up past these.
_MOST_SPLITS = 30
_MOST_CELLS = 30_000


def _is_analytic(f: _Function, rho: float, rounding: float) -> bool:
    """Apply Morera's test on cells that cover the ellipse, each to its own scale.

    The cells are rectangles in s, where z = cosh(s). They overlap the real axis, so that a branch
    cut cannot lie along an edge. False also means that the values could not tell.
    """
    # Re s runs from ``low`` to ``high``, and Im s round the circle. The odd offsets keep the
    # cells' edges off the axes. A cell's ``corners`` are relative to its centre.
    high = np.log(rho)
    low = -0.137 * min(high, 1)
    rings, width = np.linspace(low, high, math.ceil(high), endpoint=False, retstep=True)
    sectors, height = np.linspace(0, 2 * np.pi, 12, endpoint=False, retstep=True)
    centres = np.add.outer(rings + width / 2, 1j * (sectors + 0.3183 * height)).ravel()
    corners = (width * np.array([-1, 1, 1, -1]) + 1j * height * np.array([-1, -1, 1, 1])) / 2
    # The Gauss-Legendre nodes round a cell, and their weights in the integrals of s^0 to s^3 in
    # units of its radius. Splitting a cell changes neither.
    radius = abs(corners[0])
    sides = (np.roll(corners, -1) - corners)[:, None] / 2
    path = corners[:, None] + sides * (1 + _NODES)
    moments = (path / radius) ** np.arange(4)[:, None, None] * sides * _WEIGHTS / radius

    for splits in range(_MOST_SPLITS):
        # Sample f round each cell, shape (n_cells, 4 sides, n_nodes).
        z = np.cosh(centres[:, None, None] + path / 2**splits)
        values = f(z.ravel()).reshape(z.shape)
        if not np.isfinite(values).all():
            return False
        by_side = np.abs(values).max(axis=2)
        values = values / (_by_cell(values) + 1e-290)[:, None, None]

        # A cell is resolved if its last Legendre coefficients are down to the noise, which
        # includes how far the rounding of z has moved the values.
        unresolved = _by_cell(values @ _LAST_COEFFICIENTS)
        slope = _by_cell(values - values[:, :1, :1]) / _by_cell(z - z[:, :1, :1])
        moved = 32 * slope * (rounding + EPS * _by_cell(z) * (1 + high))
        is_resolved = unresolved <= np.minimum(_NOISE + moved, 1e-3)
        if splits < _SPLITS_FOR_GROWTH:
            is_resolved &= by_side.max(axis=1) <= _GROWTH * by_side.min(axis=1)

        # If f is analytic in a cell, then f times any power of s integrates to zero round it.
        integrals = np.abs(np.einsum("csn,ksn->ck", values, moments)).max(axis=1)
        if np.any(is_resolved & (integrals > 4 * unresolved + moved + 64 * EPS)):
            return False

        # Split each unresolved cell in four.
        centres = np.add.outer(centres[~is_resolved], corners / 2 ** (splits + 1)).ravel()
        if not 0 < len(centres) <= _MOST_CELLS:
            break
    return not len(centres)


def _by_cell(values: Array) -> Array:
    """Return the largest modulus round each cell."""
    return np.abs(values).max(axis=(1, 2))


def _largest_modulus(f: _Function, rho: float, rounding: float) -> float | None:
    """Sample the boundary until its Fourier series has converged, and round the maximum up."""
    for n_points in 2 ** np.arange(12, 21, 2):
        values = f(boundary(rho, 2 * np.pi * np.arange(n_points) / n_points))
        largest = float(np.abs(values).max())
        series = np.abs(np.fft.fft(values / (largest or 1.0)) / n_points)
        n = np.arange(1, n_points // 4)
        sizes = series[n] + series[-n]
        # The boundary moves at least (rho - 1 / rho) / 2 as fast as the angle.
        noise = 1e-12 + 4 * rounding * np.linalg.norm(n * sizes) / (rho - 1 / rho)
        if series[n_points // 4 : -n_points // 4].max() < noise < 1e-4:
            # Between samples, the modulus can rise by at most the curvature times half the
            # squared distance to the nearest sample.
            curvature = n**2.0 @ sizes
            return largest * float(1 + curvature * (np.pi / n_points) ** 2 / 2 + 1e3 * noise)
    return None
