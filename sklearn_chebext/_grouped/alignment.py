"""Line the donors up with a target in four ways, and predict the target by each.

By x suits curves that share a calendar or a schedule. By age suits those that start at different x.
By level suits those that stop at a failure level, where the long curves are the slow ones. There
the axes are swapped, so that the donors tell how long each further level takes. Noise blurs those
levels, so noisy curves that stop at one are lined up by a shared shape alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import pchip_interpolate
from sklearn.isotonic import isotonic_regression

from .._utils.arrays import Array
from .outline import Outline, spread_out
from .pooling import MOST_DONORS, TOLERANCE, Curve, Pooled, pool
from .registration import find_shape

# Ages are tried if some curve starts this share of a typical span away from the target.
_LEAST_STAGGER = 0.05
# A curve has a level to line up by if it never turns back by more than this share of its range.
_MOST_RETREAT = 0.15
# Where most curves run to one x, one that levels off there will not reach the next level. It is
# left out if its slope over the last fifth is below this share of its mean slope.
_LEAST_END_SLOPE = 0.3
# Levels are tried if this share of the curves have one.
_LEAST_MONOTONE = 0.7
# Past the last donor, its own estimator is followed at a pace between these.
_PACES = (0.25, 4)


class DonorForecast(NamedTuple):
    """The prediction, the low end and the high end, each as distances past the edge and values."""

    lines: list[Curve]
    known_share: Array  # of the donors, at the distances of the prediction
    furthest: Outline  # the donor that reaches furthest
    unlikeness: float

    def at(self, distances: Array) -> Array:
        """Return the centre, and the half-widths below and above it, as (3, distance)."""
        centre, low, high = (self._line_at(number, distances) for number in range(3))
        half_widths = np.maximum([centre - low, high - centre], 0)
        # Past all donors the interval grows at least in proportion to the distance.
        end = max(x[-1] for x, _ in self.lines)
        at_end = np.array([np.interp(end, distances, row) for row in half_widths])
        least = np.outer(at_end, np.where(distances > end, distances / end, 0))
        return np.vstack([centre, np.maximum(half_widths, least)])

    def support(self, distances: Array) -> Array:
        """Return the share of the donors that reach each distance. Past them all it fades."""
        x, _ = self.lines[0]
        # Donors that stop at one place still differ a little, so the very end is not read.
        share = np.interp(np.minimum(distances, 0.95 * x[-1]), x, self.known_share)
        return share / np.maximum(distances / x[-1], 1) ** 2

    def _line_at(self, number: int, distances: Array) -> Array:
        """Read one line. Past its end it goes on as the furthest donor is predicted to."""
        x, y = self.lines[number]
        donor = self.furthest
        # Compare the two rises over the last fifth of the line.
        back = x[-1] / 5
        rise = y[-1] - np.interp(x[-1] - back, x, y)
        donor_rise = donor.y[-1] - np.interp(donor.x[-1] - back, donor.x, donor.y)
        pace = np.clip(rise / donor_rise, *_PACES) if donor_rise else 1.0

        past = np.maximum(distances - x[-1], 0)
        further = pace * (
            np.interp(past, donor.distances, donor.own[number]) - donor.own[number, 0]
        )
        # If the donor's estimator has no answer, go on in a straight line.
        further = np.where(np.isfinite(further), further, rise / back * past)
        return pchip_interpolate(x, y, np.minimum(distances, x[-1])) + further


class Family:
    """The outlines of all curves at one side of the table. ``has_ages`` is false for the left."""

    def __init__(self, outlines: list[Outline], has_ages: bool) -> None:
        self.outlines = outlines
        self.has_ages = has_ages
        self.by_x = [(outline.x, outline.y) for outline in outlines]
        self.starts, self.ends = np.array([outline.x[[0, -1]] for outline in outlines]).T

        # Swap the axes of the curves that keep going the way that most do.
        rises = [outline.y[-1] - outline.y[0] for outline in outlines if len(outline.y) > 1]
        self.direction = int(np.sign(np.median(rises))) if rises else 0
        share_an_end = self.ends.max() - np.median(self.ends) < TOLERANCE
        least_slope = _LEAST_END_SLOPE if share_an_end else 0
        swapped = [_swapped(outline, self.direction, least_slope) for outline in outlines]
        self.by_level = {k: curve for k, curve in enumerate(swapped) if curve is not None}
        if len(self.by_level) < _LEAST_MONOTONE * len(outlines):
            self.by_level = {}
        self.first_levels, self.last_levels = np.full((2, len(outlines)), np.nan)
        for k, (levels, _) in self.by_level.items():
            self.first_levels[k], self.last_levels[k] = levels[[0, -1]]

        self.shape = find_shape(outlines, self.direction) if has_ages and self.direction else None

    def bands(self, target: int) -> Iterator[DonorForecast]:
        """Yield what each alignment predicts for a target, if it has any donor."""
        if self.shape and (found := self.shape.predict(self.outlines[target])):
            yield _in_values(found, _going_straight(self.outlines[found.furthest]))
            return

        # Cut the donors at the target's last x, and also at its age if they started elsewhere.
        edge = self.ends[target]
        stagger = self.starts - self.starts[target]
        all_cuts = [np.full(len(stagger), edge)]
        if self.has_ages and np.abs(stagger).max() > _LEAST_STAGGER * np.max(
            self.ends - self.starts
        ):
            all_cuts.append(edge + stagger)
        for cuts in all_cuts:
            donors = _choose_donors(self.starts - cuts, self.ends - cuts)
            curves = [self.by_x[k] for k in donors]
            if curves and (found := pool(self.by_x[target], curves, cuts[donors])):
                yield _in_values(found, self.outlines[donors[found.furthest]])
        if target in self.by_level:
            yield from self._by_level(target)

    def _by_level(self, target: int) -> Iterator[DonorForecast]:
        level = self.last_levels[target]
        donors = _choose_donors(self.first_levels - level, self.last_levels - level)
        curves = [self.by_level[k] for k in donors]
        if not (
            curves and (found := pool(self.by_level[target], curves, np.full(len(donors), level)))
        ):
            return
        # The time to each level is positive, so its interval is laid on a logarithmic scale.
        time = np.maximum(found.centre - self.ends[target], 1e-12)
        factor = np.exp(np.minimum(found.half_width / time, 3))
        usual, late, early = map(_rising_from_zero, (time, time * factor, time / factor))
        # Swap the axes back. A rising curve is at its low end if it is late.
        times = [usual, late, early] if self.direction > 0 else [usual, early, late]
        y = self.direction * (level + found.distances)
        # Such curves may blow up soon after their last level, so go on in a straight line there.
        furthest = _going_straight(self.outlines[donors[found.furthest]])
        yield DonorForecast([(x, y) for x in times], found.known_share, furthest, found.unlikeness)


def _in_values(found: Pooled, furthest: Outline) -> DonorForecast:
    """Restate a prediction of y and its half-width as three lines."""
    values = found.centre + np.outer([0, -1, 1], found.half_width)
    lines = [(found.distances, y) for y in values]
    return DonorForecast(lines, found.known_share, furthest, found.unlikeness)


def _going_straight(donor: Outline) -> Outline:
    return donor._replace(own=np.where(donor.distances > 0, np.nan, donor.own))


def _rising_from_zero(times: Array) -> Array:
    """Each further level takes longer, if only by a trace."""
    steps = np.diff(np.maximum.accumulate(times[1:]), prepend=0)
    return np.append(0, np.cumsum(np.maximum(steps, 1e-9 * times.max())))


def _choose_donors(starts: Array, ends: Array) -> Array:
    """Choose among the curves that span their cut, given their two ends as distances past it."""
    tolerance = TOLERANCE * np.nanmax(ends - starts)
    candidates = np.flatnonzero((ends > 0) & (starts <= tolerance))
    if len(candidates) <= MOST_DONORS:
        return candidates
    # Those that reach furthest tell the most, but alone they would be a biased sample.
    by_reach = candidates[np.argsort(-ends[candidates], kind="stable")]
    half = MOST_DONORS // 2
    return np.append(by_reach[:half], spread_out(by_reach[half:], half))


def _swapped(outline: Outline, direction: int, least_slope: float) -> Curve | None:
    """Return rising levels of ``direction * y`` and the x of each, if the curve keeps rising."""
    y = direction * outline.y
    monotone = isotonic_regression(y)
    is_level = len(y) > 1 and not np.ptp(monotone)
    if not direction or is_level or np.abs(monotone - y).max() > _MOST_RETREAT * np.ptp(monotone):
        return None
    x = outline.x
    last_rise = monotone[-1] - np.interp(x[-1] - np.ptp(x) / 5, x, monotone)
    if 5 * last_rise < least_slope * np.ptp(monotone):
        return None
    levels, level_of_knot = np.unique(monotone, return_inverse=True)
    return levels, np.bincount(level_of_knot, x) / np.bincount(level_of_knot)
