"""Polynomials orthonormal on the samples: one factorisation gives the fits of all degrees."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from .least_squares import TriangularSystem, by_qr
from .samples import Samples

_LARGEST_CONDITION = 1e13
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Basis:
    """Orthonormal functions in order of degree, as many as the samples determine.

    The columns of ``matrix`` hold their Chebyshev coefficients. ``alias`` holds their
    inner products with the Chebyshev terms, and ``projection`` those with y.
    ``counts[m]`` of them have degree up to m, and ``rss[m]`` is what those leave over.
    """

    n_columns: int
    matrix: Array
    alias: Array
    projection: Array
    counts: Array
    rss: Array
    is_triangular: bool

    @property
    def degree(self) -> int:
        return len(self.counts) - 1

    @property
    def grades(self) -> Array:
        """The degree of each function."""
        return np.searchsorted(self.counts, np.arange(self.counts[-1]), side="right")

    def values(self, x: Array) -> Array:
        """Evaluate the functions, shape (n_functions, n_points)."""
        return self.matrix.T @ chebyshev.design(x, self.degree)

    def up_to(self, degree: Array) -> Array:
        """Return the projection, zeroed above each target's degree."""
        return np.where(self.grades[:, None] <= degree, self.projection, 0.0)

    def coefficients(self, degree: Array) -> Array:
        """Return each target's graded coefficients at its own degree, zero-padded."""
        return self.solve(self.up_to(degree), self.degree)

    def solve(self, projection: Array, degree: int) -> Array:
        """Turn a projection up to ``degree`` into coefficients, one row a target.

        Multiplying by ``matrix`` once would leave residuals of eps times the condition number.
        """
        rank, n_terms = self.counts[degree], 1 + self.n_columns * degree
        factor, matrix = self.alias[:rank, :n_terms], self.matrix[:n_terms, :rank]
        if self.is_triangular:
            return lapack.dtrtrs(factor, projection)[0].T
        coef = matrix @ projection
        for _ in range(2):
            coef += matrix @ (projection - factor @ coef)
        return coef.T

    def predictions(self, x: Array, degree: int) -> Array:
        """Evaluate the fits of all degrees, shape (degree + 1, n_points, n_targets).

        Degrees that the samples do not determine repeat the highest that they do.
        """
        counts = self.counts[np.minimum(np.arange(degree + 1), self.degree)]
        sums = self.values(x)[: counts[-1], :, None] * self.projection[: counts[-1], None]
        if sums[0].size < 256:
            np.cumsum(sums, axis=0, out=sums)
        else:  # cumsum is slow along a leading axis
            for previous, current in pairwise(sums):
                current += previous
        return sums if len(sums) == len(counts) and self.n_columns == 1 else sums[counts - 1]


def fit_all_degrees(samples: Samples, degree: int, *, with_rss: bool = True) -> Basis:
    """Fit every degree up to ``degree`` with one QR factorisation."""
    degree = min(degree, samples.x.shape[1] - 1)
    return orthonormalise(by_qr(samples, degree, degree, with_rss=with_rss))


def orthonormalise(system: TriangularSystem) -> Basis:
    """Build the basis, up to the last degree that adds to the rank."""
    rows, projection, n_columns = system["rows"], system["projection"], system["n_columns"]
    factor, size = rows[:, : len(rows)], abs(rows[0, 0])
    tolerance = 1 / _LARGEST_CONDITION if n_columns == 1 else _RANK_TOLERANCE
    rank = _leading(np.abs(factor.diagonal()) > tolerance * size)
    matrix = lapack.dtrtri(factor[:rank, :rank])[0]
    rank = _leading(np.sqrt(np.einsum("ij,ij->j", matrix, matrix)) * size < 1 / tolerance)
    is_triangular = n_columns == 1 or rank == len(rows)
    if is_triangular:
        matrix, counts = matrix[:rank, :rank], np.arange(1, rank + 1, n_columns)
        alias, kept, missed = rows[:rank], projection[:rank], projection[rank:]
    else:
        directions, matrix, counts = _reveal_rank(factor, n_columns)
        alias, kept = directions.T @ rows, directions.T @ projection
        missed = projection - directions @ kept
    leftover = system["rss"] + (missed**2).sum(axis=0)
    above = np.cumsum(np.vstack([leftover, kept[:0:-1] ** 2]), axis=0)[::-1]
    return Basis(n_columns, matrix, alias, kept, counts, above[counts - 1], is_triangular)


def _leading(flags: Array) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def _reveal_rank(factor: Array, n_columns: int) -> tuple[Array, Array, Array]:
    """Take degree after degree, keeping what each adds: the lowest degree wins a tie."""
    identity = np.eye(len(factor))
    directions, matrix, counts = identity[:, :1], identity[:, :1] / factor[0, 0], [1]
    for start in range(1, len(factor), n_columns):
        block, coef = factor[:, start : start + n_columns], identity[:, start : start + n_columns]
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            overlap = directions.T @ block
            block, coef = block - directions @ overlap, coef - matrix @ overlap
        left, sizes, right = np.linalg.svd(block, full_matrices=False)
        coef = coef @ right.T
        new = sizes > _RANK_TOLERANCE * abs(factor[0, 0]) * np.linalg.norm(coef, axis=0)
        if not new.any():
            break
        directions = np.hstack([directions, left[:, new]])
        matrix = np.hstack([matrix, coef[:, new] / sizes[new]])
        counts.append(matrix.shape[1])
    return directions, matrix[: 1 + n_columns * (len(counts) - 1)], np.array(counts)
