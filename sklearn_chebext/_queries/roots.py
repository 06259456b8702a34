"""Find where curves first fall to zero, however fine their waves.

An interval is sampled in a few cells. How far the samples stray from their neighbours' chords shows
how far a curve may dip between them. Each cell in which it might reach zero is sampled in turn, the
nearest first. So a smooth curve costs little, and waves are resolved only near zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import constants

from .._input.axis import Axis, stack_exactly
from .._input.columns import NUMBER, Column
from .._input.training import Points
from .._utils.arrays import Array
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.ranges import DEFAULT_SPANS

# The search starts from so many intervals, and cuts each into so many cells.
_INTERVALS = 40
_CELLS = 16
# The cuts are uneven, since on an even grid a wave can look like a constant. Squares times the
# golden ratio, modulo 1, move them with no period and no random numbers.
_CUTS = np.linspace(0, 1, _CELLS + 1)
_CUTS[1:-1] += 0.8 * ((np.arange(1, _CELLS) ** 2 * constants.golden) % 1 - 0.5) / _CELLS
# A curve may dip by this many times its largest distance from a chord. That allows for samples
# that happen to show only a part of a wave's height.
_SAFETY = 3
# A cell this narrow is not cut again. A root in it is interpolated.
_NARROWEST = 1e-8
# So many intervals are sampled in one call of the curves, and there are at most so many calls.
_BATCH = 256
_MOST_CALLS = 250


def first_roots(curves: Callable[[Array], Array], end: float = 1.0) -> Array:
    """Return where on [0, ``end``] each row of ``curves`` first falls to 0, or inf.

    ``curves`` maps x, of shape (n_points,), to values of shape (n_curves, n_points).
    """
    cuts = np.linspace(0, end, _INTERVALS + 1)
    waiting = np.column_stack([cuts[:-1], cuts[1:]])  # (interval, its two ends), nearest first
    roots = np.array(np.inf)
    for _ in range(_MOST_CALLS):
        # Sample the nearest intervals at their cuts.
        x = waiting[:_BATCH] @ np.array([1 - _CUTS, _CUTS])
        values = curves(x.ravel()).reshape(-1, *x.shape)  # (curve, interval, cut)
        is_wide = np.diff(x) > _NARROWEST

        # A root is no later than any sample at or below 0. In a narrow cell it is the chord's.
        hits = np.where(values <= 0, x, np.inf)
        share_back = np.nan_to_num(values[..., 1:] / np.diff(values)).clip(0, 1)
        hits[..., 1:] -= share_back * np.diff(x) * ~is_wide
        roots = np.minimum(roots, hits.min(axis=(1, 2)))

        # Queue the earlier cells in which a curve may reach 0, ahead of the later intervals.
        cells = np.dstack([x[:, :-1], x[:, 1:]])
        is_open = _may_reach_zero(values) & (x[:, :-1] < roots[:, None, None])
        waiting = np.vstack([cells[is_open.any(axis=0) & is_wide], waiting[_BATCH:]])
        waiting = waiting[waiting[:, 0] < roots.max()]
        if not len(waiting):
            return roots
    warn(
        "The prediction has too many waves near the level to search them all, so it may cross "
        "earlier than is reported. Give a nearer until.",
        ExtrapolationWarning,
    )
    return roots


def _may_reach_zero(values: Array) -> Array:
    """Mark the cells in which the lesser of the two end values is within a possible dip of 0."""
    # Measure each inner sample from its neighbours' chord. An interval's cells share the largest.
    widths = np.diff(_CUTS)
    bends = np.diff(np.diff(values) / widths)
    off_chord = np.nan_to_num(np.abs(bends) / (1 / widths[1:] + 1 / widths[:-1]), posinf=0)
    dip = _SAFETY * off_chord.max(axis=-1, keepdims=True)
    return np.fmin(values[..., :-1], values[..., 1:]) <= dip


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
    def past(cls, axis: Axis, span: Array, until: Column | None, side: int = 1) -> "Stretch":
        """Return the stretch from the samples' span to ``until``, or else far to one ``side``."""
        length = float(np.ptp(span))
        if not length or axis.is_point:
            raise ValueError("crossing needs samples at two or more x. Fit on more rows.")
        far = span[int(side > 0)] + side * DEFAULT_SPANS * length
        end = far if until is None else float(axis.to_unit(until)[0])
        if span[0] <= end <= span[1]:
            raise ValueError(
                "until lies among the samples. Give one past the last, or before the first."
            )
        # Look no further than an answer can be written in X's type, so that none is cut short.
        last = np.clip(end, *axis.expressible)
        return cls(axis, np.clip(last, *span), last, length, until if last == end else None)

    @property
    def side(self) -> int:
        """1 if the stretch runs to the right, and -1 if to the left."""
        return 1 if self.end > self.edge else -1

    def place(self, share: Array) -> Array:
        """Map shares from 0 to 1 to the scale of [-1, 1]."""
        whole = self._warped(self.end - self.edge)
        x = self.edge + _EVEN_WITHIN * self.length * np.sinh(whole * share)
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
        """Return a share in X's own type. Round away from the edge, or toward it."""
        axis = self.axis
        if share == 1 and self.until is not None:  # an axis of that one point gives it back exactly
            given = Axis.spanning(self.until._replace(in_months=axis.in_months))
            axis = replace(axis, low=given.low, high=given.high)
        x = self.side * np.inf if np.isinf(share) else float(self.place(np.array(share)))
        return in_units(axis, x, round_up=round_away == (self.side > 0))


def in_units(axis: Axis, x: float, *, round_up: bool) -> Array:
    """Map x from [-1, 1]'s scale to X's own type, as an array of one. An infinite date is NaT."""
    if np.isinf(x):
        return np.array([x]) if axis.kind == NUMBER else in_units(axis, np.nan, round_up=round_up)
    return axis.interval(x, x, outwards=True)[[int(round_up)]]
