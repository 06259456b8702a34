"""Least squares in the Chebyshev basis. One factorisation gives the fits of all degrees."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from .._utils.arrays import Array, column_norms
from .._utils.chebyshev import Terms
from .normal_equations import AnyPoints, EvenGrid, OneColumn, by_normal_equations
from .qr import TriangularSystem, by_qr
from .samples import SMALL, Rows, Samples, Totals, fills_domain

# A function whose coefficients are larger than this is lost in the terms' rounding.
LARGEST_CONDITION = 1e13
# Columns that QR takes at once: fewer are slower on many targets or terms.
_BLOCK = 32


@dataclass(frozen=True)
class Polynomial:
    """Graded coefficients, one row a target. y is ``offset + scale *`` their series."""

    terms: Terms
    degree: int
    coef: Array
    offset: Array
    scale: Array

    def __call__(self, x: Array) -> Array:
        """Return the values in y's own units, shape (n_targets, n_points)."""
        y = self.terms.evaluate(self.coef, x)
        y *= self.scale[:, None]
        y += self.offset[:, None]
        return y

    def select(self, targets: Array) -> "Polynomial":
        offset, scale = self.offset[targets], self.scale[targets]
        return Polynomial(self.terms, self.degree, self.coef[targets], offset, scale)

    def padded_coef(self, degree: int) -> Array:
        """Return the coefficients in y's units, in the order of ``ChebyshevFeatures``."""
        positions = self.terms.feature_positions(degree)
        coef = np.zeros((len(self.coef), len(positions)))
        coef[:, positions[: self.coef.shape[1]]] = self.coef * self.scale[:, None]
        coef[:, 0] += self.offset
        return coef

    def column_shares(self, target: int) -> Array:
        """Share out the series' deviation: a term's variance counts for each of its columns."""
        n_columns = self.terms.n_columns
        degrees, columns = np.divmod(self.terms.factors(self.degree), n_columns)
        variance = self.coef[target] ** 2 / 2.0 ** np.count_nonzero(degrees, axis=0)
        sizes = np.sqrt(np.bincount(columns.ravel(), ((degrees > 0) * variance).ravel(), n_columns))
        return sizes / (sizes.sum() or 1)


@dataclass(frozen=True)
class Basis:
    """Orthonormal functions in order of degree, as many as the samples determine.

    The columns of ``matrix`` hold their Chebyshev coefficients. ``alias`` holds their
    inner products with the Chebyshev terms, and ``projection`` those with y.
    ``counts[m]`` of them have degree up to m, and ``rss[m]`` is what those leave over.
    If some terms are redundant, the functions are built from the ``combinations`` of terms
    that are not, and ``directions`` are their coordinates in the triangular system.
    """

    terms: Terms
    matrix: Array
    alias: Array
    projection: Array
    counts: Array
    rss: Array
    combinations: Array | None = None
    directions: Array | None = None

    @property
    def n_columns(self) -> int:
        return self.terms.n_columns

    @property
    def is_triangular(self) -> bool:
        return self.combinations is None

    @property
    def degree(self) -> int:
        return len(self.counts) - 1

    @property
    def grades(self) -> Array:
        """The degree of each function."""
        return np.searchsorted(self.counts, np.arange(self.counts[-1]), side="right")

    def values(self, x: Array) -> Array:
        """Evaluate the functions, shape (n_functions, n_points)."""
        return self.matrix.T @ self.terms.design(x, self.degree)

    def matrix_up_to(self, degree: int) -> Array:
        """Return the part of ``matrix`` that the fits of this degree use."""
        return np.ascontiguousarray(self.matrix[: self.terms.size(degree), : self.counts[degree]])

    def up_to(self, degree: Array) -> Array:
        """Return the projection, zeroed above each target's degree."""
        return np.where(self.grades[:, None] <= degree, self.projection, 0.0)

    def coefficients(self, degree: Array) -> Array:
        """Return each target's graded coefficients at its own degree, zero-padded."""
        return self.solve(self.up_to(degree), self.degree)

    def solve(self, projection: Array, degree: int) -> Array:
        """Turn the projection up to ``degree`` into coefficients, a row a target.

        Multiplying by ``matrix`` once would leave residuals of eps times the condition number.
        """
        rank, n_terms = self.counts[degree], self.terms.size(degree)
        factor = self.alias[:rank, :n_terms]
        if self.combinations is None:
            return lapack.dtrtrs(factor, projection)[0].T
        kept = self.combinations[:n_terms, :rank]
        return (kept @ lapack.dtrtrs(factor @ kept, projection)[0]).T

    def predictions(self, x: Array, degree: int) -> Array:
        """Evaluate the fits of all degrees, shape (degree + 1, n_points, n_targets).

        Degrees that the samples do not determine repeat the highest that they do.
        """
        counts = self.counts[np.minimum(np.arange(degree + 1), self.degree)]
        sums = self.values(x)[: counts[-1], :, None] * self.projection[: counts[-1], None]
        return running_sums(sums, counts)

    def polynomial(self, totals: Totals, degree: int, targets: Array) -> Polynomial:
        """Return the least-squares fit of one degree."""
        coef = self.solve(self.projection[: self.counts[degree], targets], degree)
        return Polynomial(self.terms, degree, coef, totals.offset[targets], totals.scale[targets])


@dataclass(frozen=True)
class Solution:
    """The fits of all degrees. A stream's ``samples`` are only a subsample of its rows."""

    system: TriangularSystem
    totals: Totals
    samples: Samples | None
    has_all_rows: bool = True
    known_residual: Array | None = None

    @cached_property
    def basis(self) -> Basis:
        return orthonormalise(self.system)

    @cached_property
    def residual(self) -> Array:
        """The residuals of the samples at the highest degree."""
        if self.known_residual is not None:
            return self.known_residual
        assert self.samples
        coef = self.basis.solve(self.basis.projection, self.basis.degree)
        return self.samples.y - self.samples.terms.evaluate(coef, self.samples.x)


def least_squares(samples: Samples, degree: int, depth: int) -> Solution:
    """Factorise up to ``degree`` by the fastest safe route, and follow the terms to ``depth``."""
    (n_columns, n_points), jitter = samples.x.shape, samples.jitter
    if jitter is not None and jitter * degree**2 < 1e-6 and fills_domain(samples.totals.span):
        route: type[AnyPoints] | None = EvenGrid
    else:
        route = None if n_points <= SMALL else OneColumn if n_columns == 1 else AnyPoints
    if route and (found := by_normal_equations(route(samples, degree, depth))):
        return Solution(found[0], samples.totals, samples, known_residual=found[1])
    return Solution(by_qr(samples, degree, depth), samples.totals, samples)


def running_sums(terms: Array, counts: Array) -> Array:
    """Return the sums of the first ``counts`` terms, along the first axis. This overwrites them."""
    if terms[0].size < 256:
        np.add.accumulate(terms, out=terms)
    else:  # cumsum is slow along a leading axis
        for previous, current in pairwise(terms):
            current += previous
    return terms if counts.tolist() == list(range(1, len(terms) + 1)) else terms[counts - 1]


def fit_all_degrees(
    rows: Rows, terms: Terms, degree: int, pure_error: Array | float = 0.0
) -> Basis:
    """Fit every degree of a few rows with one QR factorisation, unchecked, as a guess may be."""
    degree = min(degree, rows.x.shape[1] - 1)
    design, y = rows.weighted(terms, degree)
    size = min(design.shape)
    # On a tall matrix the recursive QR, which never forms q, is up to five times quicker.
    reflectors, blocks, _ = lapack.dgeqrt(min(_BLOCK, size), design)
    rotated = lapack.dgemqrt(reflectors[:, :size], blocks, y, trans="T")[0]
    rss = pure_error + column_norms(rotated[size:]) ** 2
    return _basis(terms, degree, np.triu(reflectors[:size]), rotated[:size].copy(), rss)


def orthonormalise(system: TriangularSystem, caps: Array | None = None) -> Basis:
    """Build the basis, up to the last degree that adds to the rank, and within any ``caps``."""
    return _basis(system.terms, system.degree, system.rows, system.projection, system.rss, caps)


def _basis(
    terms: Terms, degree: int, rows: Array, projection: Array, rss: Array, caps: Array | None = None
) -> Basis:
    sizes, size = terms.sizes(degree), abs(rows[0, 0])
    factor = rows[:, : sizes[-1]]
    if caps is not None:
        factor = factor * terms.within(degree, caps)
    rank = _leading(np.abs(factor.diagonal()) * LARGEST_CONDITION > size)
    matrix = lapack.dtrtri(factor[:rank, :rank])[0]
    rank = _leading(column_norms(matrix) * size < LARGEST_CONDITION)
    combinations = directions = None
    if terms.n_columns == 1 or rank == sizes[-1]:
        matrix, counts = matrix[:rank, :rank], sizes[:rank]
        alias, kept, missed = rows[:rank], projection[:rank], projection[rank:]
    else:
        combinations, counts = _independent_combinations(factor, sizes)
        directions, reduced = np.linalg.qr(factor[:, : len(combinations)] @ combinations)
        matrix = combinations @ lapack.dtrtri(reduced)[0]
        alias, kept = directions.T @ rows, directions.T @ projection
        missed = projection - directions @ kept
    left = _left_by_each(kept, rss + (missed**2).sum(axis=0))[counts - 1]
    return Basis(terms, matrix, alias, kept, counts, left, combinations, directions)


def _left_by_each(projection: Array, rss: Array) -> Array:
    """Return the squares that the first 1, 2, ... functions leave, if all of them leave ``rss``."""
    return np.cumsum(np.vstack([rss, projection[:0:-1] ** 2]), axis=0)[::-1]


def _leading(flags: Array) -> int:
    return len(flags) if flags.all() else int(flags.argmin())


def _independent_combinations(factor: Array, sizes: Array) -> tuple[Array, Array]:
    """Take degree after degree, keeping what each adds: the lowest degree wins a tie."""
    most = min(factor.shape)
    directions, rank, counts = np.empty((len(factor), most)), 0, []
    combinations, matrix = np.zeros((2, factor.shape[1], most))
    for start, stop in pairwise([0, *sizes]):
        block, known = factor[:, start:stop], directions[:, :rank]
        overlap = known.T @ block
        block = block - known @ overlap
        block -= known @ (known.T @ block)
        left, values, right = np.linalg.svd(block, full_matrices=False)
        coef = np.vstack([-matrix[:start, :rank] @ (overlap @ right.T), right.T])
        is_new = values * LARGEST_CONDITION > abs(factor[0, 0]) * column_norms(coef)
        if not (new := np.flatnonzero(is_new)[: most - rank]).size:
            break
        # A small singular value magnifies what rounding left of the known directions.
        fresh = left[:, new] - known @ (known.T @ left[:, new])
        fresh, signs = np.linalg.qr(fresh - known @ (known.T @ fresh))
        added = slice(rank, rank := rank + len(new))
        directions[:, added] = fresh * np.sign(signs.diagonal())
        combinations[start:stop, added] = right.T[:, new]
        matrix[:stop, added] = coef[:, new] / values[new]
        counts.append(rank)
    return combinations[: sizes[len(counts) - 1], :rank], np.array(counts)
