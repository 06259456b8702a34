"""When one fitted curve crosses a level."""

from collections.abc import Callable

import numpy as np

from .._assumptions import check_positive
from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .._validation.axis import stack_exactly
from .._validation.columns import Column
from .part import Part
from .stretch import Stretch

# An estimate looks at so many points, and then zooms in so many times with a few more.
_POINTS = 600
_ZOOMS = 2
_ZOOM_POINTS = 33


def find_crossing(part: Part, level: float, until: Column | None, confidence: float) -> Array:
    """Return a lone target's crossing, and its low and its high end, in X's units."""
    predictor = part.predictor
    stretch = Stretch.past(part.axes[0], predictor.span, until)
    if until is not None:
        check_positive(predictor.assumptions, until.values, "until")

    # All three are shares of the stretch, or infinite for a level that is not reached.
    at_edge = predictor.predictive(np.array([[stretch.edge]])).centre[0, 0]
    side = np.sign(at_edge - level)
    value, near, far = _estimate(predictor, stretch, level, side, confidence)
    near, far = part.uncertainty.crossing_range((near, far), stretch, level, confidence)

    # A polynomial's own crossing is the best guess, if it is plausible.
    if not predictor.predicts_centre:
        (own,) = _first_roots(
            lambda share: (predictor.predict(stretch.points(share)) - level) * side
        )
        if own < np.inf and near <= own <= far:
            is_far = predictor.is_out_of_reach(stretch.points(np.array([own]))).any()
            value = value if is_far else own

    # Round the range outwards. A level that is ruled out is so as far as the stretch's end.
    value = np.clip(value, near, far)
    near = min(near, 1)
    ends = [stretch.in_x(near, round_away=False), stretch.in_x(far, round_away=True)]
    guess = ends[0] if value == near else stretch.in_x(value, round_away=True)
    return stack_exactly([guess, *ends[:: stretch.side]])[:, 0]


def _estimate(
    predictor: Predictor, stretch: Stretch, level: float, side: float, confidence: float
) -> Array:
    """Return where the curve's centre, and the two ends of its interval, reach the level.

    ``side`` is 1 if the curve starts above the level, and -1 if below.
    """
    constraints = predictor.constraints

    def gaps(share: Array) -> Array:
        found = predictor.predictive(stretch.place(share)[None])
        of_curve = found._replace(noise=0 * found.noise)
        ends = np.array(of_curve.interval(found.centre, confidence))[:, 0]
        if constraints:
            ends = np.clip(ends, *constraints.values)
        nearer_first = np.sort(side * (ends - level), axis=0)
        return np.vstack([side * (found.centre - level), nearer_first])

    return _first_roots(gaps)


def _first_roots(curves: Callable[[Array], Array]) -> Array:
    """Return where on [0, 1] each row of ``curves`` first falls to 0, or inf."""
    grid = np.linspace(0, 1, _POINTS)
    values = curves(grid)  # (curve, point)
    grids = np.tile(grid, (len(values), 1))
    rows = np.arange(len(values))
    is_found = (values <= 0).any(axis=1)
    for zoom in range(_ZOOMS + 1):
        # Bracket each curve's first root.
        after = (values <= 0).argmax(axis=1)
        before = np.maximum(after - 1, 0)
        start = grids[rows, before]
        stop = grids[rows, after]
        if zoom < _ZOOMS:  # look at each curve in its own bracket, whose end is known to be past
            grids = np.linspace(start, stop, _ZOOM_POINTS, axis=1)
            values = curves(grids.ravel()).reshape(len(rows), *grids.shape)[rows, rows]
            values[:, -1] = np.minimum(values[:, -1], 0)

    # Interpolate linearly in the last bracket.
    above = values[rows, before]
    below = values[rows, after]
    share = np.nan_to_num(above / (above - below), posinf=0, neginf=0)
    return np.where(is_found, start + (stop - start) * share, np.inf)
