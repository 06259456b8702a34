"""Chebyshev kernels that work through long arrays in cache-sized chunks.

Long arrays use a product basis, as in Paterson and Stockmeyer's scheme. With U_s = 2 T_s, its
k-th function multiplies the U_s of the powers of two s that add up to k, and
T_(s+j) = U_s T_j - T_(s-j) converts to it and back. Its functions are the products of a few
low ones and a few high ones, so a series of degree M takes about 3 sqrt(M) passes over the
points in place of 3M, and a matrix product does the rest.
"""

import math
from collections.abc import Iterator

import numpy as np

from . import Array

_CACHED_FLOATS = 2**17
LONGEST_CHUNK = 2**14
"""The most points that one matrix product sums over, which limits its rounding."""
_FEW_SERIES = 4
# Below 8192 numpy copies a broadcast operand, and rows a power of two apart fight for the cache.
_PRODUCT_CHUNK = 12_360


def chunks(n_points: int, n_rows: int, least: int = 256) -> Iterator[slice]:
    """Cut points into slices of which ``n_rows`` rows of floats stay in the cache."""
    size = max(least, min(_CACHED_FLOATS // max(n_rows, 1) // 8 * 8, LONGEST_CHUNK))
    return (slice(start, min(start + size, n_points)) for start in range(0, n_points, size))


def vandermonde(x: Array, degree: int) -> Array:
    """Return T_0(x), ..., T_degree(x) along a new first axis."""
    out = np.empty((degree + 1, *x.shape))
    out[0] = 1
    fill_terms(x, out[1:])
    return out


def fill_terms(x: Array, out: Array) -> None:
    """Write T_1(x), T_2(x), ... into the rows of ``out``."""
    out[:1] = x
    older: Array | float = 1.0
    old, double = x, x + x
    for new in out[1:]:
        np.multiply(old, double, new)
        new -= older
        older, old = old, new


def _is_plain(n_terms: int, n_series: int, n_points: int) -> bool:
    return n_series > _FEW_SERIES or n_terms < 4 or n_points < 1024


def _split(n_terms: int) -> tuple[int, int, int]:
    """Return the numbers of low and of high functions, and the bits of all their indices."""
    n_bits = (n_terms - 1).bit_length()
    low = 2 ** ((n_bits + 1) // 2)
    return low, math.ceil(n_terms / low), n_bits


def _factors(x: Array, low: Array, high: Array) -> None:
    """Fill all but the first of the low functions, and in ``high`` the U_s that follow."""
    factor, size = np.add(x, x, out=low[1]), 2
    for row in [low[2**bit] for bit in range(1, len(low).bit_length() - 1)] + list(high):
        factor = np.square(factor, out=row)
        factor -= 2
        if size < len(low):
            np.multiply(low[1:size], factor, out=low[size + 1 : 2 * size])
        size *= 2


def _workspaces(
    x: Array, n_terms: int, n_series: int
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Yield each chunk with its low functions, its high U_s, and room for the high functions."""
    low, high, n_bits = _split(n_terms)
    n_factors = n_bits - low.bit_length() + 1
    work = np.empty((0, 0))
    for part in chunks(len(x), _CACHED_FLOATS, least=_PRODUCT_CHUNK):
        if work.shape[1] != part.stop - part.start:
            work = np.ones((low + n_factors + high * n_series, part.stop - part.start))
        functions, factors, room = work[:low], work[low : low + n_factors], work[low + n_factors :]
        _factors(x[part], functions, factors)
        yield part, functions, factors, room


def moments(x: Array, values: Array, degree: int) -> Array:
    """Return the sums of ``values * T_k(x)`` over 1-D x, shape (len(values), degree + 1)."""
    n_series, (low, high, n_bits) = len(values), _split(degree + 1)
    if _is_plain(degree + 1, n_series, len(x)):
        parts = chunks(len(x), degree + 1)
        return np.sum([values[:, p] @ vandermonde(x[p], degree).T for p in parts], axis=0)
    products = np.zeros((high * n_series, low))
    for part, functions, factors, room in _workspaces(x, degree + 1, n_series):
        room[:n_series] = values[:, part]
        for bit, factor in enumerate(factors):
            target = room[n_series << bit : n_series << (bit + 1)]
            np.multiply(room[: len(target)], factor, out=target)
        products += room @ functions.T
    sums = np.zeros((n_series, 2**n_bits))
    sums[:, : high * low] = np.hstack(np.split(products, high))
    for bit in range(n_bits):
        halves = sums.reshape(-1, 2, 2**bit)
        halves[:, 1, 0] /= 2
        halves[:, 1, 1:] -= halves[:, 0, :0:-1]
    return sums[:, : degree + 1]


def evaluate(coef: Array, x: Array) -> Array:
    """Evaluate the series in the rows of ``coef`` at 1-D x, shape (len(coef), len(x))."""
    (n_series, n_terms), out = coef.shape, np.empty((len(coef), len(x)))
    if _is_plain(n_terms, n_series, len(x)):
        for part in chunks(len(x), n_terms):
            out[:, part] = coef @ vandermonde(x[part], n_terms - 1)
        return out
    low, high, n_bits = _split(n_terms)
    folded = np.zeros((n_series, 2**n_bits))
    folded[:, :n_terms] = coef
    for bit in reversed(range(n_bits)):
        halves = folded.reshape(-1, 2, 2**bit)
        halves[:, 0, :0:-1] -= halves[:, 1, 1:]
        halves[:, 1, 0] /= 2
    matrix = np.vstack(np.hsplit(folded[:, : high * low], high))
    for part, functions, factors, room in _workspaces(x, n_terms, n_series):
        np.matmul(matrix, functions, out=room)
        for bit in reversed(range(len(factors))):
            upper = room[n_series << bit : n_series << (bit + 1)]
            upper *= factors[bit]
            np.add(room[: len(upper)], upper, out=room[: len(upper)] if bit else out[:, part])
    return out
