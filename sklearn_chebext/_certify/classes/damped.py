"""A constant plus modes a exp(rate x), with rates in a half-disc and a known sum of all |a|.

What weights leave of a mode is analytic in its rate, so its modulus is largest on the half-disc's
boundary, and by symmetry on the upper half of that.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..premises import SpeedLimit
from .evidence import Evidence
from .interface import WindowedClass
from .programme import ModeClass
from .supremum import LONG_AXIS, REMAINDER, VALUE_ROUNDING, nodes, supremum

# Up to this many points, it is quicker to evaluate the modes than to keep them for all samples.
_FEW_POINTS = 64
# The total entries of the programmes that a search for a crossing may pose: a few seconds.
_WORK_OF_A_SEARCH = 4e6


class DampedClass(WindowedClass):
    """Modes that start later are no larger, so any window obeys the same limits."""

    # In radians of the fastest mode. A longer window gains little, and needs more modes.
    half_length = 32.0

    @property
    def work(self) -> float:
        windows = [each for each in self.windows.values() if isinstance(each, _DampedWindow)]
        return sum(window.work for window in windows) / _WORK_OF_A_SEARCH

    def pose(self, evidence: Evidence, centre: float) -> "_DampedWindow":
        return _DampedWindow(self.speed_limit, evidence)


class _DampedWindow(ModeClass):
    """The modes on one window. Each is a complex rate and a phase."""

    def __init__(self, speed_limit: SpeedLimit, evidence: Evidence) -> None:
        self.speed = speed_limit.speed
        self.origin = evidence.x[0]
        mass = speed_limit.amplitude
        constant = evidence.sizes[0] + mass * np.exp(self.speed * evidence.moved)
        super().__init__(evidence, mass, constant)

    def _rates(self, places: Array) -> Array:
        """Return the rates at some places along the boundary."""
        return 1j * self.speed * np.where(places < 1, places, np.exp(1j * (places - 1)))

    def first_modes(self) -> Array:
        # More turns across the window need more frequencies on the imaginary axis.
        turns = self.speed * np.ptp(self.evidence.x)
        on_axis = np.linspace(0, 1, int(4 + turns / 2))[1:]
        on_arc = 1 + np.pi / 2 * np.linspace(0, 1, 6)[1:] ** 1.5
        # A complex amplitude starts as a positive mixture of four phases.
        return np.array(list(product(self._rates(np.append(on_axis, on_arc)), [1, 1j, -1, -1j])))

    def evaluate(self, modes: Array, x: Array) -> Array:
        rates, phases = modes.T
        return (phases * np.exp(np.outer(x - self.origin, rates))).real

    def terms_at_nodes(self, x: Array, count: int) -> Array:
        """Evaluate the mode of each node on the boundary at x, shape (panel, node, point)."""
        return np.exp(self._rates(nodes(_edges(count)))[..., None] * (x - self.origin))

    def _sum_at_nodes(self, q: Array, x: Array, count: int) -> Array:
        """Sum q times each node's mode at x. All x but the last are samples, and are looked up."""
        if len(x) < _FEW_POINTS:
            return self.terms_at_nodes(x, count) @ q
        samples = self.evidence.x
        on_samples = np.bincount(np.searchsorted(samples, x[:-1]), q[:-1], len(samples))
        of_last = self.terms_at_nodes(x[-1:], count) @ q[-1:]
        return _terms_at_samples(self, count) @ on_samples + of_last

    def last_term(self, q: Array, x: Array, moved: Array, enough: float) -> tuple[float, Array]:
        u = x - self.origin
        speed = self.speed
        # Cut the boundary into panels so short that no term turns by over 3 radians along one.
        farthest = np.abs(u).max(initial=self.evidence.x[-1] - self.origin)
        count = int(speed * farthest / 3) + 3
        # In a panel's ellipse a rate is within this of the half-disc.
        spill = speed * np.expm1(LONG_AXIS / (2 * count))
        # Left of the origin a mode is larger, by at most this factor.
        magnification = np.exp(speed * (np.maximum(-u, 0) + moved))
        error = (REMAINDER * np.exp(spill * np.abs(u)) + VALUE_ROUNDING) * magnification @ np.abs(q)
        errors = np.full(3 * count, error)
        at_nodes = self._sum_at_nodes(q, x, count)
        largest, worst = supremum(_edges(count), at_nodes, errors, np.abs, enough / self.mass)
        # A rounded x moves a mode by at most its slope times the rounding.
        largest += speed * (moved + 4 * EPS * (1 + np.abs(x))) * magnification @ np.abs(q)
        # Each worst mode takes the phase that makes its sum real and positive.
        rates = self._rates(worst)
        sums = np.exp(np.outer(rates, u)) @ q
        modes = np.column_stack([rates, sums.conj() / np.abs(sums)])
        return self.mass * largest * rounding.SAFETY, modes


def _edges(count: int) -> Array:
    """Cut the boundary into ``count`` panels on the axis, and twice as many on the arc.

    Places up to 1 lie on the imaginary axis, and the next pi / 2 on the arc.
    """
    return np.append(np.arange(count) / count, np.linspace(1, 1 + np.pi / 2, 2 * count + 1))


@lru_cache(maxsize=1)
def _terms_at_samples(window: _DampedWindow, count: int) -> Array:
    """Keep the table that every round of a solve needs. It can take 60 MB, so only one is kept."""
    return window.terms_at_nodes(window.evidence.x, count)
