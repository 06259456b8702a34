"""The narrowest range for f(x) that the samples and the constants allow.

It is the subpackage's inequality again, with the weights w chosen for each point and each side.
For any vector h, the sum of (a_n - c_n) e_n splits into a·h - c·h + (a - c)·(e - h). Parseval
limits a·h, and e - h is only the rounding that is left if h is the e that was meant.
"""

from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import blas

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks
from . import functional
from .bound import RESERVE, Bound, gaussian_quantile
from .checked_fit import CheckedFit
from .interior_point import Programme, bounded_multipliers, gaussian_multipliers
from .premises import SpeedLimit, log_remainder, n_ellipsoids


class Enclosure:
    """For one target, on the scaled y. The certificate must hold its rows."""

    def __init__(self, checked: CheckedFit) -> None:
        assert checked.rows is not None
        rows, self.bound = checked.rows, Bound(checked)
        self.checked, terms, bound = checked, self.bound.terms, self.bound
        self.design = terms.design(rows.x, bound.depth)
        self.coef = np.zeros(len(self.design))
        self.coef[: bound.coef.shape[1]] = bound.coef[0]
        self.residual = rows.y[0] - self.coef @ self.design
        self.term_error = rounding.of_term(bound.degrees) + rounding.of_sum(len(self.residual))
        self.semi_axes = np.exp(np.clip(bound.log_axes[0], -600, None))
        self.radius = self.semi_axes + np.abs(self.coef)
        self.radius[: bound.n_held] = bound.radius[0]
        self.rounding = bound.sample_rounding[0] + np.abs(self.coef) @ (
            rounding.of_term(bound.degrees) + rounding.of_sum(bound.coef.shape[1])
        )
        self.noise = checked.constants.noise[0] * rows.profiles
        count, n = n_ellipsoids(terms), np.arange(len(self.coef))
        self.groups = ((n - 1) % count == np.arange(count)[:, None]) * (n > 0) * 1.0

    @cached_property
    def _scaled(self) -> tuple[Programme, Array, Array]:
        """Pose the problem in variables that make it round, about the ridge solution."""
        bars, root = self._bars(), np.sqrt(len(self.residual))
        inverse_axes = np.append(0, 1 / self.semi_axes[1:])
        q, r = np.linalg.qr(
            np.vstack([self.design.T / (root * bars[:, None]), np.diag(inverse_axes)])
        )
        data, prior = q[: len(bars)], q[len(bars) :]
        residual, place = self.residual / bars, self.coef * inverse_axes
        centre = residual @ data / root - place @ prior
        programme = Programme(
            root * data, residual - root * data @ centre, prior, place + prior @ centre, self.groups
        )
        return programme, r, inverse_axes

    def _bars(self) -> Array:
        """Gaussian weights must not depend on y, as its rounding does."""
        return (
            np.maximum(self.noise, EPS)
            if self.checked.constants.gaussian
            else self.noise + self.rounding
        )

    def _goals(self, on_terms: Array) -> Array:
        return blas.dtrsm(1.0, self._scaled[1], on_terms, trans_a=1).T

    def likely_width(self, x: Array) -> Array:
        """Estimate the enclosure's half-width at little cost, and without y."""
        terms, depth = self.bound.terms, self.bound.depth
        target = functional.value(terms, x, 0.0, depth)
        width = np.hypot.reduce(self._goals(target.on_terms), axis=1)
        width += self._remainders(target.growth, 0.0).sum(axis=0)
        return np.where(np.isnan(width), np.inf, width)

    def at(self, x: Array, x_rounding: Array, miss: Array) -> Array:
        """Return the low and high ends. With Gaussian noise each point may ``miss`` so often."""
        ends = np.outer([-np.inf, np.inf], np.ones(x.shape[1]))
        near = np.flatnonzero(~self.checked.beyond_reach(x)[0] & np.isfinite(self.rounding))
        moved = np.maximum(x_rounding, self.checked.x_rounding)
        for part in chunks(len(near), self.design.size // 32, least=1):
            some = near[part]
            found = self._solve(x[:, some], moved[:, some], miss[some])
            ends[:, some] = np.where(np.isnan(found), ends[:, some], found)
        return ends

    def _solve(self, x: Array, x_rounding: Array, miss: Array) -> Array:
        target = functional.value(self.bound.terms, x, x_rounding, self.bound.depth)
        (programme, _, inverse_axes), goals = self._scaled, self._goals(target.on_terms)
        size = np.hypot.reduce(goals, axis=1, keepdims=True)
        if self.checked.constants.gaussian:
            lam, mu = gaussian_multipliers(programme, goals / size, -special.ndtri(miss / 2))
            lam, mu = np.array([lam, -lam]), np.array([mu, -mu])
        else:
            lam, mu = bounded_multipliers(programme, goals / size)
        w, meant = lam * size / self._bars(), mu * size * inverse_axes
        high, low = (self._largest(target, s, w[k], meant[k], miss) for k, s in enumerate((1, -1)))
        value = self.coef @ target.on_terms
        last_bits = self.bound.evaluation_error(target)[0] + 2 * EPS * np.abs(value)
        return np.array([value - low - last_bits, value + high + last_bits])

    def _largest(
        self, target: functional.Functional, sign: int, w: Array, meant: Array, miss: Array
    ) -> Array:
        """Bound sign (f - p) from above, for any rows of w and of h at all."""
        total = np.abs(w).sum(axis=1)
        errors = sign * target.on_terms.T - w @ self.design.T
        left = np.abs(errors - meant) + EPS * np.abs(errors) + np.outer(total, self.term_error)
        remainders = self._remainders(target.growth, total)
        lengths = [np.hypot.reduce(meant * self.semi_axes * group, axis=1) for group in self.groups]
        bias = np.hypot(lengths, remainders).sum(axis=0)
        if self.checked.constants.gaussian:
            deviation = np.hypot.reduce(w * self.noise, axis=1)
            noise = deviation * folded_quantile(miss, bias / deviation)
        else:
            noise = np.abs(w) @ self.noise
        signed = w @ self.residual - meant @ self.coef
        cancelled = np.abs(w) @ np.abs(self.residual) + np.abs(meant) @ np.abs(self.coef)
        lost = rounding.of_sum(sum(self.design.shape) + 2) * cancelled + self.rounding * total
        return signed + (noise + bias + left @ self.radius + lost) * rounding.SAFETY

    def _remainders(self, growth: Array, total: Array | float) -> Array:
        """Limit each ellipsoid's |s e| past the depth, where |e_n| <= z^n + |w|_1."""
        terms, depth, constants = self.bound.terms, self.bound.depth, self.bound.constants
        z = growth if len(self.groups) > 1 else growth.max(axis=0, keepdims=True)
        growing, flat = (
            np.exp(np.log(constants.Q) + log_remainder(terms, np.log(rate / constants.rho), depth))
            for rate in (z, 1.0)
        )
        return (growing if terms.order > 1 else (growing + flat) / 2) + flat * total


def within_swing(
    speed_limit: SpeedLimit, rows: Rows, checked: CheckedFit, x: Array
) -> tuple[Array, Array]:
    """No value is further than twice the amplitude from f at any sample."""
    noise, scale = checked.peak_noise, checked.polynomial.scale
    # A sample may truly lie before the left edge, where a damped mode is larger.
    size = speed_limit.size_at(np.minimum(x, -1 - checked.x_rounding))
    swing = 2 * size / scale + noise + checked.y_rounding + 2 * EPS
    return rows.y.max() - swing * rounding.SAFETY, rows.y.min() + swing * rounding.SAFETY


def folded_quantile(miss: Array, bias: Array) -> Array:
    """Return q such that |b + a standard normal| > bias + q has probability at most ``miss``.

    That holds for any |b| <= ``bias``, since the far tail is then small.
    """
    far_tail = special.ndtr(special.ndtri(miss) - 2 * np.nan_to_num(bias))
    return -special.ndtri(np.maximum(miss - far_tail, miss / 2))


def spare_probability(confidence: float, bias: Array, n_choices: int) -> Array:
    """Return how much of 1 - confidence a Gaussian bound with this bias over deviation leaves."""
    quantile, miss = gaussian_quantile(confidence, n_choices), 1 - confidence
    unused = special.ndtr(-quantile) - special.ndtr(-quantile - 2 * np.nan_to_num(bias))
    return miss * RESERVE / 2 + unused * (n_choices == 1)
