"""Functions that hold no wave faster than a given one, and stay near one level.

On a window, f less its level is a Chebyshev series. Each coefficient is limited by its own best
ellipse. That alone forgets that f stays near its level, so that is added at many points, past the
samples too.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array, chunks
from ..._utils.chebyshev import vandermonde
from ..interior_point import Programme
from ..premises import SpeedLimit, every_rho
from .evidence import Evidence
from .interface import Encloser, WindowedClass

# More points a period, and more rows, narrow the enclosure and cost time.
_POINTS_A_PERIOD = 10
_MOST_ROWS = 330
# The solver takes the coefficients' limits as one ellipsoid, with semi-axes _ELLIPSOID * limit.
_ELLIPSOID = 3.0
# The series is cut where its coefficients fall to _NEGLIGIBLE * noise.
_NEGLIGIBLE = 1e-3
# The share of an enclosure's width that the solver may leave.
_TOLERANCE = 0.04
# A window's series has sunk far below rounding by this many terms.
_MOST_TERMS = 200


class BandClass(WindowedClass):
    # Eight periods each way, in radians.
    half_length = 16 * np.pi

    def pose(self, evidence: Evidence, centre: float) -> "_BandWindow":
        return _BandWindow(self.speed_limit, evidence, centre, self.half)


class _BandWindow(Encloser):
    """The unknowns are the level, and the coefficients of f less the level."""

    def __init__(
        self, speed_limit: SpeedLimit, evidence: Evidence, centre: float, half: float
    ) -> None:
        self.speed_limit = speed_limit
        self.evidence = evidence
        self.centre = centre
        self.half = half
        self.amplitude = speed_limit.amplitude

        # Any ellipse gives |a_n| <= 2 Q / rho^n. Each term takes the best; logs is (rho, term).
        local = replace(speed_limit, speed=speed_limit.speed * half * (1 + 4 * EPS))
        rho = every_rho()
        logs = np.log(2) + local.log_q(rho) - np.log(rho) * np.arange(_MOST_TERMS)
        limits = np.minimum(np.exp(logs.min(axis=0)), 2 * self.amplitude) * rounding.SAFETY

        # Keep the terms that matter beside the noise. The rest are a geometric series.
        count = max(int((limits > _NEGLIGIBLE * evidence.solved_error.min()).sum()), 2)
        self.limits = limits[:count]
        log_tails = logs[:, min(count, _MOST_TERMS - 1)] - np.log1p(-1 / rho[:, 0])
        self.tail = np.exp(log_tails).min() * rounding.SAFETY

        # Tabulate the terms at the samples, and at the points where |f - level| is limited.
        self.at_samples = self._terms(evidence.x)
        points = np.linspace(-1, 1, int(local.speed / np.pi * _POINTS_A_PERIOD))
        self.at_points = vandermonde(points, count - 1).T

        # Of too many rows, keep the precise means near the centre, or evenly spread samples.
        distance = np.abs(evidence.means @ evidence.x - centre) / half
        ranking = np.argsort(evidence.error * (1 + distance), kind="stable")
        self.rows = np.sort(ranking[:_MOST_ROWS])
        if len(evidence.y) == len(evidence.x):
            self.rows = np.unique(np.linspace(0, len(ranking) - 1, _MOST_ROWS).round().astype(int))

    def _terms(self, x: Array) -> Array:
        return vandermonde((x - self.centre) / self.half, len(self.limits) - 1).T

    def noise_needed(self) -> float:
        """Ends that cross prove that nothing fits. Bisect for the noise at which they part."""

        def is_empty(multiple: float) -> bool:
            evidence = replace(self.evidence, error=multiple * self.evidence.error)
            window = _BandWindow(self.speed_limit, evidence, self.centre, self.half)
            low, high = window.ends(evidence.x[[len(evidence.x) // 2]], np.array([evidence.moved]))
            return bool(low > high)

        if not is_empty(1):
            return 0
        low = 1.0
        high = max(1 / self.evidence.error.min(), 2.0)
        while high > 1.1 * low:
            middle = np.sqrt(low * high)
            if is_empty(middle):
                low = middle
            else:
                high = middle
        return high

    def ends(self, x: Array, moved: Array) -> Array:
        found = np.empty((2, len(x)))
        for part in chunks(len(x), self._programme.A.size // 8, least=1):
            at = self._terms(x[part])
            proposed, _ = self._programme.weights(np.insert(at.T, 0, 1, axis=0), _TOLERANCE)
            for side, sign in enumerate((1, -1)):
                limits = map(partial(self._certify, sign), proposed[side], at, moved[part])
                found[1 - side, part] = sign * np.fromiter(limits, float)
        return found

    @cached_property
    def _programme(self) -> Programme:
        """The rows limit f at the samples, and then f less its level at the points."""
        evidence = self.evidence
        n_points = len(self.at_points)
        level = np.append(np.ones(len(self.rows)), np.zeros(n_points))
        series = np.vstack([evidence.means[self.rows] @ self.at_samples, self.at_points])
        semi_axes = np.append(np.inf, _ELLIPSOID * self.limits)
        return Programme(
            design=np.column_stack([level, series]),
            target=np.append(evidence.y[self.rows], np.zeros(n_points)),
            error=np.append(evidence.solved_error[self.rows], [self.amplitude] * n_points),
            coef=np.zeros(len(semi_axes)),
            semi_axes=semi_axes,
            groups=np.ones((1, len(semi_axes))),
        )

    def _certify(self, sign: int, weights: Array, at: Array, moved: float) -> float:
        """Limit ``sign`` times f from above at a point whose terms are ``at``, for any weights."""
        evidence = self.evidence
        amplitude = self.amplitude
        # w weighs the samples, and v the points at which f is near its level.
        w = np.zeros(len(evidence.y))
        w[self.rows], v = np.split(weights, [len(self.rows)])
        q, lost = evidence.on_samples(w)
        total = 1 + np.abs(q).sum()
        n = len(q) + len(v) + 1
        total_with_v = total + np.abs(v).sum()

        # What the weights miss of each term counts at that coefficient's limit.
        missed = np.abs(sign * at - q @ self.at_samples - v @ self.at_points)
        missed += total_with_v * (rounding.of_term(np.arange(len(missed))) + rounding.of_sum(n))
        of_series = missed @ self.limits + self.tail * total_with_v

        # The level is within the amplitude of f at any sample.
        largest_level = evidence.sizes.min() + amplitude
        of_level = (abs(sign - q.sum()) + rounding.of_sum(n) * total) * largest_level

        # By Bernstein's inequality no slope is steeper than the amplitude times the speed.
        shift = max(moved, evidence.moved) + 4 * EPS * (1 + self.half)
        of_x = amplitude * self.speed_limit.speed * shift * total
        of_points = amplitude * np.abs(v).sum()
        last = (of_points + of_series + of_level + of_x + lost) * rounding.SAFETY
        limit = evidence.limit(w) + last
        return limit + 4 * EPS * abs(limit)
