"""A fitted polynomial: all that a prediction needs."""

from typing import TypedDict

from .. import Array
from ..terms import terms_of
from .basis import Basis
from .samples import RowTotals, y_map


class Polynomial(TypedDict):
    """Graded coefficients, one row a target. y is ``offset + scale *`` their series."""

    n_columns: int
    order: int
    degree: int
    coef: Array
    offset: Array
    scale: Array


def cut_polynomial(basis: Basis, totals: RowTotals, degree: int, targets: Array) -> Polynomial:
    """Return the least-squares fit of one degree."""
    offset, scale = y_map(totals["low"][targets], totals["high"][targets])
    return Polynomial(
        n_columns=basis.terms.n_columns,
        order=basis.terms.order,
        degree=degree,
        coef=basis.solve(basis.projection[: basis.counts[degree], targets], degree),
        offset=offset,
        scale=scale,
    )


def evaluate(polynomial: Polynomial, x: Array) -> Array:
    """Return the values in y's own units, shape (n_targets, n_points)."""
    y = terms_of(polynomial).evaluate(polynomial["coef"], x)
    y *= polynomial["scale"][:, None]
    y += polynomial["offset"][:, None]
    return y
