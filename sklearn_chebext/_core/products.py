"""Chebyshev terms of several columns, and their products."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from math import comb

import numpy as np

from . import Array, chebyshev

Term = tuple[tuple[int, int], ...]


def count_terms(n_columns: int, degree: int, order: int) -> int:
    return sum(comb(n_columns, k) * comb(degree, k) for k in range(1, order + 1))


def terms(n_columns: int, degree: int, order: int) -> Iterator[Term]:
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
    for index, term in enumerate(terms(len(x), degree, order)):
        if index >= n_single:
            factors = [out[column * degree + own - 1] for column, own in term]
            np.multiply(factors[0], factors[1], out=out[index])
            for factor in factors[2:]:
                out[index] *= factor
