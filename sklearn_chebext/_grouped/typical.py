"""The typical curve of a table, for an id that ``fit`` never saw."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .continuation import read_table, relative_width
from .outline import choose_knots, spread_out
from .pooling import Curve, fill_unfinished

# More curves than this would change the typical one little.
_MOST_CURVES = 500


@dataclass(frozen=True)
class TypicalCurve:
    """The curves' median at each x, and the half-width of the 90% interval of one more curve."""

    x: Array
    median: Array
    half_width: Array

    def predict(self, x: Array, confidence: float) -> Array:
        """Return the prediction and the two ends, as (3, point)."""
        after = read_table(x, self.x, self.median)
        before = read_table(-x, -self.x[::-1], self.median[::-1])
        centre = np.where(x < self.x[0], before, after)
        # Past all curves, the straight line may be wrong by as much as it moves.
        moved = np.abs(centre - np.interp(x, self.x, self.median))
        half_width = (np.interp(x, self.x, self.half_width) + moved) * relative_width(confidence)
        return np.array([centre, centre - half_width, centre + half_width])


def find_typical(curves: list[Curve]) -> TypicalCurve:
    curves = [curves[k] for k in spread_out(np.arange(len(curves)), _MOST_CURVES)]
    grid = choose_knots(np.concatenate([x for x, _ in curves]))
    if len(grid) == 1:
        grid = grid + np.arange(2)
    values = np.array([np.interp(grid, x, y) for x, y in curves])
    unit = np.abs(values).max() or 1.0  # so that no square overflows
    values /= unit
    has_begun = np.array([grid >= x[0] for x, _ in curves])
    has_not_ended = np.array([grid <= x[-1] for x, _ in curves])

    # Carry each curve to both ends of the table, as the others go. Some curve reaches each end.
    has_not_ended[:, -1] |= ~has_not_ended[:, -1].any()
    values = fill_unfinished(values, has_not_ended, values[:, 0])
    values = fill_unfinished(values[:, ::-1], has_begun[:, ::-1], values[:, -1])[:, ::-1] * unit

    # Student's prediction interval. One curve alone gives no spread.
    median = np.median(values, axis=0)
    n_curves = len(curves)
    if n_curves == 1:
        return TypicalCurve(grid, median, np.full(len(grid), np.inf))
    deviation = np.hypot.reduce(values - median) / np.sqrt(n_curves - 1)
    factor = special.stdtrit(n_curves - 1, 0.95) * np.sqrt(1 + 1 / n_curves)
    return TypicalCurve(grid, median, factor * deviation)
