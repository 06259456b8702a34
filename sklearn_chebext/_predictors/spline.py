"""The spline that is nearest to a prediction, among those that obey a shape.

Here ``limits`` is the table of a ``ShapeLimits``, shape (3, 2): the low and the high limit on the
values, the slope and the curvature. Only the last two are enforced here.

Near the samples the spline comes from a linear program. Farther out it is *steered*: built knot by
knot, each time with the allowed slope that best follows the prediction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, sparse

from .._certify.classes.programme import maximise
from .._certify.classes.shape import ShapeLimits
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .decay_curve import Predict

# The spline has about this many knots among the samples.
_KNOTS = 160
# It is fitted with so many more in the first spans past each edge. A limit on the curvature lets
# no slope be taken back, so steering alone would keep every wiggle of the prediction there.
_NEAR_KNOTS = 50
_NEAR_SPANS = 2
# The solver loses accuracy on a scaled y, or on weights, that are larger than these.
_MODERATE = 100
_MOST_WEIGHT = 1e3
# The spline is steered through knots at these further distances, in spans.
_FAR = np.geomspace(1, 1e3, 120) - 1


@dataclass(frozen=True)
class Spline:
    """A curve whose slope is linear between the knots, and constant past them."""

    knots: Array
    values: Array
    slopes: Array

    def __call__(self, x: Array) -> Array:
        # Integrate the slope from the knot before x. The trapezoidal rule is exact for it.
        k = np.clip(np.searchsorted(self.knots, x) - 1, 0, len(self.knots) - 1)
        slope = np.interp(x, self.knots, self.slopes)
        return self.values[k] + (x - self.knots[k]) * (self.slopes[k] + slope) / 2


def fit_spline(limits: Array, rows: TargetRows, predict: Predict) -> Spline:
    """Return a spline that obeys the limits and stays near the prediction."""
    x = rows.x
    # A curvature that is kept away from 0 forces the slope to change by this much over the span.
    least_slope_change = max(limits[2, 0], -limits[2, 1], 0) * np.ptp(x)
    if least_slope_change > limits[1, 1] - limits[1, 0]:
        raise ValueError(
            "No function obeys both the slope and the curvature of Shape over X's span. Widen one."
        )

    # Take the nearest spline with knots at x's quantiles, and for some way past each edge.
    knots = np.unique(np.quantile(x, np.linspace(0, 1, _KNOTS)))
    before = _knots_past(knots[::-1], rows, predict)
    after = _knots_past(knots, rows, predict)
    inner = _nearest_spline(limits, np.concatenate([before[::-1], knots, after]), rows, predict)
    if inner is None:  # the slope and the curvature may not both hold that far
        inner = _nearest_spline(limits, knots, rows, predict)
    if inner is None:  # steering obeys the limits too, though it may follow less closely
        inner = _steer_toward(limits, knots, predict)

    # Farther out, go on from that spline's ends and steer toward the prediction.
    far = np.ptp(x) * _FAR
    left = _steer_toward(limits, inner[0, 0] - far, predict, inner[1:, 0])
    right = _steer_toward(limits, inner[0, -1] + far, predict, inner[1:, -1])
    return Spline(*np.hstack([left[:, :0:-1], inner, right[:, 1:]]))


def _steer_toward(
    limits: Array, knots: Array, predict: Predict, start: Array | None = None
) -> Array:
    """Follow the prediction along the knots, from a value and a slope, or else from its own."""
    wanted = predict(knots[None]).centre
    # Where the curve overflows, hold its last finite value.
    wanted = wanted[np.maximum.accumulate(np.isfinite(wanted) * np.arange(len(knots)))]
    aims = np.gradient(wanted, knots)
    value = wanted[0]
    if start is not None:
        value, aims[0] = start
    return _steer(limits, knots, value, aims, wanted)


def _knots_past(knots: Array, rows: TargetRows, predict: Predict) -> Array:
    """Return ever sparser knots past the last one, for as long as the prediction is moderate."""
    span = knots[-1] - knots[0]
    first_step = np.clip((knots[-1] - knots[-2]) / span, 1e-5, 1e-2)
    past = knots[-1] + span * np.geomspace(first_step, _NEAR_SPANS, _NEAR_KNOTS)
    is_moderate = np.abs(predict(past[None]).centre - rows.offset) < _MODERATE * rows.scale
    return past[np.logical_and.accumulate(is_moderate)]


def _nearest_spline(
    limits: Array, knots: Array, rows: TargetRows, predict: Predict
) -> Array | None:
    """Minimise the sum of |spline - prediction| / its error, by a linear program.

    Return the knots, the values and the slopes, or None if the solver fails.
    """
    # The unknowns are the coefficients of a quadratic B-spline on the scaled y, and its distances
    # from the curve at the knots and midway between them.
    _, slope, curvature = ShapeLimits(limits).scaled(rows.offset, rows.scale).table
    n_coef = len(knots) + 1
    points = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    found = predict(points[None])
    wanted = (found.centre - rows.offset) / rows.scale
    error = found.below + found.above + rows.floor * rows.scale
    weight = np.clip(np.nan_to_num(np.median(error) / error), 1 / _MOST_WEIGHT, _MOST_WEIGHT)
    basis = interpolate.BSpline(np.pad(knots, 2, "edge"), np.eye(n_coef), 2)
    design = basis(points)

    # The differences of the slopes at the knots are the curvature times the knots' spacing. So the
    # limits on the curvature are multiplied by that spacing.
    slopes = basis(knots, nu=1)
    shape = np.vstack([slopes, np.diff(slopes, axis=0)])
    low, high = np.vstack([np.tile(slope, (len(knots), 1)), np.outer(np.diff(knots), curvature)]).T

    # Each distance is at least spline - curve, and at least curve - spline.
    distances = sparse.identity(len(points))
    blocks = [[design, -distances], [-design, -distances], [-shape, None], [shape, None]]
    upper = np.concatenate([wanted, -wanted, -low, high])
    is_limited = upper != np.inf
    goal = np.append(np.zeros(n_coef), -weight)
    solution = maximise(goal, sparse.bmat(blocks, "csr")[is_limited], upper[is_limited], -np.inf)
    if solution is None:
        return None

    # The solver meets the limits only within its tolerance. Steering enforces them.
    coef = solution.point[:n_coef]
    start = rows.offset + rows.scale * coef[0]
    return _steer(limits, knots, start, rows.scale * slopes @ coef, None)


def _steer(limits: Array, knots: Array, start: float, aims: Array, wanted: Array | None) -> Array:
    """Integrate from the value ``start``, with slopes as near to ``aims`` as the limits allow.

    ``aims`` has a slope for each knot. With ``wanted``, a value for each, the slopes are also bent
    toward those values. The knots may run either way.

    Return the knots, the values and the slopes, shape (3, n_knots).
    """
    _, (least_slope, greatest_slope), curvature = limits
    values = [start]
    slopes = [min(max(aims[0], least_slope), greatest_slope)]
    for k, step in enumerate(np.diff(knots)):
        # Aim to close any gap to the wanted values within three such steps.
        correction = 0 if wanted is None else (wanted[k] - values[-1]) / (3 * step)
        slope = aims[k + 1] + correction
        # Obey the limits on the curvature, and then those on the slope.
        low, high = sorted(slopes[-1] + curvature * step)
        slope = min(max(slope, low), high)
        slopes.append(min(max(slope, least_slope), greatest_slope))
        values.append(values[-1] + step * (slopes[-1] + slopes[-2]) / 2)
    return np.array([knots, values, slopes])
