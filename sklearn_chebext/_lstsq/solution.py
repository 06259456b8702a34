"""Least squares in the Chebyshev basis. One factorisation gives the fits of all degrees."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack, svd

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
        return Polynomial(
            self.terms, self.degree, self.coef[targets], self.offset[targets], self.scale[targets]
        )

    def padded_coef(self, degree: int) -> Array:
        """Return the coefficients in y's units, in the order of ``ChebyshevFeatures``."""
        positions = self.terms.feature_positions(degree)
        coef = np.zeros((len(self.coef), len(positions)))
        coef[:, positions[: self.coef.shape[1]]] = self.coef * self.scale[:, None]
        coef[:, 0] += self.offset
        return coef

    def column_shares(self, target: int) -> Array:
        """Return each column's share of the series' standard deviation.

        A term's variance counts in full for each of the columns in it.
        """
        n_columns = self.terms.n_columns
        degrees, columns = np.divmod(self.terms.factors(self.degree), n_columns)
        # Under the Chebyshev weight, each factor T_k with k > 0 has mean square 1/2.
        variance = self.coef[target] ** 2 / 2.0 ** np.count_nonzero(degrees, axis=0)
        sizes = np.sqrt(np.bincount(columns.ravel(), ((degrees > 0) * variance).ravel(), n_columns))
        return sizes / (sizes.sum() or 1)


@dataclass(frozen=True)
class Basis:
    """Orthonormal functions in order of degree, as many as the samples determine.

    The columns of ``matrix`` hold their Chebyshev coefficients. ``alias`` holds their
    inner products with the Chebyshev terms, and ``projection`` those with y.
    ``counts[m]`` of them have degree up to m, and ``rss[m]`` is their residual sum of squares.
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

    def stable_degree(self, total_weight: float, largest_condition: float) -> int:
        """Return the degree of the last function before the first ill-conditioned one."""
        condition = column_norms(self.matrix) * np.sqrt(total_weight)
        return int(self.grades[_count_leading(condition < largest_condition) - 1])

    def values(self, x: Array) -> Array:
        """Evaluate the functions, shape (n_functions, n_points)."""
        return self.matrix.T @ self.terms.design(x, self.degree)

    def matrix_up_to(self, degree: int) -> Array:
        """Return the part of ``matrix`` that the fits of this degree use."""
        return np.ascontiguousarray(self.matrix[: self.terms.size(degree), : self.counts[degree]])

    def coefficients(self, degree: Array) -> Array:
        """Return each target's graded coefficients at its own degree, zero-padded."""
        projection = np.where(self.grades[:, None] <= degree, self.projection, 0.0)
        return self.solve(projection, self.degree)

    def solve(self, projection: Array, degree: int) -> Array:
        """Turn the projection up to ``degree`` into coefficients, a row a target.

        Multiplying by ``matrix`` once would leave residuals of eps times the condition number.
        """
        rank = self.counts[degree]
        n_terms = self.terms.size(degree)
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
    n_columns, n_points = samples.x.shape
    # Jitter moves T_k by up to k² times as much, and only the first order of that is corrected.
    is_even = samples.jitter is not None and samples.jitter * degree**2 < 1e-6
    is_even = is_even and fills_domain(samples.totals.span)
    if is_even or n_points > SMALL:
        route = EvenGrid if is_even else OneColumn if n_columns == 1 else AnyPoints
        if found := by_normal_equations(route(samples, degree, depth)):
            system, residual = found
            return Solution(system, samples.totals, samples, known_residual=residual)
    return Solution(by_qr(samples, degree, depth), samples.totals, samples)


def running_sums(terms: Array, counts: Array) -> Array:
    """Return the sums of the first ``counts`` terms, along the first axis. This overwrites them."""
    for previous, current in pairwise(terms):  # cumsum is slow along a leading axis
        current += previous
    return terms if counts.tolist() == list(range(1, len(terms) + 1)) else terms[counts - 1]


def fit_all_degrees(
    rows: Rows, terms: Terms, degree: int, pure_error: Array | float = 0.0
) -> Basis:
    """Fit every degree of a few rows by one QR. No rounding is tracked, so it certifies nothing."""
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
    """Build the basis from a triangular system, and drop what the samples do not determine."""
    sizes = terms.sizes(degree)
    constant_norm = abs(rows[0, 0])
    factor = rows[:, : sizes[-1]]
    if caps is not None:
        factor = factor * terms.within(degree, caps)

    # Find the leading block that is well conditioned: first by its pivots, then by its inverse.
    rank = _count_leading(np.abs(factor.diagonal()) * LARGEST_CONDITION > constant_norm)
    matrix = lapack.dtrtri(factor[:rank, :rank])[0]
    rank = _count_leading(column_norms(matrix) * constant_norm < LARGEST_CONDITION)

    if terms.n_columns == 1 or rank == sizes[-1]:
        # No later term can add to the rank, so the leading block is the basis.
        combinations = None
        directions = None
        matrix = matrix[:rank, :rank]
        counts = sizes[:rank]
        alias = rows[:rank]
        kept = projection[:rank]
        missed = projection[rank:]
    else:
        # With several columns, useful terms may follow a redundant one.
        combinations, counts = _independent_combinations(factor, sizes)
        directions, reduced = np.linalg.qr(factor[:, : len(combinations)] @ combinations)
        matrix = combinations @ lapack.dtrtri(reduced)[0]
        alias = directions.T @ rows
        kept = directions.T @ projection
        missed = projection - directions @ kept
    rss_by_degree = rss_by_count(kept, rss + (missed**2).sum(axis=0))[counts - 1]
    return Basis(terms, matrix, alias, kept, counts, rss_by_degree, combinations, directions)


def rss_by_count(projection: Array, rss: Array) -> Array:
    """Return the RSS of the first 1, 2, ... functions, given the ``rss`` of all of them."""
    return np.cumsum(np.vstack([rss, projection[:0:-1] ** 2]), axis=0)[::-1]


def _count_leading(flags: Array) -> int:
    """Count the flags before the first that is False."""
    return len(flags) if flags.all() else int(flags.argmin())


def _independent_combinations(factor: Array, sizes: Array) -> tuple[Array, Array]:
    """Return independent combinations of the terms, and how many there are up to each degree.

    This is block Gram-Schmidt with a block for each degree, so that of two terms that agree on
    the samples, the one of lower degree is kept. ``directions`` gathers the orthonormal vectors,
    and ``matrix`` their Chebyshev coefficients.
    """
    most = min(factor.shape)
    directions = np.empty((len(factor), most))
    rank = 0
    counts = []
    combinations, matrix = np.zeros((2, factor.shape[1], most))
    for start, stop in pairwise([0, *sizes]):
        # Remove the known directions from this degree's terms, twice for accuracy.
        block = factor[:, start:stop]
        known = directions[:, :rank]
        overlap = known.T @ block
        block = block - known @ overlap
        block -= known @ (known.T @ block)

        # Keep the singular vectors whose normalised coefficients are not too large.
        left, values, right = thin_svd(block)
        coef = np.vstack([-matrix[:start, :rank] @ (overlap @ right.T), right.T])
        is_new = values * LARGEST_CONDITION > abs(factor[0, 0]) * column_norms(coef)
        new = np.flatnonzero(is_new)[: most - rank]
        if not new.size:
            break

        # A small singular value magnifies what rounding left of the known directions.
        fresh = left[:, new] - known @ (known.T @ left[:, new])
        fresh, signs = np.linalg.qr(fresh - known @ (known.T @ fresh))
        added = slice(rank, rank + len(new))
        rank = added.stop
        directions[:, added] = fresh * np.sign(signs.diagonal())
        combinations[start:stop, added] = right.T[:, new]
        matrix[:stop, added] = coef[:, new] / values[new]
        counts.append(rank)
    return combinations[: sizes[len(counts) - 1], :rank], np.array(counts)


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Divide and conquer is quickest, but may not converge if many singular values are near 0."""
    try:
        return svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        return svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
