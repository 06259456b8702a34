"""The one call of a linear programming solver.

The solver only proposes. Its answer proves something once the caller has checked it, and its
failure proves nothing: not that a programme is infeasible, nor that it is unbounded.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..._utils.arrays import Array

_TIGHT = {
    "presolve": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# HiGHS cannot be interrupted. A sound solve takes about one step for each row, so it has stalled
# once it has taken this many, and two more for each row and column.
_LEAST_STEPS = 500


class Optimum(NamedTuple):
    """The best point that was found, and a nonnegative multiplier for each inequality."""

    point: Array
    multipliers: Array


def maximise(goal: Array, matrix: Any, limits: Array, lower: Array | float) -> Optimum | None:
    """Maximise goal·z where ``matrix`` z <= ``limits`` and z >= ``lower``. None is a failure."""
    if found := _simplex(goal, matrix, limits, lower, _TIGHT):
        return found

    # Try again at the solver's own tolerances, with each column and then each row of size 1.
    matrix = sparse.csc_array(matrix)
    column_sizes = _largest_entries(matrix, axis=0)
    matrix = matrix.multiply(1 / column_sizes[None, :])
    row_sizes = _largest_entries(matrix, axis=1)
    matrix = matrix.multiply(1 / row_sizes[:, None])
    goal = goal / column_sizes
    goal_size = np.abs(goal).max() or 1.0
    found = _simplex(goal / goal_size, matrix, limits / row_sizes, lower * column_sizes, {})
    if found is None:
        return None
    return Optimum(found.point / column_sizes, found.multipliers * goal_size / row_sizes)


def _largest_entries(matrix: Any, axis: int) -> Array:
    """Return the size of each row or column, within limits that keep its inverse finite."""
    sizes = abs(matrix).max(axis=axis).toarray().ravel()
    return np.maximum(sizes, 1e-12)


def _simplex(
    goal: Array, matrix: Any, limits: Array, lower: Array | float, options: dict[str, Any]
) -> Optimum | None:
    bounds = np.column_stack(np.broadcast_arrays(lower, np.full(len(goal), np.inf)))
    options = options | {"maxiter": _LEAST_STEPS + 2 * sum(matrix.shape)}
    try:
        found = optimize.linprog(
            -goal, matrix, limits, bounds=bounds, method="highs-ds", options=options
        )
    except ValueError:  # some number is not finite
        return None
    if not found.success:
        return None
    return Optimum(found.x, np.maximum(-found.ineqlin.marginals, 0))
