"""What a bound is about: a value, a derivative or an integral, L, at many points."""

import math
from dataclasses import dataclass

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms, growth, vandermonde


@dataclass(frozen=True)
class Functional:
    """``on_terms`` is L(T_n) as computed, shape (n_terms, n_points).

    Exactly, |L(T_n)| <= ``size`` n^``power`` z^n, with z the ``growth`` of each column. The
    computed value is off by at most (``moved`` n² + ``error``) n^power z^n.
    """

    on_terms: Array
    growth: Array
    moved: Array
    size: Array | float = 1.0
    power: int = 0
    error: Array | float = 0.0


def _place(x: Array, x_rounding: Array | float) -> tuple[Array, Array]:
    """Return the growth at the farthest place that x may stand for, and how far that is."""
    moved = x_rounding + 4 * EPS * np.abs(x)
    return growth(np.abs(x) + moved), moved.max(axis=0)


def value(terms: Terms, x: Array, x_rounding: Array | float, depth: int) -> Functional:
    """The value at x. Since |T_n'| <= n² z^n, a moved x costs that much."""
    return Functional(terms.design(x, depth), *_place(x, x_rounding))


def derivative(x: Array, x_rounding: Array | float, depth: int, order: int) -> Functional:
    """A derivative in one column, by differentiating the recurrence."""
    # Differentiating T_(k+1) = 2 x T_k - T_(k-1) m times gives each order from the one below.
    lower = vandermonde(x[0], depth + 1)
    for m in range(1, order + 1):
        higher = np.zeros_like(lower)
        higher[1] = 1 if m == 1 else 0  # T_1 is x
        for k in range(1, depth):
            higher[k + 1] = 2 * m * lower[k] + 2 * x[0] * higher[k] - higher[k - 1]
        lower = higher
    z, moved = _place(x, x_rounding)
    size = 1 / math.prod(range(1, 2 * order, 2))  # Markov's inequality
    return Functional(lower[:-1], z, size * (moved + 8 * EPS * order), size, 2 * order)


def integral(ends: Array, x_rounding: Array | float, depth: int) -> Functional:
    """The integral in one column, between the two rows of ``ends``."""
    # A primitive of T_k is T_(k+1) / (2k + 2) - T_(k-1) / (2k - 2). For T_0 it is T_1, and for T_1
    # it is T_2 / 4.
    values = vandermonde(ends, depth + 1)
    k = np.arange(depth + 1)[:, None, None]
    primitive = values[1:] / (2 * k + 2)
    primitive[0] *= 2
    primitive[2:] -= values[1:-2] / (2 * k[2:] - 2)
    z, moved = _place(ends, x_rounding)
    z = z.max(axis=0, keepdims=True)
    size = np.abs(ends[1] - ends[0]) + 2 * moved
    error = 2 * moved + 4 * EPS * z[0]
    return Functional(primitive[:, 1] - primitive[:, 0], z, 2 * EPS * z[0], size, 0, error)
