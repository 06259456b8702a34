"""The stretch of x past one edge in which a crossing is looked for."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.axis import Axis, stack_exactly
from .._input.columns import NUMBER, Column
from .._input.training import Points
from .._utils.arrays import Array
from .._utils.ranges import DEFAULT_SPANS

# Equal shares are about evenly spaced within so many spans of the edge, and geometrically beyond.
_EVEN_WITHIN = 0.1


@dataclass(frozen=True)
class Stretch:
    """A share of 0 is the ``edge``, and one of 1 the ``end``. Both are on the scale of [-1, 1].

    ``length`` is the samples' span. ``until`` is the end as the user gave it, if it was kept.
    """

    axis: Axis
    edge: float
    end: float
    length: float
    until: Column | None

    @classmethod
    def past(cls, axis: Axis, span: Array, until: Column | None) -> "Stretch":
        """Return the stretch from the samples' span to ``until``."""
        length = float(np.ptp(span))
        if not length or axis.is_point:
            raise ValueError("crossing needs samples at two or more x. Fit on more rows.")
        end = span[1] + DEFAULT_SPANS * length if until is None else float(axis.to_unit(until)[0])
        if span[0] <= end <= span[1]:
            raise ValueError(
                "until lies among the samples. Give one past the last, or before the first."
            )
        # Look no further than an answer can be written in X's type, so that none is cut short.
        first, last = axis.expressible
        if not first <= end <= last:
            end = min(max(end, first), last)
            until = None
        edge = span[1] if end > span[1] else span[0]
        return cls(axis, edge, end, length, until)

    @property
    def side(self) -> int:
        """1 if the stretch runs to the right, and -1 if to the left."""
        return 1 if self.end > self.edge else -1

    def place(self, share: Array) -> Array:
        """Map shares from 0 to 1 to the scale of [-1, 1]."""
        whole = self._warped(abs(self.end - self.edge))
        x = self.edge + self.side * _EVEN_WITHIN * self.length * np.sinh(whole * share)
        return np.where(share < 1, x, self.end)

    def share_at(self, distance: float) -> float:
        """Return the share at a distance from the edge. It exceeds 1 past the end."""
        return self._warped(distance) / self._warped(abs(self.end - self.edge))

    def _warped(self, distance: float) -> float:
        return np.arcsinh(distance / (_EVEN_WITHIN * self.length))

    def points(self, share: Array) -> Points:
        return Points([self.axis], [], self.place(share)[None])

    def answer(self, value: float, near: float, far: float) -> Array:
        """Turn a crossing's three shares into the guess, the low and the high end, in X's units."""
        # Round the range outwards. A level that is ruled out is so as far as the stretch's end.
        near = min(near, 1)
        ends = [self.in_x(near, round_away=False), self.in_x(far, round_away=True)]
        guess = ends[0] if value == near else self.in_x(value, round_away=True)
        return stack_exactly([guess, *ends[:: self.side]])[:, 0]

    def in_x(self, share: float, *, round_away: bool) -> Array:
        """Return a share in X's own type, as an array of one. Round away from the edge, or to it.

        An infinite share gives an infinite number, or NaT.
        """
        axis = self.axis
        if np.isinf(share):
            if axis.kind == NUMBER:
                return np.array([self.side * np.inf])
            return axis.interval(np.nan, np.nan)[:1]
        if share == 1 and self.until is not None:  # an axis of that one point gives it back exactly
            given = Axis.spanning(self.until._replace(in_months=axis.in_months))
            axis = replace(axis, low=given.low, high=given.high)
        x = float(self.place(np.array(share)))
        rounded_down, rounded_up = axis.interval(x, x, outwards=True)[:, None]
        return rounded_up if round_away == (self.side > 0) else rounded_down
