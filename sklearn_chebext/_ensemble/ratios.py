"""Ratios of two Chebyshev series, and the average of the best few."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import zip_longest

import numpy as np
from numpy.polynomial.chebyshev import chebroots, chebtrim, chebvander

from .._utils.arrays import EPS, Array, quiet, trimmed_mean
from .._utils.chebyshev import vandermonde

# Each member's weight over that of the one before: lower trusts the ranking more.
_RANK_DECAY = 0.75
# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.3
# A ratio is near a pole once its denominator is this share of that at the edge.
_NEAR_POLE = 0.03


@dataclass(frozen=True)
class Ratio:
    """Chebyshev coefficients; the denominator's first is 1."""

    numerator: Array
    denominator: Array

    @property
    def size(self) -> int:
        """Return the number of free coefficients."""
        return len(self.numerator) + len(self.denominator) - 1

    def poles(self) -> Array:
        return chebroots(chebtrim(self.denominator, 4 * EPS)).astype(complex)

    def nearest_real_poles(self) -> Array:
        """Return the distances from 0 to the first real pole past each edge, or inf."""
        roots = self.poles()
        # Noise splits a double pole into a pair just off the axis.
        is_real = np.abs(roots.imag) < 0.05 * (np.abs(roots.real) - 1)
        # A pole that a zero cancels is an artefact of a type too high (a Froissart doublet).
        terms = self.numerator * chebvander(roots, len(self.numerator) - 1)
        is_real &= np.abs(terms.sum(axis=1)) > np.sqrt(EPS) * np.abs(terms).sum(axis=1)
        outward = np.outer([-1, 1], roots.real[is_real])
        return outward.min(axis=1, initial=np.inf, where=outward > 0)

    def jacobian(self, terms: Array) -> Array:
        """Return the derivatives by each free coefficient, shape (n_free, n_points)."""
        top = terms[: len(self.numerator)]
        bottom = terms[: len(self.denominator)]
        p = self.numerator @ top
        q = self.denominator @ bottom
        return np.vstack([top, bottom[1:] * (-p / q)]) / q


@dataclass(frozen=True)
class RatioAverage:
    """Ratios, best first. y is ``offset + scale *`` their trimmed mean.

    The leader's standard error is ``noise`` times |``factor`` @ its jacobian|.
    """

    members: list[Ratio]
    factor: Array
    noise: float
    offset: float
    scale: float

    @cached_property
    def _coefficients(self) -> Array:
        """The members' series, padded: numerators in the even rows, denominators in the odd."""
        series = [each for ratio in self.members for each in (ratio.numerator, ratio.denominator)]
        return np.column_stack(list(zip_longest(*series, fillvalue=0.0)))

    def _member_values(self, x: Array) -> tuple[Array, Array, Array]:
        """Return each member's values, the terms at x, and each member's denominator."""
        terms = vandermonde(x, self._coefficients.shape[1] - 1)
        sums = self._coefficients @ terms
        return sums[::2] / sums[1::2], terms, sums[1::2]

    def _middle(self, values: Array) -> Array:
        return trimmed_mean(values, _rank_weights(len(self.members)), _TRIM)

    def predict(self, x: Array) -> Array:
        values = self._member_values(x)[0]
        return self.offset + self.scale * self._middle(values)

    def predict_with_errors(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the values, the leader's standard error, and the members' spread."""
        values, terms, _ = self._member_values(x)
        middle = self._middle(values)
        spread = self.scale * self._middle(np.abs(values - middle))
        leverage = np.linalg.norm(self.factor @ self.members[0].jacobian(terms), axis=0)
        return self.offset + self.scale * middle, self.scale * self.noise * leverage, spread

    def predict_past_edge(self, x: Array, side: int) -> tuple[Array, Array]:
        """Return values that do not jump where one ratio has a pole, and the weight that is left.

        Each ratio loses its weight as its denominator nears zero.
        """
        values, _, bottoms = self._member_values(np.append(x, side))
        fade = np.minimum(np.abs(bottoms[:, :-1] / bottoms[:, -1:]) / _NEAR_POLE, 1)
        weight = _rank_weights(len(values))[:, None] * fade + 1e-300
        total = weight.sum(axis=0)
        middle = trimmed_mean(values[:, :-1], weight / total, _TRIM)
        return self.offset + self.scale * middle, total

    def real_poles(self) -> Array:
        """Return, for each side, the nearest real pole on which most members agree."""
        distances = np.array([ratio.nearest_real_poles() for ratio in self.members])
        weight = _rank_weights(len(distances))
        # Trimming all but the middle gives the weighted median.
        return quiet(trimmed_mean)(distances, weight, 0.5 - 1e-6) * [-1, 1]

    def leading_type(self) -> tuple[int, int]:
        """Return the type of the best member with the offset added to it."""
        leader = self.members[0]
        m = len(leader.numerator) - 1
        n = len(leader.denominator) - 1
        # offset + p / q = (offset q + p) / q
        return max(m, n) if self.offset else m, n


@cache
def _rank_weights(n_members: int) -> Array:
    weight = _RANK_DECAY ** np.arange(n_members)
    return weight / weight.sum()
