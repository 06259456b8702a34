"""What every class of functions provides, and what those with a fastest wave share.

All values are on the scaled y, with x on [-1, 1].
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..differences import DerivativeLimits
from ..premises import SMOOTH_ORDERS, SpeedLimit
from .evidence import Evidence

# The test of the assumption looks at this many windows, which cost time in every fit.
_TESTED = 3
# A window serves this share of its half-width, so that rounding carries no point outside it.
_USABLE = 1 - 1e-6


class NoiseTest(NamedTuple):
    """Whether it is proved that no function fits, and the multiple of the noise that one needs.

    The multiple is an estimate. Only ``is_refuted`` rests on a checked witness.
    """

    multiple: float
    is_refuted: bool


class Encloser(Protocol):
    """The functions of one class that agree with some samples."""

    def least_noise(self) -> NoiseTest:
        """Test whether there is any such function."""

    def ends(self, x: Array, moved: Array) -> Array:
        """Return f's low and high ends, shape (2, n_points). Each x may be off by ``moved``.

        An end that is infinite or NaN says nothing.
        """


class FunctionClass(Encloser, Protocol):
    """What ``FeasibleSet`` needs of an assumption."""

    def derivative_limits(self) -> list[DerivativeLimits]:
        """Return alternative limits on the derivatives. Every f obeys at least one of them."""

    def between(self, x: Array, ends: Array) -> Array:
        """Return f's low and high end between two x, given its ``ends`` at them, shape (2, 2)."""


class WindowedClass(FunctionClass, ABC):
    """A class that is solved one window at a time. ``speed_limit`` is on the scaled y.

    The samples alone fix the windows, so no point's result depends on another's. A window's half-
    width is ``half_length`` in radians of the fastest wave, and ``half`` in units of x.
    """

    half_length: float

    def __init__(self, speed_limit: SpeedLimit, evidence: Evidence) -> None:
        self.speed_limit = speed_limit
        self.evidence = evidence
        self.half = self.half_length / speed_limit.speed
        self._windows: dict[float, Encloser | None] = {}

    @abstractmethod
    def window(self, evidence: Evidence, centre: float) -> Encloser:
        """Pose the class's problem on the samples of one window."""

    def _centres(self, x: Array) -> Array:
        """Return the centre of the window that serves each x.

        Windows overlap by three quarters, and one is centred on each edge.
        """
        first, last = self.evidence.x[[0, -1]]
        if last - first < self.half / 2:
            return np.full(len(x), last)
        count = np.ceil((last - first) / (self.half / 2))
        index = np.round(np.clip((x - first) / (last - first), 0, 1) * count)
        return first + (last - first) * index / count

    def _window(self, centre: float) -> Encloser | None:
        """Return the window at a centre, which is built once, or None if it has no samples."""
        if centre not in self._windows:
            near = np.flatnonzero(np.abs(self.evidence.x - centre) <= self.half * _USABLE)
            if near.size:
                self._windows[centre] = self.window(self.evidence.among(near), centre)
            else:
                self._windows[centre] = None
        return self._windows[centre]

    def least_noise(self) -> NoiseTest:
        """Return the worst result of a few windows. A refutation outranks any multiple."""
        x = np.linspace(self.evidence.x[0], self.evidence.x[-1], _TESTED)
        centres = np.unique(self._centres(x))
        tests = [window.least_noise() for window in map(self._window, centres) if window]
        if not tests:
            return NoiseTest(0.0, False)
        return max(tests, key=lambda test: (test.is_refuted, test.multiple))

    def derivative_limits(self) -> list[DerivativeLimits]:
        return [DerivativeLimits(SMOOTH_ORDERS, self.speed_limit.derivative_range)]

    def ends(self, x: Array, moved: Array) -> Array:
        # The amplitude limits every point. A window narrows that for the points within it.
        found = self._swing(x - moved)
        centres = self._centres(x)
        is_near = np.abs(x - centres) + moved <= self.half * _USABLE
        for centre in np.unique(centres[is_near]):
            if window := self._window(centre):
                some = is_near & (centres == centre)
                low, high = window.ends(x[some], moved[some])
                found[:, some] = np.fmax(found[0, some], low), np.fmin(found[1, some], high)
        return found

    def _swing(self, x: Array) -> Array:
        """No value is further than twice the amplitude from f at any sample."""
        evidence = self.evidence
        amplitude = self.speed_limit.size_at(np.minimum(x, evidence.x[0] - evidence.moved))
        swing = 2 * amplitude * rounding.SAFETY + 8 * EPS
        low = (evidence.y - evidence.error).max() - swing
        high = (evidence.y + evidence.error).min() + swing
        return np.array([low, high])

    def between(self, x: Array, ends: Array) -> Array:
        """f is within max|f''| length² / 8 of its chord, and within the amplitude's limits."""
        sag = self.speed_limit.derivative_limit(x.min(), 2) * np.ptp(x) ** 2 / 8 * rounding.SAFETY
        low, high = self._swing(x.min(keepdims=True))[:, 0]
        return np.array([max(ends[0].min() - sag, low), min(ends[1].max() + sag, high)])
