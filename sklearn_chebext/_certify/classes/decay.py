"""A constant plus exponentials that all decay, and all have one sign.

Let u run from 0 at the first sample to 1 at the last, in x or for a power law in log x. Each term
is scaled to h(u) = (1 - exp(-r u)) / (1 - exp(-r)), which rises from 0 to 1 whatever its rate r:
from a line at r = 0 to a step. So the terms' total is f's known change across the samples.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array
from ..differences import DerivativeLimits, hull, unbounded
from .evidence import FARTHEST, Evidence
from .interface import FunctionClass
from .programme import ModeClass
from .supremum import LONG_AXIS, REMAINDER, VALUE_ROUNDING, nodes, supremum

# Below and above these values of r u, h differs from a line and from a step by less than rounding.
_AS_LINE = 1e-17
_AS_STEP = 40.0
# Left of the samples h falls with r, so it may be held at its value for this r |u|.
_STEEPEST = 20.0
# f is monotone, so past u = _FAR its value at _FAR / 2 limits it from one side.
_FAR = 1e4


@dataclass(frozen=True)
class Decay:
    """An assumed decay: exponential if ``zero`` is None, and otherwise a power law.

    ``least_rate`` is in units of x on [-1, 1]. For a power law it is the least power, and ``zero``
    is where the user's x is 0.
    """

    least_rate: float
    zero: float | None

    def place(self, x: Array) -> Array:
        """Return the coordinate in which the terms are exponentials: x, or a power law's log x."""
        if self.zero is None:
            return x
        return np.log(np.maximum(x - self.zero, EPS / 4))  # a tiny x may have rounded to the zero

    def unplace(self, place: Array) -> Array:
        """Return the x at a place."""
        return place if self.zero is None else self.zero + np.exp(place)

    def rounding(self, x: Array, moved: Array | float) -> Array:
        """Limit the error of a place."""
        if self.zero is None:
            return moved + 4 * EPS * (1 + np.abs(np.nan_to_num(x, posinf=0)))
        share = (moved + 4 * EPS * abs(self.zero)) / (x - self.zero)
        size = np.abs(np.nan_to_num(self.place(x), posinf=0))
        return np.where((share >= 0) & (share < 0.5), 2 * share + 4 * EPS * (1 + size), np.inf)


def implied_limits(way: float) -> Array:
    """Return the limits on f, f' and f''. A rising decay is concave, and a falling one convex."""
    rising = np.array([[-np.inf, np.inf], [0, np.inf], [-np.inf, 0]])
    return np.sort(way * rising)


class DecayClass(FunctionClass):
    """The union of the falling and the rising decays."""

    def __init__(self, decay: Decay, evidence: Evidence) -> None:
        # Over many decades, the first samples may be too near 0 for floats to place them.
        is_placed = decay.rounding(evidence.x, evidence.moved) < 0.01
        evidence = evidence.among(np.flatnonzero(is_placed))
        self.parts = [_OneWay(decay, evidence, way) for way in (-1, 1) if len(evidence.x) > 1]

    @cached_property
    def _possible(self) -> list["_OneWay"]:
        """The directions that the samples do not refute."""
        return [part for part in self.parts if part.change >= 0 and not part.noise_needed()]

    def noise_needed(self) -> float:
        """The class is refuted only if both directions are."""
        return 0 if self._possible else min((part.noise_needed() for part in self.parts), default=0)

    def derivative_limits(self) -> list[DerivativeLimits]:
        ways = [part.way for part in self._possible] or [-1, 1]
        return [DerivativeLimits.everywhere(implied_limits(way)) for way in ways]

    def ends(self, x: Array, moved: Array) -> Array:
        return hull([part.ends(x, moved) for part in self._possible] or [unbounded(len(x))])


class _OneWay(ModeClass):
    """The decays that rise, if ``way`` is 1, or that fall. A mode is its log r."""

    def __init__(self, decay: Decay, evidence: Evidence, way: int) -> None:
        self.decay = decay
        self.way = way
        outer = [0, len(evidence.x) - 1]
        self.origin, end = decay.place(evidence.x[outer])
        self.span = end - self.origin
        self.least_rate = decay.least_rate * self.span * (1 - 8 * EPS)
        # The most that f can move this way, from the first sample to the last.
        self.change = way * np.diff(evidence.y[outer])[0] + evidence.error[outer].sum() + 8 * EPS
        # The samples limit the mass, so the solver needs no limit of its own.
        super().__init__(evidence, 1e3 + self.change, evidence.sizes[0])
        # The last sample may truly lie short of u = 1, where a concave h is at least u.
        reached = 1 - self._u_error(evidence.x[-1], evidence.moved)
        self.certain_mass = (
            max(self.change, 0) / reached * rounding.SAFETY if reached > 0 else np.inf
        )

    def _u(self, x: Any) -> Any:
        return (self.decay.place(x) - self.origin) / self.span

    def _x(self, u: Any) -> Any:
        return self.decay.unplace(self.origin + self.span * u)

    def _u_error(self, x: Array, moved: Array | float) -> Array:
        """Limit how far u may be off. Its origin is the first sample's true place."""
        first = self.evidence.x[0]
        of_places = self.decay.rounding(x, moved) + self.decay.rounding(first, self.evidence.moved)
        error = of_places / self.span + 4 * EPS * np.abs(self._u(x))
        return np.where((x == first) | np.isposinf(x), 0, error)

    def first_modes(self) -> Array:
        # Log rates from nearly a line to a step within the first gap, densest where r is near 1.
        fastest = max(np.log(_AS_STEP / max(self._u(self.evidence.x[1]), 1e-12)), 4)
        logs = np.concatenate([[-15, -3], np.linspace(-2, 3, 11), np.linspace(3.7, fastest, 8)])
        return np.unique(np.maximum(logs, np.log(self.least_rate + 1e-300)))

    def evaluate(self, modes: Array, x: Array) -> Array:
        rates = np.exp(modes)
        exponents = np.minimum(-np.outer(self._u(x), rates), _STEEPEST / 2)
        return self.way * np.expm1(exponents) / np.expm1(-rates)

    def at(self, x: float, moved: float) -> Array:
        """Return f's low and high end at one x, which may be infinite."""
        u = self._u(x)
        if FARTHEST < x < np.inf:  # f is monotone
            return hull([self.at(FARTHEST, moved * (FARTHEST / x)), self.at(np.inf, 0.0)])
        if x < self.evidence.x[0]:  # a step may hide before the first sample
            nearer = self._x(max(u, -_STEEPEST / 3 / max(self.least_rate, 1e-3)))
            # f is monotone, so its limit at a nearer point, where h cannot overflow, holds at x.
            if x + moved < nearer < self.evidence.x[0]:
                x = nearer
                moved = 0.0
            return self.solve(x, moved, [self.way])[0]
        if u > _FAR and not self.least_rate:  # a line never settles
            return self.solve(min(self._x(_FAR / 2), 1e300), 0.0, [-self.way])[0]
        return super().at(x, moved)

    def last_term(self, q: Array, x: Array, moved: Array, enough: float) -> tuple[float, Array]:
        # f is monotone, so each x may be moved to the worse end of where it could be.
        q = self.way * q
        shifted = self._u(x) + np.sign(q) * self._u_error(x, moved)
        # Rounding keeps the order of points, unless one came in a narrower type than the samples.
        in_order = np.where(x >= self.evidence.x[0], np.maximum(shifted, 0), np.minimum(shifted, 0))
        u = np.where(moved <= self.evidence.moved, in_order, shifted)
        # Left of the samples h has no lower limit, so a negative q there leaves the sum unbounded.
        if np.isnan(u).any() or np.any((u < 0) & (q < 0)):
            return np.inf, np.empty(0)
        # Cover log r with panels, from where every h is a line to where every h is a step.
        sizes = np.append(np.abs(u[(u != 0) & np.isfinite(u)]), 1)
        slowest = np.log(max(self.least_rate, _AS_LINE / sizes.max()))
        edges = slowest + np.arange(max(np.log(_AS_STEP / sizes.min()) - slowest, 0) + 2)
        # Each term's rate stops at a panel's edge, so that it stays analytic on every panel.
        n_panels = np.maximum(np.floor(np.log(_STEEPEST / np.abs(u)) - slowest), 0)
        stops = np.where(u < 0, slowest + n_panels, np.inf)
        rates = np.exp(np.minimum(nodes(edges)[..., None], stops))
        terms = np.expm1(-u * rates) / np.expm1(-rates)
        # Limit each |h| in each panel's ellipse, which gives the error of interpolation. Panels are
        # 1 wide, so there |arg r| < pi / 3, and log |r| is within LONG_AXIS / 2 of the centre's.
        centre = np.minimum(edges[:-1, None] + 0.5, stops)
        exponent = np.exp(centre + LONG_AXIS / 2) * np.abs(u)
        # So Re r is at least |r| / 2, which keeps h's denominator from 0.
        in_ellipse = np.where(u < 0, np.expm1(exponent), np.minimum(exponent, 2))
        in_ellipse /= -np.expm1(-np.exp(centre - LONG_AXIS / 2) / 2)
        errors = (REMAINDER * in_ellipse + VALUE_ROUNDING * np.abs(terms).max(axis=1)) @ np.abs(q)
        # No mixture does worse than the whole mass at the worst rate.
        largest, worst = supremum(
            edges, terms @ q, errors, np.real, enough / max(self.change, enough)
        )
        return self.certain_mass * max(largest, 0) * rounding.SAFETY, worst
