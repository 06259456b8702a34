"""What a fit keeps for its bound: the polynomial, the constants, and the rows or their sums."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._lstsq import rounding
from .._lstsq.qr import TriangularSystem, orthonormal_norm
from .._lstsq.samples import Rows, Totals
from .._lstsq.solution import Basis, Polynomial
from .._utils.arrays import EPS, Array, column_norms
from .._utils.chebyshev import reach
from .premises import Constants, terms_past_degree

SMALLEST = 2 * np.finfo(float).smallest_subnormal
"""Covers what underflow can take from a product."""
GAUSSIAN_PEAK = 15
"""A normal error passes this many deviations with probability 1e-50, which ``RESERVE`` covers."""
RESERVE = 1e-3
"""The share of 1 - confidence that a Gaussian bound leaves unspent."""


def gaussian_quantile(confidence: float, n_choices: int = 1) -> float:
    return -special.ndtri((1 - confidence) * (1 - RESERVE) / (2 * n_choices))


@dataclass(frozen=True)
class Sums:
    """In place of rows that are too many to keep: their triangular system's error bound.

    For a matrix Q of norm at most ``q_norm``, ``alias`` is Qᵀ times the weighted terms, and
    ``misfit`` is Qᵀ times the weighted residuals of the fit, one row a target.
    """

    alias: Array
    alias_error: Array
    misfit: Array
    q_norm: float


@dataclass(frozen=True)
class CheckedFit:
    """A fitted polynomial, with all that its bound is computed from.

    1-D arrays run over targets. Exactly one of ``rows`` and ``sums`` is there.

    ``matrix`` proposes the weights w; the bound is true whatever it holds. The terms up to
    ``depth`` are checked one by one. ``misfit_error`` limits the part of the misfit that cannot
    be checked. If the noise had a say in which of ``n_choices`` degrees was fitted, a Gaussian
    bound must hold for all of them at once. The other fields are those of the rows' totals.
    """

    polynomial: Polynomial
    constants: Constants
    n_choices: int
    matrix: Array
    depth: int
    rows: Rows | None
    sums: Sums | None
    misfit_error: Array
    total_weight: float
    noise_weight: float
    widest: float
    heaviest: Array
    y_rounding: Array
    x_rounding: float

    @property
    def peak_noise(self) -> Array:
        """The most noise that a bound allows in any one sample, for each target."""
        peak = GAUSSIAN_PEAK if self.constants.gaussian else 1
        return self.constants.noise * peak * self.widest

    def quantile(self, confidence: float) -> float:
        return gaussian_quantile(confidence, self.n_choices)

    def in_y_units(self, bound: Array) -> Array:
        """Restate a bound on the scaled y, with the rounding of p's way back to y's units."""
        offset = self.polynomial.offset[:, None]
        scale = self.polynomial.scale[:, None]
        return bound * scale + EPS * np.abs(offset) + SMALLEST

    def beyond_reach(self, x: Array) -> Array:
        """Mark, for each target, the points at or past the ellipse's end."""
        limit = np.maximum(reach(self.constants.rho) * (1 - 4 * EPS), 1 + 8 * EPS)[:, None]
        is_far = np.zeros((len(limit), x.shape[1]), bool)
        for points in x:
            if max(points.max(initial=0), -points.min(initial=0)) >= limit.min():
                is_far |= np.abs(points) >= limit
        return is_far

    def select(self, targets: Array) -> "CheckedFit":
        """Keep some of the targets."""
        sums = self.sums
        if sums is not None:
            sums = replace(sums, misfit=sums.misfit[targets])
        return replace(
            self,
            polynomial=self.polynomial.select(targets),
            constants=self.constants.take(targets),
            rows=None if self.rows is None else self.rows.rows(targets),
            sums=sums,
            misfit_error=self.misfit_error[targets],
            heaviest=self.heaviest[targets],
            y_rounding=self.y_rounding[targets],
        )


def check_fit(
    basis: Basis,
    degree: int,
    source: Rows | TriangularSystem,
    totals: Totals,
    targets: Array,
    constants: Constants,
    depth: int,
    n_choices: int = 1,
) -> CheckedFit:
    """Fit some targets at one degree, for their bound. ``source`` and ``constants`` hold all."""
    polynomial = basis.polynomial(totals, degree, targets)
    constants = constants.take(targets)
    # Terms past the depth are bounded in closed form, so check no more than rho makes worthwhile.
    depth = min(depth, degree + int(terms_past_degree(constants.rho).max()))
    rows = None
    sums = None
    misfit_error = np.zeros(len(targets))
    if isinstance(source, TriangularSystem):
        sums, misfit_error = _sums(polynomial, basis, source, targets, depth)
    else:
        rows = source.rows(targets)
    return CheckedFit(
        polynomial=polynomial,
        constants=constants,
        n_choices=n_choices,
        matrix=basis.matrix_up_to(degree),
        depth=depth,
        rows=rows,
        sums=sums,
        misfit_error=misfit_error,
        total_weight=totals.total_weight,
        noise_weight=totals.noise_weight,
        widest=totals.widest,
        heaviest=totals.heaviest[targets],
        y_rounding=(totals.y_rounding + totals.arithmetic)[targets],
        x_rounding=totals.x_rounding,
    )


def _sums(
    polynomial: Polynomial, basis: Basis, system: TriangularSystem, targets: Array, depth: int
) -> tuple[Sums, Array]:
    """Read the sums off the triangular system. Also limit each target's error in its misfit."""
    # ``coef`` has shape (n_terms, n_targets) here.
    coef = polynomial.coef.T
    n_all = basis.terms.size(depth)
    rank = basis.counts[polynomial.degree]
    q_norm = system.q_norm
    # The residuals in the system's coordinates, and what its error and rounding may hide of them.
    misfit = system.projection[:, targets] - system.rows[:, : len(coef)] @ coef
    term_norms = column_norms(system.rows[:, :n_all])
    error = system.error_at(coef, targets) + EPS * column_norms(misfit)
    error += rounding.of_sum(len(coef)) * term_norms[: len(coef)] @ np.abs(coef)
    alias_error = system.rows_error[:n_all]
    if basis.directions is not None:  # the rotation is one more step to check
        directions = basis.directions[:, :rank]
        stretch = orthonormal_norm(directions)
        lost = rounding.of_sum(len(misfit)) * np.sqrt(rank)
        alias_error = stretch * (alias_error + lost * term_norms)
        error = stretch * (error + lost * column_norms(misfit))
        q_norm = stretch * q_norm
        misfit = directions.T @ misfit
    alias = np.ascontiguousarray(basis.alias[:rank, :n_all])
    misfit = np.ascontiguousarray(misfit[:rank].T)
    return Sums(alias=alias, alias_error=alias_error, misfit=misfit, q_norm=q_norm), error
