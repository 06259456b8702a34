"""Line the donors up with a target in several ways, and predict the target by each.

By x suits curves that share a calendar or a schedule. By age suits those that start at different x.
By level suits those that stop at a failure level, where the long curves are the slow ones. There
the axes are swapped, so that the donors tell how long each further level takes. Noise blurs those
levels, so noisy curves that stop at one are lined up by a shared shape alone.
"""

from collections.abc import Iterator

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._utils.arrays import Array
from .outline import Band, Curve, Outline, end_slope, extend, spread_out
from .pooling import pool
from .registration import MOST_DONORS, by_shape, find_shapes

# A donor must reach further by this share of the longest span, and may start as much too late.
_TOLERANCE = 0.01
# A curve has levels to line up by if it never turns back by more than this share of its range.
_MOST_RETREAT = 0.15
# It will reach no further level if its last fifth has under this share of its mean slope.
_LEAST_END_SLOPE = 0.3


class Alignment:
    """All curves in coordinates in which equal x match. One whose x is NaN takes no part."""

    def __init__(self, curves: list[Curve]) -> None:
        self.curves = curves
        self.starts, self.ends = np.array([x[[0, -1]] for x, _ in curves]).T

    def predict(self, target: int) -> tuple[Band, int] | None:
        """Return what the target's donors predict, and the one that reaches furthest, if any."""
        cut = self.ends[target] + _TOLERANCE * np.fmax.reduce(self.ends - self.starts)
        donors = np.flatnonzero((self.starts <= cut) & (self.ends > cut))
        if not donors.size:
            return None
        # Those that reach furthest tell the most, but alone they would be a biased sample.
        furthest, rest = np.split(donors[np.argsort(-self.ends[donors])], [MOST_DONORS // 2])
        donors = np.append(furthest, spread_out(rest, MOST_DONORS // 2))
        return pool(self.curves[target], [self.curves[k] for k in donors]), donors[0]


class Family:
    """The outlines of all curves at one ``side`` of the table. Only the right one has ages."""

    def __init__(self, outlines: list[Outline], side: int) -> None:
        self.outlines = outlines
        self.in_time = [Alignment([(x, y) for x, y, _ in outlines])]
        if side > 0 and np.ptp(self.in_time[0].starts) > _TOLERANCE:
            self.in_time.append(Alignment([((x - x[0]).round(9), y) for x, y, _ in outlines]))
        # The direction is 1 if most curves rise, and -1 if most fall.
        self.direction = np.copysign(1, sum(np.sign(y[-1] - y[0]) for _, y, _ in outlines))
        self.by_level = Alignment([_swapped(x, self.direction * y) for x, y, _ in outlines])
        self.shapes = find_shapes(outlines, self.direction) if side > 0 else None

    def bands(self, target: int) -> Iterator[Band]:
        """Yield what each alignment predicts for a target, if it has any donor."""
        outline = self.outlines[target]
        if self.shapes is not None and (band := by_shape(self.shapes, outline)):
            yield band
            return
        for alignment in self.in_time:
            if found := alignment.predict(target):
                yield _followed_by(found[0], self.outlines[found[1]])
        x, y, _ = outline
        goes_on = abs(end_slope(x, y, np.ptp(x) / 5)) * np.ptp(x) >= _LEAST_END_SLOPE * np.ptp(y)
        if goes_on and (found := self.by_level.predict(target)):
            level = self.by_level.ends[target]
            yield _swapped_back(found[0], x[-1], level, self.direction)


def _followed_by(band: Band, donor: Outline) -> Band:
    """Go on past the furthest donor as its own estimator does, at the pace of the band's end."""
    x, table, unlikeness = band
    pace = end_slope(x, table[0], x[-1] / 5) / end_slope(donor.x, donor.y, x[-1] / 5)
    own = donor.own.table
    further = table[:, -1:] + np.fmin(np.fmax(pace, 1 / 4), 4) * (own - own[:, :1])
    # The interval grows at least in proportion to the distance.
    distances = x[-1] + donor.own.distances
    further[1:] = np.maximum(further[1:], band.at(distances)[1:])
    is_known = np.isfinite(further).all(axis=0)
    return Band(np.r_[x, distances[is_known]], np.c_[table, further[:, is_known]], unlikeness)


def _swapped(x: Array, y: Array) -> Curve:
    """Return the rising levels of y and the mean x of each, or NaN unless y keeps rising."""
    monotone = isotonic_regression(y)
    if np.abs(monotone - y).max() > _MOST_RETREAT * np.ptp(monotone):
        return np.full(1, np.nan), x[:1]
    levels, level_of_knot = np.unique(monotone, return_inverse=True)
    return levels, np.bincount(level_of_knot, x) / np.bincount(level_of_knot)


def _swapped_back(band: Band, edge: float, level: float, direction: float) -> Band:
    """Turn a band of the x at each further level into one of y at each distance past the edge."""
    # A rising curve is at its low end if it is late. An early one takes at least a twentieth of the
    # usual time, and no level comes before a nearer one.
    x, half_width, _ = band.table
    time = np.maximum(x - edge, 1e-12)
    times = np.maximum(time + np.outer([0, direction, -direction], half_width), time / 20)
    times[:, 0] = 0
    times = np.maximum.accumulate(times, axis=1)
    distances = np.unique(times)
    centre, low, high = (direction * extend(distances, t, level + band.distances) for t in times)
    # Lines that end at one level say nothing of where y goes next, so the interval never narrows.
    half_widths = np.maximum.accumulate([centre - low, high - centre], axis=1)
    # A curve that is only larger than the rest takes other times to its levels. That widens this
    # band, but does not make the curve unlike its family.
    return Band(distances, np.vstack([centre, half_widths]), unlikeness=1.0)
