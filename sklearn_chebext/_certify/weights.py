"""Weights w on the samples, and the sums over them that the bound's inequality needs.

A vector u stands for w = Hᵀu, with H fixed. Nothing is assumed of how good H or u is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks, column_norms

if TYPE_CHECKING:
    from .certificate import Certificate, Sums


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
    """``alias`` is H times the terms. Term n of uᵀ alias is off by ``alias_error[n] * size``."""

    certificate: Certificate
    alias: Array
    alias_error: Array
    misfit: Array

    def norms(self, u: Array) -> Norms:
        """Bound the sums by Cauchy-Schwarz, which needs no rows."""
        certificate, length = self.certificate, column_norms(u)
        assert certificate.sums is not None
        longest = length * certificate.sums.q_norm
        shares = (
            certificate.heaviest[:, None]
            if certificate.constants.gaussian
            else certificate.noise_weight
        )
        total, noise = np.sqrt(certificate.total_weight) * longest, np.sqrt(shares) * longest
        return Norms(total, length, noise, self._misfit(u, length))

    def _misfit(self, u: Array, length: Array) -> Array:
        error = self.certificate.misfit_error + EPS * len(u) * column_norms(self.misfit.T)
        return np.abs(self.misfit @ u) + error[:, None] * length


@dataclass(frozen=True)
class RowWeights(Weights):
    """H itself, with the largest residual of each target and the error in computing one."""

    influence: Array
    profile: Array
    variance: Array
    largest_residual: Array
    residual_error: Array

    def norms(self, u: Array) -> Norms:
        """Form w, and add it up."""
        certificate, (rank, n_rows) = self.certificate, self.influence.shape
        size = np.abs(self.influence).sum(axis=1) @ np.abs(u)
        total, noise = np.empty(u.shape[1]), np.empty((len(self.variance), u.shape[1]))
        for part in chunks(u.shape[1], n_rows, least=16):
            w = np.abs(u[:, part].T @ self.influence)
            total[part] = w.sum(axis=1)
            if certificate.constants.gaussian:
                noise[:, part] = np.sqrt(self.variance @ np.square(w, out=w).T)
            else:
                noise[:, part] = w @ self.profile
        lost = rounding.of_sum(rank) * size
        total += lost
        misfit = self._misfit(u, column_norms(u)) + self.residual_error[:, None] * total
        misfit += rounding.of_sum(n_rows + rank) * self.largest_residual[:, None] * size
        return Norms(total, size, noise + lost * certificate.widest, misfit)


def weights_of(certificate: Certificate) -> Weights:
    if (sums := certificate.sums) is not None:
        return _from_sums(certificate, sums)
    assert certificate.rows is not None
    return _from_rows(certificate, certificate.rows)


def _from_sums(certificate: Certificate, sums: Sums) -> Weights:
    product = rounding.of_sum(len(sums.alias)) * column_norms(sums.alias)
    return Weights(certificate, sums.alias, sums.alias_error + product, sums.misfit)


def _from_rows(certificate: Certificate, rows: Rows) -> RowWeights:
    terms, coef = certificate.polynomial.terms, certificate.polynomial.coef
    matrix = certificate.matrix
    design = terms.design(rows.x, certificate.depth)
    term_error = rounding.of_term(terms.degrees(certificate.depth))
    weight, profile = rows.weights, rows.profiles
    influence = matrix.T @ design[: len(matrix)] * weight
    residual = rows.y - coef @ design[: len(matrix)]
    return RowWeights(
        certificate,
        alias=influence @ design.T,
        alias_error=term_error + rounding.of_sum(sum(influence.shape)),
        misfit=residual @ influence.T,
        influence=influence,
        profile=profile,
        variance=_row_variance(certificate, weight, profile),
        largest_residual=np.abs(residual).max(axis=1),
        residual_error=np.abs(coef) @ (term_error[: len(matrix)] + rounding.of_sum(len(matrix))),
    )


def _row_variance(certificate: Certificate, weight: Array, profile: Array) -> Array:
    """Limit the variance of each mean of repeats, for a noise level of 1; one row may serve all."""
    heaviest = certificate.heaviest
    if not certificate.constants.gaussian or np.all(heaviest == heaviest[0]):
        heaviest = heaviest[:1]
    return np.minimum(heaviest[:, None] / weight, profile**2)
