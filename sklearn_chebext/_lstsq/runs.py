"""Fit polynomials of all degrees to many runs of one column's rows at once.

Each run gets its own orthonormal polynomials, by the Arnoldi process (Brubeck, Nakatsukasa and
Trefethen, Vandermonde with Arnoldi, 2021). No rounding is tracked, so this certifies nothing.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .samples import Rows
from .solution import LARGEST_CONDITION, running_sums


class RunFits(NamedTuple):
    """The orthonormal polynomials' ``values`` at some points, and their inner products with y."""

    values: Array  # (..., run, degree, point)
    projection: Array  # (..., run, degree, target)

    def take(self, index: int) -> "RunFits":
        return RunFits(self.values[index], self.projection[index])

    def predictions(self, degree: int) -> Array:
        """Return the fits of all degrees up to this one, shape (degree + 1, run, point, target)."""
        values = self.values.swapaxes(0, 1)[: degree + 1, :, :, None]
        projection = self.projection.swapaxes(0, 1)[: degree + 1, :, None]
        return running_sums(np.multiply(values, projection, order="C"), np.arange(degree + 1) + 1)


def fit_runs(rows: Rows, start: Array, stop: Array, degree: int, x: Array) -> RunFits:
    """Fit the rows from each ``start`` up to its ``stop``, for evaluation at x.

    ``start`` has shape (..., run), ``stop`` (run,), and x (run, point). A run keeps one row to
    spare, and higher degrees repeat its last fit.
    """
    # All runs share one range of rows, in which each gives weight only to its own.
    shared = np.arange(start.min(), stop.max())
    n_rows = len(shared)
    is_own = (shared >= start[..., None]) & (shared < stop[:, None])
    root_weight = np.sqrt(rows.weights[shared]) * is_own

    # Map each run to [0, 1]. The points x follow the rows, and count in no inner product.
    first = rows.x[0, start, None]
    width = rows.x[0, stop - 1, None] - first
    points = np.hstack([np.tile(rows.x[0, shared], (len(x), 1)), x])
    unit = (points - first) / np.where(width == 0, 1, width)

    # A polynomial is held as its values: weighted at the rows, and plain at x. ``functions`` is
    # (..., run, degree, row or point), and ``new`` has one degree. Begin with a constant.
    functions = np.zeros((*start.shape, degree + 1, unit.shape[-1]))
    new = np.ones((*start.shape, 1, unit.shape[-1]))
    new[..., 0, :n_rows] = root_weight
    new /= np.linalg.norm(root_weight, axis=-1)[..., None, None]
    functions[..., :1, :] = new
    n_spare = (stop - start - 1)[..., None, None]
    inverse_condition = np.ones(n_spare.shape)
    for k in range(1, degree + 1):
        # Multiply the last polynomial by x, and remove the earlier ones, twice for accuracy.
        new *= unit[..., None, :]
        earlier = functions[..., :k, :]
        for _ in range(2):
            new -= new[..., :n_rows] @ earlier[..., :n_rows].swapaxes(-1, -2) @ earlier

        # On well spread rows its norm is about 1/4. Smaller norms magnify rounding.
        norm = np.sqrt(new[..., :n_rows] @ new[..., :n_rows].swapaxes(-1, -2))
        inverse_condition *= 4 * norm

        # Normalise it. If it is lost in rounding, or leaves no spare row, all from here on are 0.
        is_determined = (inverse_condition * LARGEST_CONDITION > 1) & (k < n_spare)
        new /= np.where(is_determined, norm, np.inf)
        functions[..., k : k + 1, :] = new

    weighted = functions[..., :n_rows] * root_weight[..., None, :]
    y = rows.y[:, shared[0] : shared[-1] + 1]
    return RunFits(functions[..., n_rows:], weighted @ y.T)
