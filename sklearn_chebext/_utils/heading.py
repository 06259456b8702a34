"""Where the samples are heading at an edge, and the warnings that this gives of a crossing.

A straight line is the second opinion here, because it never levels off without a reason.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .arrays import EPS, Array
from .messages import ExtrapolationWarning, warn

# Lines are fitted to these shares of the span nearest the edge, and to at least so many rows.
_WINDOWS = (1, 1 / 2, 1 / 4)
_LEAST_ROWS = 5
# Rows are averaged in so many batches, whose errors are nearly independent even if theirs are not.
_BATCHES = 12
# The one-sided chances with which noise alone makes a slope clear, and makes two slopes differ.
_FALSE_SLOPE = 5e-4
_FALSE_BEND = 5e-3
# A curve has levelled off once its slope is below this share of the slope of all the samples.
_LEVELLED_OFF = 1 / 3
# A recent slope is one swing of a wave if so many steps between batches went the other way, at
# this share of its speed or more. One reset, such as a cleanup, makes at most two such steps.
_STEPS_BACK = 3
_SPEED_BACK = 0.5


class Readings(NamedTuple):
    """One target's samples, sorted by x.

    Fitted values may stand in for y. ``noise`` is then the deviation that the fit took out.
    """

    x: Array
    y: Array
    noise: Array | float = 0.0


class Line(NamedTuple):
    """A line's value at the edge, and its slope outwards with that slope's standard error."""

    at_edge: float
    slope: float
    error: float
    freedom: int

    def differs_from(self, slope: float, chance: float) -> bool:
        """Student's t test of the slope, either way. ``chance`` is that of each tail."""
        return bool(
            abs(self.slope - slope) > self.error * special.stdtrit(self.freedom, 1 - chance)
        )


@dataclass(frozen=True)
class Heading:
    """The line that the samples clearly follow toward an edge, and the range of their y."""

    line: Line
    has_levelled_off: bool
    least: float
    most: float

    def has_passed(self, level: float, side: float) -> bool:
        """Whether the samples came through the level to ``side`` (1 is above), and go on."""
        return self.least < level < self.most and self.line.slope * side > 0

    def distance_to(self, level: float, side: float) -> float:
        """Return how far past the edge the line reaches the level from ``side``.

        That is inf if the line leads away from the level, or if the samples have levelled off.
        """
        if self.has_levelled_off or self.line.slope * side >= 0:
            return np.inf
        return max((level - self.line.at_edge) / self.line.slope, 0.0)


def find_heading(readings: Readings, outwards: int) -> Heading | None:
    """Return any clear heading at the right edge (``outwards`` is 1) or at the left (-1)."""
    if len(readings.x) < 3:
        return None
    # Let x rise to 0 at the edge.
    x = outwards * readings.x[::outwards].astype(float)
    x -= x[-1]
    y = readings.y[::outwards]
    noise = np.broadcast_to(readings.noise, y.shape)[::outwards]

    # Take the longest window whose slope no shorter one contradicts (Lepski's method).
    counts = [max(int(np.sum(x >= share * x[0])), _LEAST_ROWS) for share in _WINDOWS]
    lines = [_fit_line(x[-count:], y[-count:], noise[-count:]) for count in counts]
    for k, line in enumerate(lines):
        if not any(shorter.differs_from(line.slope, _FALSE_BEND) for shorter in lines[k + 1 :]):
            break
    if not line.differs_from(0, _FALSE_SLOPE):
        return None

    # A slope that holds only near the edge is no heading if it is one swing of a wave.
    whole = lines[0]
    if line is not whole:
        speeds = np.diff(_batch_means(y)) / np.diff(_batch_means(x)) / line.slope
        if np.count_nonzero(speeds < -_SPEED_BACK) >= _STEPS_BACK:
            return None
    has_levelled_off = whole.slope / line.slope > 1 / _LEVELLED_OFF
    return Heading(line, has_levelled_off, y.min(), y.max())


def _batch_means(values: Array) -> Array:
    """Average consecutive values, in batches of nearly equal size."""
    return np.array([batch.mean() for batch in np.array_split(values, min(len(values), _BATCHES))])


def _fit_line(x: Array, y: Array, noise: Array) -> Line:
    """Fit the batch means by least squares."""
    size = np.abs(y).max() or 1.0  # dividing by it keeps squares from overflowing
    n_rows = len(x)
    x = _batch_means(x)
    y = _batch_means(y / size)
    centred = x - x.mean()
    x_spread = centred @ centred
    slope = centred @ (y - y.mean()) / x_spread

    # A batch's variance is that of the residuals, of any noise taken out, and of rounding.
    residuals = y - y.mean() - slope * centred
    freedom = len(x) - 2
    variance = residuals @ residuals / freedom
    variance += np.mean((noise / size) ** 2) * len(x) / n_rows + (_BATCHES * EPS) ** 2
    at_edge = y.mean() - slope * x.mean()
    return Line(size * at_edge, size * slope, size * np.sqrt(variance / x_spread), freedom)


@dataclass
class Doubts:
    """The targets whose crossing may reassure falsely, gathered to give one warning of each kind.

    ``passed`` have gone through the level. ``missed`` are said never to reach it, and each has
    the x at which its line does. ``dropped`` would reach it sooner if the outliers at their edge
    were real.
    """

    passed: list[int] = field(default_factory=list)
    missed: dict[int, Any] = field(default_factory=dict)
    dropped: list[int] = field(default_factory=list)

    def warn(self, name: Callable[[list[int]], str] | None) -> None:
        """``name`` spells some targets for a message, and is None if there is only one."""

        def samples(targets: list[int]) -> str:
            return f"The samples of {name(targets)}" if name else "The samples"

        # One warning for each kind of doubt, however many targets raise it.
        if self.passed:
            warn(
                f"{samples(self.passed)} have already passed the level and are moving away from "
                'it, so the answer is when they come back. Give direction="up" or "down" to ask '
                "when the curve is at or beyond the level.",
                ExtrapolationWarning,
            )
        if self.missed:
            when = next(iter(self.missed.values()))
            when = f"{when:.10g}" if isinstance(when, float) else when
            which = " for the first of them" if len(self.missed) > 1 else ""
            warn(
                f"{samples(list(self.missed))} are heading for the level, though the best guess "
                f"does not reach it. A straight line reaches it at {when}{which}. Set an alarm by "
                "that or by the near end of the range, whichever comes first.",
                ExtrapolationWarning,
            )
        if self.dropped:
            warn(
                f"{samples(self.dropped)} end with a sudden move toward the level, which was taken "
                "for outliers. The best guess ignores it, and the near end of the range allows for "
                "it. Check those rows: if they are real, act on the near end.",
                ExtrapolationWarning,
            )
