"""The triangular system that stands in for the rows, with limits on how far it may be off."""

from typing import TypedDict

import numpy as np

from .. import Array


class TriangularSystem(TypedDict):
    """All that least squares needs of the samples, up to ``degree``.

    With Q the orthonormal factor of the weighted terms up to ``degree``, ``rows`` is Qᵀ
    times the terms up to ``depth``, and so starts with the triangular factor.
    ``projection`` is Qᵀy, shape (n_terms, n_targets), and ``rss`` the squares that Q misses.

    Every route, and every merge, keeps this promise. There is a matrix Q of norm at most
    ``stretch`` such that for any coefficients a, with r their exact weighted residuals and
    E = ``projection_error + rows_error @ |a - anchor|``::

        |Qᵀr - (projection - rows @ a)|  <=  E
        |(projection - rows @ a, sqrt(rss))|  <=  stretch |r| + E      (a up to ``degree``)
    """

    n_columns: int
    order: int
    degree: int
    depth: int
    rows: Array
    projection: Array
    rss: Array
    stretch: float
    anchor: Array
    rows_error: Array
    projection_error: Array


def error_at(system: TriangularSystem, coef: Array, targets: Array | slice) -> Array:
    """Return the promise's E for coefficients of shape (up to n_terms, n_targets)."""
    gaps = system["anchor"][:, targets].copy()
    gaps[: len(coef)] -= coef
    return system["projection_error"][targets] + system["rows_error"][: len(gaps)] @ np.abs(gaps)


def column_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
