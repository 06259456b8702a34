"""Chebyshev terms of several columns, and their products."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise
from math import comb
from typing import Any

import numpy as np

from . import Array, chebyshev

Term = tuple[tuple[int, int], ...]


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
        if self.order == 1:
            return 1 + self.n_columns * np.arange(degree + 1)
        return np.array([self.size(own) for own in range(degree + 1)])

    def highest_degree(self, most_terms: float) -> int:
        """Return the highest degree that has at most so many terms."""
        if self.order == 1:
            return max(int((most_terms - 1) // self.n_columns), 0)
        degree = 0
        while self.size(degree + 1) <= most_terms:
            degree += 1
        return degree

    def factors(self, degree: int) -> Array:
        """Return each term's factors as ``degree * n_columns + column``, shape (order, n_terms)."""
        return _graded(self, degree)[0]

    def degrees(self, degree: int) -> Array:
        """Return the total degree of each term."""
        if self.order == 1:
            return np.arange(self.n_columns - 1, self.n_columns * (degree + 1)) // self.n_columns
        return (self.factors(degree) // self.n_columns).sum(axis=0)

    def within(self, degree: int, caps: Array) -> Array:
        """Mark the terms in which no column's degree is above its cap."""
        own, column = np.divmod(self.factors(degree), self.n_columns)
        return np.all(own <= caps[column], axis=0)

    def feature_positions(self, degree: int) -> Array:
        """Return each term's place in the order of ``list_terms``, after the constant's 0."""
        if self.order > 1:
            return _graded(self, degree)[1]
        if self.n_columns == 1:
            return np.arange(degree + 1)
        return np.append(0, 1 + np.arange(self.n_columns * degree).reshape(self.n_columns, -1).T)

    def design(self, x: Array, degree: int) -> Array:
        """Evaluate the terms, shape (n_terms, n_points)."""
        singles = chebyshev.vandermonde(x, degree).reshape(-1, x.shape[1])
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
            return chebyshev.evaluate(coef, x[0])
        out, degree = np.empty((len(coef), x.shape[1])), self.highest_degree(coef.shape[1])
        for part in chebyshev.chunks(x.shape[1], coef.shape[1]):
            out[:, part] = coef @ self.design(x[:, part], degree)
        return out


def terms_of(record: Mapping[str, Any]) -> Terms:
    """Return the terms of a system or of a polynomial."""
    return Terms(record["n_columns"], record["order"])


@lru_cache(maxsize=128)
def _graded(terms: Terms, degree: int) -> tuple[Array, Array]:
    factors = np.zeros((terms.size(degree), terms.order), int)
    for row, term in zip(
        factors[1:], list_terms(terms.n_columns, degree, terms.order), strict=True
    ):
        row[: len(term)] = [own * terms.n_columns + column for column, own in term]
    positions = np.argsort((factors // terms.n_columns).sum(axis=1), kind="stable")
    return factors[positions].T, positions


def count_terms(n_columns: int, degree: int, order: int) -> int:
    return sum(comb(n_columns, k) * comb(degree, k) for k in range(1, order + 1))


def list_terms(n_columns: int, degree: int, order: int) -> Iterator[Term]:
    """Yield each term as its (column, degree) factors: single columns first, then pairs, ..."""
    for size in range(1, min(order, degree) + 1):
        for columns in combinations(range(n_columns), size):
            for totals in combinations(range(1, degree + 1), size):
                degrees = (high - low for low, high in pairwise((0, *totals)))
                yield tuple(zip(columns, degrees, strict=True))


def fill(out: Array, x: Array, degree: int, order: int, outside: str) -> None:
    """Write all terms but the constant into the rows of ``out``.

    Past [-1, 1] each factor goes on as it is, stays "constant", or follows its "linear" tangent.
    """
    n_single = len(x) * degree
    k = np.arange(1, degree + 1)[:, None]
    for part in chebyshev.chunks(x.shape[1], 2) if degree else ():
        for column, points in enumerate(x[:, part]):
            rows = out[column * degree : (column + 1) * degree, part]
            inside = np.clip(points, -1, 1) if outside in ("constant", "linear") else points
            if rows.dtype == float:
                chebyshev.fill_terms(inside, rows)
            else:  # the recurrence needs double precision
                rows[:] = chebyshev.vandermonde(inside, degree)[1:]
            if outside == "linear" and (past := np.flatnonzero(points != inside)).size:
                rows[:, past] *= 1 + k**2 * (np.abs(points[past]) - 1)
    for index, term in enumerate(list_terms(len(x), degree, order)):
        if index >= n_single:
            factors = [out[column * degree + own - 1] for column, own in term]
            np.multiply(factors[0], factors[1], out=out[index])
            for factor in factors[2:]:
                out[index] *= factor
