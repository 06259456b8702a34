"""Chebyshev kernels that work through long arrays in cache-sized chunks.

With T_(ib+j) = 2 T_(ib) T_j - T_(ib-j), a series of degree M needs the recurrence only
for j <= b and for the multiples of b. That is about 4 sqrt(M) passes over the points in
place of 2M, and a matrix product does the rest.
"""

import math
from collections.abc import Iterator

import numpy as np

from . import Array

_CACHED_FLOATS = 2**17
_FEW_SERIES = 4


def chunks(n_points: int, n_rows: int, least: int = 256) -> Iterator[slice]:
    """Cut points into slices of which ``n_rows`` rows of floats stay in the cache."""
    size = max(least, _CACHED_FLOATS // n_rows)
    return (slice(start, min(start + size, n_points)) for start in range(0, n_points, size))


def recur(x: Array, out: Array) -> Array:
    """Given ``out[0]``, fill ``out[k]`` with ``out[0] * T_k(x)``."""
    if len(out) > 1:
        np.multiply(out[0], x, out=out[1])
        double = x + x
        for older, old, new in zip(out, out[1:], out[2:], strict=False):
            np.multiply(old, double, out=new)
            new -= older
    return out


def vandermonde(x: Array, degree: int) -> Array:
    """Return T_0(x), ..., T_degree(x) along a new first axis."""
    out = np.empty((degree + 1, *x.shape))
    out[0] = 1
    return recur(x, out)


def design(x: Array, degree: int) -> Array:
    """Return the additive model's terms in graded order, shape (n_terms, n_points)."""
    n_columns, n_points = x.shape
    return vandermonde(x, degree).reshape(-1, n_points)[n_columns - 1 :]


def term_degrees(n_columns: int, degree: int) -> Array:
    """Return the degree of each term in graded order."""
    return np.arange(n_columns - 1, n_columns * (degree + 1)) // n_columns


def _split(n_terms: int, n_series: int, n_points: int) -> tuple[int, int]:
    """Return the number of low terms b, and the number of multiples of b."""
    if n_series > _FEW_SERIES or n_terms < 8 or n_points < 1024:
        return n_terms, 1
    low = math.ceil(math.sqrt(n_terms * (n_series + 0.5)))
    return low, math.ceil(n_terms / low)


def moments(x: Array, values: Array, degree: int) -> Array:
    """Return the sums of ``values * T_k(x)`` over 1-D x, shape (len(values), degree + 1)."""
    n_series = len(values)
    low, high = _split(degree + 1, n_series, len(x))
    sums = np.zeros((high, n_series, low))
    for part in chunks(len(x), low + (high * n_series if high > 1 else 0)):
        terms = vandermonde(x[part], low)
        if high == 1:
            sums[0] += values[:, part] @ terms[:low].T
            continue
        scaled = np.empty((high, n_series, terms.shape[1]))
        scaled[0] = values[:, part]
        products = recur(terms[low], scaled).reshape(high * n_series, -1) @ terms[:low].T
        sums += products.reshape(sums.shape)
    for i in range(1, high):
        sums[i, :, 1:] = 2 * sums[i, :, 1:] - sums[i - 1, :, :0:-1]
    return sums.transpose(1, 0, 2).reshape(n_series, -1)[:, : degree + 1]


def evaluate(coef: Array, x: Array) -> Array:
    """Evaluate the series in the rows of ``coef`` at 1-D x, shape (len(coef), len(x))."""
    n_series, n_terms = coef.shape
    low, high = _split(n_terms, n_series, len(x))
    out = np.empty((n_series, len(x)))
    if high == 1:
        for part in chunks(len(x), n_terms):
            out[:, part] = coef @ vandermonde(x[part], n_terms - 1)
        return out
    padded = np.zeros((n_series, high * low))
    padded[:, :n_terms] = coef
    folded = padded.reshape(n_series, high, low).transpose(1, 0, 2).copy()
    for i in range(high - 1, 0, -1):
        folded[i - 1, :, :0:-1] -= folded[i, :, 1:]
        folded[i, :, 1:] *= 2
    for part in chunks(len(x), low + high * n_series):
        terms = vandermonde(x[part], low)
        inner = (folded.reshape(-1, low) @ terms[:low]).reshape(high, n_series, -1)
        double = terms[low] + terms[low]
        for i in range(high - 1, 1, -1):  # Clenshaw's recurrence in T_b(x)
            inner[i - 2] -= inner[i]
            inner[i] *= double
            inner[i - 1] += inner[i]
        inner[1] *= terms[low]
        np.add(inner[0], inner[1], out=out[:, part])
    return out


def by_column(coef: Array, n_columns: int) -> Array:
    """Reshape graded coefficients, less the constant, to (n_series, n_columns, degree)."""
    return coef[:, 1:].reshape(len(coef), -1, n_columns).transpose(0, 2, 1)


def evaluate_additive(coef: Array, x: Array) -> Array:
    """Evaluate additive models with graded coefficients, shape (len(coef), n_points)."""
    if len(x) == 1:
        return evaluate(coef, x[0])
    out = np.empty((len(coef), x.shape[1]))
    for part in chunks(x.shape[1], coef.shape[1]):
        out[:, part] = coef @ design(x[:, part], (coef.shape[1] - 1) // len(x))
    return out
