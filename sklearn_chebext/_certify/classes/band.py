"""Functions that hold no wave faster than a given one, and stay near one level.

On a window, f less its level is a Chebyshev series. Each coefficient is limited by its own best
ellipse. That alone forgets that f stays near its level, so that is added at many points, past the
samples too.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._lstsq import rounding
from ..._utils.arrays import EPS, Array, chunks
from ..._utils.chebyshev import vandermonde
from ..interior_point import Programme, bounded_multipliers
from ..premises import SpeedLimit, every_rho
from .evidence import Evidence
from .windowed import WindowedClass

# More points a period, and more rows, narrow the enclosure and cost time.
_POINTS_A_PERIOD, _MOST_ROWS = 10, 330
# The solver takes the coefficients' limits as one ellipsoid, with axes this many times as long.
_ELLIPSOID = 3.0
# The series is cut where its coefficients fall to this share of the noise.
_NEGLIGIBLE = 1e-3
_TOLERANCE = 0.04


class BandClass(WindowedClass):
    # Eight periods each way, in radians.
    half_length = 16 * np.pi

    def window(self, evidence: Evidence, centre: float) -> "_BandWindow":
        return _BandWindow(self.speed_limit, evidence, centre, self.half)


class _BandWindow:
    """The unknowns are the level, and the coefficients of f less the level."""

    def __init__(
        self, speed_limit: SpeedLimit, evidence: Evidence, centre: float, half: float
    ) -> None:
        self.speed_limit, self.evidence, self.centre, self.half = (
            speed_limit,
            evidence,
            centre,
            half,
        )
        local, rho = (
            replace(speed_limit, speed=speed_limit.speed * half * (1 + 4 * EPS)),
            every_rho(),
        )
        logs = np.log(2) + local.log_q(rho) - np.log(rho) * np.arange(200)
        limits = np.minimum(np.exp(logs.min(axis=0)), 2 * speed_limit.amplitude) * rounding.SAFETY
        count = max(int((limits > _NEGLIGIBLE * evidence.solved_error.min()).sum()), 2)
        self.limits = limits[:count]
        self.tail = (
            np.exp(logs[:, min(count, 199)] - np.log1p(-1 / rho[:, 0])).min() * rounding.SAFETY
        )
        self.at_samples = self._terms(evidence.x)
        points = np.linspace(-1, 1, int(local.speed / np.pi * _POINTS_A_PERIOD))
        self.at_points = vandermonde(points, count - 1).T
        # Keep the narrow means near the centre, or of single samples an even choice.
        depth = np.abs(evidence.means @ evidence.x - centre) / half
        self.rows = np.sort(np.argsort(evidence.error * (1 + depth), kind="stable")[:_MOST_ROWS])
        if len(evidence.y) > _MOST_ROWS and len(evidence.y) == len(evidence.x):
            self.rows = np.unique(
                np.linspace(0, len(evidence.y) - 1, _MOST_ROWS).round().astype(int)
            )

    def _terms(self, x: Array) -> Array:
        return vandermonde((x - self.centre) / self.half, len(self.limits) - 1).T

    def least_noise(self) -> tuple[float, bool]:
        """Ends that cross prove that nothing fits. Bisect for the noise at which they part."""

        def is_empty(multiple: float) -> bool:
            evidence = replace(self.evidence, error=multiple * self.evidence.error)
            window = _BandWindow(self.speed_limit, evidence, self.centre, self.half)
            low, high = window.ends(evidence.x[[len(evidence.x) // 2]], np.array([evidence.moved]))
            return bool(low > high)

        if not is_empty(1):
            return 1.0, False
        low, high = 1.0, max(1 / self.evidence.error.min(), 2.0)
        while high > 1.1 * low:
            middle = np.sqrt(low * high)
            low, high = (middle, high) if is_empty(middle) else (low, middle)
        return high, True

    def ends(self, x: Array, moved: Array) -> Array:
        evidence, rows, amplitude = self.evidence, self.rows, self.speed_limit.amplitude
        error, n_terms = evidence.solved_error[rows], len(self.limits)
        data = (
            np.column_stack([np.ones(len(rows)), evidence.means[rows] @ self.at_samples])
            / error[:, None]
        )
        level = np.column_stack([np.zeros(len(self.at_points)), self.at_points / amplitude])
        root, prior = (
            np.sqrt(len(data) + len(level)),
            np.diag(np.append(0, 1 / (_ELLIPSOID * self.limits))),
        )
        q, r = np.linalg.qr(np.vstack([data / root, level / root, prior]))
        B, P = root * q[: -n_terms - 1], q[-n_terms - 1 :]
        target = np.append(evidence.y[rows] / error, np.zeros(len(level)))
        start = target @ B / root**2
        programme = Programme(B, target - B @ start, P, P @ start, np.ones((1, n_terms + 1)))
        found = np.empty((2, len(x)))
        for part in chunks(len(x), B.size // 8, least=1):
            at = self._terms(x[part])
            goals = linalg.solve_triangular(
                r, np.column_stack([np.ones(len(at)), at]).T, trans="T"
            ).T
            size = np.linalg.norm(goals, axis=1, keepdims=True)
            weights = size * bounded_multipliers(programme, goals / size, _TOLERANCE)[0]
            for k, sign in enumerate((1, -1)):
                for j, both in enumerate(weights[k]):
                    w = np.zeros(len(evidence.y))
                    w[rows] = both[: len(rows)] / error
                    limit = evidence.limit(w) + self._last_term(
                        w, both[len(rows) :] / amplitude, sign, at[j], moved[part][j]
                    )
                    found[1 - k, part.start + j] = sign * (limit + 4 * EPS * abs(limit))
        return found

    def _last_term(self, w: Array, v: Array, sign: int, at: Array, moved: float) -> float:
        """Limit what the weights leave, where v weighs the points at which f is near its level."""
        evidence, (amplitude, speed) = (
            self.evidence,
            (self.speed_limit.amplitude, self.speed_limit.speed),
        )
        q, lost = evidence.on_samples(w)
        total, n = 1 + np.abs(q).sum(), len(q) + len(v) + 1
        everything = total + np.abs(v).sum()
        left = np.abs(sign * at - q @ self.at_samples - v @ self.at_points)
        left += everything * (rounding.of_term(np.arange(len(left))) + rounding.of_sum(n))
        of_level = (abs(sign - q.sum()) + rounding.of_sum(n) * total) * (
            evidence.sizes.min() + amplitude
        )
        # By Bernstein's inequality no slope is steeper than the amplitude times the speed.
        of_x = amplitude * speed * (max(moved, evidence.moved) + 4 * EPS * (1 + self.half)) * total
        of_series = left @ self.limits + self.tail * everything
        return (
            amplitude * np.abs(v).sum() + of_series + of_level + of_x + lost @ evidence.sizes
        ) * rounding.SAFETY
