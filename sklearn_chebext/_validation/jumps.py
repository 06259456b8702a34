"""The ``jumps`` parameter: find the lasting shifts of level along one column, and say so.

A jump comes within one step, as a cleanup does, or builds up during a pause in a steady rise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.messages import warn
from .misreadings import MOST_NAMED, name_rows
from .outliers import find_outliers
from .pauses import find_pauses
from .sudden_shifts import LASTING, MOST_SCREENED, sudden_shifts
from .training import Block

# Jumps are a pattern from this many on, if this share of their gaps are within so much of one gap.
_FEWEST_IN_PATTERN = 4
_REGULAR_SHARE = 0.75
_REGULAR_MISS = 0.1
# They are a staircase from this many on, if they go one way and make this share of y's change.
_FEWEST_STAIRS = 3
_STAIRS_SHARE = 0.85


@dataclass(frozen=True)
class Jumps:
    """One target's jumps, in the order of x. Each changes y by its size between a start and an end.

    A sudden jump starts at one sample, and ends at the next.
    """

    starts: Array
    ends: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.sizes)

    def still_to_come(self, x: Array) -> Array:
        """Return the sum of the jumps after each x. Adding it to y aligns y with the last rows."""
        if not len(self):
            return np.zeros(np.shape(x))
        # The sum is constant between jumps, and changes linearly from each start to its end.
        remaining = np.append(np.cumsum(self.sizes[::-1])[::-1], 0)
        knots = np.concatenate([self.starts, self.ends])
        values = np.concatenate([remaining[:-1], remaining[1:]])
        if np.all(self.ends[:-1] <= self.starts[1:]):
            order = np.argsort(knots, kind="stable")
            return np.interp(x, knots[order], values[order])
        # A sudden jump may lie within a pause. Jumps then overlap, so add their ramps one by one.
        ramps = zip(self.starts, self.ends, self.sizes, strict=True)
        return np.sum([np.interp(x, [start, end], [size, 0]) for start, end, size in ramps], axis=0)

    def first_rows(self, x: Array, rows: Array) -> Array:
        """Return the number of the first row after each jump, given the x of some ``rows``."""
        if not len(self):
            return np.empty(0, int)
        order = np.lexsort((rows, x))
        return np.unique(rows[order[np.searchsorted(x[order], self.ends)]])


NO_JUMPS = Jumps(np.empty(0), np.empty(0), np.empty(0))


class _Points(NamedTuple):
    """Sorted, distinct x, with y and any error bars."""

    x: Array
    y: Array
    bars: Array | None


def jumps_of_target(block: Block, x: Array) -> Jumps:
    """Find the jumps of a block's one target, whose rows lie at x in any order."""
    points = _merged(x, block.y[0], block.weight, block.bars)
    return find_jumps(*points, precision=block.y_precision[0])


def _merged(x: Array, y: Array, weight: Array | None, bars: Array | None) -> _Points:
    """Sort the rows, and average those that share an x."""
    if np.all(x[1:] > x[:-1]):
        return _Points(x, y, bars)
    distinct, point = np.unique(x, return_inverse=True)
    # A row's share of its point goes by its weight, and by its inverse variance.
    share = np.ones(len(x)) if weight is None else weight / weight.max()
    if bars is not None:
        share = share * (bars.min() / bars) ** 2
    share = np.maximum(share, 1e-300)
    share /= np.bincount(point, share)[point]
    mean_bars = None if bars is None else np.bincount(point, share * bars)
    return _Points(distinct, np.bincount(point, share * y), mean_bars)


def find_jumps(x: Array, y: Array, bars: Array | None = None, precision: float = EPS) -> Jumps:
    """Find the jumps of one series. x is sorted and distinct; ``precision`` is that of y's type."""
    if len(x) < 2 * LASTING or not 0 < np.ptp(y) < np.inf:
        return NO_JUMPS
    # Work on a y of range 1, whose squares cannot overflow.
    scale = np.ptp(y)
    # Even exact values have the noise of floating point.
    least_noise = 4 * precision * (np.abs(y).max() / scale) + 1e-11
    y = (y - y[0]) / scale
    # The profile is each point's noise over the typical point's.
    profile = np.ones(len(x))
    if bars is not None:
        profile = np.clip(bars / np.median(bars), 1e-3, 1e6)
        # The bars may be limits, and then the deviation is about half of them.
        least_noise = max(least_noise, np.median(bars) / scale / 2)

    # An outlier has no say.
    is_kept = ~find_outliers(x[None], y[None], least_noise * profile)[0]
    x = x[is_kept]
    y = y[is_kept]
    if len(x) < 2 * LASTING or _is_exact_staircase(y):
        return NO_JUMPS

    # Find the sudden jumps. If they are how the series behaves, they must stay in it.
    steps, sizes = sudden_shifts(x, y, profile[is_kept], least_noise)
    sudden = Jumps(x[steps], x[steps + 1], sizes)
    if _is_pattern(sudden, x) or _is_staircase(sudden, y):
        return NO_JUMPS

    # Look for pauses once those are taken out. Regular pauses stay in the series too.
    found = [
        (start, end, -loss) for start, end, loss in find_pauses(x, y + sudden.still_to_come(x))
    ]
    if found and _is_pattern(Jumps(*np.transpose(found)), x):
        found = []

    # Put both kinds in the order of x, and back in y's units.
    found += zip(sudden.starts, sudden.ends, sudden.sizes, strict=True)
    if not found:
        return NO_JUMPS
    starts, ends, sizes = np.array(sorted(found)).T.copy()
    return Jumps(starts, ends, sizes * scale)


def _is_exact_staircase(y: Array) -> bool:
    """Whether y mostly repeats its last value, and otherwise moves only one way."""
    rises = np.diff(y)
    return bool(np.mean(rises == 0) > 0.5 and (rises.min() >= 0 or rises.max() <= 0))


def _is_staircase(jumps: Jumps, y: Array) -> bool:
    """Whether the jumps are the trend, so that y would stand still without them."""
    if len(jumps) < _FEWEST_STAIRS or np.ptp(np.sign(jumps.sizes)) > 0:
        return False
    change = np.median(y[-LASTING:]) - np.median(y[:LASTING])
    total = jumps.sizes.sum()
    return bool(abs(change - total) < (1 - _STAIRS_SHARE) * abs(total))


def _is_pattern(jumps: Jumps, x: Array) -> bool:
    """Whether the jumps recur so regularly, from end to end, that more are to be expected."""
    if len(jumps) < _FEWEST_IN_PATTERN:
        return False
    if len(jumps) > MOST_SCREENED / 2:  # too many for all to have been found
        return True
    # Measure from each jump to the next that goes the same way, which suits a square wave too.
    middles = (jumps.starts + jumps.ends) / 2
    gaps = np.concatenate([np.diff(middles[jumps.sizes > 0]), np.diff(middles[jumps.sizes < 0])])
    period = np.median(gaps)
    # A gap may be a few periods long, where a jump was missed or a weekend had none.
    misses = np.abs(gaps - period * np.clip(np.round(gaps / period), 1, 1 + len(gaps) // 3))
    # A jump's place is known only to within a step, so a miss of one step is always allowed.
    is_regular = misses <= max(_REGULAR_MISS * period, 1.01 * np.median(np.diff(x)))
    # Jumps that began late, or have stopped, are no pattern.
    reaches_ends = max(middles[0] - x[0], x[-1] - middles[-1]) < max(2 * period, 1.5 * gaps.max())
    return bool(is_regular.mean() >= _REGULAR_SHARE and reaches_ends)


def warn_of_jumps(rows: list[Array], policy: str, is_certified: bool = False) -> None:
    """Name the first row after each jump, given those of each target, and say what was done.

    ``is_certified`` says that some target with a jump was not aligned for that reason.
    """
    targets = [target for target, own in enumerate(rows) if len(own)]
    if not targets:
        return
    where = name_rows(np.unique(np.concatenate(rows)))
    if len(rows) > 1:
        where += f" of targets {targets[:MOST_NAMED]}"
    if is_certified:
        advice = 'A certified fit takes the rows as they are. Set jumps="keep" if that is right.'
    elif policy == "align":
        advice = (
            "The earlier rows were shifted to meet the latest, and no further jump is expected. "
            'Set jumps="keep" to fit the rows as they are.'
        )
    else:
        advice = 'Set jumps="align" to shift the earlier rows to meet the latest, or else "keep".'
    warn(f"y jumps to a new level, or resumes after a pause, at {where}. {advice}")
