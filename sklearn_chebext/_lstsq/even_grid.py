"""Chebyshev series on an even grid: their values, their sums, and the Gram matrix.

The grid is cut into equal blocks. On so short a block every term of the series is, to rounding,
a polynomial of low degree, fixed by its values at a few local nodes. One small matrix, the same
for all blocks, goes from those nodes to the block's points and back. The Gram matrix is Toeplitz
plus Hankel in the terms' sums, which have a closed form.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import evaluate_series, growth, reach, term_sums, vandermonde
from . import rounding

# A Vandermonde matrix of up to this many entries is formed whole, and cached.
_SMALL_MATRIX = 2**16
# On a shorter grid, interpolation saves little time, and its rounding would widen the bound.
_LONG_GRID = 2**14
# For T_k on N steps, the terms of the Euler-Maclaurin series grow to exp(k² / (2 pi N)) before
# they fall. At a larger k² / N than this, their cancellation loses too many digits.
_LARGEST_SQUARED_DEGREE_PER_STEP = 20
_ORDERS = np.arange(1, 40, 2)
# B_(s+1) / (s+1)! for odd s, through Euler's formula, in which nothing overflows.
_BERNOULLI = 2 * (-1.0) ** (_ORDERS // 2) * special.zeta(_ORDERS + 1) / (2 * np.pi) ** (_ORDERS + 1)
CLOSED_FORM_ERROR = 4096 * EPS
"""Limits the error of a closed-form sum, divided by the number of points.

The formula takes at most 40 steps, on terms whose sizes add up to under exp(3.2).
"""


def points(n_points: int, part: slice = slice(None)) -> Array:
    """Return part of the even grid on [-1, 1]."""
    start, stop, _ = part.indices(n_points)
    grid = np.arange(2 * start - n_points + 1, 2 * stop - n_points + 1, 2, dtype=float)
    grid /= n_points - 1
    return grid


def deviation(x: Array, tolerance: float) -> float | None:
    """Return how far 1-D x is from the even grid between its ends, if within tolerance."""
    n_points = len(x)
    step = (x[-1] - x[0]) / (n_points - 1)
    if not step > 2 * tolerance:
        return None
    # Compare a chunk at a time, so that an uneven x is rejected early and nothing long is copied.
    largest = 0.0
    ramp = np.arange(min(n_points, 2**15)) * step
    for start in range(0, n_points, len(ramp)):
        part = x[start : start + len(ramp)]
        gaps = part - ramp[: len(part)]
        first = x[0] + start * step
        largest = max(largest, gaps.max() - first, first - gaps.min())
        if largest > tolerance:
            return None
    return float(largest)


@lru_cache(maxsize=8)
def _node_count(half_width: float, degree: int) -> int:
    """Return the nodes needed in an end block, the worst one, by Bernstein's estimate."""
    # Interpolation at n nodes errs by about rho^-n times the size of T_degree on the block's
    # Bernstein ellipse rho. Take the ellipse that reaches rounding level with the fewest nodes.
    rho = np.geomspace(2, 1e4, 32)
    log_size = degree * np.log(growth(1 + half_width * (reach(rho) - 1)))
    needed = (log_size - np.log(EPS / 8)) / np.log(rho)
    return min(degree + 1, int(np.ceil(needed.min())))


@lru_cache(maxsize=8)
def _interpolation(length: int, n_nodes: int) -> tuple[Array, Array]:
    """Return Chebyshev nodes, and the matrix from values there to an even grid."""
    nodes = np.cos(np.pi * (np.arange(n_nodes) + 0.5) / n_nodes)
    matrix = np.ones((n_nodes, length))
    grid = points(length)
    for index, node in enumerate(nodes):  # Lagrange's product is accurate in every entry
        others = np.arange(n_nodes) != index
        matrix[others] *= (grid - node) / (nodes[others, None] - node)
    return nodes, matrix


def _blocks(n_points: int, degree: int) -> tuple[Array, Array, int]:
    """Return all nodes (the leftover points last), the matrix, and the count of blocks."""
    length = min(1024, 2 ** (n_points.bit_length() // 2))
    half_width = (length - 1) / (n_points - 1)
    n_nodes = _node_count(half_width, degree)
    if 2 * n_nodes > length:  # interpolation would save nothing, so every point is a node
        return points(n_points), np.empty((0, 0)), 0
    local, matrix = _interpolation(length, n_nodes)
    n_blocks = n_points // length
    centres = (2 * length * np.arange(n_blocks) + length - n_points) / (n_points - 1)
    leftover = points(n_points, slice(n_blocks * length, None))
    return np.append(np.add.outer(centres, half_width * local), leftover), matrix, n_blocks


@lru_cache(maxsize=2)
def _short_terms(n_points: int, degree: int) -> Array:
    """Keep a short grid's Vandermonde matrix, which one fit needs three times."""
    return vandermonde(points(n_points), degree)


def moments(values: Array, degree: int) -> Array:
    """Return the sums of ``values * T_k`` over the grid, shape (len(values), degree + 1)."""
    if values.shape[1] * (degree + 1) <= _SMALL_MATRIX:
        return values @ _short_terms(values.shape[1], degree).T
    nodes, matrix, n_blocks = _blocks(values.shape[1], degree)
    if n_blocks:
        # The transposed interpolation gathers each block's values at its nodes.
        end = n_blocks * matrix.shape[1]
        mass = values[:, :end].reshape(len(values), n_blocks, -1) @ matrix.T
        values = np.hstack([mass.reshape(len(values), -1), values[:, end:]])
    return term_sums(nodes, values, degree)


def evaluation_error(n_points: int, degrees: Array) -> Array:
    """Limit the error of ``evaluate``, for each unit of each coefficient."""
    at_nodes = rounding.of_series(degrees)
    if n_points < _LONG_GRID:
        return at_nodes
    matrix = _blocks(n_points, len(degrees) - 1)[1]
    # The Lebesgue constant is the most by which interpolation magnifies errors at the nodes.
    lebesgue = np.abs(matrix).sum(axis=0).max(initial=1)
    # An entry has 4 roundings a node, and the sum one more. The nodes' places are rounded too.
    return lebesgue * (at_nodes + rounding.of_sum(5 * len(matrix)) + EPS * (degrees**2 + 1))


def evaluate(coef: Array, n_points: int) -> Array:
    """Evaluate the series in the rows of ``coef`` on the grid."""
    if n_points * coef.shape[1] <= _SMALL_MATRIX:
        return coef @ _short_terms(n_points, coef.shape[1] - 1)
    if n_points < _LONG_GRID:
        return evaluate_series(coef, points(n_points))
    nodes, matrix, n_blocks = _blocks(n_points, coef.shape[1] - 1)
    at_nodes = evaluate_series(coef, nodes)
    if not n_blocks:
        return at_nodes
    out = np.empty((len(coef), n_points))
    # Interpolate from the nodes within each block. The leftover points are their own nodes.
    n_local = n_blocks * matrix.shape[0]
    end = n_blocks * matrix.shape[1]
    for row, values in zip(out, at_nodes, strict=True):
        blocks = row[:end].reshape(n_blocks, -1)
        np.matmul(values[:n_local].reshape(n_blocks, -1), matrix, out=blocks)
        row[end:] = values[n_local:]
    return out


def has_closed_form(n_points: int, degree: int) -> bool:
    return degree**2 <= _LARGEST_SQUARED_DEGREE_PER_STEP * (n_points - 1)


def even_sums(n_points: int, degree: int) -> Array:
    """Return the sums of T_0, ..., T_degree over an even grid on [-1, 1].

    This is the Euler-Maclaurin formula of Demanet and Townsend, section 7, or the direct
    sum at degrees so high that the formula would lose digits.
    """
    n_steps = n_points - 1
    if not has_closed_form(n_points, degree):
        return moments(np.ones((1, n_points)), degree)[0]
    # Odd degrees sum to zero. For even k the sum is the integral, the end points' share, and a
    # series in the odd derivatives of T_k at 1, each of which is a running product.
    squares = np.arange(0, degree + 1, 2.0) ** 2
    j = np.arange(_ORDERS[-1])
    derivatives = np.cumprod((squares[:, None] - j**2) / (n_steps * (j + 0.5)), axis=1)
    sums = np.zeros(degree + 1)
    sums[::2] = n_steps / (1 - squares) + 1 + 2 * derivatives[:, ::2] @ _BERNOULLI
    return sums


def gram_from_sums(sums: Array, degree: int, depth: int) -> Array:
    """Return the inner products of T_0..T_degree with T_0..T_depth."""
    # T_j T_k = (T_|j-k| + T_(j+k)) / 2, and both matrices are windows on one vector.
    halves = np.concatenate([sums[degree:0:-1], sums]) / 2
    windows = sliding_window_view(halves, depth + 1)
    return windows[degree::-1] + windows[degree : 2 * degree + 1]
