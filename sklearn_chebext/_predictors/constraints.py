"""Bend an estimated curve so that it obeys what was assumed. Nothing here is certified.

Here ``limits`` is the table of a ``ShapeLimits``, shape (3, 2): the low and the high limit on the
values, the slope and the curvature.

A *fence* keeps the interval past an edge to what those limits allow. A curve that only falls cannot
be higher at one point than it can be at any earlier one, and the like holds for any slope's limit.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import FeasibleSet, ScaledAssumption
from .._certify.classes.shape import ShapeLimits
from .._certify.differences import intersection
from .._certify.premises import SpeedLimit
from .._lstsq.samples import Rows
from .._lstsq.target_rows import Bars, TargetRows, profile_at
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .decay_curve import DecayCurve, Predict, fit_decay, fit_exact_decay, noise_about_decay
from .spline import Spline, fit_spline

# Samples stray from an assumption if it raises their squared residuals by this factor and margin.
_STRAYING = 4
_STRAYING_MARGIN = 25
_FALLING = np.array([[-np.inf, np.inf], [-np.inf, 0], [0, np.inf]])
# The interval is read at these distances past the edge, in spans.
_FENCE_DISTANCES = np.append(0, np.geomspace(1e-3, 1e3, 120))
# The confidence of the range that ``Predictive.within`` cuts.
_CONFIDENCE = 0.9
# That of the range about the last sample. It is higher, since few rows often understate the noise.
_SAMPLE_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Fence:
    """Lines that the curve stays between, past the ``edge`` on one ``side``.

    ``slopes`` are the outward slopes of the low and the high line. ``intercepts`` has their values
    at the edge, with a column for the lines that hold from each of the ``distances`` on.
    The fence shrinks the interval's two sides at the edge by the factors ``narrowing``. So that
    the interval is continuous, they set in across the ``last_step`` between samples.
    """

    side: int
    edge: float
    distances: Array
    slopes: Array
    intercepts: Array
    narrowing: Array
    last_step: float

    def apply(self, found: Predictive, x: Array) -> Predictive:
        """Narrow the curve's interval. Its centre stays."""
        distance = self.side * (x - self.edge)
        # Inside, the narrowing grows from none at the last sample but one to all at the edge.
        share = np.where(distance > 0, 0, np.maximum(1 + distance / self.last_step, 0))
        below, above = [found.below, found.above] * self.narrowing[:, None] ** share
        found = found._replace(below=below, above=above)

        # Past the edge, cut to the lines that hold at each distance. NaN cuts nothing.
        k = np.searchsorted(self.distances, distance) - 1
        lines = self.intercepts[:, k] + self.slopes[:, None] * distance
        low, high = np.where(distance > 0, lines, np.nan)
        return found.within(np.minimum(low, found.centre), np.maximum(high, found.centre))


@dataclass(frozen=True)
class StatedLine:
    """The least-squares line, for one who states that there is no curvature."""

    mean_x: float
    mean_y: float
    slope: float
    noise: float
    weight: float
    x_squares: float
    freedom: float
    bars: Bars | None

    @classmethod
    def through(cls, rows: TargetRows) -> "StatedLine":
        y = rows.offset + rows.scale * rows.y
        mean_x, mean_y = np.average([rows.x, y], axis=1, weights=rows.weight)
        x_squares = rows.weight @ (rows.x - mean_x) ** 2
        slope = rows.weight @ ((rows.x - mean_x) * (y - mean_y)) / x_squares
        residuals = (y - mean_y - slope * (rows.x - mean_x)) / rows.scale
        freedom = max(rows.n - 2, 1)
        variance = (rows.weight @ residuals**2 + rows.pure_error) / freedom
        noise = rows.scale * max(np.sqrt(variance), rows.floor)
        return cls(mean_x, mean_y, slope, noise, rows.weight.sum(), x_squares, freedom, rows.bars)

    def predict(self, x: Array) -> Predictive:
        """The variance of the line is noise² (1 / n + (x - mean)² / Sxx)."""
        centre = self.mean_y + self.slope * (x - self.mean_x)
        error = self.noise * np.sqrt(1 / self.weight + (x - self.mean_x) ** 2 / self.x_squares)
        freedom = np.full(len(x), float(self.freedom))
        noise = self.noise * profile_at(self.bars, x[None])
        return Predictive(centre, error, error, noise, freedom, freedom)


@dataclass(frozen=True)
class Constraints:
    """The curve that replaces an ensemble's centre, if any, and the limits on its ``values``.

    ``nominal`` holds the rows with their estimated noise. ``fences`` limit the interval.
    """

    decay: DecayCurve | None
    spline: Spline | None
    values: Array
    nominal: FeasibleSet
    fences: list[Fence] = field(default_factory=list)
    line: StatedLine | None = None

    def apply(self, found: Predictive, x: Array) -> Predictive:
        """Move the centre, widen the side toward where it was, and keep to the fences."""
        if self.line:
            found = self.line.predict(x)
            return found._replace(centre=np.clip(found.centre, *self.values))
        curve = self.spline or self.decay
        centre = np.clip(curve(x) if curve else found.centre, *self.values)
        moved = (np.clip(found.centre, *self.values) - centre) / 3
        below = np.hypot(found.below, np.minimum(moved, 0))
        above = np.hypot(found.above, np.maximum(moved, 0))
        found = found._replace(centre=centre, below=below, above=above)
        for fence in self.fences:
            found = fence.apply(found, x)
        return found

    def misses(self, rows: TargetRows, predict: Predict) -> bool:
        """Whether obeying the assumption leaves residuals far above the noise."""
        if not (self.decay or self.spline or np.isfinite(self.values).any()):
            return False
        rows = rows.compressed()
        found = predict(rows.x[None])
        y = rows.offset + rows.scale * rows.y
        error = np.hypot(np.hypot(found.noise, found.above), 1e-3 * rows.scale)
        squares = np.sum(((self.apply(found, rows.x).centre - y) / error) ** 2)
        return bool(squares > _STRAYING * len(y) + _STRAYING_MARGIN)

    @cached_property
    def estimated(self) -> FeasibleSet:
        """The enclosure for the estimated noise, or for as much more as the assumption needs."""
        refutation = self.nominal.least_noise()
        if refutation is None:
            return self.nominal
        _, multiple = refutation
        if np.isinf(multiple):  # no noise is enough
            return self.nominal
        return replace(self.nominal, noise=2 * multiple * self.nominal.noise)


def fit_constraints(
    assumptions: list[ScaledAssumption],
    rows: TargetRows,
    predict: Predict,
    *,
    is_for_guess: bool = True,
) -> Constraints:
    """Follow the ensemble as closely as the assumptions allow: first a decay, then any shape.

    A decay is for the guess, or else only for a polynomial's limit.
    """
    rows = rows.compressed()
    limits = _common_limits(assumptions)
    noise = predict(rows.x[None]).noise

    # One row is too few to fit a curve to. Limits on the values alone need none: they clip.
    decay = None
    spline = None
    if len(rows.x) > 1:
        decays = [each for each in assumptions if isinstance(each, Decay)]
        exact = fit_exact_decay(decays[0], limits[0], rows, noise) if decays else None
        if exact:
            decay, exact_noise = exact
            noise = np.full(len(noise), exact_noise)
        elif decays:
            if is_for_guess:
                noise = noise_about_decay(decays[0], rows, noise)
            decay = fit_decay(decays[0], limits[0], rows, noise, predict, is_for_guess=is_for_guess)
        if np.isfinite(limits[1:]).any():
            spline = fit_spline(limits, rows, _with_centre(decay, predict))

    # Keep the rows with their estimated noise, for estimated enclosures.
    deviation = noise / np.sqrt(np.maximum(rows.weight, 1)) / rows.scale
    kept = Rows(rows.x[None], rows.y[None], None, deviation / deviation.max())
    obeyed: list[ScaledAssumption] = [
        each for each in assumptions if not isinstance(each, SpeedLimit)
    ]
    nominal = FeasibleSet(
        obeyed, kept, float(deviation.max()), True, rows.rounding, 1e-15, rows.offset, rows.scale
    )
    bent = Constraints(decay, spline, limits[0], nominal)
    if not (decay or spline):
        return bent
    if not decay and not limits[2].any() and rows.n > 2:
        line = StatedLine.through(rows)
        if limits[1, 0] <= line.slope <= limits[1, 1]:
            return replace(bent, line=line)

    def predict_bent(x: Array) -> Predictive:
        return bent.apply(predict(x), x[0])

    # A falling decay is convex, and a rising one concave.
    if decay and decay.amplitudes.size:
        is_falling = decay.amplitudes[0] > 0
        implied = _FALLING if is_falling else -_FALLING[:, ::-1]
        limits = intersection(limits.T, implied.T).T
    fences = [fit_fence(limits, rows, noise, side, predict_bent) for side in (-1, 1)]
    return replace(bent, fences=fences)


def _common_limits(assumptions: list[ScaledAssumption]) -> Array:
    """Intersect the limits of all the shapes."""
    limits = np.tile([-np.inf, np.inf], (3, 1))
    for each in assumptions:
        if isinstance(each, ShapeLimits):
            limits[:, 0] = np.maximum(limits[:, 0], each.table[:, 0])
            limits[:, 1] = np.minimum(limits[:, 1], each.table[:, 1])
    if np.any(limits[:, 0] > limits[:, 1]):
        raise ValueError("The Shapes in assume leave no function between their limits. Widen one.")
    return limits


def _with_centre(decay: DecayCurve | None, predict: Predict) -> Predict:
    """Return a prediction whose centre is the decay, if there is one."""
    if decay is None:
        return predict
    return lambda x: predict(x)._replace(centre=decay(x[0]))


def fit_fence(limits: Array, rows: TargetRows, noise: Array, side: int, predict: Predict) -> Fence:
    """Return the fence past the right edge (``side`` is 1) or the left (-1).

    ``limits`` is the table of a ``ShapeLimits``, which the prediction's centre obeys. Its rows have
    the low and the high limit on the values, the slope and the curvature.
    """
    outward = rows.x[::side]
    edge = outward[-1]
    distances = np.ptp(rows.x) * _FENCE_DISTANCES
    least_slope, most_slope = np.sort(side * limits[1])

    # At the edge the curve is also within the noise of the last sample.
    at_edge = predict(np.array([[edge]]))
    centre = at_edge.centre
    sample = rows.offset + rows.scale * rows.y[::side][-1]
    # A sample that is far from the centre is trusted less: its miss is added to its noise.
    of_sample = at_edge._replace(
        centre=np.array([sample]),
        below=np.zeros(1),
        above=np.zeros(1),
        noise=np.hypot(noise[::side][-1], sample - centre),
    )
    near_sample = of_sample.interval(centre, _SAMPLE_CONFIDENCE)
    narrowed = at_edge.within(*near_sample)
    narrowing = np.append(narrowed.below / at_edge.below, narrowed.above / at_edge.above)

    # A convex curve goes on at least as steeply as any chord to the edge, a concave one at most.
    low, high = _curve_interval(predict(outward[None]))
    low[-1:], high[-1:] = _curve_interval(narrowed)
    runs = np.abs(edge - outward[:-1])
    if limits[2, 0] >= 0:
        least_slope = np.fmax(least_slope, np.max((low[-1] - high[:-1]) / runs))
    if limits[2, 1] <= 0:
        most_slope = np.fmin(most_slope, np.min((high[-1] - low[:-1]) / runs))

    # Draw lines of those slopes from the interval's ends, and keep the tightest so far.
    # A slope that has no limit gives NaN, which cuts nothing.
    slopes = np.where(np.isfinite([least_slope, most_slope]), [least_slope, most_slope], np.nan)
    ends = _curve_interval(predict(edge + side * distances[None]))
    ends[:, 0] = low[-1], high[-1]
    low, high = ends - slopes[:, None] * distances
    intercepts = np.array([np.fmax.accumulate(low), np.fmin.accumulate(high)])
    # A side with no line is not narrowed, since the interval would jump back past the edge.
    narrowing = np.where(np.isfinite(slopes + narrowing), narrowing, 1)
    return Fence(side, float(edge), distances, slopes, intercepts, narrowing, float(runs[-1]))


def _curve_interval(found: Predictive) -> Array:
    """Return the low and the high end for the curve itself, without noise, shape (2, n_points)."""
    return np.array(found._replace(noise=0 * found.noise).interval(found.centre, _CONFIDENCE))
