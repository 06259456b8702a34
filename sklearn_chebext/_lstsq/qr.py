"""The triangular system that stands in for the rows, and the way to it by Householder QR."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._utils.arrays import EPS, Array, chunks, column_norms
from .._utils.chebyshev import Terms
from . import rounding
from .samples import SMALL, Samples

# Merging many systems at once keeps the chain of roundings short; fewer would take less memory.
_MERGED_AT_ONCE = 24


@dataclass(frozen=True)
class TriangularSystem:
    """All that least squares needs of the samples, up to ``degree``.

    With Q the orthonormal factor of the weighted terms up to ``degree``, ``rows`` is Qᵀ
    times the terms up to ``depth``, and so starts with the triangular factor.
    ``projection`` is Qᵀy, shape (n_terms, n_targets), and ``rss`` the residual sum of squares.
    ``anchor`` holds the coefficients at which the rounding errors are least, in the same shape.

    Every route, and every merge, keeps this error bound. There is a matrix Q of norm at most
    ``q_norm`` such that for any coefficients a, with r their exact weighted residuals and
    E = ``projection_error + rows_error @ |a - anchor|``::

        |Qᵀr - (projection - rows @ a)|  <=  E
        |(projection - rows @ a, sqrt(rss))|  <=  q_norm |r| + E      (a up to ``degree``)
    """

    terms: Terms
    degree: int
    depth: int
    rows: Array
    projection: Array
    rss: Array
    q_norm: float
    anchor: Array
    rows_error: Array
    projection_error: Array

    def error_at(self, coef: Array, targets: Array | slice) -> Array:
        """Return the error bound E for coefficients of shape (up to n_terms, n_targets)."""
        gaps = self.anchor[:, targets].copy()
        gaps[: len(coef)] -= coef
        return self.projection_error[targets] + self.rows_error[: len(gaps)] @ np.abs(gaps)


def by_qr(samples: Samples, degree: int, depth: int) -> TriangularSystem:
    """Factorise chunks of rows, and merge their systems as a tree."""
    terms = samples.terms
    n_points = samples.x.shape[1]
    # Like the digits of a counter: a full level is merged into one system of the next.
    levels: list[list[TriangularSystem]] = [[] for _ in range(8)]
    for part in chunks(n_points, terms.size(depth), max(SMALL, 8 * terms.size(degree))):
        levels[0].append(_of_chunk(samples.take(part), degree, depth))
        for lower, higher in pairwise(levels):
            if len(lower) == _MERGED_AT_ONCE:
                higher.append(merge_systems(lower))
                lower.clear()
    system = merge_systems([system for level in levels for system in level])
    return replace(system, rss=system.rss + samples.pure_error)


def _of_chunk(samples: Samples, degree: int, depth: int) -> TriangularSystem:
    """Factorise a few rows, whose only errors so far are those of forming and weighting them."""
    terms = samples.terms
    root = np.sqrt(samples.weights.sum())
    design, y = samples.weighted(terms, depth)
    raw = TriangularSystem(
        terms=terms,
        degree=degree,
        depth=depth,
        rows=design,
        projection=y,
        rss=np.zeros(len(samples.y)),
        q_norm=1.0,
        anchor=np.zeros((terms.size(degree), len(samples.y))),
        rows_error=root * (rounding.of_term(terms.degrees(depth)) + EPS / 2),
        projection_error=column_norms(y) * EPS / 2,
    )
    return _triangularise(raw)


def merge_systems(systems: list[TriangularSystem]) -> TriangularSystem:
    """Stack the systems of different rows, and factorise again."""
    if len(systems) == 1:
        return systems[0]
    # Moving an anchor costs in proportion to the system's error, so the worst keeps its own.
    worst = max(systems, key=lambda system: system.rows_error[0])
    errors = [system.error_at(worst.anchor, slice(None)) for system in systems]
    # The errors of stacked blocks lie in different rows, so they add in squares.
    stacked = replace(
        worst,
        rows=np.vstack([system.rows for system in systems]),
        projection=np.vstack([system.projection for system in systems]),
        rss=np.sum([system.rss for system in systems], axis=0),
        q_norm=max(system.q_norm for system in systems),
        rows_error=np.hypot.reduce([system.rows_error for system in systems]),
        projection_error=np.hypot.reduce(errors),
    )
    return _triangularise(stacked)


def _triangularise(tall: TriangularSystem) -> TriangularSystem:
    """Factorise a system of any height, and add the measured errors of this step to its limits.

    Nothing is assumed of LAPACK's q and r. The system's Q is q (qᵀq)⁻¹, which takes q r to r.
    """
    design = tall.rows
    y = tall.projection
    n_terms = len(tall.anchor)
    if len(design) < n_terms:
        padding = ((0, n_terms - len(design)), (0, 0))
        design = np.pad(design, padding)
        y = np.pad(y, padding)
    q, r = np.linalg.qr(design[:, :n_terms])
    q_norm = orthonormal_norm(q)
    # The rounding error of qᵀv, for each unit of |v|.
    product_error = rounding.of_sum(len(q)) * np.sqrt(n_terms)

    # Project y, and refine once so that the residual is orthogonal to q.
    projection = q.T @ y
    residual = y - q @ projection
    projection += q.T @ residual
    residual = y - q @ projection
    residual_norm = column_norms(residual)

    # The fitted terms err by the measured gap from q r, and by the rounding in measuring it.
    term_error = column_norms((r.T @ q.T).T - design[:, :n_terms])
    term_error += rounding.of_sum(np.arange(n_terms)) * np.abs(r).sum(axis=0)
    # The higher terms err because qᵀ stands in for Qᵀ, and by the rounding of that product.
    higher_terms = design[:, n_terms:]
    higher_error = (q_norm**2 - 1 + product_error) * column_norms(higher_terms)
    new_errors = np.append(term_error, higher_error)
    # The projection errs by what the residual still has along q, by the rounding in the residual,
    # and by the terms' errors at the anchor.
    y_error = 2 * (column_norms(q.T @ residual) + product_error * residual_norm)
    y_error += rounding.of_sum(n_terms) * np.abs(projection).sum(axis=0)
    y_error += term_error @ np.abs(tall.anchor)
    return replace(
        tall,
        rows=np.hstack([r, q.T @ higher_terms]),
        projection=projection,
        rss=tall.rss + residual_norm**2,
        q_norm=tall.q_norm * q_norm,
        rows_error=q_norm**2 * (tall.rows_error + new_errors),
        projection_error=q_norm**2 * (tall.projection_error + y_error),
    )


def orthonormal_norm(q: Array) -> float:
    """Return a limit on the norms of a nearly orthonormal q and of its pseudo-inverse."""
    n_rows, n_columns = q.shape
    # The squared singular values of q are within |qᵀq - I| of 1; add the rounding in qᵀq.
    defect = np.linalg.norm(q.T @ q - np.eye(n_columns)) + 2 * n_columns * rounding.of_sum(n_rows)
    return float(1 / np.sqrt(1 - defect)) if defect < 0.5 else np.inf
