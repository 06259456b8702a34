"""The norms of the weights w on the samples, which the bound's inequality needs.

w has an entry for each sample, so it is held as a short vector u with w = Hᵀu. H is fixed, of
shape (rank, n_rows), and u has shape (rank, n_points). Nothing is assumed of how good either is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._lstsq import rounding
from .._lstsq.samples import Rows
from .._utils.arrays import EPS, Array, chunks, column_norms
from .checked_fit import CheckedFit, Sums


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


def weights_of(checked: CheckedFit) -> Weights:
    if checked.sums is not None:
        return _from_sums(checked, checked.sums)
    assert checked.rows is not None
    return _from_rows(checked, checked.rows)


def _from_sums(checked: CheckedFit, sums: Sums) -> Weights:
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
