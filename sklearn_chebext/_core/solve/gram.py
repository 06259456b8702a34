"""The Gram matrix of Chebyshev terms, which is Toeplitz plus Hankel in their sums."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import special

from .. import EPS, Array
from . import even_grid

# The series' terms grow to exp(k² / (2 pi N)) before they fall; past this they cancel.
_LARGEST_SQUARED_DEGREE_PER_STEP = 20
_ORDERS = np.arange(1, 40, 2)
# B_(s+1) / (s+1)! for odd s, through Euler's formula, in which nothing overflows.
_BERNOULLI = 2 * (-1.0) ** (_ORDERS // 2) * special.zeta(_ORDERS + 1) / (2 * np.pi) ** (_ORDERS + 1)
CLOSED_FORM_ERROR = 4096 * EPS
"""Over the count of points: at most 40 steps, on terms whose sizes add up to under exp(3.2)."""


def has_closed_form(n_points: int, degree: int) -> bool:
    return degree**2 <= _LARGEST_SQUARED_DEGREE_PER_STEP * (n_points - 1)


def even_sums(n_points: int, degree: int) -> Array:
    """Return the sums of T_0, ..., T_degree over an even grid on [-1, 1].

    This is the Euler-Maclaurin formula of Demanet and Townsend, section 7, or the direct
    sum at degrees so high that the formula would lose digits.
    """
    n_steps = n_points - 1
    if not has_closed_form(n_points, degree):
        return even_grid.moments(np.ones((1, n_points)), degree)[0]
    squares = np.arange(0, degree + 1, 2.0) ** 2
    j = np.arange(_ORDERS[-1])
    derivatives = np.cumprod((squares[:, None] - j**2) / (n_steps * (j + 0.5)), axis=1)
    sums = np.zeros(degree + 1)
    sums[::2] = n_steps / (1 - squares) + 1 + 2 * derivatives[:, ::2] @ _BERNOULLI
    return sums


def from_sums(sums: Array, degree: int, depth: int) -> Array:
    """Return the inner products of T_0..T_degree with T_0..T_depth."""
    halves = np.concatenate([sums[degree:0:-1], sums]) / 2
    shape, step = (degree + 1, depth + 1), halves.strides[0]
    toeplitz = as_strided(halves[degree:], shape, (-step, step))
    return toeplitz + as_strided(halves[degree:], shape, (step, step))
