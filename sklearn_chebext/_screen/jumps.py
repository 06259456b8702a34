"""Lasting shifts of level, and the warning that names them."""

from dataclasses import dataclass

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
        # The sum is a broken line, whose slope changes at each start and end. Jumps may overlap.
        knots = np.append(self.starts, self.ends)
        order = np.argsort(knots)
        rates = self.sizes / (self.ends - self.starts)
        slopes = np.cumsum(np.append(rates, -rates)[order])[:-1]
        passed = np.append(0, np.cumsum(slopes * np.diff(knots[order])))
        return np.interp(x, knots[order], passed[-1] - passed)

    def first_rows(self, x: Array, rows: Array) -> Array:
        """Return the number of the first row after each jump, given the x of some ``rows``."""
        if not len(self):
            return np.empty(0, int)
        order = np.lexsort((rows, x))
        return np.unique(rows[order[np.searchsorted(x[order], self.ends)]])

    def plus(self, start: float, end: float, size: float) -> "Jumps":
        """Add a jump. It takes in any that touch it and go the same way."""
        table = np.array([self.starts, self.ends, self.sizes])
        is_part = (self.starts <= end) & (self.ends >= start) & (self.sizes * size > 0)
        starts, ends, sizes = table[:, is_part]
        merged = [starts.min(initial=start), ends.max(initial=end), sizes.sum() + size]
        table = np.column_stack([table[:, ~is_part], merged])
        return Jumps(*table[:, table[0].argsort()])

    def take(self, is_kept: Array) -> "Jumps":
        return Jumps(self.starts[is_kept], self.ends[is_kept], self.sizes[is_kept])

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


def name_places(rows: list[Array]) -> str:
    """Name the rows of all targets, and the targets that have any. Return "" if none has."""
    targets = [target for target, own in enumerate(rows) if len(own)]
    if not targets:
        return ""
    where = name_rows(np.unique(np.concatenate(rows)))
    return f"{where} of targets {targets[:MOST_NAMED]}" if len(rows) > 1 else where


def warn_of_jumps(rows: list[Array], policy: str, is_certified: bool = False) -> None:
    """Name the first row after each jump, given those of each target, and say what was done.

    ``is_certified`` says that some target with a jump was not aligned for that reason.
    """
    where = name_places(rows)
    if not where:
        return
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
