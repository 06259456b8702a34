"""A certified band that holds between the points at which it is drawn, and not only at them."""

from typing import Any

import numpy as np

from .._input.training import Points, map_points, read_features
from .._report.certificate import ENCLOSURE_CONFIDENCE
from .._utils.arrays import Array
from .._utils.ranges import to_farther_end


def certified_band(
    model: Any, target: int, X_grid: Any, X_coarse: Any, confidence: float, needs_enclosure: bool
) -> tuple[Any, ...]:
    """Return the prediction, the interval's two ends, the bound and the enclosure on the grid.

    The solver is used only on the coarse grid, and the assumptions' own limits in between.
    """
    part, position = model._by_target(lambda part, position: (part, position))[target]
    part = part.select(position)

    def points(X: Any) -> Points:
        columns = read_features(model, X, reset=False)
        return Points(part.axes, columns, map_points(part.axes, columns), model._earlier_rounding)

    # A transformer may have turned the grid round.
    grid = points(X_grid)
    step = -1 if grid.x[0, 0] > grid.x[0, -1] else 1
    rising = grid.take(np.arange(grid.x.shape[1])[::step])

    def at_corners(known: Points | None) -> Array:
        """Give each point the ends of both its cells, so that straight lines hold each cell."""
        by_cell = part.uncertainty.proof.over_cells(rising, known, ENCLOSURE_CONFIDENCE)
        low, high = np.pad(by_cell[:, ::step], [(0, 0), (1, 1)], "edge")
        return np.array([np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:])])

    # A sharp bound needs no solver. Any other is measured from the enclosure.
    is_sharp = part.uncertainty.has_sharp_bound
    around = at_corners(None if is_sharp else points(X_coarse))
    enclosure = at_corners(points(X_coarse)) if is_sharp and needs_enclosure else around

    found = part.predictor.predictive(grid.x)
    if part.predictor.predicts_centre:
        found = found.within(*around)
    prediction = found.centre if part.predictor.predicts_centre else part.predictor.predict(grid)
    low, high = np.clip(found.interval(prediction, confidence), *part.predictor.value_limits)
    bound = to_farther_end(prediction[0], *around)
    return prediction[0], low[0], high[0], bound, enclosure
