"""The tests that see every row of one target, and the rows that an enclosure may keep.

Decays and shapes may jump between any two x. So x that differ must never be taken for one, even
where they round to the same point of [-1, 1].
"""

from typing import NamedTuple

import numpy as np

from ..._lstsq.samples import Observations, Rows
from ..._utils.arrays import EPS, Array

NEAR_TIE = 8 * EPS
"""On [-1, 1], rounding may have merged or swapped points that are this close."""


class AllRows(NamedTuple):
    """Every row, in the exact order of x, with the scaled y. ``is_first`` marks each new x."""

    given: Array
    x: Array
    y: Array
    profile: Array
    is_first: Array

    @classmethod
    def sort(cls, rows: Observations, target: int, offset: float, scale: float) -> "AllRows":
        order = np.argsort(rows.given, kind="stable")
        given = rows.given[order]
        y = (rows.y[target, order] - offset) / scale
        profile = np.ones(len(order)) if rows.profile is None else rows.profile[order]
        return cls(given, rows.x[order], y, profile, np.append(True, given[1:] != given[:-1]))

    def noise_of_repeats(self, error: Array) -> float:
        """Return a multiple of the errors below which readings at one x contradict each other."""
        starts = np.flatnonzero(self.is_first)
        low = self.y - error
        high = self.y + error
        gaps = np.maximum.reduceat(low, starts) - np.minimum.reduceat(high, starts)
        if not gaps.max() > 0:
            return 0.0
        # At the x with the widest gap, take the two readings that disagree most.
        rows = np.flatnonzero(self.given == self.given[starts[gaps.argmax()]])
        pair = [rows[high[rows].argmin()], rows[low[rows].argmax()]]
        return float(np.ptp(self.y[pair]) / error[pair].sum())

    def unmixed(self, means: Rows) -> tuple[Rows, Array]:
        """Return rows that each stand for one exact x, in order, and those x.

        Between any two there is room to place a point that lies between them.
        """
        means = means.take(np.argsort(means.x[0]))
        # Work from the right, since the last row matters most.
        is_apart = np.diff(means.x[0], append=np.inf) > 2 * NEAR_TIE
        means = means.take(np.flatnonzero(is_apart))
        first = np.searchsorted(self.x, means.x[0], side="left")
        last = np.searchsorted(self.x, means.x[0], side="right") - 1
        # A mean over several exact x gives way to a single row.
        is_mixed = self.given[first] != self.given[last]
        y = np.where(is_mixed, self.y[last], means.y)
        profile = np.where(is_mixed, self.profile[last], means.profiles)
        return Rows(means.x, y, None, profile), self.given[last]
