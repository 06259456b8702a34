"""Reduce samples to a triangular system: by the normal equations where that is safe, or by QR."""

import numpy as np
from scipy.linalg import blas, lapack

from .. import EPS, Array, rounding
from .inner_products import AnyPoints, EvenGrid, OneColumn
from .qr import by_qr
from .samples import SMALL, Samples, fills_domain
from .system import TriangularSystem, column_norms

# With one step of refinement the normal equations are then as accurate as QR.
_LARGEST_CONDITION = 1e3
# The share by which their rounding may widen a bound before the slower QR is worth its time.
_LARGEST_DEFECT = 0.02


def factorise(samples: Samples, degree: int, depth: int) -> tuple[TriangularSystem, Array | None]:
    """Factorise by the fastest safe route. Also return the residuals, if it found them."""
    (n_columns, n_points), jitter = samples.x.shape, samples.jitter
    if jitter is not None and jitter * degree**2 < 1e-6 and fills_domain(samples.totals["span"]):
        route: type[AnyPoints] | None = EvenGrid
    else:
        route = None if n_points <= SMALL else OneColumn if n_columns == 1 else AnyPoints
    if route and (result := _by_normal_equations(route(samples, degree, depth))):
        return result
    return by_qr(samples, degree, depth), None


def _by_normal_equations(route: AnyPoints) -> tuple[TriangularSystem, Array] | None:
    """Solve by Cholesky and refine once; return None where that is not accurate.

    The promise's Q is the weighted terms times R⁻¹, for the R that was computed.
    """
    samples, root = route.samples, np.sqrt(route.samples.totals["total_weight"])
    products, with_y = route.products()
    n_terms = len(products)
    factor, failed = lapack.dpotrf(products[:, :n_terms])
    if failed:
        return None
    inverse = lapack.dtrtri(factor)[0]
    # Errors of at most 1 in each inner product are at most ``gain`` long after R⁻ᵀ.
    gain = 1.01 * root * float(np.linalg.norm(np.abs(inverse).sum(axis=0)))
    product_error = route.product_error() + 2 * rounding.of_sum(n_terms)
    defect = product_error * gain**2
    if not (root * np.linalg.norm(inverse) < _LARGEST_CONDITION and defect < _LARGEST_DEFECT):
        return None

    anchor = inverse @ (inverse.T @ with_y)
    residual, with_residual = route.residuals(anchor.T)
    solved = blas.dtrsm(1.0, factor, np.hstack([with_residual, products[:, n_terms:]]), trans_a=1)
    correction, further = solved[:, : len(residual)], solved[:, len(residual) :]
    if samples.weight is None:
        squares = (residual[:, None] @ residual[:, :, None]).ravel()
    else:
        squares = np.einsum("ij,ij,j->i", residual, residual, samples.weight)

    left, explained = np.sqrt(squares), column_norms(correction)
    correction_error = gain * (route.moment_error() + 2 * rounding.of_sum(n_terms)) * left
    evaluation = route.residual_error() + rounding.of_sum(n_terms)
    least_squares = squares * (1 - rounding.of_sum(residual.shape[1] + 2))
    system = TriangularSystem(
        n_columns=samples.terms.n_columns,
        order=samples.terms.order,
        degree=route.degree,
        depth=route.depth,
        rows=np.hstack([factor, further]),
        projection=factor @ anchor + correction,
        rss=samples.scatter + np.maximum(least_squares - explained**2 / (1 - defect), 0),
        stretch=float(1 / np.sqrt(1 - defect)),
        anchor=anchor,
        rows_error=np.full(products.shape[1], root * gain * product_error),
        projection_error=(root * evaluation @ np.abs(anchor) + correction_error + EPS * left)
        / (1 - defect),
    )
    return system, residual
