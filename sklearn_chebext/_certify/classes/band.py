"""Functions that hold no wave faster than a given one, and stay near one level.

On a window, f less its level is a Chebyshev series. Each coefficient is limited by its own best
ellipse. That alone forgets that f stays near its level, so that is added at many points, past the
samples too.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array, chunks
from ..._utils.chebyshev import vandermonde
from ..interior_point import Programme, bounded_multipliers
from ..premises import SpeedLimit, every_rho
from .evidence import Evidence
from .interface import Encloser, WindowedClass

# More points a period, and more rows, narrow the enclosure and cost time.
_POINTS_A_PERIOD = 10
_MOST_ROWS = 330
# The solver takes the coefficients' limits as one ellipsoid, with axes this many times as long.
_ELLIPSOID = 3.0
# The series is cut where its coefficients fall to this share of the noise.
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

        # Any ellipse gives |a_n| <= 2 Q / rho^n. Each term takes the best; logs is (rho, term).
        local = replace(speed_limit, speed=speed_limit.speed * half * (1 + 4 * EPS))
        rho = every_rho()
        logs = np.log(2) + local.log_q(rho) - np.log(rho) * np.arange(_MOST_TERMS)
        limits = np.minimum(np.exp(logs.min(axis=0)), 2 * speed_limit.amplitude) * rounding.SAFETY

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
        if len(evidence.y) > _MOST_ROWS and len(evidence.y) == len(evidence.x):
            self.rows = np.unique(
                np.linspace(0, len(evidence.y) - 1, _MOST_ROWS).round().astype(int)
            )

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
        rows = self.rows
        error = self.evidence.solved_error[rows]
        programme, triangle = self._programme
        found = np.empty((2, len(x)))
        for part in chunks(len(x), programme.B.size // 8, least=1):
            # Restate f(x) in the programme's variables, and let the solver propose multipliers.
            at = self._terms(x[part])
            with_level = np.column_stack([np.ones(len(at)), at])
            goals = linalg.solve_triangular(triangle, with_level.T, trans="T").T
            size = np.linalg.norm(goals, axis=1, keepdims=True)
            proposed = size * bounded_multipliers(programme, goals / size, _TOLERANCE)[0]

            # Check each proposal: w weighs the samples, and v the limits on the amplitude.
            for side, sign in enumerate((1, -1)):
                for point, multipliers in enumerate(proposed[side]):
                    w = np.zeros(len(self.evidence.y))
                    w[rows] = multipliers[: len(rows)] / error
                    v = multipliers[len(rows) :] / self.speed_limit.amplitude
                    last = self._last_term(w, v, sign, at[point], moved[part][point])
                    limit = self.evidence.limit(w) + last
                    found[1 - side, part.start + point] = sign * (limit + 4 * EPS * abs(limit))
        return found

    @cached_property
    def _programme(self) -> tuple[Programme, Array]:
        """Pose the solver's problem. Also return the triangular map to its variables."""
        evidence = self.evidence
        rows = self.rows
        amplitude = self.speed_limit.amplitude
        error = evidence.solved_error[rows]
        n_unknowns = len(self.limits) + 1

        # Three kinds of limit, each scaled to 1: on the samples, on |f - level|, on the terms.
        data = np.column_stack([np.ones(len(rows)), evidence.means[rows] @ self.at_samples])
        data = data / error[:, None]
        swing = np.column_stack([np.zeros(len(self.at_points)), self.at_points / amplitude])
        prior = np.diag(np.append(0, 1 / (_ELLIPSOID * self.limits)))

        # Make the columns orthonormal, and put the origin at the ridge solution.
        root = np.sqrt(len(data) + len(swing))
        q, triangle = np.linalg.qr(np.vstack([data / root, swing / root, prior]))
        B = root * q[:-n_unknowns]
        P = q[-n_unknowns:]
        target = np.append(evidence.y[rows] / error, np.zeros(len(swing)))
        start = target @ B / root**2
        return Programme(B, target - B @ start, P, P @ start, np.ones((1, n_unknowns))), triangle

    def _last_term(self, w: Array, v: Array, sign: int, at: Array, moved: float) -> float:
        """Limit what the weights leave, where v weighs the points at which f is near its level."""
        evidence = self.evidence
        amplitude = self.speed_limit.amplitude
        speed = self.speed_limit.speed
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
        of_x = amplitude * speed * (max(moved, evidence.moved) + 4 * EPS * (1 + self.half)) * total
        of_points = amplitude * np.abs(v).sum()
        return (of_points + of_series + of_level + of_x + lost) * rounding.SAFETY
