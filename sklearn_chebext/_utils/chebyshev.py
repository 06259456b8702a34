"""Chebyshev polynomials: their values, their sums, their products, and where they converge.

Terms are in *graded* order: the constant, T1 of every column, the terms of total degree 2, and
so on, so that a lower degree is a leading block.

Long arrays use a product basis, as in Paterson and Stockmeyer's scheme. With U_s = 2 T_s, its
k-th function multiplies the U_s of the powers of two s that add up to k, and
T_(s+j) = U_s T_j - T_(s-j) converts to it and back. Its functions are the products of a few
low ones and a few high ones, so a series of degree M takes about 3 sqrt(M) passes over the
points in place of 3M, and a matrix product does the rest.
"""

import math
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise
from math import comb
from typing import Any

import numpy as np

from .arrays import CACHED_FLOATS, Array, chunks

MAX_DEGREE = 5_000
MAX_INTERACTION_ORDER = 32
# With more series than this, one Vandermonde matrix for all is quicker than the product basis.
_FEW_SERIES = 4
# Points in a chunk of the product basis. Below 8192, numpy copies a broadcast operand, and at a
# power of two the rows would compete for the same cache lines.
_PRODUCT_CHUNK = 12_360
Term = tuple[tuple[int, int], ...]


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
    old = x
    double = x + x
    for new in out[1:]:  # T_(k+1) = 2 x T_k - T_(k-1)
        np.multiply(old, double, new)
        new -= older
        older = old
        old = new


def _is_plain(n_terms: int, n_series: int, n_points: int) -> bool:
    """Whether the plain recurrence is quicker than the product basis."""
    return n_series > _FEW_SERIES or n_terms < 4 or n_points < 1024


def _split(n_terms: int) -> tuple[int, int, int]:
    """Return the numbers of low and of high functions, and the bits of all their indices."""
    n_bits = (n_terms - 1).bit_length()
    low = 2 ** ((n_bits + 1) // 2)
    return low, math.ceil(n_terms / low), n_bits


def _factors(x: Array, low: Array, high: Array) -> None:
    """Fill all but the first of the low functions, and in ``high`` the U_s that follow."""
    factor = np.add(x, x, out=low[1])
    size = 2
    low_factors = [low[2**bit] for bit in range(1, len(low).bit_length() - 1)]
    for row in [*low_factors, *high]:
        # U_2s = U_s² - 2. Each new U_s times the low functions so far gives the next ones.
        factor = np.square(factor, out=row)
        factor -= 2
        if size < len(low):
            np.multiply(low[1:size], factor, out=low[size + 1 : 2 * size])
        size *= 2


def _workspaces(
    x: Array, n_terms: int, n_series: int
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Yield each chunk with its low functions, its high U_s, and space for the high functions."""
    low, high, n_bits = _split(n_terms)
    n_factors = n_bits - low.bit_length() + 1
    work = np.empty((0, 0))
    for part in chunks(len(x), CACHED_FLOATS, least=_PRODUCT_CHUNK):
        if work.shape[1] != part.stop - part.start:
            work = np.ones((low + n_factors + high * n_series, part.stop - part.start))
        functions = work[:low]
        factors = work[low : low + n_factors]
        space = work[low + n_factors :]
        _factors(x[part], functions, factors)
        yield part, functions, factors, space


def term_sums(x: Array, values: Array, degree: int) -> Array:
    """Return the sums of ``values * T_k(x)`` over 1-D x, shape (len(values), degree + 1)."""
    n_series = len(values)
    if _is_plain(degree + 1, n_series, len(x)):
        parts = chunks(len(x), degree + 1)
        return np.sum([values[:, p] @ vandermonde(x[p], degree).T for p in parts], axis=0)

    # Multiply the values by each high function, and sum them against each low one.
    low, high, n_bits = _split(degree + 1)
    products = np.zeros((high * n_series, low))
    for part, functions, factors, space in _workspaces(x, degree + 1, n_series):
        space[:n_series] = values[:, part]
        for bit, factor in enumerate(factors):
            target = space[n_series << bit : n_series << (bit + 1)]
            np.multiply(space[: len(target)], factor, out=target)
        products += space @ functions.T

    # Convert to sums of T_k, one bit of k at a time, by T_(s+j) = U_s T_j - T_(s-j).
    sums = np.zeros((n_series, 2**n_bits))
    sums[:, : high * low] = np.hstack(np.split(products, high))
    for bit in range(n_bits):
        halves = sums.reshape(-1, 2, 2**bit)
        halves[:, 1, 0] /= 2
        halves[:, 1, 1:] -= halves[:, 0, :0:-1]
    return sums[:, : degree + 1]


def evaluate_series(coef: Array, x: Array) -> Array:
    """Evaluate the series in the rows of ``coef`` at 1-D x, shape (len(coef), len(x))."""
    n_series, n_terms = coef.shape
    out = np.empty((n_series, len(x)))
    if _is_plain(n_terms, n_series, len(x)):
        for part in chunks(len(x), n_terms):
            out[:, part] = coef @ vandermonde(x[part], n_terms - 1)
        return out

    # Convert the coefficients to the product basis: the transpose of the step in ``term_sums``.
    low, high, n_bits = _split(n_terms)
    folded = np.zeros((n_series, 2**n_bits))
    folded[:, :n_terms] = coef
    for bit in reversed(range(n_bits)):
        halves = folded.reshape(-1, 2, 2**bit)
        halves[:, 0, :0:-1] -= halves[:, 1, 1:]
        halves[:, 1, 0] /= 2

    # Sum the low functions by a matrix product. Then fold in the high U_s, halving the rows with
    # each, as in Estrin's scheme.
    matrix = np.vstack(np.hsplit(folded[:, : high * low], high))
    for part, functions, factors, space in _workspaces(x, n_terms, n_series):
        np.matmul(matrix, functions, out=space)
        for bit in reversed(range(len(factors))):
            upper = space[n_series << bit : n_series << (bit + 1)]
            upper *= factors[bit]
            np.add(space[: len(upper)], upper, out=space[: len(upper)] if bit else out[:, part])
    return out


@dataclass(frozen=True)
class Terms:
    """The products of up to ``order`` columns' Chebyshev polynomials, in graded order.

    Order 1 is the additive model.
    """

    n_columns: int
    order: int = 1

    def size(self, degree: int) -> int:
        """Count the terms up to a total degree, the constant included."""
        return 1 + count_terms(self.n_columns, int(degree), self.order)

    def sizes(self, degree: int) -> Array:
        """Return ``size`` for each degree up to this one."""
        return np.bincount(self.degrees(degree)).cumsum()

    def highest_degree(self, most_terms: float) -> int:
        """Return the highest degree that has at most so many terms, or else 0."""
        return bisect(range(1, int(most_terms)), most_terms, key=self.size)

    def factors(self, degree: int) -> Array:
        """Return each term's factors as ``degree * n_columns + column``, shape (order, n_terms)."""
        return _graded(self, degree)[0]

    def degrees(self, degree: int) -> Array:
        """Return the total degree of each term."""
        return (self.factors(degree) // self.n_columns).sum(axis=0)

    def within(self, degree: int, caps: Array) -> Array:
        """Mark the terms in which no column's degree is above its cap."""
        single, column = np.divmod(self.factors(degree), self.n_columns)
        return np.all(single <= caps[column], axis=0)

    def feature_positions(self, degree: int) -> Array:
        """Return each term's place in the order of ``list_terms``, after the constant's 0."""
        return _graded(self, degree)[1]

    def design(self, x: Array, degree: int) -> Array:
        """Evaluate the terms, shape (n_terms, n_points)."""
        singles = vandermonde(x, degree).reshape(-1, x.shape[1])
        if self.order == 1:
            return singles[self.n_columns - 1 :]
        first, *others = self.factors(degree)
        products = singles[first]
        for factor in others:
            products *= singles[factor]
        return products

    def evaluate(self, coef: Array, x: Array) -> Array:
        """Evaluate the series in the rows of ``coef``, shape (len(coef), n_points)."""
        if self.n_columns == 1:
            return evaluate_series(coef, x[0])
        out = np.empty((len(coef), x.shape[1]))
        degree = self.highest_degree(coef.shape[1])
        for part in chunks(x.shape[1], coef.shape[1]):
            out[:, part] = coef @ self.design(x[:, part], degree)
        return out


@lru_cache(maxsize=128)
def _graded(terms: Terms, degree: int) -> tuple[Array, Array]:
    """Return ``Terms.factors`` and ``Terms.feature_positions``. An unused factor is 0, or T_0."""
    factors = np.zeros((terms.size(degree), terms.order), int)
    listed = list_terms(terms.n_columns, degree, terms.order)
    for row, term in zip(factors[1:], listed, strict=True):
        row[: len(term)] = [single * terms.n_columns + column for column, single in term]
    positions = np.argsort((factors // terms.n_columns).sum(axis=1), kind="stable")
    return factors[positions].T, positions


def count_terms(n_columns: int, degree: int, order: int) -> int:
    """Count the terms but the constant: choose k columns, then k positive degrees for them."""
    return sum(comb(n_columns, k) * comb(degree, k) for k in range(1, order + 1))


def list_terms(n_columns: int, degree: int, order: int) -> Iterator[Term]:
    """Yield each term as its (column, degree) factors: single columns first, then pairs, ..."""
    for size in range(1, min(order, degree) + 1):
        for columns in combinations(range(n_columns), size):
            # Rising running totals stand for positive degrees whose sum is at most ``degree``.
            for totals in combinations(range(1, degree + 1), size):
                degrees = (high - low for low, high in pairwise((0, *totals)))
                yield tuple(zip(columns, degrees, strict=True))


def growth(x: Any) -> Array:
    """Return z = |x| + sqrt(x² - 1), the rate at which T_n(x) grows; 1 inside [-1, 1]."""
    size = np.maximum(np.abs(x), 1.0)
    return size + np.sqrt(size - 1) * np.sqrt(size + 1)


def reach(rho: Any) -> Array:
    """Return where the Bernstein ellipse meets the positive real axis."""
    return (rho + 1 / rho) / 2


def boundary(rho: Any, angle: Array) -> Array:
    """Return points of the ellipse, along a new last axis."""
    return reach(np.multiply.outer(rho, np.exp(1j * angle)))


def rho_through(point: Any) -> Array:
    """Return the parameter of the ellipse that passes through a complex point."""
    return growth((np.abs(point - 1) + np.abs(point + 1)) / 2)


def move_ellipse(rho: Array, shift: Array, scale: Array) -> tuple[Array, Array]:
    """Map ellipses by ``shift + scale * z``, with one map a column.

    Return the largest ellipse that all the images hold, 1 if there is none, and the
    smallest that holds them all.
    """
    points = boundary(rho, np.linspace(0, np.pi, 65))[..., None] * scale + shift
    through = rho_through(points)
    holds_interval = reach(rho) > np.max((1 + np.abs(shift)) / scale)
    return np.where(holds_interval, through.min(axis=(-2, -1)), 1.0), through.max(axis=(-2, -1))
