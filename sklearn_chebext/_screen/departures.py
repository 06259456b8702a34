"""What a fit of one target leaves out, so that its ranges can allow for it."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import spatial

from .._utils.arrays import Array
from .jumps import NO_JUMPS, Jumps


@dataclass(frozen=True)
class Departures:
    """Other readings of the samples than the guess's, as shifts of y.

    ``shifts`` has the downward and the upward one at each of the points ``x``, (column, point).
    Along one column they are joined by lines, and the first and the last hold past the edges.
    ``followed`` are jumps just inside an edge that were taken out before the fit.
    ``peaks`` has the x and the y of the highest and lowest rows near the edges of a long record,
    and how large a residual noise could give them.
    """

    x: Array
    shifts: Array
    followed: Jumps = NO_JUMPS
    peaks: Array = field(default_factory=partial(np.empty, (3, 0)))

    def at(self, x: Array) -> Array:
        """Return the downward and the upward shift at some points, (2, point)."""
        if not self.x.size:
            return np.zeros((2, x.shape[1]))
        if len(x) == 1:
            return np.array([np.interp(x[0], self.x[0], row) for row in self.shifts])
        distance, nearest = spatial.KDTree(self.x.T).query(np.clip(x.T, -1e100, 1e100))
        return self.shifts[:, nearest] * (distance == 0)

    def longest_clear(self, low: float, high: float, tolerance: float) -> tuple[float, float]:
        """Return the longest part of an interval that has no shift near one above the tolerance."""
        is_large = np.abs(self.shifts).max(axis=0, initial=0) > tolerance
        knots = np.concatenate([[-np.inf], self.x[0], [np.inf]])
        starts = np.append(low, knots[2:][is_large]).clip(min=low)
        stops = np.append(knots[:-2][is_large], high).clip(max=high)
        best = np.argmax(stops - starts)
        return (starts[best], stops[best]) if starts[best] < stops[best] else (np.nan, np.nan)

    def offset(self, x: Array) -> Array:
        """Return what the followed jumps add to the fit. That is 0 in the middle of the samples."""
        return self.followed.since(0.0, x)


def departures_of(x: Array, misses: Array, jumps: Jumps) -> Departures:
    """Describe the rows at x that were left out, by their ``misses``, and the aligned jumps."""
    is_out = misses != 0
    if not (is_out.any() or jumps):
        return Departures(x[:, :0], np.empty((2, 0)))

    # Take the extreme misses at each distinct point.
    if len(x) > 1:
        points, point = np.unique(x[:, is_out], axis=1, return_inverse=True)
        return Departures(points, _extremes(misses[is_out], point.ravel()))
    points, point = np.unique(x[0], return_inverse=True)
    shifts = _extremes(misses, point)

    # Past an edge they hold only if all its rows were left out.
    is_kept = np.bincount(point, ~is_out) > 0
    shifts = np.hstack([shifts[:, :1] * ~is_kept[0], shifts, shifts[:, -1:] * ~is_kept[-1]])
    knots = np.concatenate([2 * points[:1] - points[1:2], points, 2 * points[-1:] - points[-2:-1]])

    # A level that has not yet lasted may give way to the old one.
    unsure = jumps.near_edges(points[is_kept])
    for k in range(len(unsure)):
        undone = -unsure.take(np.array([k])).since(np.median(points), knots)
        shifts += [np.minimum(undone, 0), np.maximum(undone, 0)]

    # Keep only the knots that the broken line needs.
    is_needed = np.convolve(shifts.any(axis=0), np.ones(3), "same") > 0
    return Departures(knots[None, is_needed], shifts[:, is_needed])


def _extremes(misses: Array, point: Array) -> Array:
    shifts = np.zeros((2, point.max() + 1))
    np.minimum.at(shifts[0], point, misses)
    np.maximum.at(shifts[1], point, misses)
    return shifts


def peaks_near_edges(x: Array, y: Array) -> Array:
    """Return ``Departures.peaks`` for each target, as (target, 3, peak). x spans [-1, 1]."""
    found = [np.empty((len(y), 3, 0))]
    for side in (-1, 1):
        # Cut the outer eighth of the span into three blocks of distinct x: (block, row).
        rows = np.flatnonzero(x > 0.75 if side > 0 else x < -0.75)
        rows = rows[np.unique(x[rows], return_index=True)[1]]
        size = len(rows) // 3
        if size < 3:
            continue
        table = rows[: 3 * size].reshape(3, size)
        blocks = y[:, table]
        peaks = table[[0, 1, 2] * 2, np.hstack([blocks.argmin(axis=2), blocks.argmax(axis=2)])]

        # The median size of a second difference is 1.65 deviations of the noise. The largest of n
        # normal draws is about sqrt(2 ln n) deviations. Allow twice that.
        noise = np.median(np.abs(np.diff(blocks[..., :128], 2)), axis=(1, 2)) / 1.65
        by_noise = np.outer(noise, np.full(6, 2 * np.sqrt(2 * np.log(size))))
        found.append(np.stack([x[peaks], np.take_along_axis(y, peaks, 1), by_noise], axis=1))
    return np.concatenate(found, axis=2)
