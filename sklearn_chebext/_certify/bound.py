"""The error bound of a fitted polynomial p, by the inequality that opens this subpackage.

Let f have Chebyshev coefficients a_n, and p have c_n. With e_n = L(T_n) - sum w_i T_n(x_i), the
inequality's third term is the sum of (a_n - c_n) e_n. The manual's page on the bound has the proof.

w has an entry for each sample, so it is held as a short vector u with w = Hᵀu. H is fixed, of
shape (rank, n_rows), and u has shape (rank, n_points). Nothing is assumed of how good either is.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks, column_norms
from .._utils.chebyshev import growth
from . import functional, paper
from .checked_fit import SMALLEST, CheckedFit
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


@dataclass(frozen=True)
class Weights:
    """What the norms need when the rows were not kept.

    ``alias`` is H times the terms at the samples, shape (rank, n_terms). Term n of uᵀ alias is off
    by ``alias_error[n] * size``. ``misfit`` is H times the residuals, shape (n_targets, rank).
    """

    checked: CheckedFit
    alias: Array
    alias_error: Array
    misfit: Array

    def norms(self, u: Array) -> Norms:
        """Bound the sums by Cauchy-Schwarz, which needs no rows."""
        checked = self.checked
        length = column_norms(u)
        assert checked.sums is not None
        longest = length * checked.sums.q_norm
        shares = checked.heaviest[:, None] if checked.constants.gaussian else checked.noise_weight
        total = np.sqrt(checked.total_weight) * longest
        noise = np.sqrt(shares) * longest
        return Norms(total, length, noise, self._misfit(u, length))

    def _misfit(self, u: Array, length: Array) -> Array:
        """Limit |w·residuals|, where ``length`` is the norm of each column of u."""
        error = self.checked.misfit_error + EPS * len(u) * column_norms(self.misfit.T)
        return np.abs(self.misfit @ u) + error[:, None] * length


@dataclass(frozen=True)
class RowWeights(Weights):
    """What the norms need when the rows were kept, which makes them sharper.

    ``influence`` is H itself. ``profile`` and ``variance`` are each row's noise for a level of 1.
    The last two fields hold each target's largest residual, and the error in computing one.
    """

    influence: Array
    profile: Array
    variance: Array
    largest_residual: Array
    residual_error: Array

    def norms(self, u: Array) -> Norms:
        """Form w, and add it up."""
        checked = self.checked
        rank, n_rows = self.influence.shape
        size = np.abs(self.influence).sum(axis=1) @ np.abs(u)
        total = np.empty(u.shape[1])
        noise = np.empty((len(self.variance), u.shape[1]))
        for part in chunks(u.shape[1], n_rows, least=16):
            w = np.abs(u[:, part].T @ self.influence)
            total[part] = w.sum(axis=1)
            if checked.constants.gaussian:
                noise[:, part] = np.sqrt(self.variance @ np.square(w, out=w).T)
            else:
                noise[:, part] = w @ self.profile
        # Allow for the rounding in forming w, and in the residuals.
        lost = rounding.of_sum(rank) * size
        total += lost
        misfit = self._misfit(u, column_norms(u)) + self.residual_error[:, None] * total
        misfit += rounding.of_sum(n_rows + rank) * self.largest_residual[:, None] * size
        return Norms(total, size, noise + lost * checked.widest, misfit)


def _weights_of(checked: CheckedFit) -> Weights:
    sums = checked.sums
    if sums is None:
        assert checked.rows is not None
        return _from_rows(checked, checked.rows)
    product = rounding.of_sum(len(sums.alias)) * column_norms(sums.alias)
    return Weights(checked, sums.alias, sums.alias_error + product, sums.misfit)


def _from_rows(checked: CheckedFit, rows: Rows) -> RowWeights:
    terms = checked.polynomial.terms
    coef = checked.polynomial.coef
    matrix = checked.matrix
    design = terms.design(rows.x, checked.depth)
    term_error = rounding.of_term(terms.degrees(checked.depth))
    weight = rows.weights
    profile = rows.profiles
    influence = matrix.T @ design[: len(matrix)] * weight
    residual = rows.y - coef @ design[: len(matrix)]
    return RowWeights(
        checked,
        alias=influence @ design.T,
        alias_error=term_error + rounding.of_sum(sum(influence.shape)),
        misfit=residual @ influence.T,
        influence=influence,
        profile=profile,
        variance=_row_variance(checked, weight, profile),
        largest_residual=np.abs(residual).max(axis=1),
        residual_error=np.abs(coef) @ (term_error[: len(matrix)] + rounding.of_sum(len(matrix))),
    )


def _row_variance(checked: CheckedFit, weight: Array, profile: Array) -> Array:
    """Limit the variance of each mean of repeats, for a noise level of 1; one row may serve all."""
    heaviest = checked.heaviest
    if not checked.constants.gaussian or np.all(heaviest == heaviest[0]):
        heaviest = heaviest[:1]
    return np.minimum(heaviest[:, None] / weight, profile**2)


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
        self.weights = _weights_of(checked)
        matrix = checked.matrix
        condition = np.sqrt(checked.total_weight) * np.linalg.norm(matrix)
        self.n_refinements = 2 if condition > _REFINED_FROM else 0
        self.log_axes = log_semi_axes(self.terms, self.constants, self.depth)
        # The data hold a_n near c_n for the first terms, and Parseval's sum holds the others.
        self.n_held = len(matrix) if matrix.shape[0] == matrix.shape[1] else 1
        self.radius, self.sample_rounding = self._hold_coefficients()

    def of(self, target: Functional, quantile: float) -> Array:
        """Bound |L(f) - L(p)|, with L(p) as computed; shape (n_targets, n_points)."""
        shrink = self._against_overflow(target)
        u, errors = self._propose(target.on_terms if shrink is None else target.on_terms * shrink)
        norms = self.weights.norms(u)
        bound = (
            norms.misfit  # w·r
            + self._noise(norms, quantile)  # w·noise
            + self._fitted_terms(errors, norms)  # the third term, up to the degree
            + self._omitted_terms(errors, norms, target, 1.0 if shrink is None else shrink)
        )
        bound = (bound if shrink is None else bound / shrink) + self.evaluation_error(target)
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
        sigma = 1 / np.linalg.norm(checked.matrix, 2)
        n_choices = checked.n_choices
        noise = noise * (np.sqrt(checked.heaviest * n_choices) if gaussian else checked.widest)
        constants = rho[:, None], Q[:, None], noise[:, None], gaussian
        far = np.where(np.abs(x[0]) > 1, np.abs(x[0]), 0)
        theirs = paper.error_bound(far, self.degree, checked.total_weight, sigma, *constants)
        return np.fmax(theirs, self.at(x, x_rounding, np.sqrt(n_choices)))

    def _against_overflow(self, target: Functional) -> Array | None:
        """Return a power of two for each point that keeps squares finite, if any needs one."""
        if self.depth * np.log2(target.growth.max()) < 256:
            return None
        return 2.0 ** -np.floor(self.degree * np.log2(target.growth.max(axis=0)))

    def _propose(self, on_terms: Array) -> tuple[Array, Array]:
        """Return u for the least-squares weights, or near them, and their errors e_n."""
        matrix = self.checked.matrix
        alias = self.weights.alias
        fitted = on_terms[: len(matrix)]
        u = matrix.T @ fitted
        for _ in range(self.n_refinements):
            u += matrix.T @ (fitted - alias[:, : len(matrix)].T @ u)
        errors = alias.T @ u
        return u, np.subtract(on_terms, errors, out=errors)

    def _noise(self, norms: Norms, quantile: float) -> Array:
        level = self.constants.noise * (quantile if self.constants.gaussian else 1)
        return level[:, None] * norms.noise + self.sample_rounding[:, None] * norms.total

    def _fitted_terms(self, errors: Array, norms: Norms) -> Array:
        """Bound the sum of (a_n - c_n) e_n over the held terms, and of c_n e_n over the others."""
        held = slice(self.n_held)
        loose = slice(self.n_held, self.coef.shape[1])
        alias_error = self.weights.alias_error
        coef = self.coef[:, loose]
        unseen = self.radius @ alias_error[held] + np.abs(coef) @ alias_error[loose]
        total = unseen[:, None] * norms.size
        if coef.size:
            total += np.abs(coef @ errors[loose])
            total += rounding.of_sum(coef.shape[1]) * np.abs(coef) @ np.abs(errors[loose])
        return total + self.radius @ np.abs(errors[held], out=errors[held])

    def _omitted_terms(
        self, errors: Array, norms: Norms, target: Functional, shrink: Array | float
    ) -> Array:
        """Bound the sum of a_n e_n over the other terms, by Cauchy-Schwarz on each ellipsoid."""
        rate = np.log(self.constants.rho)[:, None]
        log_q = np.log(self.constants.Q)[:, None]
        logs = self.log_axes[:, self.n_held :]
        count = n_ellipsoids(self.terms)
        # Past the depth, |e_n| <= |L(T_n)| + |w|_1. Sizes are relative to the largest s_n.
        log_flat = log_q + log_remainder(self.terms, -rate, self.depth)
        lead = np.maximum(logs.max(axis=1, keepdims=True, initial=-np.inf), log_flat)
        # Underflow would drop a term that a large e_n makes count.
        squares = np.exp(np.maximum(2 * (logs - lead), -700))
        flat = np.exp(log_flat - lead)
        log_z = np.log(target.growth if count > 1 else target.growth.max(axis=0, keepdims=True))
        size = np.log(target.size * shrink)
        total = np.zeros((len(rate), errors.shape[1]))
        for group in range(count):
            members = slice(self.n_held + group, None, count)
            log_rest = log_remainder(self.terms, log_z[group] - rate, self.depth, target.power)
            rest = np.exp(log_q + log_rest + size - lead)
            if self.terms.order == 1 and not target.power:  # |T_n| <= (z^n + 1) / 2
                rest = (rest + flat * target.size * shrink) / 2
            rest += flat * norms.total
            total += np.sqrt(squares[:, group::count] @ errors[members] ** 2 + rest**2)
        unseen = np.sqrt(count * squares @ self.weights.alias_error[self.n_held :] ** 2)
        return np.exp(lead) * (total + unseen[:, None] * norms.size)

    def evaluation_error(self, target: Functional) -> Array:
        """Bound the effect of errors in L(T_n), on L(p) and on the e_n, and of summing L(p)."""
        n_terms = self.coef.shape[1]
        k = np.arange(self.degree + 1.0)
        starts = np.searchsorted(self.degrees, k)
        # Limit each |a_n| and |c_n|, and add the limits up by degree.
        loose = slice(self.n_held, n_terms)
        loose_radius = np.exp(self.log_axes[:, loose]) + np.abs(self.coef[:, loose])
        limits = np.abs(self.coef) + np.hstack([self.radius, loose_radius])
        sizes = np.add.reduceat(limits, starts, axis=1) * np.maximum(k, 1) ** target.power
        z = target.growth.max(axis=0)
        powers = np.empty((len(k), len(z)))
        powers[0] = 1
        for lower, higher in pairwise(powers):
            np.multiply(lower, z, out=higher)
        plain, steep = np.split(np.vstack([sizes, sizes * k**2]) @ powers, 2)
        error = target.error + EPS * (n_terms + 2) * target.size
        moved = target.moved + 4 * rounding.of_term(1) * target.size
        # For the omitted terms up to the depth, z^n <= z^(degree + 1) rho^(n - degree - 1).
        degrees = self.degrees[n_terms:]
        log_z = np.log(z)
        rate = np.log(self.constants.rho)[:, None]
        logs = self.log_axes[:, n_terms:] + (degrees - self.degree - 1) * rate
        tail = np.exp(logs) @ degrees ** (target.power + 2.0)
        tail = np.exp(np.log(tail)[:, None] + (self.degree + 1) * log_z)
        return error * (plain + tail) + moved * (steep + tail)

    def _hold_coefficients(self) -> tuple[Array, Array]:
        """Limit |a_n - c_n| for the held terms, and the error that rounding puts in a sample.

        The same identity serves, with a coefficient as L. It has the limits on both sides, so
        any true limits give better ones. A rounded x moves a sample by up to |f'|, which is at
        most the sum of n² |a_n|.
        """
        checked = self.checked
        terms = self.terms
        constants = self.constants
        x_rounding = checked.x_rounding
        n_terms = self.coef.shape[1]
        steepness = self.degrees[:n_terms] ** 2 * growth(1 + x_rounding) ** self.degrees[:n_terms]
        noise = checked.peak_noise
        whole_slope, tail_slope = series_tail(
            terms, constants, np.array([[0], [self.degree]]), 2, x_rounding
        )
        radius = np.exp(self.log_axes[:, :n_terms]) + np.abs(self.coef)
        # |a_0| <= |y_i| + its error + the rest of the series, and the scaled y is below 2.
        rest = series_tail(terms, constants, 0, 0, x_rounding)
        radius[:, 0] = 2 + noise + checked.y_rounding + rest + np.abs(self.coef[:, 0])
        if self.n_held < n_terms:
            return radius[:, :1], checked.y_rounding + x_rounding * whole_slope

        # Apply the inequality with each coefficient as L.
        u, errors = self._propose(np.eye(len(self.degrees), n_terms))
        norms = self.weights.norms(u)
        slope = np.abs(self.coef) @ steepness + tail_slope
        sample = noise + checked.y_rounding + x_rounding * slope
        sample += series_tail(terms, constants, self.degree)
        base = norms.misfit + sample[:, None] * norms.total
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
