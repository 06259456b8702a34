"""Bend an estimated curve so that it obeys what was assumed. Nothing here is certified.

Here ``limits`` is the table of a ``ShapeLimits``, shape (3, 2): the low and the high limit on the
values, the slope and the curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import interpolate, optimize, sparse

from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import FeasibleSet, ScaledAssumption
from .._certify.classes.shape import ShapeLimits
from .._certify.classes.solver import maximise
from .._certify.premises import SpeedLimit
from .._lstsq.samples import Rows
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.predictive import Predictive

Predict = Callable[[Array], Predictive]
# A decay's rates are on this grid, in spans. The slowest still settles, within some 50 spans.
_RATES = np.geomspace(0.06, 300, 120)
# A decay also follows the ensemble at these distances past the edge, which steadies slow terms.
_AHEAD = np.array([0.1, 0.25, 0.5, 1, 2, 4])
# The slowest term is kept only if it is worth this many standard errors.
_CLEAR_TERM = 2.5
# The spline has about this many knots among the samples.
_KNOTS = 160
# Its other knots are at these distances past each edge, in spans.
_OUTSIDE = np.geomspace(1e-3, 1e3, 240)
# Samples stray from an assumption if it raises their squared residuals by this factor and margin.
_STRAYING = 4
_STRAYING_MARGIN = 25


@dataclass(frozen=True)
class DecayCurve:
    """``limit`` plus ``amplitudes`` times exp(-``rates`` (place - ``origin``))."""

    decay: Decay
    origin: float
    rates: Array
    amplitudes: Array
    limit: float

    def __call__(self, x: Array) -> Array:
        exponents = np.multiply.outer(self.origin - self.decay.place(x), self.rates)
        return self.limit + np.exp(np.minimum(exponents, 100)) @ self.amplitudes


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


@dataclass(frozen=True)
class Constraints:
    """The curve that replaces an ensemble's centre, if any, and the limits on its ``values``.

    ``nominal`` holds the rows with their estimated noise.
    """

    decay: DecayCurve | None
    spline: Spline | None
    values: Array
    nominal: FeasibleSet

    def apply(self, found: Predictive, x: Array) -> Predictive:
        """Move the centre, and widen the side toward where it was."""
        curve = self.spline or self.decay
        centre = np.clip(curve(x) if curve else found.centre, *self.values)
        moved = (np.clip(found.centre, *self.values) - centre) / 3
        below = np.hypot(found.below, np.minimum(moved, 0))
        above = np.hypot(found.above, np.maximum(moved, 0))
        return found._replace(centre=centre, below=below, above=above)

    def misses(self, rows: TargetRows, predict: Predict) -> bool:
        """Whether obeying the assumption leaves residuals far above the noise."""
        if not (self.decay or self.spline or np.isfinite(self.values).any()):
            return False
        rows = rows.compressed()
        found = predict(rows.x[None])
        y = rows.offset + rows.scale * rows.y
        variance = found.noise**2 + found.above**2 + (1e-3 * rows.scale) ** 2
        squares = np.sum((self.apply(found, rows.x).centre - y) ** 2 / variance)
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
    assumptions: list[ScaledAssumption], rows: TargetRows, predict: Predict
) -> Constraints:
    """Follow the ensemble as closely as the assumptions allow: first a decay, then any shape."""
    rows = rows.compressed()
    limits = _common_limits(assumptions)
    noise = predict(rows.x[None]).noise

    # One row is too few to fit a curve to. Limits on the values alone need none: they clip.
    decay = None
    spline = None
    if len(rows.x) > 1:
        decays = [each for each in assumptions if isinstance(each, Decay)]
        if decays:
            decay = _fit_decay(decays[0], rows, noise, predict)
        if np.isfinite(limits[1:]).any():
            spline = _fit_spline(limits, rows, decay or (lambda x: predict(x[None]).centre))

    # Keep the rows with their estimated noise, for estimated enclosures.
    deviation = noise / np.sqrt(np.maximum(rows.weight, 1)) / rows.scale
    kept = Rows(rows.x[None], rows.y[None], None, deviation / deviation.max())
    obeyed: list[ScaledAssumption] = [
        each for each in assumptions if not isinstance(each, SpeedLimit)
    ]
    nominal = FeasibleSet(
        obeyed, kept, float(deviation.max()), True, rows.rounding, 1e-15, rows.offset, rows.scale
    )
    return Constraints(decay, spline, limits[0], nominal)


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


def _fit_decay(decay: Decay, rows: TargetRows, noise: Array, predict: Predict) -> DecayCurve:
    """Fit a limit plus exponentials of one sign, by non-negative least squares on many rates.

    The exponentials are in the *place*, which is x, or its logarithm for a power law.
    """
    # The data are the samples, and a few of the ensemble's predictions at a low weight.
    place = decay.place(rows.x)
    span = place[-1] - place[0]
    ahead = place[-1] + np.minimum(span * _AHEAD, 9)
    x_ahead = ahead if decay.zero is None else decay.zero + np.exp(ahead)
    predicted = predict(x_ahead[None])
    elapsed = np.append(place, ahead) - place[0]
    y = np.append(rows.y, (predicted.centre - rows.offset) / rows.scale)
    error = np.append(
        noise / np.sqrt(np.maximum(rows.weight, 1)),
        np.hypot(3 * np.maximum(predicted.below, predicted.above), noise[-1]),
    )
    root_weight = 1 / np.maximum(error / error.min(), 1)
    weight = root_weight**2

    # The amplitudes are positive if y falls toward its limit, and negative if it rises.
    trend = weight @ ((y - np.average(y, weights=weight)) * np.tanh(elapsed / span))
    sign = 1 if trend < 0 else -1

    def solve(rates: Array) -> tuple[float, Array, Array, float]:
        """Return the residuals' norm, the rates that are used, their amplitudes, and the limit."""
        # y is the last column. Centring removes the limit, whose sign is free.
        terms = np.column_stack([sign * np.exp(-np.outer(elapsed, rates)), y])
        means = weight @ terms / (root_weight @ root_weight)
        centred = (terms - means) * root_weight[:, None]
        sizes = optimize.lsq_linear(
            centred[:, :-1], centred[:, -1], (0, np.inf), "bvls", tol=1e-14
        ).x
        misfit = float(np.linalg.norm(centred @ np.append(sizes, -1)))
        is_used = sizes > 0
        return misfit, rates[is_used], sign * sizes[is_used], means[-1] - means[:-1] @ sizes

    # Cap the rates: a term that only the first row sees would explode to the left of it.
    rates = np.unique(np.maximum(np.minimum(_RATES / span, 3 / elapsed[1]), decay.least_rate))
    least_misfit, used, amplitudes, limit = solve(rates)

    # Noise can always pass for a very slow term, which would move the limit far. So drop the
    # slowest terms for as long as the fit hardly suffers.
    allowed_squares = least_misfit**2 + (_CLEAR_TERM * error.min() / rows.scale) ** 2
    while used.size and used.max() > 2 * used.min():
        next_slowest = used[used > 2 * used.min()].min()
        rates = rates[rates >= next_slowest / 2]
        simpler = solve(rates)
        if simpler[0] ** 2 > allowed_squares:
            break
        _, used, amplitudes, limit = simpler

    # Refine twice, on finer grids about the rates that were used.
    for width in (0.04, 0.005):
        if used.size:
            closer = np.outer(used, np.exp(width * np.linspace(-1, 1, 9)))
            _, used, amplitudes, limit = solve(np.unique(np.maximum(closer, decay.least_rate)))
    return DecayCurve(
        decay=decay,
        origin=float(place[0]),
        rates=used,
        amplitudes=rows.scale * amplitudes,
        limit=float(rows.offset + rows.scale * limit),
    )


def _fit_spline(limits: Array, rows: TargetRows, curve: Callable[[Array], Array]) -> Spline:
    """Return a spline that obeys the limits and stays near the curve."""
    x = rows.x
    least_slope_change = max(limits[2, 0], -limits[2, 1], 0) * np.ptp(x)
    if least_slope_change > limits[1, 1] - limits[1, 0]:
        raise ValueError(
            "No function obeys both the slope and the curvature of Shape over X's span. Widen one."
        )

    # Among the samples, take the nearest spline with knots at x's quantiles.
    knots = np.unique(np.interp(np.linspace(0, len(x) - 1, _KNOTS), np.arange(len(x)), x))
    inner = _nearest_spline(limits, knots, rows, curve)
    if inner is None:  # steering obeys the limits too, though it may follow less closely
        wanted = curve(knots)
        inner = _steer(limits, knots, wanted[0], np.gradient(wanted, knots), wanted)
    _, inner_values, inner_slopes = inner

    # Past each edge, go on from that spline's end and steer toward the curve.
    sides = []
    for end, direction in ((0, -1), (-1, 1)):
        outer = x[end] + direction * np.ptp(x) * np.append(0, _OUTSIDE)
        wanted = curve(outer)
        # Where the curve overflows, hold its last finite value.
        last_finite = np.maximum.accumulate(np.where(np.isfinite(wanted), np.arange(len(outer)), 0))
        wanted = wanted[last_finite]
        aims = np.append(inner_slopes[end], np.gradient(wanted, outer)[1:])
        sides.append(_steer(limits, outer, inner_values[end], aims, wanted)[:, 1:])
    left, right = sides
    return Spline(*np.hstack([left[:, ::-1], inner, right]))


def _nearest_spline(
    limits: Array, knots: Array, rows: TargetRows, curve: Callable[[Array], Array]
) -> Array | None:
    """Minimise the absolute distance to the curve, by a linear program.

    Return the knots, the values and the slopes, or None if the solver fails.
    """
    # The unknowns are the coefficients of a quadratic B-spline on the scaled y, and its distances
    # from the curve at the knots and midway between them.
    scaled_limits = ShapeLimits(limits).scaled(rows.offset, rows.scale).table
    n_coef = len(knots) + 1
    points = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    wanted = (curve(points) - rows.offset) / rows.scale
    padded = np.pad(knots, 2, "edge")
    design = interpolate.BSpline.design_matrix(points, padded, 2)

    # Each distance is at least spline - curve, and at least curve - spline.
    distances = sparse.identity(len(points))
    blocks = [[design, -distances], [-design, -distances]]
    upper_bounds = [wanted, -wanted]

    # The coefficients' differences give the slopes at the knots, and theirs the curvature.
    slopes = np.diff(np.eye(n_coef), axis=0) / ((padded[3:-1] - padded[1:-3]) / 2)[:, None]
    for matrix, low_and_high, unit in (
        (slopes, scaled_limits[1], np.ones(len(knots))),
        (np.diff(slopes, axis=0), scaled_limits[2], np.diff(knots)),
    ):
        for sign, limit in zip((-1, 1), low_and_high, strict=True):
            if np.isfinite(limit):
                blocks.append([sparse.csr_array(sign * matrix), None])
                upper_bounds.append(sign * limit * unit)
    goal = np.append(np.zeros(n_coef), -np.ones(len(points)))
    solution = maximise(goal, sparse.bmat(blocks), np.concatenate(upper_bounds), -np.inf)
    if solution is None:
        return None

    # The solver meets the limits only within its tolerance. Steering enforces them.
    coef = solution.point[:n_coef]
    start = rows.offset + rows.scale * coef[0]
    return _steer(limits, knots, start, rows.scale * slopes @ coef, None)


def _steer(limits: Array, knots: Array, start: float, aims: Array, wanted: Array | None) -> Array:
    """Integrate from the value ``start``, with slopes as near to ``aims`` as the limits allow.

    Return the knots, the values and the slopes, shape (3, n_knots).
    """
    least_slope, greatest_slope = limits[1]
    values = [start]
    slopes = [min(max(aims[0], least_slope), greatest_slope)]
    for k, step in enumerate(np.diff(knots)):
        # Aim to close any gap to the wanted values within three such steps.
        correction = 0 if wanted is None else (wanted[k] - values[-1]) / (3 * step)
        slope = aims[k + 1] + correction
        # Obey the limits on the curvature, and then those on the slope.
        low, high = sorted(slopes[-1] + limits[2] * step)
        slope = min(max(slope, low), high)
        slopes.append(min(max(slope, least_slope), greatest_slope))
        values.append(values[-1] + step * (slopes[-1] + slopes[-2]) / 2)
    return np.array([knots, values, slopes])
