"""The typical curve of a table, for an id that ``fit`` never saw."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .curve import relative_width
from .outline import Curve, choose_knots, extend
from .pooling import fill_unfinished


@dataclass(frozen=True)
class TypicalCurve:
    """The curves' median at each x, and the half-width of the 90% interval of one more curve."""

    x: Array
    median: Array
    half_width: Array

    def predict(self, x: Array, confidence: float) -> Array:
        """Return the prediction and the two ends, as (3, point)."""
        before = extend(-x, -self.x[::-1], self.median[::-1])
        centre = np.where(x < self.x[0], before, extend(x, self.x, self.median))
        # Past all curves, the straight line may be wrong by as much as it moves.
        moved = np.abs(centre - np.interp(x, self.x, self.median))
        half_width = (np.interp(x, self.x, self.half_width) + moved) * relative_width(confidence)
        return np.array([centre, centre - half_width, centre + half_width])


def find_typical(curves: list[Curve]) -> TypicalCurve:
    grid = choose_knots(np.concatenate([x for x, _ in curves]))
    values = np.array([np.interp(grid, *curve) for curve in curves])

    # Carry each curve to both ends of the table, as the others go.
    starts, ends = np.array([x[[0, -1], None] for x, _ in curves]).swapaxes(0, 1)
    values = fill_unfinished(values, grid <= ends, values[:, 0])
    values = fill_unfinished(values[:, ::-1], grid[::-1] >= starts, values[:, -1])[:, ::-1]

    # Student's prediction interval. One curve alone gives no spread.
    median = np.median(values, axis=0)
    n = len(curves)
    deviation = np.hypot.reduce(values - median) / np.sqrt(n - 1)
    half_width = special.stdtrit(n - 1, 0.95) * deviation * np.sqrt(1 + 1 / n)
    return TypicalCurve(grid, median, np.where(n > 1, half_width, np.inf))
