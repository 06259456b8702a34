"""From readings back to x: the inversion interval of a calibration curve.

The curve and its band are tabulated once. The x at which a band first holds a reading is then read
off the running extremes of its two sides, so that each reading costs one binary search.
Places are on the scale of [-1, 1]. A table of answers is (value, low and high; reading).
"""

import numpy as np
from scipy import special

from .._estimate import Unknowns
from .._input.axis import Axis, stack_exactly
from .._input.columns import NUMBER
from .._input.training import Points
from .._lstsq import rounding
from .._utils.arrays import EPS, Array
from .._utils.predictive import Predictive
from .part import Part
from .roots import Stretch
from .uncertainty import Certified

# A branch is tabulated at these shares of its length. They crowd toward its ends, as standards do.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 1025))) / 2
# A proof needs no prediction, so its cells can be this many times finer. It calls the solver at
# every so many of the shares.
_FINER = 16
_SOLVED_EVERY = 16
_NEWTON_STEPS = 3
# A curve clearly leaves a reading if an interval of this confidence does.
_CLEAR = 0.9999
# Error bars are rounded up to powers of this, so that readings can share a band.
_BAR_RATIO = 1.02


class Calibration:
    """A lone target's curve along some x, and the range in which it gives a reading."""

    def __init__(self, part: Part, x: Array, confidence: float) -> None:
        self.part = part
        self.x = x
        self.confidence = confidence
        found = part.predictor.predictive(x[None])
        found = found._replace(centre=part.with_jumps(found.centre, x[None]))
        self.predictive = Predictive(*(field[0] for field in found))
        self.curve = self.predictive.centre if part.predictor.predicts_centre else self.predict(x)

    def predict(self, x: Array) -> Array:
        return self.part.predict(Points(self.part.axes, [], x[None]))[0]

    def interval(self, noise: float | None = None) -> Array:
        """Return the estimated ends, given a reading's deviation or else with that of the rows."""
        found = self.predictive
        if noise is not None:
            found = found._replace(noise=np.full(len(self.x), noise))
        return np.array(found.interval(self.curve, self.confidence))

    def sides(self, readings: Unknowns) -> list[tuple[Array, Array, Array, Array]]:
        """List the rows that share each band, with its x, its two ends, and their margins."""
        uncertainty = self.part.uncertainty
        everyone = np.arange(len(readings.y))
        if isinstance(uncertainty, Certified):
            return [(everyone, *self._proved(uncertainty, readings))]
        if readings.bars is None:
            return [(everyone, self.x, self.interval(), 0 * readings.y)]
        bars = _BAR_RATIO ** np.ceil(np.log(readings.bars) / np.log(_BAR_RATIO))
        groups = [(np.flatnonzero(bars == bar), bar) for bar in np.unique(bars)]
        return [(rows, self.x, self.interval(bar), np.zeros(len(rows))) for rows, bar in groups]

    def _proved(self, uncertainty: Certified, readings: Unknowns) -> tuple[Array, Array, Array]:
        """Return a staircase that encloses f, and a limit on each reading's noise."""
        proof = uncertainty.proof
        # With Gaussian noise, the enclosure and the reading each get half of the chance of a miss.
        confidence = (1 + self.confidence) / 2
        noise = proof.noise_level if readings.bars is None else readings.bars
        if proof.gaussian:
            noise = noise * special.ndtri((1 + confidence) / 2)
        margins = (noise + readings.moved + EPS * np.abs(readings.y)) * rounding.SAFETY

        # Enclose f on each cell, and give both corners of the cell that range.
        steps = np.arange(len(self.x))
        x = np.interp(np.linspace(0, steps[-1], _FINER * steps[-1] + 1), steps, self.x)
        order = 1 if x[-1] > x[0] else -1
        grid, known = (
            Points(self.part.axes, [], each[None, ::order]) for each in (x, self.x[::_SOLVED_EVERY])
        )
        low, high = proof.over_cells(grid, known, confidence)[:, ::order]
        ends = np.array([np.fmax(low, -np.inf), np.fmin(high, np.inf)])
        return x.repeat(2)[1:-1], ends.repeat(2, axis=1), margins


def find_inverse(
    part: Part, readings: Unknowns, branch: Array | None, confidence: float, moved: float
) -> list[Array]:
    """Return each reading's x, and the low and the high end of its range, in X's units.

    ``moved`` is how far a transformer's rounding may have moved a point of the domain.
    """
    axis = part.axes[0]
    ends = np.array([-1.0, 1.0]) if branch is None else branch
    if part.uncertainty.is_certified:  # a proof covers the rounding of the branch's ends too
        moved += axis.float_rounding + 4 * EPS
        ends = ends + np.array([-moved, moved]) * np.maximum(np.abs(ends), 1)
    first, last = ends
    band = Calibration(part, np.append(first + (last - first) * _SHARES[:-1], last), confidence)
    _require_slope(band)

    found = np.full((3, len(readings.y)), np.nan)
    present = np.flatnonzero(np.isfinite(readings.y))
    found[:, present] = _in_branch(band, readings.take(present))
    if branch is None:
        for side in (-1, 1):
            _follow_outward(band, side, readings, found)

    # A proof overrules a guess. Without one, a reading that is never taken has no range.
    value, low, high = np.where(found[1] > found[2], np.nan, found)
    if part.uncertainty.is_certified:
        value = np.clip(value, low, high)
    else:
        low = np.minimum(low, value)
        high = np.maximum(high, value)
    return _in_units(axis, np.array([value, low, high]))


def _first(x: Array, curve: Array, levels: Array) -> Array:
    """Return the first x at which a tabulated curve is at or above each level, or NaN."""
    after = np.searchsorted(np.maximum.accumulate(np.fmax(curve, -np.inf)), levels)
    is_reached = after < len(x)
    after = np.minimum(after, len(x) - 1)
    before = np.maximum(after - 1, 0)
    share = np.nan_to_num((curve[after] - levels) / (curve[after] - curve[before]), nan=1).clip(
        0, 1
    )
    return np.where(is_reached, x[after] - share * (x[after] - x[before]), np.nan)


def _hull(x: Array, ends: Array, y: Array, margins: Array | float = 0.0) -> Array:
    """Return the least and the largest of the rising x at which a band holds each reading."""
    low, high = ends
    least = np.maximum(_first(x, high, y - margins), _first(x, -low, -y - margins))
    most = np.minimum(
        _first(x[::-1], high[::-1], y - margins), _first(x[::-1], -low[::-1], -y - margins)
    )
    return np.array([least, most])


def _in_branch(band: Calibration, readings: Unknowns) -> Array:
    value, last = _hull(band.x, np.array([band.curve, band.curve]), readings.y)
    _refuse_turns(band, readings.y, value, last)
    found = np.array([value, value, value])
    for rows, x, ends, margins in band.sides(readings):
        found[1:, rows] = _hull(x, ends, readings.y[rows], margins)
    _polish(band, readings.y, found, np.isfinite(value))
    return found


def _polish(band: Calibration, y: Array, found: Array, rows: Array) -> None:
    """Take out the error of the table, by Newton's method with each cell's slope."""
    if not found[0, rows].size:
        return
    x, curve = (each[:: 1 if band.x[-1] > band.x[0] else -1] for each in (band.x, band.curve))
    value = found[0, rows]
    cell = np.searchsorted(x[1:-1], value)
    slopes = (np.diff(curve) / np.diff(x))[cell]
    for _ in range(_NEWTON_STEPS):
        step = np.nan_to_num((y[rows] - band.predict(value)) / slopes)
        value = np.clip(value + step, x[cell], x[cell + 1])

    # An estimated range has much the same error, unless the table ends there.
    if not band.part.uncertainty.is_certified:
        ends = found[1:, rows]
        is_inner = (x[0] < ends) & (ends < x[-1])
        found[1:, rows] = ends + is_inner * (value - found[0, rows])
    found[0, rows] = value


def _follow_outward(band: Calibration, side: int, readings: Unknowns, found: Array) -> None:
    """Follow past one edge the readings that lie beyond it, and the ranges that reach it."""
    curve = band.curve[::side]
    near, far = (1, 2)[::side]
    sign = np.sign(curve[-1] - curve[-len(curve) // 4])  # so that the curve rises outward
    is_nearer = np.abs(readings.y - curve[-1]) <= np.abs(readings.y - curve[0])
    is_beyond = np.isnan(found[0]) & is_nearer & (sign * (readings.y - curve[-1]) > 0)
    rows = np.flatnonzero(is_beyond | (side * found[far] >= 1))
    if not rows.size:
        return

    stretch = Stretch.past(band.part.axes[0], np.array([-1.0, 1.0]), None, side)
    outer = Calibration(band.part, stretch.place(_SHARES[:513] * 2), band.confidence)
    values = _first(outer.x, sign * outer.curve, sign * readings.y)
    found[0, is_beyond] = values[is_beyond]
    for own, x, ends, margins in outer.sides(readings.take(rows)):
        own = rows[own]
        y = sign * readings.y[own]
        low, high = np.sort(sign * ends, axis=0)
        start = _first(x, high, y - margins)
        found[near, own] = np.where(np.isnan(found[near, own]), start, found[near, own])
        # The range ends where the whole band has passed the reading.
        end = _first(x, low, np.nextafter(y + margins, np.inf))
        open_end = np.where(np.isnan(found[near, own]), np.nan, side * np.inf)
        found[far, own] = np.where(np.isnan(end), open_end, end)
    _polish(outer, readings.y, found, is_beyond & np.isfinite(values))


def _require_slope(band: Calibration) -> None:
    low, high = band.interval(0.0)
    if band.predictive.noise_freedom.max() < 2:  # two or three standards cannot show their error
        low = high = band.curve
    if not np.nanmax(low) > np.nanmin(high):
        raise ValueError(
            "The fitted curve is flat, to within its error, so a reading says nothing of x. Fit "
            "standards that cover a wider range, or give another within."
        )


def _refuse_turns(band: Calibration, y: Array, first: Array, last: Array) -> None:
    """Raise if the band leaves some reading between the first and the last x that give it."""
    starts, stops = np.searchsorted(band.x, [first, last])
    rows = np.flatnonzero(stops > starts + 1)
    low, high = band.predictive.interval(band.curve, _CLEAR)
    for row in rows.tolist():
        between = slice(starts[row], stops[row])
        gaps = np.maximum(low[between] - y[row], y[row] - high[between])
        if gaps.max() > 0:
            turn = band.x[between][np.abs(band.curve[between] - y[row]).argmax()]
            place = band.part.axes[0].interval(turn, turn)[0]
            where = f"{place:.4g}" if isinstance(place, float) else place
            raise ValueError(
                f"The curve turns near {where}, and takes the reading {y[row]:g} on both sides "
                "of that. Give within=(low, high) to choose one branch."
            )


def _in_units(axis: Axis, found: Array) -> list[Array]:
    """Map a table of answers to X's own type, with the ranges rounded outwards."""
    if axis.kind == NUMBER and max(abs(axis.low), abs(axis.high)) <= 2**53:
        half = axis.high / 2 - axis.low / 2
        x = axis.low + half + half * found
        lost = 4 * EPS * (np.abs(x) + abs(axis.low) + half)
        return [x[0], x[1] - lost[1], x[2] + lost[2]]

    def exactly(place: float, end: int) -> Array:
        if np.isinf(place) and axis.kind == NUMBER:
            return np.array([place])
        place = place if np.isfinite(place) else np.nan
        return axis.interval(place, place, outwards=True)[[end]]

    cells = [exactly(x, end) for row, end in zip(found, (1, 0, 1), strict=True) for x in row]
    return list(stack_exactly(cells).reshape(3, -1))
