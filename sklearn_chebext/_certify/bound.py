"""The error bound of a fitted polynomial p, by the inequality that opens this subpackage.

Let f have Chebyshev coefficients a_n, and p have c_n. With e_n = L(T_n) - sum w_i T_n(x_i), the
inequality's third term is the sum of (a_n - c_n) e_n. The manual's page on the bound has the proof.

w has an entry for each sample, so it is held as a short vector u with w = Hᵀu. H is fixed, of
shape (rank, n_rows), and u has shape (rank, n_points). Nothing is assumed of how good either is.
"""

from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks, column_norms
from .._utils.chebyshev import growth
from . import functional, paper
from .checked_fit import SMALLEST, CheckedFit, Sums
from .functional import Functional
from .premises import log_remainder, log_semi_axes, n_ellipsoids, series_tail

# Derivatives and integrals take no ``confidence``. With Gaussian noise their bounds have this one.
_DEFAULT_CONFIDENCE = 0.95
# From this condition number on, w is refined, which narrows the bound and doubles its cost.
_REFINED_FROM = 1e3


class Norms(NamedTuple):
    """Limits for each column of u; the last two broadcast to (n_targets, n_points).

    ``total`` is the sum of |w_i|, and ``size`` scales the errors of ``alias``. ``noise`` is the
    sum of |w_i| times the profile, or with Gaussian noise the deviation of w·noise, for a noise
    level of 1. ``misfit`` is |w·residuals|.
    """

    total: Array
    size: Array
    noise: Array
    misfit: Array


class Weights:
    """The norms of w when the rows were not kept.

    ``alias`` is H times the terms at the samples, shape (rank, n_terms). Term n of uᵀ alias is off
    by ``alias_error[n] * size``. ``misfit`` is H times the residuals, shape (n_targets, rank).
    """

    def __init__(self, checked: CheckedFit) -> None:
        sums = cast(Sums, checked.sums)
        self.checked = checked
        self.q_norm = sums.q_norm
        self.alias = sums.alias
        self.misfit = sums.misfit
        product = rounding.of_sum(len(sums.alias)) * column_norms(sums.alias)
        self.alias_error = sums.alias_error + product

    def norms(self, u: Array) -> Norms:
        """Bound the sums by Cauchy-Schwarz, which needs no rows."""
        checked = self.checked
        length = column_norms(u)
        longest = length * self.q_norm
        shares = checked.heaviest[:, None] if checked.constants.gaussian else checked.noise_weight
        total = np.sqrt(checked.total_weight) * longest
        return Norms(total, length, np.sqrt(shares) * longest, self._misfit(u, length))

    def _misfit(self, u: Array, length: Array) -> Array:
        """Limit |w·residuals|, where ``length`` is the norm of each column of u."""
        error = self.checked.misfit_error + EPS * len(u) * column_norms(self.misfit.T)
        return np.abs(self.misfit @ u) + np.outer(error, length)


class RowWeights(Weights):
    """The norms of w when the rows were kept, which makes them sharper. ``influence`` is H."""

    def __init__(self, checked: CheckedFit) -> None:
        rows = cast(Rows, checked.rows)
        self.checked = checked
        terms = checked.polynomial.terms
        coef = checked.polynomial.coef
        fitted = slice(coef.shape[1])
        self.design = terms.design(rows.x, checked.depth)
        self.residual = rows.y - coef @ self.design[fitted]
        self.influence = checked.matrix.T @ self.design[fitted] * rows.weights
        self.alias = self.influence @ self.design.T
        self.misfit = self.residual @ self.influence.T

        # Limit the rounding in each term, in a weighted sum of it, and in one residual.
        self.term_error = rounding.of_term(terms.degrees(checked.depth))
        self.alias_error = self.term_error + rounding.of_sum(sum(self.influence.shape))
        self.residual_error = np.abs(coef) @ (
            self.term_error[fitted] + rounding.of_sum(fitted.stop)
        )
        self.largest_residual = np.abs(self.residual).max(axis=1)

        # For a noise level of 1, limit each mean of repeats and its variance. A row may serve all.
        self.profile = rows.profiles
        heaviest = checked.heaviest if np.ptp(checked.heaviest) else checked.heaviest[:1]
        self.variance = np.minimum(heaviest[:, None] / rows.weights, self.profile**2)

    def norms(self, u: Array) -> Norms:
        """Form w, and add it up."""
        checked = self.checked
        rank, n_rows = self.influence.shape
        size = np.abs(self.influence).sum(axis=1) @ np.abs(u)
        total = np.empty(len(size))
        noise = np.empty((len(self.variance), len(size)))
        for part in chunks(len(size), n_rows, least=16):
            w = np.abs(u[:, part].T @ self.influence)
            total[part] = w.sum(axis=1)
            if checked.constants.gaussian:
                noise[:, part] = np.sqrt(self.variance @ np.square(w, out=w).T)
            else:
                noise[:, part] = w @ self.profile
        # Allow for the rounding in forming w, and in the residuals.
        lost = rounding.of_sum(rank) * size
        total += lost
        misfit = self._misfit(u, column_norms(u)) + np.outer(self.residual_error, total)
        misfit += np.outer(rounding.of_sum(n_rows + rank) * self.largest_residual, size)
        return Norms(total, size, noise + lost * checked.widest, misfit)


class Bound:
    """The bound of one fit, on the scaled y, with all that does not depend on the point."""

    def __init__(self, checked: CheckedFit) -> None:
        polynomial = checked.polynomial
        self.checked = checked
        self.constants = checked.constants
        self.coef = polynomial.coef
        self.degree = polynomial.degree
        self.terms = polynomial.terms
        self.depth = checked.depth
        self.degrees = self.terms.degrees(self.depth)
        self.rate = np.log(self.constants.rho)[:, None]
        self.log_axes = log_semi_axes(self.terms, self.constants, self.depth)
        self.weights: Any = RowWeights(checked) if checked.rows else Weights(checked)
        self.matrix = checked.matrix
        condition = np.sqrt(checked.total_weight) * np.linalg.norm(self.matrix)
        self.n_refinements = 2 if condition > _REFINED_FROM else 0
        # The data hold a_n near c_n for the first terms, and Parseval's sum holds the others.
        self.n_fitted, rank = self.matrix.shape
        self.n_held = rank if rank == self.n_fitted else 1
        self.radius, self.sample_rounding = self._hold_coefficients()

    def of(self, target: Functional, quantile: float) -> Array:
        """Bound |L(f) - L(p)|, with L(p) as computed; shape (n_targets, n_points)."""
        # Where squares could overflow, bound a multiple of L by a power of two.
        shrink: Array | float = 1.0
        shrunk = target
        if self.depth * np.log2(target.growth.max()) >= 256:
            shrink = 2.0 ** -np.floor(self.degree * np.log2(target.growth.max(axis=0)))
            shrunk = replace(target, on_terms=target.on_terms * shrink, size=target.size * shrink)

        errors, norms = self._propose(shrunk.on_terms)
        level = self.constants.noise * (quantile if self.constants.gaussian else 1)
        noise = level[:, None] * norms.noise + np.outer(self.sample_rounding, norms.total)
        bound = (
            norms.misfit  # w·r
            + noise  # w·noise
            + self._fitted_terms(errors, norms)  # the third term, up to the degree
            + self._omitted_terms(errors, norms, shrunk)
        )
        bound = bound / shrink + self.evaluation_error(target)
        return np.where(np.isnan(bound), np.inf, bound * rounding.SAFETY)

    def at(self, x: Array, x_rounding: Array | float, quantile: float) -> Array:
        """Bound |f - p| at the points x."""
        bound = np.empty((len(self.coef), x.shape[1]))
        moved = np.broadcast_to(np.maximum(x_rounding, self.checked.x_rounding), x.shape)
        for part in chunks(x.shape[1], len(self.degrees) + len(bound)):
            target = functional.value(self.terms, x[:, part], moved[:, part], self.depth)
            bound[:, part] = self.of(target, quantile)
        bound[self.checked.beyond_reach(x)] = np.inf
        return bound

    def of_paper(self, x: Array, x_rounding: Array | float) -> Array:
        """Return the paper's bound. That takes exact arithmetic, so ours is a floor under it."""
        checked = self.checked
        rho, Q, noise, gaussian = astuple(self.constants)
        sigma = 1 / np.linalg.norm(self.matrix, 2)
        n_choices = checked.n_choices
        noise = noise * (np.sqrt(checked.heaviest * n_choices) if gaussian else checked.widest)
        constants = rho[:, None], Q[:, None], noise[:, None], gaussian
        far = np.where(np.abs(x[0]) > 1, np.abs(x[0]), 0)
        theirs = paper.error_bound(far, self.degree, checked.total_weight, sigma, *constants)
        return np.fmax(theirs, self.at(x, x_rounding, np.sqrt(n_choices)))

    def _propose(self, on_terms: Array) -> tuple[Array, Norms]:
        """Take the least-squares weights, or near them. Return their errors e_n and their norms."""
        alias = self.weights.alias.T
        fitted = slice(self.n_fitted)
        u = self.matrix.T @ on_terms[fitted]
        for _ in range(self.n_refinements):
            u += self.matrix.T @ (on_terms[fitted] - alias[fitted] @ u)
        errors = alias @ u
        return np.subtract(on_terms, errors, out=errors), self.weights.norms(u)

    def _fitted_terms(self, errors: Array, norms: Norms) -> Array:
        """Bound the sum of (a_n - c_n) e_n over the held terms, and of c_n e_n over the others."""
        held = slice(self.n_held)
        loose = slice(self.n_held, self.n_fitted)
        radius = self.radius[:, held]
        coef = self.coef[:, loose]
        unseen = np.hstack([radius, np.abs(coef)]) @ self.weights.alias_error[: self.n_fitted]
        total = np.outer(unseen, norms.size) + radius @ np.abs(errors[held])
        if coef.size:
            total += np.abs(coef @ errors[loose])
            total += rounding.of_sum(coef.shape[1]) * np.abs(coef) @ np.abs(errors[loose])
        return total

    def _omitted_terms(self, errors: Array, norms: Norms, target: Functional) -> Array:
        """Bound the sum of a_n e_n over the other terms, by Cauchy-Schwarz on each ellipsoid."""
        # Sizes are relative to the largest s_n, or to the remainder if that is larger.
        logs = self.log_axes[:, self.n_held :]
        log_unit = np.hstack([logs, self._log_rest(0.0)]).max(axis=1, keepdims=True)
        # Underflow would drop a term that a large e_n makes count.
        squares = np.exp(np.maximum(2 * (logs - log_unit), -700))
        count = n_ellipsoids(self.terms)
        unseen = np.sqrt(count * squares @ self.weights.alias_error[self.n_held :] ** 2)
        total = np.outer(unseen, norms.size)
        for group, rest in enumerate(self.past_depth(target, norms.total, log_unit)):
            members = errors[self.n_held + group :: count]
            total += np.sqrt(squares[:, group::count] @ members**2 + rest**2)
        return np.exp(log_unit) * total

    def past_depth(self, target: Functional, total: Any, log_unit: Any = 0.0) -> Iterator[Array]:
        """Limit each ellipsoid's |s e| past the depth, in units of exp(``log_unit``).

        There |e_n| <= |L(T_n)| + |w|_1, and ``total`` limits |w|_1.
        """
        flat = np.exp(self._log_rest(0.0) - log_unit)
        is_additive = self.terms.order == 1
        for z in target.growth if is_additive else [target.growth.max(axis=0)]:
            rest = np.exp(self._log_rest(np.log(z), target.power) + np.log(target.size) - log_unit)
            if is_additive and not target.power:  # |T_n| <= (z^n + 1) / 2
                rest = (rest + flat * target.size) / 2
            yield rest + flat * total

    def _log_rest(self, log_z: Any, power: int = 0) -> Array:
        """Return the log of a limit on |s_n n^power z^n| over one ellipsoid, past the depth."""
        log_q = np.log(self.constants.Q)[:, None]
        return log_q + log_remainder(self.terms, log_z - self.rate, self.depth, power)

    def evaluation_error(self, target: Functional) -> Array:
        """Bound the effect of errors in L(T_n), on L(p) and on the e_n, and of summing L(p)."""
        # Limit each |a_n| and |c_n|, and add the limits up by degree.
        k = np.arange(self.degree + 1.0)
        sizes = np.add.reduceat(
            np.abs(self.coef) + self.radius, self.degrees.searchsorted(k), axis=1
        )
        sizes *= np.maximum(k, 1) ** target.power
        z = target.growth.max(axis=0)
        plain, steep = [sizes, sizes * k**2] @ polyvander(z, self.degree).T
        error = target.error + EPS * (self.n_fitted + 2) * target.size
        moved = target.moved + 4 * rounding.of_term(1) * target.size
        # For the omitted terms up to the depth, z^n <= z^(degree + 1) rho^(n - degree - 1).
        degrees = self.degrees[self.n_fitted :]
        logs = self.log_axes[:, self.n_fitted :] + (degrees - self.degree - 1) * self.rate
        tail = np.exp(logs) @ degrees ** (target.power + 2.0)
        tail = np.exp(np.log(tail)[:, None] + (self.degree + 1) * np.log(z))
        return error * (plain + tail) + moved * (steep + tail)

    def _hold_coefficients(self) -> tuple[Array, Array]:
        """Limit |a_n - c_n| for the fitted terms, and the error that rounding puts in a sample.

        The same identity serves, with a coefficient as L. It has the limits on both sides, so
        any true limits give better ones. A rounded x moves a sample by up to |f'|, which is at
        most the sum of n² |a_n|.
        """
        checked = self.checked
        terms = self.terms
        constants = self.constants
        x_rounding = checked.x_rounding
        n_terms = self.n_fitted
        degrees = self.degrees[:n_terms]
        steepness = degrees**2 * growth(1 + x_rounding) ** degrees
        noise = checked.peak_noise + checked.y_rounding
        whole_slope, tail_slope = series_tail(
            terms, constants, np.array([[0], [self.degree]]), 2, x_rounding
        )
        radius = np.exp(self.log_axes[:, :n_terms]) + np.abs(self.coef)
        # |a_0| <= |y_i| + its error + the rest of the series, and the scaled y is below 2.
        rest = series_tail(terms, constants, 0, 0, x_rounding)
        radius[:, 0] = 2 + noise + rest + np.abs(self.coef[:, 0])
        if self.n_held < n_terms:
            return radius, checked.y_rounding + x_rounding * whole_slope

        # Apply the inequality with each coefficient as L.
        errors, norms = self._propose(np.eye(len(self.degrees), n_terms))
        slope = np.abs(self.coef) @ steepness + tail_slope
        sample = noise + x_rounding * slope + series_tail(terms, constants, self.degree)
        base = norms.misfit + np.outer(sample, norms.total)
        loop = np.abs(errors[:n_terms]) + np.outer(self.weights.alias_error[:n_terms], norms.size)
        loop += np.outer(x_rounding * steepness, norms.total)
        # The limits obey radius <= base + radius @ loop. If that contracts, it has a fixed point.
        contraction = loop.sum(axis=0).max()
        if contraction < 0.99:
            radius = np.fmin(radius, base.max(axis=1, keepdims=True) / (1 - contraction))
        for _ in range(3):
            radius = np.fmin(radius, (base + radius @ loop) * rounding.SAFETY)
        slope = np.fmin(slope + radius @ steepness, whole_slope)
        return radius, checked.y_rounding + x_rounding * slope


def value_bound(
    checked: CheckedFit, x: Array, x_rounding: Array | float, confidence: float
) -> Array:
    """Bound |f - p| at the points x, in y's units."""
    return checked.in_y_units(Bound(checked).at(x, x_rounding, checked.quantile(confidence)))


def apply_functional(
    checked: CheckedFit,
    make: Callable[[Array, Array, int], Functional],
    x: Array,
    x_rounding: Array,
    factor: float,
) -> tuple[Array, Array]:
    """Return a derivative or an integral of p times ``factor``, and its bound."""
    scaled_bound = Bound(checked)
    quantile = checked.quantile(_DEFAULT_CONFIDENCE)
    coef = checked.polynomial.coef
    scale = checked.polynomial.scale[:, None]
    offset = checked.polynomial.offset[:, None]
    value, bound = np.empty((2, len(coef), x.shape[1]))
    for part in chunks(x.shape[1], checked.depth + len(coef)):
        target = make(x[:, part], x_rounding[:, part], checked.depth)
        # p is the scaled series plus the offset, which is a multiple of the first term.
        of_series = scale * (coef @ target.on_terms[: coef.shape[1]])
        of_offset = offset * target.on_terms[0]
        value[:, part] = of_series + of_offset
        lost = 2 * EPS * (np.abs(of_series) + np.abs(of_offset)) + np.abs(offset) * target.error
        bound[:, part] = scale * scaled_bound.of(target, quantile) + lost
    return value * factor, bound * factor + SMALLEST
