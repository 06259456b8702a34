"""Bend an estimated curve so that it obeys what was assumed. Nothing here is certified.

Here ``limits`` is the table of a ``ShapeLimits``, shape (3, 2): the low and the high limit on the
values, the slope and the curvature.

A *fence* keeps the interval past an edge to what those limits allow. A curve that only falls cannot
be higher at one point than it can be at any earlier one, and the like holds for any slope's limit.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._certify.classes.decay import Decay, implied_limits
from .._certify.classes.feasible_set import FeasibleSet, ScaledAssumption
from .._certify.classes.shape import ShapeLimits
from .._certify.differences import intersection, unbounded
from .._certify.premises import SpeedLimit
from .._lstsq.samples import Rows
from .._lstsq.target_rows import Bars, TargetRows, profile_at
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .decay_curve import DecayCurve, Predict, fit_decay, fit_exact_decay
from .spline import Spline, fit_spline

# Samples stray from an assumption if it raises their squared residuals by this factor and margin.
_STRAYING = 4
_STRAYING_MARGIN = 25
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
        weight = rows.weight
        mean_x, mean_y = np.average([rows.x, rows.y], axis=1, weights=weight)
        x = rows.x - mean_x
        x_squares = weight @ x**2
        slope = weight @ (x * (rows.y - mean_y)) / x_squares
        dof = rows.n - 2
        rss = weight @ (rows.y - mean_y - slope * x) ** 2 + rows.pure_error
        noise = rows.scale * max(np.sqrt(rss / dof), rows.floor)
        level = rows.offset + rows.scale * mean_y
        return cls(
            mean_x, level, rows.scale * slope, noise, weight.sum(), x_squares, dof, rows.bars
        )

    def predict(self, x: Array) -> Predictive:
        """The variance of the line is noise² (1 / n + (x - mean)² / Sxx)."""
        centre = self.mean_y + self.slope * (x - self.mean_x)
        error = self.noise * np.sqrt(1 / self.weight + (x - self.mean_x) ** 2 / self.x_squares)
        dof = np.full(len(x), float(self.freedom))
        noise = self.noise * profile_at(self.bars, x[None])
        return Predictive(centre, error, error, noise, dof, dof)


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
        if refutation is None or np.isinf(refutation[1]):  # then no noise is enough
            return self.nominal
        return replace(self.nominal, noise=2 * refutation[1] * self.nominal.noise)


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
    tables = [each.table.T for each in assumptions if isinstance(each, ShapeLimits)]
    limits = intersection(unbounded(3), *tables).T
    if np.any(limits[:, 0] > limits[:, 1]):
        raise ValueError("The Shapes in assume leave no function between their limits. Widen one.")
    noise = predict(rows.x[None]).noise

    # One row is too few to fit a curve to. Limits on the values alone need none: they clip.
    decay = None
    spline = None
    assumed = next((each for each in assumptions if isinstance(each, Decay)), None)
    if assumed and len(rows.x) > 1:
        if exact := fit_exact_decay(assumed, limits[0], rows, noise):
            decay, sigma = exact
            noise = np.full(len(noise), sigma)
        else:
            decay = fit_decay(assumed, limits[0], rows, noise, predict, is_for_guess=is_for_guess)

    def predict_decay(x: Array) -> Predictive:
        return predict(x)._replace(centre=decay(x[0])) if decay else predict(x)

    if np.isfinite(limits[1:]).any() and len(rows.x) > 1:
        spline = fit_spline(limits, rows, predict_decay)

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

    if decay and decay.amplitudes.size:  # positive amplitudes fall
        limits = intersection(limits.T, implied_limits(-np.sign(decay.amplitudes[0])).T).T
    fences = [fit_fence(limits, rows, noise, side, predict_bent) for side in (-1, 1)]
    return replace(bent, fences=fences)


def fit_fence(limits: Array, rows: TargetRows, noise: Array, side: int, predict: Predict) -> Fence:
    """Return the fence past the right edge (``side`` is 1) or the left (-1).

    The prediction's centre obeys the ``limits``.
    """
    outward = rows.x[::side]
    edge = outward[-1]
    distances = np.ptp(rows.x) * _FENCE_DISTANCES
    least_slope, most_slope = np.sort(side * limits[1])

    # At the edge the curve is also within the noise of the last sample. A sample that is far from
    # the centre is trusted less: its residual is added to its noise.
    at_edge = predict(outward[None, -1:])
    sample = rows.offset + rows.scale * rows.y[::side][-1]
    sigma = np.hypot(noise[::side][-1], sample - at_edge.centre)
    half_width = sigma * special.stdtrit(at_edge.noise_freedom, (1 + _SAMPLE_CONFIDENCE) / 2)
    narrowed = at_edge.within(sample - half_width, sample + half_width)
    narrowing = np.append(narrowed.below / at_edge.below, narrowed.above / at_edge.above)

    # A convex curve goes on at least as steeply as any chord to the edge, a concave one at most.
    first_ends = _curve_interval(narrowed)
    runs = np.abs(edge - outward[:-1])
    least, most = (first_ends - _curve_interval(predict(outward[None, :-1]))[::-1]) / runs
    if limits[2, 0] >= 0:
        least_slope = np.fmax(least_slope, least.max())
    if limits[2, 1] <= 0:
        most_slope = np.fmin(most_slope, most.min())

    # Draw lines of those slopes from the interval's ends, and keep the tightest so far.
    # A slope that has no limit gives NaN, which cuts nothing.
    slopes = np.nan_to_num([least_slope, most_slope], posinf=np.nan, neginf=np.nan)
    ends = _curve_interval(predict(edge + side * distances[None]))
    ends[:, :1] = first_ends
    low, high = ends - slopes[:, None] * distances
    intercepts = np.array([np.fmax.accumulate(low), np.fmin.accumulate(high)])
    # A side with no line is not narrowed, since the interval would jump back past the edge.
    narrowing = np.where(np.isfinite(slopes + narrowing), narrowing, 1)
    return Fence(side, float(edge), distances, slopes, intercepts, narrowing, float(runs[-1]))


def _curve_interval(found: Predictive) -> Array:
    """Return the low and the high end for the curve itself, without noise, shape (2, n_points)."""
    return np.array(found._replace(noise=0 * found.noise).interval(found.centre, _CONFIDENCE))
