"""A fitted polynomial: all that a prediction needs."""

from typing import TypedDict

from .. import Array, chebyshev


class Polynomial(TypedDict):
    """Graded coefficients, one row a target. y is ``offset + scale *`` their series."""

    n_columns: int
    degree: int
    coef: Array
    offset: Array
    scale: Array


def evaluate(polynomial: Polynomial, x: Array) -> Array:
    """Return the values in y's own units, shape (n_targets, n_points)."""
    y = chebyshev.evaluate_additive(polynomial["coef"], x)
    y *= polynomial["scale"][:, None]
    y += polynomial["offset"][:, None]
    return y
