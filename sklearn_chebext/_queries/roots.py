"""Find where curves first fall to zero, however fine their waves.

An interval is sampled in a few cells. How far the samples stray from their neighbours' chords shows
how far a curve may dip between them. Each cell in which it might reach zero is sampled in turn, the
nearest first. So a smooth curve costs little, and waves are resolved only near zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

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
_JITTER = 0.8 * ((np.arange(1, _CELLS) ** 2 * (np.sqrt(5) - 1) / 2) % 1 - 0.5)
_CUTS = np.concatenate([[0], np.arange(1, _CELLS) + _JITTER, [_CELLS]]) / _CELLS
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
    roots: Array | float = np.inf
    reached: Array | float = np.inf  # the first sample at which each curve is 0 or less
    for _ in range(_MOST_CALLS):
        # Sample the nearest intervals at their cuts.
        x = waiting[:_BATCH] @ np.array([1 - _CUTS, _CUTS])
        values = curves(x.ravel()).reshape(-1, *x.shape)  # (curve, interval, cut)

        # Keep each curve's earliest root so far.
        new_roots, new_reached = _first_sampled_roots(x, values)
        roots = np.where(new_reached <= reached, new_roots, roots)
        reached = np.minimum(reached, new_reached)

        # Queue the cells before it in which the curve may reach 0, ahead of the later intervals.
        cells = np.stack([x[:, :-1], x[:, 1:]], axis=-1)
        is_open = _may_reach_zero(values) & (cells[..., 0] < reached[:, None, None])
        is_cut = is_open.any(axis=0) & (np.diff(x) > _NARROWEST)
        waiting = np.vstack([cells[is_cut], waiting[_BATCH:]])
        waiting = waiting[waiting[:, 0] < reached.max()]
        if not len(waiting):
            return roots
    warn(
        "The prediction has too many waves near the level to search them all, so it may cross "
        "earlier than is reported. Give a nearer until.",
        ExtrapolationWarning,
    )
    return np.asarray(roots)


def _first_sampled_roots(x: Array, values: Array) -> tuple[Array, Array]:
    """Return each curve's first root, interpolated, and the sample just after it; or inf."""
    x = x.ravel()
    values = values.reshape(len(values), -1)
    each_curve = np.arange(len(values))
    after = (values <= 0).argmax(axis=1)
    before = np.where(after % len(_CUTS) > 0, after - 1, after)  # stay in the same interval
    above = values[each_curve, before]
    below = values[each_curve, after]
    # Interpolate linearly. A curve that starts an interval at or below 0 has its root there.
    share_back = np.nan_to_num(below / (below - above), posinf=0, neginf=0)
    roots = x[after] - share_back * (x[after] - x[before])
    is_found = below <= 0
    return np.where(is_found, roots, np.inf), np.where(is_found, x[after], np.inf)


def _may_reach_zero(values: Array) -> Array:
    """Mark the cells in which the lesser of the two end values is within a possible dip of 0."""
    # Measure each inner sample from its neighbours' chord. An interval's cells share the largest.
    steps = np.diff(values)
    widths = np.diff(_CUTS)
    off_chord = (steps[..., :-1] * widths[1:] - steps[..., 1:] * widths[:-1]) / (
        widths[1:] + widths[:-1]
    )
    off_chord = np.nan_to_num(np.abs(off_chord), posinf=0)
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
