"""The narrowest range for f(x) that the samples and the constants allow.

It is the subpackage's inequality again, with the weights w chosen for each point and each side.
For any vector h, the sum of (a_n - c_n) e_n splits into a·h - c·h + (a - c)·(e - h). Parseval
limits a·h, and e - h is only the rounding that is left if h is the e that the solver aimed at.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks
from . import functional
from .bound import Bound
from .checked_fit import RESERVE, CheckedFit, gaussian_quantile
from .interior_point import Programme, bounded_multipliers, gaussian_multipliers
from .premises import SpeedLimit, log_remainder, n_ellipsoids


class _Problem(NamedTuple):
    """The solver's programme, whose variables are ``triangle`` times the coefficients, shifted."""

    programme: Programme
    triangle: Array
    inverse_axes: Array


class Enclosure:
    """Encloses one target, on the scaled y. The checked fit must hold its rows."""

    def __init__(self, checked: CheckedFit) -> None:
        assert checked.rows is not None
        rows = checked.rows
        bound = Bound(checked)
        self.checked = checked
        self.bound = bound

        # The terms at the samples, shape (n_terms, n_rows), and the fit, padded to as many terms.
        self.design = bound.terms.design(rows.x, bound.depth)
        self.coef = np.zeros(len(self.design))
        self.coef[: bound.coef.shape[1]] = bound.coef[0]
        self.residual = rows.y[0] - self.coef @ self.design

        # ``semi_axes`` limit each |a_n|, and ``radius`` each |a_n - c_n|.
        self.semi_axes = np.exp(np.clip(bound.log_axes[0], -600, None))
        self.radius = self.semi_axes + np.abs(self.coef)
        self.radius[: bound.n_held] = bound.radius[0]

        # The rounding in a weighted sum of each term and in one residual, and each row's noise.
        self.term_error = rounding.of_term(bound.degrees) + rounding.of_sum(len(self.residual))
        fit_error = rounding.of_term(bound.degrees) + rounding.of_sum(bound.coef.shape[1])
        self.rounding = bound.sample_rounding[0] + np.abs(self.coef) @ fit_error
        self.noise = checked.constants.noise[0] * rows.profiles

        # Mark each ellipsoid's terms. They take turns, after the constant, which is in none.
        count = n_ellipsoids(bound.terms)
        n = np.arange(len(self.coef))
        is_member = ((n - 1) % count == np.arange(count)[:, None]) & (n > 0)
        self.groups = is_member.astype(float)

    @cached_property
    def _problem(self) -> _Problem:
        """Pose the solver's problem in variables that make it well conditioned."""
        # Scale the rows by their error bars and the terms by their semi-axes, and orthonormalise.
        bars = self._error_bars()
        root = np.sqrt(len(self.residual))
        inverse_axes = np.append(0, 1 / self.semi_axes[1:])
        q, triangle = np.linalg.qr(
            np.vstack([self.design.T / (root * bars[:, None]), np.diag(inverse_axes)])
        )
        data = q[: len(bars)]
        prior = q[len(bars) :]

        # Move the origin from the fit to the ridge solution.
        residual = self.residual / bars
        position = self.coef * inverse_axes
        centre = residual @ data / root - position @ prior
        programme = Programme(
            B=root * data,
            r=residual - root * data @ centre,
            P=prior,
            z=position + prior @ centre,
            groups=self.groups,
        )
        return _Problem(programme, triangle, inverse_axes)

    def _error_bars(self) -> Array:
        """Return how far the solver may let f stray from each row."""
        if self.checked.constants.gaussian:  # weights must not depend on y, as its rounding does
            return np.maximum(self.noise, EPS)
        return self.noise + self.rounding

    def _goals(self, on_terms: Array) -> Array:
        """Restate the value at each point in the solver's variables, shape (n_points, n_terms)."""
        return blas.dtrsm(1.0, self._problem.triangle, on_terms, trans_a=1).T

    def likely_width(self, x: Array) -> Array:
        """Estimate the enclosure's half-width at little cost, and without y."""
        terms = self.bound.terms
        depth = self.bound.depth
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
        programme, _, inverse_axes = self._problem
        goals = self._goals(target.on_terms)
        size = np.hypot.reduce(goals, axis=1, keepdims=True)

        # Let a solver propose multipliers for the high side and the low one.
        if self.checked.constants.gaussian:
            lam, mu = gaussian_multipliers(programme, goals / size, -special.ndtri(miss / 2))
            lam = np.array([lam, -lam])
            mu = np.array([mu, -mu])
        else:
            lam, mu = bounded_multipliers(programme, goals / size)

        # Undo the scaling, and evaluate the inequality for what was proposed.
        w = lam * size / self._error_bars()
        h = mu * size * inverse_axes
        high = self._largest(target, 1, w[0], h[0], miss)
        low = self._largest(target, -1, w[1], h[1], miss)
        value = self.coef @ target.on_terms
        last_bits = self.bound.evaluation_error(target)[0] + 2 * EPS * np.abs(value)
        return np.array([value - low - last_bits, value + high + last_bits])

    def _largest(
        self, target: functional.Functional, sign: int, w: Array, h: Array, miss: Array
    ) -> Array:
        """Bound sign (f - p) from above, for any rows of w and of h at all."""
        total = np.abs(w).sum(axis=1)
        # Limit |e - h|, shape (n_points, n_terms).
        errors = sign * target.on_terms.T - w @ self.design.T
        mismatch = np.abs(errors - h) + EPS * np.abs(errors) + np.outer(total, self.term_error)
        # Limit a·h by Cauchy-Schwarz on each ellipsoid, together with the terms past the depth.
        remainders = self._remainders(target.growth, total)
        lengths = [np.hypot.reduce(h * self.semi_axes * group, axis=1) for group in self.groups]
        bias = np.hypot(lengths, remainders).sum(axis=0)
        if self.checked.constants.gaussian:
            deviation = np.hypot.reduce(w * self.noise, axis=1)
            noise = deviation * folded_quantile(miss, bias / deviation)
        else:
            noise = np.abs(w) @ self.noise
        # w·r - c·h is computed as it is, with a limit on its rounding.
        signed = w @ self.residual - h @ self.coef
        cancelled = np.abs(w) @ np.abs(self.residual) + np.abs(h) @ np.abs(self.coef)
        lost = rounding.of_sum(sum(self.design.shape) + 2) * cancelled + self.rounding * total
        return signed + (noise + bias + mismatch @ self.radius + lost) * rounding.SAFETY

    def _remainders(self, growth: Array, total: Array | float) -> Array:
        """Limit each ellipsoid's |s e| past the depth, where |e_n| <= z^n + |w|_1."""
        terms = self.bound.terms
        depth = self.bound.depth
        constants = self.bound.constants
        z = growth if len(self.groups) > 1 else growth.max(axis=0, keepdims=True)
        log_q = np.log(constants.Q)
        growing = np.exp(log_q + log_remainder(terms, np.log(z / constants.rho), depth))
        flat = np.exp(log_q + log_remainder(terms, np.log(1.0 / constants.rho), depth))
        if terms.order == 1:  # |T_n| <= (z^n + 1) / 2
            growing = (growing + flat) / 2
        return growing + flat * total


def within_swing(
    speed_limit: SpeedLimit, rows: Rows, checked: CheckedFit, x: Array
) -> tuple[Array, Array]:
    """No value is further than twice the amplitude from f at any sample."""
    noise = checked.peak_noise
    scale = checked.polynomial.scale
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
    quantile = gaussian_quantile(confidence, n_choices)
    miss = 1 - confidence
    unused = special.ndtr(-quantile) - special.ndtr(-quantile - 2 * np.nan_to_num(bias))
    return miss * RESERVE / 2 + np.where(n_choices == 1, unused, 0.0)
