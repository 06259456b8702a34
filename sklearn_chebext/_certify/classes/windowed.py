"""What the classes with a fastest wave share: each point is enclosed from the samples near it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..differences import DerivativeLimits
from ..premises import SMOOTH_ORDERS, SpeedLimit
from .evidence import Evidence

# The test of the assumption looks at this many windows, which cost time in every fit.
_TESTED = 3


class WindowedClass(ABC):
    """``speed_limit`` is on the scaled y. The samples alone fix the windows, so no point's result
    depends on another's."""

    half_length: float

    def __init__(self, speed_limit: SpeedLimit, evidence: Evidence) -> None:
        self.speed_limit, self.evidence = speed_limit, evidence
        self.half = self.half_length / speed_limit.speed
        self._windows: dict[float, Any] = {}

    @abstractmethod
    def window(self, evidence: Evidence, centre: float) -> Any:
        """Return what has ``ends`` and ``least_noise`` for the samples of one window."""

    def _centres(self, x: Array) -> Array:
        """Windows overlap by three quarters, and one is centred on each edge."""
        first, last = self.evidence.x[[0, -1]]
        if last - first < self.half / 2:
            return np.full(len(x), last)
        count = np.ceil((last - first) / (self.half / 2))
        return (
            first
            + (last - first) * np.round(np.clip((x - first) / (last - first), 0, 1) * count) / count
        )

    def _window(self, centre: float) -> Any:
        if centre not in self._windows:
            near = np.flatnonzero(np.abs(self.evidence.x - centre) <= self.half * (1 - 1e-6))
            self._windows[centre] = (
                self.window(self.evidence.among(near), centre) if near.size else None
            )
        return self._windows[centre]

    def least_noise(self) -> tuple[float, bool]:
        centres = np.unique(
            self._centres(np.linspace(self.evidence.x[0], self.evidence.x[-1], _TESTED))
        )
        found = [window.least_noise() for window in map(self._window, centres) if window]
        return max(found, key=lambda pair: pair[::-1], default=(0.0, False))

    def derivative_limits(self) -> list[DerivativeLimits]:
        return [DerivativeLimits(SMOOTH_ORDERS, self.speed_limit.derivative_range)]

    def ends(self, x: Array, moved: Array) -> Array:
        found, centres = self._swing(x - moved), self._centres(x)
        is_near = np.abs(x - centres) + moved <= self.half * (1 - 1e-6)
        for centre in np.unique(centres[is_near]):
            if window := self._window(centre):
                some = is_near & (centres == centre)
                low, high = window.ends(x[some], moved[some])
                found[:, some] = np.fmax(found[0, some], low), np.fmin(found[1, some], high)
        return found

    def _swing(self, x: Array) -> Array:
        """No value is further than twice the amplitude from f at any sample."""
        evidence = self.evidence
        swing = (
            2
            * self.speed_limit.size_at(np.minimum(x, evidence.x[0] - evidence.moved))
            * rounding.SAFETY
            + 8 * EPS
        )
        return np.array(
            [
                (evidence.y - evidence.error).max() - swing,
                (evidence.y + evidence.error).min() + swing,
            ]
        )

    def between(self, x: Array, ends: Array) -> Array:
        sag = self.speed_limit.derivative_limit(x.min(), 2) * np.ptp(x) ** 2 / 8 * rounding.SAFETY
        low, high = self._swing(x.min(keepdims=True))[:, 0]
        return np.array([max(ends[0].min() - sag, low), min(ends[1].max() + sag, high)])
