"""What every class of functions provides, and what those with a fastest wave share.

All values are on the scaled y, with x on [-1, 1].
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..differences import DerivativeLimits, intersection, unbounded
from ..premises import SMOOTH_ORDERS, SpeedLimit
from .evidence import Evidence

# The test of the assumption looks at this many windows, which cost time in every fit.
_TESTED = 3


class Encloser(ABC):
    """The functions of one class that agree with some samples."""

    @abstractmethod
    def noise_needed(self) -> float:
        """Return 0, unless a checked witness proves that there is no such function.

        Then estimate the multiple of the noise, at least 1, at which there would be one.
        """

    @abstractmethod
    def ends(self, x: Array, moved: Array) -> Array:
        """Return f's low and high ends, shape (2, n_points). Each x may be off by ``moved``.

        An end that is infinite or NaN says nothing.
        """


class FunctionClass(Encloser):
    """What ``FeasibleSet`` needs of an assumption."""

    @abstractmethod
    def derivative_limits(self) -> list[DerivativeLimits]:
        """Return alternative limits on the derivatives. Every f obeys at least one of them."""

    def onwards(self, x: Array) -> Array:
        """Return ends that hold everywhere from each x on."""
        return unbounded(len(x))


class WindowedClass(FunctionClass):
    """A class that is solved one window at a time. ``speed_limit`` is on the scaled y.

    The samples alone fix the windows, so no point's result depends on another's. A window's half-
    width is ``half_length`` in radians of the fastest wave, and ``half`` in units of x.
    """

    half_length: float

    def __init__(self, speed_limit: SpeedLimit, evidence: Evidence) -> None:
        self.speed_limit = speed_limit
        self.evidence = evidence
        self.half = self.half_length / speed_limit.speed
        # A window serves a little less than its width, so that rounding carries no point outside.
        self.served = self.half * (1 - 1e-6)
        self.windows: dict[float, Encloser] = {}

    @abstractmethod
    def pose(self, evidence: Evidence, centre: float) -> Encloser:
        """Pose the class's problem on the samples of one window."""

    def _centres(self, x: Array) -> Array:
        """Return the centre of the window that serves each x.

        Windows overlap by three quarters, and one is centred on each edge.
        """
        first, last = self.evidence.x[[0, -1]]
        span = last - first
        if span < self.half / 2:
            return np.full(len(x), last)
        count = np.ceil(span / (self.half / 2))
        return first + span * np.round(np.clip((x - first) / span, 0, 1) * count) / count

    def _window(self, centre: float) -> Encloser | None:
        """Return the window at a centre, which is built once, or None if it has no samples."""
        near = np.flatnonzero(np.abs(self.evidence.x - centre) <= self.served)
        if near.size and centre not in self.windows:
            self.windows[centre] = self.pose(self.evidence.among(near), centre)
        return self.windows.get(centre)

    def noise_needed(self) -> float:
        x = self.evidence.x
        centres = set(self._centres(np.linspace(x[0], x[-1], _TESTED)))
        return max((each.noise_needed() for each in map(self._window, centres) if each), default=0)

    def derivative_limits(self) -> list[DerivativeLimits]:
        return [DerivativeLimits(SMOOTH_ORDERS, self.speed_limit.derivative_range)]

    def ends(self, x: Array, moved: Array) -> Array:
        # The amplitude limits every point. A window narrows that for the points within it.
        found = self.onwards(x - moved)
        centres = self._centres(x)
        is_near = np.abs(x - centres) + moved <= self.served
        for centre in np.unique(centres[is_near]):
            if window := self._window(centre):
                some = is_near & (centres == centre)
                found[:, some] = intersection(found[:, some], window.ends(x[some], moved[some]))
        return found

    def onwards(self, x: Array) -> Array:
        """No value is further than twice the amplitude from f at any sample."""
        evidence = self.evidence
        amplitude = self.speed_limit.size_at(np.minimum(x, evidence.x[0] - evidence.moved))
        swing = 2 * amplitude * rounding.SAFETY + 8 * EPS
        low = (evidence.y - evidence.error).max() - swing
        high = (evidence.y + evidence.error).min() + swing
        return np.array([low, high])
