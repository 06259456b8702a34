"""Reduce samples to a triangular system, by the normal equations or by QR."""

from typing import TypedDict

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.linalg import lapack

from .. import EPS, Array, chebyshev
from . import even_grid, gram
from .samples import SMALL, Samples, fills_domain

# With one step of refinement the normal equations are then as accurate as QR.
_LARGEST_CONDITION = 1e3


class TriangularSystem(TypedDict):
    """All that least squares needs of the samples, up to ``degree``.

    With Q the orthonormal factor of the weighted terms up to ``degree``, ``rows`` is Qᵀ
    times the terms up to ``depth``, and so starts with the triangular factor.
    ``projection`` is Qᵀy, shape (n_terms, n_targets). ``from_gram`` says that the
    condition number was squared on the way.
    """

    n_columns: int
    degree: int
    depth: int
    rows: Array
    projection: Array
    rss: Array
    from_gram: bool
    jitter: float


def factorise(samples: Samples, degree: int, depth: int) -> tuple[TriangularSystem, Array | None]:
    """Factorise by the fastest safe route. Also return the residuals, if it found them."""
    jitter = samples.jitter
    is_even = (
        jitter is not None and jitter * degree**2 < 1e-6 and fills_domain(samples.totals["span"])
    )
    is_worth_trying = len(samples.x) == 1 and (is_even or samples.x.shape[1] > SMALL)
    if is_worth_trying and (result := _by_normal_equations(samples, degree, depth, is_even)):
        return result
    return by_qr(samples, degree, depth), None


def by_qr(samples: Samples, degree: int, depth: int, *, with_rss: bool = True) -> TriangularSystem:
    """Factorise by Householder QR, a chunk of rows at a time."""
    n_columns, n_points = samples.x.shape
    n_terms = 1 + n_columns * degree
    rows = np.zeros((0, 1 + n_columns * depth))
    projection, rss = np.zeros((0, len(samples.y))), samples.scatter
    for part in chebyshev.chunks(n_points, rows.shape[1], least=max(SMALL, 4 * n_terms)):
        terms, y = chebyshev.design(samples.x[:, part], depth).T, samples.y[:, part].T
        if samples.weight is not None:
            root = np.sqrt(samples.weight[part])[:, None]
            terms, y = terms * root, y * root
        if len(rows):
            terms, y = np.vstack([rows, terms]), np.vstack([projection, y])
        rows, projection, lost = triangularise(terms, y, n_terms, with_rss)
        rss = rss + lost
    return TriangularSystem(
        n_columns=n_columns,
        degree=degree,
        depth=depth,
        rows=rows,
        projection=projection,
        rss=rss,
        from_gram=False,
        jitter=0.0,
    )


def triangularise(
    terms: Array, y: Array, n_terms: int, with_rss: bool = True
) -> tuple[Array, Array, Array | float]:
    """Return Qᵀ terms, Qᵀ y, and the squares of y that Q misses."""
    if len(terms) < n_terms:
        padding = ((0, n_terms - len(terms)), (0, 0))
        terms, y = np.pad(terms, padding), np.pad(y, padding)
    q, r = np.linalg.qr(terms[:, :n_terms])
    rows = np.hstack([r, q.T @ terms[:, n_terms:]])
    projection = q.T @ y
    if not with_rss:
        return rows, projection, 0.0
    missed = projection.T @ q.T
    missed -= y.T
    return rows, projection, np.einsum("ij,ij->i", missed, missed)


def _by_normal_equations(
    samples: Samples, degree: int, depth: int, is_even: bool
) -> tuple[TriangularSystem, Array] | None:
    """Solve by Cholesky and refine once; return None where that is not accurate."""
    x, y, weight = samples.x[0], samples.y, samples.weight

    def moments(values: Array) -> Array:
        if is_even:
            return even_grid.moments(values, degree).T
        return chebyshev.moments(x, values if weight is None else values * weight, degree).T

    if is_even:
        sums = gram.even_sums(len(x), degree + depth)
    else:
        ones = np.broadcast_to(1.0, x.shape) if weight is None else weight
        sums = chebyshev.moments(x, ones[None], degree + depth)[0]
    products = gram.from_sums(sums, degree, depth)
    factor, failed = lapack.dpotrf(products[:, : degree + 1])
    if failed:
        return None
    inverse = lapack.dtrtri(factor)[0]
    if not np.sqrt(sums[0]) * np.linalg.norm(inverse) < _LARGEST_CONDITION:
        return None

    coef = (inverse @ (inverse.T @ moments(y))).T
    residual = even_grid.evaluate(coef, len(x)) if is_even else chebyshev.evaluate(coef, x)
    np.subtract(y, residual, out=residual)
    jitter = (samples.jitter or 0.0) if is_even else 0.0
    missed = _allow_for_jitter(x, coef, residual) if jitter > 32 * EPS and degree else 0.0
    correction = inverse.T @ (moments(residual) + missed)
    if weight is None:
        squares = (residual[:, None] @ residual[:, :, None]).ravel()
    else:
        squares = np.einsum("ij,ij,j->i", residual, residual, weight)
    system = TriangularSystem(
        n_columns=1,
        degree=degree,
        depth=depth,
        rows=np.hstack([factor, inverse.T @ products[:, degree + 1 :]]),
        projection=factor @ coef.T + correction,
        rss=samples.scatter + np.maximum(squares - (correction**2).sum(axis=0), 0),
        from_gram=True,
        jitter=jitter,
    )
    return system, residual


def _allow_for_jitter(x: Array, coef: Array, residual: Array) -> Array:
    """Move the residuals, in place, from the even grid to the true x, to first order.

    Return what the grid's moments of them miss.
    """
    derivative = chebder(np.eye(coef.shape[1]))
    work = even_grid.evaluate(coef @ derivative.T, len(x))
    for part in chebyshev.chunks(len(x), 4):
        shift = x[part] - even_grid.points(len(x), part)
        residual[:, part] -= work[:, part] * shift
        work[:, part] = residual[:, part] * shift
    return (even_grid.moments(work, len(derivative) - 1) @ derivative).T
