"""The narrowest range for f(x) that the samples and the constants allow.

It is the subpackage's inequality again, with the weights w chosen for each point and each side.
For any vector h, the sum of (a_n - c_n) e_n splits into a·h - c·h + (a - c)·(e - h). Parseval
limits a·h, and e - h is only the rounding that is left if h is the e that the solver aimed at.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .._lstsq import rounding
from .._utils.arrays import EPS, Array, chunks
from . import functional
from .bound import Bound
from .checked_fit import RESERVE, CheckedFit, gaussian_quantile
from .differences import intersection, unbounded
from .interior_point import Programme
from .premises import n_ellipsoids


class Enclosure(Bound):
    """Encloses one target, on the scaled y. The checked fit must hold its rows."""

    def __init__(self, checked: CheckedFit) -> None:
        super().__init__(checked)
        self.design = self.weights.design
        self.residual = self.weights.residual[0]
        self.noise = self.constants.noise * self.weights.profile
        self.rounding = self.sample_rounding + self.weights.residual_error

        # Over all the terms: the fit, the limits on |a_n|, and those on |a_n - c_n|.
        self.padded = np.pad(self.coef[0], (0, len(self.design) - self.n_fitted))
        self.semi_axes = np.exp(np.maximum(self.log_axes[0], -600))
        self.radii = self.semi_axes + np.abs(self.padded)
        self.radii[: self.n_held] = self.radius[0, : self.n_held]

        # Mark each ellipsoid's terms. They take turns, after the constant, which is in none.
        count = n_ellipsoids(self.terms)
        self.groups = np.eye(count)[:, np.arange(-1, len(self.design) - 1) % count]
        self.groups[:, 0] = 0

    @cached_property
    def _programme(self) -> Programme:
        # Gaussian weights must not depend on y, as its rounding does.
        gaussian = self.constants.gaussian
        error = np.maximum(self.noise, EPS) if gaussian else self.noise + self.rounding
        semi_axes = np.append(np.inf, self.semi_axes[1:])
        return Programme(self.design.T, self.residual, error, self.padded, semi_axes, self.groups)

    def likely_width(self, x: Array) -> Array:
        """Estimate the enclosure's half-width at little cost, and without y. It may be NaN."""
        target = functional.value(self.terms, x, 0.0, self.depth)
        _, length = self._programme.goals(target.on_terms)
        return np.ravel(length.T + sum(self.past_depth(target, 0.0)))

    def ends(self, x: Array, x_rounding: Array, alpha: Array) -> Array:
        """Return the low and high ends. Under Gaussian noise ``alpha`` is their chance to fail."""
        ends = unbounded(x.shape[1])
        near = np.flatnonzero(~self.checked.beyond_reach(x)[0] & np.isfinite(self.rounding))
        moved = np.maximum(x_rounding, self.checked.x_rounding)
        for part in chunks(len(near), self.design.size // 32, least=1):
            some = near[part]
            target = functional.value(self.terms, x[:, some], moved[:, some], self.depth)
            ends[:, some] = intersection(ends[:, some], self._solve(target, alpha[some]))
        return ends

    def _solve(self, target: functional.Functional, alpha: Array) -> tuple[Array, Array]:
        """Let the solver propose weights for each side, and evaluate the inequality for them."""
        quantile = -special.ndtri(alpha / 2) if self.constants.gaussian else None
        w, h = self._programme.weights(target.on_terms, quantile=quantile)
        high = self._largest(target, 1, w[0], h[0], alpha)
        low = self._largest(target, -1, w[1], h[1], alpha)
        value = self.padded @ target.on_terms
        last_bits = self.evaluation_error(target)[0] + 2 * EPS * np.abs(value)
        return value - low - last_bits, value + high + last_bits

    def _largest(
        self, target: functional.Functional, sign: int, w: Array, h: Array, alpha: Array
    ) -> Array:
        """Bound sign (f - p) from above, for any rows of w and of h at all."""
        total = np.abs(w).sum(axis=1)
        # Limit |e - h|, shape (n_points, n_terms).
        errors = sign * target.on_terms.T - w @ self.design.T
        term_error = self.weights.term_error + rounding.of_sum(len(self.residual))
        mismatch = np.abs(errors - h) + EPS * np.abs(errors) + np.outer(total, term_error)
        # Limit a·h by Cauchy-Schwarz on each ellipsoid, together with the terms past the depth.
        lengths = [np.hypot.reduce(h * self.semi_axes * group, axis=1) for group in self.groups]
        bias = np.hypot(lengths, np.vstack(list(self.past_depth(target, total)))).sum(axis=0)
        if self.constants.gaussian:
            deviation = np.hypot.reduce(w * self.noise, axis=1)
            noise = deviation * folded_quantile(alpha, bias / deviation)
        else:
            noise = np.abs(w) @ self.noise
        # w·r - c·h is computed as it is, with a limit on its rounding.
        signed = w @ self.residual - h @ self.padded
        cancelled = np.abs(w) @ np.abs(self.residual) + np.abs(h) @ np.abs(self.padded)
        lost = rounding.of_sum(sum(self.design.shape) + 2) * cancelled + self.rounding * total
        return signed + (noise + bias + mismatch @ self.radii + lost) * rounding.SAFETY


def folded_quantile(alpha: Array, bias: Array) -> Array:
    """Return q such that |b + a standard normal| > bias + q has probability at most ``alpha``.

    That holds for any |b| <= ``bias``, since the far tail is then small.
    """
    far_tail = special.ndtr(special.ndtri(alpha) - 2 * np.nan_to_num(bias))
    return -special.ndtri(np.maximum(alpha - far_tail, alpha / 2))


def spare_probability(confidence: float, bias: Array, n_choices: int) -> Array:
    """Return how much of 1 - confidence a Gaussian bound with this bias over deviation leaves."""
    quantile = gaussian_quantile(confidence, n_choices)
    unused = special.ndtr(-quantile) - special.ndtr(-quantile - 2 * np.nan_to_num(bias))
    return (1 - confidence) * RESERVE / 2 + np.where(n_choices == 1, unused, 0.0)
