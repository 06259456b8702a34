"""Bend an estimated curve so that it obeys what was assumed. Nothing here is certified."""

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
# The spline has about this many knots inside, and outside these, in spans.
_KNOTS, _OUTSIDE = 160, np.geomspace(1e-3, 1e3, 240)
# Samples stray from an assumption if it raises their squared residuals by this factor and margin.
_STRAYING, _STRAYING_MARGIN = 4, 25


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
        k = np.clip(np.searchsorted(self.knots, x) - 1, 0, len(self.knots) - 1)
        return (
            self.values[k]
            + (x - self.knots[k]) * (self.slopes[k] + np.interp(x, self.knots, self.slopes)) / 2
        )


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
        below, above = (
            np.hypot(found.below, np.minimum(moved, 0)),
            np.hypot(found.above, np.maximum(moved, 0)),
        )
        return found._replace(centre=centre, below=below, above=above)

    def misses(self, rows: TargetRows, predict: Predict) -> bool:
        """Whether obeying the assumption leaves residuals far above the noise."""
        if not (self.decay or self.spline or np.isfinite(self.values).any()):
            return False
        rows = rows.compressed()
        found, y = predict(rows.x[None]), rows.offset + rows.scale * rows.y
        variance = found.noise**2 + found.above**2 + (1e-3 * rows.scale) ** 2
        squares = np.sum((self.apply(found, rows.x).centre - y) ** 2 / variance)
        return bool(squares > _STRAYING * len(y) + _STRAYING_MARGIN)

    @cached_property
    def estimated(self) -> FeasibleSet:
        """The enclosure for the estimated noise, or for as much more as the assumption needs."""
        failure = self.nominal.least_noise()
        if failure is None or np.isinf(failure[1]):
            return self.nominal
        return replace(self.nominal, noise=2 * failure[1] * self.nominal.noise)


def fit_constraints(
    assumptions: list[ScaledAssumption], rows: TargetRows, predict: Predict
) -> Constraints:
    """Follow the ensemble as closely as the statements allow: first a decay, then any shape."""
    rows = rows.compressed()
    table = np.tile([-np.inf, np.inf], (3, 1))
    for each in assumptions:
        if isinstance(each, ShapeLimits):
            table = np.column_stack(
                [
                    np.maximum(table[:, 0], each.table[:, 0]),
                    np.minimum(table[:, 1], each.table[:, 1]),
                ]
            )
    if np.any(table[:, 0] > table[:, 1]):
        raise ValueError("The Shapes in assume leave no function between their limits. Widen one.")
    noise = predict(rows.x[None]).noise
    decays = [each for each in assumptions if isinstance(each, Decay)] * (len(rows.x) > 1)
    decay = _fit_decay(decays[0], rows, noise, predict) if decays else None
    spline = None
    if np.isfinite(table[1:]).any() and len(rows.x) > 1:
        spline = _fit_spline(table, rows, decay or (lambda x: predict(x[None]).centre))
    deviation = noise / np.sqrt(np.maximum(rows.weight, 1)) / rows.scale
    kept = Rows(rows.x[None], rows.y[None], None, deviation / deviation.max())
    obeyed: list[ScaledAssumption] = [
        each for each in assumptions if not isinstance(each, SpeedLimit)
    ]
    nominal = FeasibleSet(
        obeyed, kept, float(deviation.max()), True, rows.rounding, 1e-15, rows.offset, rows.scale
    )
    return Constraints(decay, spline, table[0], nominal)


def _fit_decay(decay: Decay, rows: TargetRows, noise: Array, predict: Predict) -> DecayCurve:
    place = decay.place(rows.x)
    span = place[-1] - place[0]
    ahead = place[-1] + np.minimum(span * _AHEAD, 9)
    found = predict((ahead if decay.zero is None else decay.zero + np.exp(ahead))[None])
    u = np.append(place, ahead) - place[0]
    y = np.append(rows.y, (found.centre - rows.offset) / rows.scale)
    error = np.append(
        noise / np.sqrt(np.maximum(rows.weight, 1)),
        np.hypot(3 * np.maximum(found.below, found.above), noise[-1]),
    )
    root = 1 / np.maximum(error / error.min(), 1)

    def solve(rates: Array, sign: int) -> tuple[float, Array, Array, float]:
        terms = np.column_stack([sign * np.exp(-np.outer(u, rates)), y])
        means = root**2 @ terms / (root @ root)
        centred = (terms - means) * root[:, None]
        sizes = optimize.lsq_linear(
            centred[:, :-1], centred[:, -1], (0, np.inf), "bvls", tol=1e-14
        ).x
        misfit = float(np.linalg.norm(centred @ np.append(sizes, -1)))
        return misfit, rates[sizes > 0], sign * sizes[sizes > 0], means[-1] - means[:-1] @ sizes

    # A term that only the first row sees would explode to the left of it.
    rates = np.unique(np.maximum(np.minimum(_RATES / span, 3 / u[1]), decay.least_rate))
    sign = 1 if root**2 @ ((y - np.average(y, weights=root**2)) * np.tanh(u / span)) < 0 else -1
    least, used, amplitudes, limit = solve(rates, sign)
    # Noise can always pass for a very slow term, which would move the limit far.
    while (faster := used[used > 2 * used.min(initial=np.inf)]).size:
        simpler = solve(rates := rates[rates >= faster.min() / 2], sign)
        if simpler[0] ** 2 > least**2 + (_CLEAR_TERM * error.min() / rows.scale) ** 2:
            break
        _, used, amplitudes, limit = simpler
    for width in (0.04, 0.005):  # look closer, about the rates that were used
        if used.size:
            closer = np.outer(used, np.exp(width * np.linspace(-1, 1, 9)))
            _, used, amplitudes, limit = solve(
                np.unique(np.maximum(closer, decay.least_rate)), sign
            )
    return DecayCurve(
        decay,
        float(place[0]),
        used,
        rows.scale * amplitudes,
        float(rows.offset + rows.scale * limit),
    )


def _fit_spline(table: Array, rows: TargetRows, curve: Callable[[Array], Array]) -> Spline:
    """Inside, find the nearest spline that obeys the limits. Outside, steer it after the curve."""
    x = rows.x
    least_turn = max(table[2, 0], -table[2, 1], 0) * np.ptp(x)
    if least_turn > table[1, 1] - table[1, 0]:
        raise ValueError(
            "No function obeys both the slope and the curvature of Shape over X's span. Widen one."
        )
    knots = np.unique(np.interp(np.linspace(0, len(x) - 1, _KNOTS), np.arange(len(x)), x))
    inner = _nearest_spline(table, knots, rows, curve)
    if inner is None:  # steering obeys the limits too, though it may follow less closely
        wanted = curve(knots)
        inner = _steer(table, knots, wanted[0], np.gradient(wanted, knots), wanted)
    sides = []
    for end in (0, -1):
        outer = x[end] + (-1 - 2 * end) * np.ptp(x) * np.append(0, _OUTSIDE)
        wanted = curve(outer)
        wanted = wanted[
            np.maximum.accumulate(np.where(np.isfinite(wanted), np.arange(len(outer)), 0))
        ]
        aims = np.append(inner[2, end], np.gradient(wanted, outer)[1:])
        sides.append(_steer(table, outer, inner[1, end], aims, wanted)[:, 1:])
    return Spline(*np.hstack([sides[0][:, ::-1], inner, sides[1]]))


def _nearest_spline(
    table: Array, knots: Array, rows: TargetRows, curve: Callable[[Array], Array]
) -> Array | None:
    """Minimise the absolute distance to the curve. Return as ``_steer`` does, if that succeeds."""
    limits = ShapeLimits(table).scaled(rows.offset, rows.scale).table
    n_coef = len(knots) + 1
    points = np.union1d(knots, (knots[1:] + knots[:-1]) / 2)
    wanted = (curve(points) - rows.offset) / rows.scale
    padded = np.pad(knots, 2, "edge")
    design = interpolate.BSpline.design_matrix(points, padded, 2)
    # The coefficients' differences give the slopes at the knots, and theirs the curvature.
    slopes = np.diff(np.eye(n_coef), axis=0) / ((padded[3:-1] - padded[1:-3]) / 2)[:, None]
    misfit = sparse.identity(len(points))
    blocks, most = [[design, -misfit], [-design, -misfit]], [wanted, -wanted]
    for matrix, pair, unit in (
        (slopes, limits[1], np.ones(len(knots))),
        (np.diff(slopes, axis=0), limits[2], np.diff(knots)),
    ):
        for sign, limit in zip((-1, 1), pair, strict=True):
            if np.isfinite(limit):
                blocks.append([sparse.csr_array(sign * matrix), None])
                most.append(sign * limit * unit)
    goal = np.append(np.zeros(n_coef), -np.ones(len(points)))
    found = maximise(goal, sparse.bmat(blocks), np.concatenate(most), -np.inf)
    if found is None:
        return None
    coef = found.point[:n_coef]
    return _steer(
        table, knots, rows.offset + rows.scale * coef[0], rows.scale * slopes @ coef, None
    )


def _steer(table: Array, knots: Array, start: float, aims: Array, wanted: Array | None) -> Array:
    """Integrate slopes that are as near to ``aims`` as the limits allow, and that close any gap
    to the ``wanted`` values. Return the knots, the values and the slopes."""
    (least, most), values = table[1], [start]
    slopes = [min(max(aims[0], least), most)]
    for k, step in enumerate(np.diff(knots)):
        aim = aims[k + 1] + (0 if wanted is None else (wanted[k] - values[-1]) / (3 * step))
        low, high = sorted(slopes[-1] + table[2] * step)
        slopes.append(min(max(min(max(aim, low), high), least), most))
        values.append(values[-1] + step * (slopes[-1] + slopes[-2]) / 2)
    return np.array([knots, values, slopes])
