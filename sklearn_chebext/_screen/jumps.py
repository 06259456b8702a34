"""Lasting shifts of level, and the warning that names them."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.misreadings import MOST_NAMED, name_rows
from .._utils.arrays import Array
from .._utils.messages import warn

LASTING = 5
"""A level has lasted if it holds for this many points. Until then the old one may come back."""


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

    def plus(self, start: float, end: float, size: float) -> "Jumps":
        """Add a jump. It takes in any that touch it and go the same way."""
        is_part = (self.starts <= end) & (self.ends >= start) & (self.sizes * size > 0)
        if is_part.any():
            start = min(start, self.starts[is_part].min())
            end = max(end, self.ends[is_part].max())
            return self.take(~is_part).plus(start, end, size + self.sizes[is_part].sum())
        place = np.searchsorted(self.starts, start)
        fields = zip((self.starts, self.ends, self.sizes), (start, end, size), strict=True)
        return Jumps(*(np.insert(values, place, value) for values, value in fields))

    def take(self, is_kept: Array) -> "Jumps":
        return Jumps(self.starts[is_kept], self.ends[is_kept], self.sizes[is_kept])

    def scaled(self, factor: Array) -> "Jumps":
        return replace(self, sizes=self.sizes * factor) if self else self

    def since(self, origin: float, x: Array) -> Array:
        """Return how far the jumps move y on the way from an origin to each x."""
        return self.still_to_come(np.array(origin)) - self.still_to_come(x)

    def near_edges(self, x: Array) -> "Jumps":
        """Return those that too few of the sorted x precede, or follow, for a level to last."""
        n_before = np.searchsorted(x, self.starts, "right")
        return self.take(np.minimum(n_before, len(x) - np.searchsorted(x, self.ends)) < LASTING)

    def moved(self, old: Array, new: Array) -> "Jumps":
        """Restate the jumps on another axis, given where the same rows lie on both."""
        if not self:
            return self
        old, first = np.unique(old, return_index=True)
        starts, ends = np.interp([self.starts, self.ends], old, new[first])
        return Jumps(starts, ends, self.sizes)

    def are_the_pattern(self, x: Array, y: Array) -> bool:
        """Whether more are to be expected, so that they must stay in the series."""
        # Three or more that go one way are a staircase, if y would stand still without them.
        change = np.median(y[-LASTING:]) - np.median(y[:LASTING])
        is_one_way = len(self) >= 3 and abs(np.sign(self.sizes).sum()) == len(self)
        return (is_one_way and abs(change / self.sizes.sum() - 1) < 0.15) or self.recur(x)

    def recur(self, x: Array) -> bool:
        """Whether four or more come regularly, from one end of the sorted x to the other."""
        if len(self) < 4:
            return False

        # Measure from each to the next that goes the same way.
        middles = (self.starts + self.ends) / 2
        gaps = np.concatenate([np.diff(middles[self.sizes > 0]), np.diff(middles[self.sizes < 0])])
        period = np.median(gaps)

        # A gap may be a few periods long, as over a weekend. A place is known to within a step.
        misses = np.abs(gaps - period * np.clip(np.round(gaps / period), 1, 1 + len(gaps) // 3))
        is_regular = misses <= max(period / 10, 1.01 * np.median(np.diff(x)))

        # Jumps that began late, or have stopped, are no pattern.
        to_ends = max(middles[0] - x[0], x[-1] - middles[-1])
        return bool(is_regular.mean() >= 0.75 and to_ends < max(2 * period, 1.5 * gaps.max()))


NO_JUMPS = Jumps(np.empty(0), np.empty(0), np.empty(0))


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
