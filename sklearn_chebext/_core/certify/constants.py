"""The constants that a bound assumes, and what they imply for the series.

By Parseval's identity on the ellipse, the coefficients a_n of f obey sum (a_n / s_n)² <= 1:
for each column on its own in an additive model, and for all terms together otherwise.
"""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy import special

from .. import Array
from ..ellipse import growth
from ..terms import Terms


@dataclass(frozen=True)
class Constants:
    """The bound's constants, on the scaled y; the last axis runs over targets."""

    rho: Array
    Q: Array
    noise: Array
    gaussian: bool = False

    def take(self, targets: Array) -> "Constants":
        rho, Q = self.rho[..., targets], self.Q[..., targets]
        return Constants(rho, Q, self.noise[targets], self.gaussian)


def terms_past_degree(rho: Array | float) -> Array:
    """Return how many degrees to sum before the rest, bounded in closed form, is small."""
    return np.minimum(np.maximum(np.ceil(7 / np.log(rho)), 6), 160).astype(int)


def n_ellipsoids(terms: Terms) -> int:
    """Count the sums that Parseval's identity limits."""
    return terms.n_columns if terms.order == 1 else 1


def log_semi_axes(terms: Terms, constants: Constants, depth: int) -> Array:
    """Return log s_n, shape (n_targets, n_terms). The constant's entry means nothing."""
    rate, k = np.log(constants.rho)[:, None], np.arange(depth + 1)
    single = np.log(2) - k * rate - np.log1p(np.exp(-4 * k * rate)) / 2
    single[:, 0] = 0
    if terms.order == 1:
        logs = single[:, terms.degrees(depth)]
    else:
        logs = single[:, terms.factors(depth) // terms.n_columns].sum(axis=1)
    return np.log(constants.Q)[:, None] + logs


def log_remainder(terms: Terms, log_ratio: Any, degree: Any, power: int = 0) -> Array:
    """Return the log of a limit on |s_n n^power z^n / Q|, over one sum's terms above ``degree``.

    ``log_ratio`` is log(z / rho). The result is infinite or NaN unless that is negative.
    """
    log_factor = 0.0
    if power:  # log n lies below its tangent at any point
        touch = np.maximum(degree + 1, -2 * power / log_ratio)
        log_factor, log_ratio = power * (np.log(touch) - 1), log_ratio + power / touch
        log_ratio = np.where(log_ratio < power / touch, log_ratio, 0.0)
    rest = -np.expm1(2 * log_ratio)
    if terms.order == 1:
        return log_factor + np.log(2) + (degree + 1) * log_ratio - np.log(rest) / 2
    # There are C(n - 1, k - 1) ways to share degree n among k columns: a negative binomial sum.
    total, n = 0.0, np.maximum(degree, terms.order)
    for k in range(1, terms.order + 1):
        ways = sum(special.binom(n, j) * np.exp(-2 * j * log_ratio) * rest**j for j in range(k))
        log_tail = np.where(degree >= terms.order, 2 * n * log_ratio + np.log(ways), 0.0)
        log_all = k * (np.log(4 / rest) + 2 * log_ratio) + np.log(float(comb(terms.n_columns, k)))
        total = total + np.exp(log_all + log_tail - 2 * (degree + 1) * log_ratio)
    return log_factor + (degree + 1) * log_ratio + np.log(total) / 2


def series_tail(
    terms: Terms, constants: Constants, degree: Any, power: int = 0, moved: float = 0.0
) -> Array:
    """Bound the sum of n^power |a_n T_n| above ``degree``, up to ``moved`` past [-1, 1]."""
    log_ratio = np.log(growth(1 + moved) / constants.rho)
    tail = np.exp(np.log(constants.Q) + log_remainder(terms, log_ratio, degree, power))
    return n_ellipsoids(terms) * np.where(np.isnan(tail), np.inf, tail)
