"""From readings back to x: the inversion interval of a calibration curve.

The curve and its band are tabulated once. The x at which a band first holds a reading is then read
off the running extremes of its two sides, so that each reading costs one binary search.
Places are on the scale of [-1, 1]. A reading that is NaN is never reached, and gives NaN.
"""

from collections.abc import Iterator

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
from .roots import Stretch, in_units
from .uncertainty import Certified

# A branch is cut at these shares of its length. They crowd toward its ends, as standards do.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 2**14 + 1))) / 2
# A proof encloses every cell. The prediction is tabulated at one cut in this many, and the proof's
# solver is called at one in this many of those.
_STRIDE = 16
_NEWTON_STEPS = 3
# A curve clearly leaves a reading if an interval of this confidence does.
_CLEAR = 0.9999
# Error bars are rounded up to powers of this, so that readings can share a band.
_BAR_RATIO = 1.02


class Calibration:
    """A lone target's curve and its band, tabulated along ``cuts``, which may rise or fall."""

    def __init__(self, part: Part, cuts: Array, confidence: float) -> None:
        self.part = part
        self.cuts = cuts
        self.confidence = confidence
        self.x = x = cuts[::_STRIDE]
        self.rising = slice(None, None, 1 if x[-1] > x[0] else -1)
        found = part.predictor.predictive(x[None])
        found = found._replace(centre=part.with_jumps(found.centre, x[None]))
        self.predictive = Predictive(*np.array(found)[:, 0])
        self.curve = found.centre[0] if part.predictor.predicts_centre else self._predict(x)

    def _predict(self, x: Array) -> Array:
        return self.part.predict(self._points(x))[0]

    def _points(self, x: Array) -> Points:
        return Points(self.part.axes, [], x[None])

    def interval(self, sigma: float | None = None) -> Array:
        """Return the estimated ends, given a reading's deviation or else with that of the rows."""
        found = self.predictive
        if sigma is not None:
            found = found._replace(noise=np.full(len(self.x), sigma))
        return np.array(found.interval(self.curve, self.confidence))

    def solve(self, y: Array) -> tuple[Array, Array]:
        """Return the first x that gives each reading, and the tabulated curve's value there."""
        value = _entry(self.x, self.curve, self.curve, y, y)
        rows = np.isfinite(value)
        if not rows.any():
            return value, y

        # Take out the error of the table, by Newton's method with the slope of each root's cell.
        x = self.x[self.rising]
        curve = self.curve[self.rising]
        root = value[rows]
        cell = np.searchsorted(x[1:-1], root)
        slope = (np.diff(curve) / np.diff(x))[cell]
        for _ in range(_NEWTON_STEPS):
            residual = y[rows] - self._predict(root)
            root = np.clip(root + np.nan_to_num(residual / slope), x[cell], x[cell + 1])
        value[rows] = root
        return value, np.where(rows, np.interp(value, x, curve), y)

    def bands(self, readings: Unknowns, tabulated: Array) -> Iterator[tuple[Array, ...]]:
        """Yield each band's rows, its x, its two ends, and the least and the most that f is there.

        An estimated band has much the same error of tabulation as the curve. So its readings are
        the ``tabulated`` ones.
        """
        everyone = np.arange(len(tabulated))
        if isinstance(self.part.uncertainty, Certified):
            yield everyone, *self._proved(self.part.uncertainty, readings)
        elif readings.bars is None:
            yield everyone, self.x, *self.interval(), tabulated, tabulated
        else:
            bars = _BAR_RATIO ** np.ceil(np.log(readings.bars) / np.log(_BAR_RATIO))
            for bar in np.unique(bars):
                rows = bars == bar
                yield rows, self.x, *self.interval(bar), tabulated[rows], tabulated[rows]

    def _proved(self, uncertainty: Certified, readings: Unknowns) -> tuple[Array, ...]:
        """Return a staircase that encloses f, and each reading less and plus its noise."""
        proof = uncertainty.proof
        # With Gaussian noise, the enclosure and the reading each get half of the chance of a miss.
        confidence = (1 + self.confidence) / 2
        noise = proof.noise_level if readings.bars is None else readings.bars
        if proof.gaussian:
            noise = noise * special.ndtri((1 + confidence) / 2)
        margin = (noise + readings.moved + EPS * np.abs(readings.y)) * rounding.SAFETY

        # Enclose f on each cell, and give both corners of the cell that range.
        cuts = self.cuts[self.rising]
        cells = proof.over_cells(self._points(cuts), self._points(cuts[:: _STRIDE**2]), confidence)
        low, high = cells[:, self.rising].repeat(2, axis=1)
        corners = self.cuts.repeat(2)[1:-1]
        return (
            corners,
            np.fmax(low, -np.inf),
            np.fmin(high, np.inf),
            readings.y - margin,
            readings.y + margin,
        )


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
    table = Calibration(part, np.interp(_SHARES, [0, 1], ends), confidence)
    _require_slope(table)

    # A range runs from where the band first holds the reading, coming from either end.
    found = np.full((3, len(readings.y)), np.nan)
    found[0], tabulated = table.solve(readings.y)
    _refuse_turns(table, readings.y, found[0])
    for rows, x, low, high, least, most in table.bands(readings, tabulated):
        found[1, rows] = _entry(x, low, high, least, most)
        found[2, rows] = _entry(x[::-1], low[::-1], high[::-1], least, most)
    if branch is None:
        for side in (-1, 1):
            _follow_outward(table, side, readings, found)

    # A proof overrules a guess. Without one, a reading that is never taken has no range.
    value, low, high = np.where(found[1] > found[2], np.nan, found)
    if part.uncertainty.is_certified:
        return _in_units(axis, np.array([np.clip(value, low, high), low, high]))
    return _in_units(axis, np.array([value, np.minimum(low, value), np.maximum(high, value)]))


def _first(x: Array, curve: Array, levels: Array) -> Array:
    """Return the first x at which a tabulated curve is at or above each level, or NaN."""
    after = np.searchsorted(np.maximum.accumulate(np.fmax(curve, -np.inf)), levels)
    is_reached = after < len(x)
    after = np.minimum(after, len(x) - 1)
    before = np.maximum(after - 1, 0)
    share_back = np.nan_to_num((curve[after] - levels) / (curve[after] - curve[before]), nan=1)
    return np.where(is_reached, x[after] - share_back.clip(0, 1) * (x[after] - x[before]), np.nan)


def _entry(x: Array, low: Array, high: Array, least: Array, most: Array) -> Array:
    """Return the first x by which a band has been both above ``least`` and below ``most``."""
    later = np.maximum if x[-1] > x[0] else np.minimum
    return later(_first(x, high, least), _first(x, -low, -most))


def _follow_outward(table: Calibration, side: int, readings: Unknowns, found: Array) -> None:
    """Follow past one edge the readings that lie beyond it, and the ranges that reach it."""
    y = readings.y
    curve = table.curve[::side]
    value = found[0]
    near, far = found[1:][::side]  # views, like value
    rises = curve[-1] > curve[-len(curve) // 4]
    is_nearer = np.abs(y - curve[-1]) <= np.abs(y - curve[0])
    is_beyond = np.isnan(value) & is_nearer & ((y > curve[-1]) == rises)
    is_followed = is_beyond | (side * far >= 1)
    if not is_followed.any():
        return

    stretch = Stretch.past(table.part.axes[0], np.array([-1.0, 1.0]), None, side)
    cuts = stretch.place(2 * _SHARES[: len(_SHARES) // 2 + 1])
    outer = Calibration(table.part, cuts, table.confidence)
    roots, tabulated = outer.solve(np.where(is_beyond, y, np.nan))
    np.copyto(value, roots, where=is_beyond)

    # A range starts where the band first holds the reading, and ends where all of it has passed.
    start, stop = np.full((2, len(y)), np.nan)
    for rows, x, low, high, least, most in outer.bands(readings, np.where(is_beyond, tabulated, y)):
        start[rows] = _entry(x, low, high, least, most)
        trailing, level = (low, most) if rises else (-high, -least)
        stop[rows] = _first(x, trailing, np.nextafter(level, np.inf))
    np.copyto(near, start, where=is_followed & np.isnan(near))
    np.copyto(
        far, np.where(np.isnan(stop), side * np.inf, stop), where=is_followed & ~np.isnan(near)
    )


def _require_slope(table: Calibration) -> None:
    low, high = table.interval(0.0)
    if table.predictive.noise_freedom.max() < 2:  # two or three standards cannot show their error
        low = high = table.curve
    if not np.nanmax(low) > np.nanmin(high):
        raise ValueError(
            "The fitted curve is flat, to within its error, so a reading says nothing of x. Fit "
            "standards that cover a wider range, or give another within."
        )


def _refuse_turns(table: Calibration, y: Array, first: Array) -> None:
    """Raise if the band leaves some reading between the first and the last x that give it."""
    backwards = table.curve[::-1]
    last = _entry(table.x[::-1], backwards, backwards, y, y)
    starts, stops = np.searchsorted(table.x, [first, last])
    low, high = table.predictive.interval(table.curve, _CLEAR)
    for row in np.flatnonzero(stops > starts + 1):
        between = slice(starts[row], stops[row])
        if np.any((y[row] < low[between]) | (high[between] < y[row])):
            turn = table.x[between][np.abs(table.curve[between] - y[row]).argmax()]
            (place,) = in_units(table.part.axes[0], turn, round_up=True)
            where = f"{place:.4g}" if isinstance(place, float) else place
            raise ValueError(
                f"The curve turns near {where}, and takes the reading {y[row]:g} on both sides "
                "of that. Give within=(low, high) to choose one branch."
            )


def _in_units(axis: Axis, found: Array) -> list[Array]:
    """Map the rows value, low and high to X's own type, with the ranges rounded outwards."""
    if axis.kind == NUMBER and max(abs(axis.low), abs(axis.high)) <= 2**53:
        half = axis.high / 2 - axis.low / 2
        x = axis.low + half + half * found
        lost = 4 * EPS * (np.abs(x) + abs(axis.low) + half)
        return [x[0], x[1] - lost[1], x[2] + lost[2]]
    cells = [in_units(axis, x, round_up=k != 1) for k, row in enumerate(found) for x in row]
    return list(stack_exactly(cells).reshape(3, -1))
