"""The constants that a bound assumes, and what they imply for the series.

By Parseval's identity on the ellipse, the coefficients a_n of f obey sum (a_n / s_n)² <= 1:
for each column on its own in an additive model, and for all terms together otherwise.
"""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy import special

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms, growth

# Any rho is valid, so these only set how finely the best is found.
_RATES = np.geomspace(1e-7, 25, 800)
_LARGEST_LOG_Q = 500
SMOOTH_ORDERS = (1, 2, 4, 8)
"""The derivatives whose limits are used, of a function that has limits on all."""


@dataclass(frozen=True)
class Constants:
    """The bound's constants, on the scaled y; the last axis runs over targets."""

    rho: Array
    Q: Array
    noise: Array
    gaussian: bool = False

    def take(self, targets: Array) -> "Constants":
        rho = self.rho[..., targets]
        Q = self.Q[..., targets]
        return Constants(rho, Q, self.noise[targets], self.gaussian)


@dataclass(frozen=True)
class SpeedLimit:
    """A band limit or a sum of damped modes, which gives a Q for every rho.

    ``speed`` is the highest angular frequency, or rate, in units of the domain's half-width.
    """

    amplitude: float
    speed: float
    is_damped: bool

    def log_q(self, rho: Any) -> Array:
        """Return log Q, rounded up. The ellipse reaches (rho - 1 / rho) / 2 off the axis.

        A band-limited function grows off the axis no faster than cosh (Duffin and Schaeffer), and a
        damped mode no faster than exp.
        """
        exponent = self.speed * (rho - 1 / rho + 1e-15) / 2 * (1 + 1e-14)
        bend = 0 if self.is_damped else np.log1p(np.expm1(-2 * exponent) / 2)
        return np.log(self.amplitude) + exponent + bend + 1e-12

    def best_rho(self, degree: Any, distance: float) -> Array:
        """Return the rho whose series above ``degree`` is least, ``distance`` past the edge."""
        logs = self.log_q(np.exp(_RATES))
        ratio = np.log(growth(1 + distance)) - _RATES
        log_first_term = logs + np.multiply.outer(np.add(degree, 1), ratio)
        sizes = log_first_term - np.log(-np.expm1(2 * ratio)) / 2
        is_usable = (ratio < 0) & (logs < np.log(self.amplitude) + _LARGEST_LOG_Q)
        return np.exp(_RATES[np.where(is_usable, sizes, np.inf).argmin(axis=-1)])

    def sinking_degree(self, noise: Array) -> Array:
        """Return the least degree at which any rho brings the series down to the noise."""
        return ((self.log_q(np.exp(_RATES)) - np.log(noise)[:, None]) / _RATES).min(axis=1)

    def constants(self, rho: Array, scale: Array, noise: Array, gaussian: bool) -> Constants:
        """Return the constants on y over ``scale``."""
        return Constants(rho + 0 * scale, np.exp(self.log_q(rho) - np.log(scale)), noise, gaussian)

    def size_at(self, x: Array) -> Array:
        """Limit |f - c| from x on. Before the domain, a damped mode may be larger."""
        before = np.where(self.is_damped, np.maximum(-1 - x + 4 * EPS * np.abs(x), 0), 0)
        return self.amplitude * np.exp(self.speed * before)

    def derivative_limit(self, x: Array, order: int) -> Array:
        """Limit a derivative from x on, with no data (for a band limit, Bernstein's inequality)."""
        return self.size_at(x) * np.float64(self.speed) ** order * (1 + 1e-13)

    def derivative_range(self, order: int, left: Array, right: Array) -> tuple[Array, Array]:
        """Return a derivative's low and high limit on a stretch."""
        limit = self.derivative_limit(left, order)
        return -limit, limit

    def largest_bend(self, x: Array) -> Array:
        """Limit how far f at each point can be from the chord through its neighbours."""
        distinct, place = np.unique(x, return_inverse=True)
        # The outer points count their one gap twice.
        steps = np.diff(np.pad(distinct, 1, "reflect", reflect_type="odd"))
        return self.amplitude * self.speed**2 * (steps[:-1] * steps[1:])[place] / 2


@dataclass(frozen=True)
class Premises:
    """What the user stated, in y's units. None is left to the data.

    ``assumptions`` holds all of ``assume``, and ``speed_limit`` the first of them that gives an
    ellipse.
    """

    rho: float | None
    Q: float | None
    noise: float | None
    gaussian: bool
    speed_limit: SpeedLimit | None
    assumptions: list[Any]

    @property
    def knows_smoothness(self) -> bool:
        return self.speed_limit is not None or None not in (self.rho, self.Q)

    @property
    def estimates_smoothness(self) -> bool:
        return not (self.rho or self.Q or self.speed_limit)

    @property
    def is_complete(self) -> bool:
        return self.knows_smoothness and self.noise is not None

    @property
    def can_certify(self) -> bool:
        return self.is_complete or (bool(self.assumptions) and self.noise is not None)

    @property
    def needs_classes(self) -> bool:
        """Whether something was assumed that no ellipse can express."""
        return not all(isinstance(each, SpeedLimit) for each in self.assumptions)

    @property
    def can_be_contradicted(self) -> bool:
        """A lone rho cannot: the estimated Q grows to suit it."""
        return self.Q is not None or self.noise is not None or self.speed_limit is not None


def every_rho() -> Array:
    """Return a ladder of rho, as a column, on which to test an assumption."""
    return np.exp(_RATES[::12, None])


def terms_past_degree(rho: Array | float) -> Array:
    """Return how many degrees to sum before the rest, bounded in closed form, is small."""
    return np.minimum(np.maximum(np.ceil(7 / np.log(rho)), 6), 160).astype(int)


def n_ellipsoids(terms: Terms) -> int:
    """Count the sums that Parseval's identity limits."""
    return terms.n_columns if terms.order == 1 else 1


def log_semi_axes(terms: Terms, constants: Constants, depth: int) -> Array:
    """Return log s_n, shape (n_targets, n_terms). The constant's entry means nothing."""
    rate = np.log(constants.rho)[:, None]
    k = np.arange(depth + 1)
    # In one column, s_k / Q = 2 / sqrt(rho^2k + rho^-2k). A product of terms multiplies them.
    single = np.log(2) - k * rate - np.log1p(np.exp(-4 * k * rate)) / 2
    single[:, 0] = 0
    logs = single[:, terms.factors(depth) // terms.n_columns].sum(axis=1)
    return np.log(constants.Q)[:, None] + logs


def log_remainder(terms: Terms, log_ratio: Any, degree: Any, power: int = 0) -> Array:
    """Return the log of a limit on |s_n n^power z^n / Q|, over one sum's terms above ``degree``.

    ``log_ratio`` is log(z / rho). The result is infinite or NaN unless that is negative.
    """
    log_factor = 0.0
    if power:  # log n lies below its tangent at any point
        touch = np.maximum(degree + 1, -2 * power / log_ratio)
        log_factor = power * (np.log(touch) - 1)
        log_ratio = log_ratio + power / touch
        log_ratio = np.where(log_ratio < power / touch, log_ratio, 0.0)
    rest = -np.expm1(2 * log_ratio)
    if terms.order == 1:  # a geometric series
        return log_factor + np.log(2) + (degree + 1) * log_ratio - np.log(rest) / 2
    # There are C(n - 1, k - 1) ways to share degree n among k columns: a negative binomial sum.
    total = 0.0
    n = np.maximum(degree, terms.order)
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
