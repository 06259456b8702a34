"""The fitted polynomial, and what was stated or estimated of the function behind it."""

from dataclasses import dataclass, replace

import numpy as np

from .._certify.bound import Bound
from .._certify.checked_fit import CheckedFit
from .._certify.premises import Premises
from .._input.training import Points
from .._lstsq.solution import Polynomial
from .._utils.arrays import Array
from .._utils.deferred import Deferred, resolved
from .interval import StandardErrors

# A prediction is ruled out once it is past the limit by this share of the amplitude, and by so
# many noise levels. Less would warn of fits that only graze the limit.
_GRAZING = 0.05
_NOISE_LEVELS = 5


@dataclass(frozen=True)
class Smoothness:
    """``checked`` holds a fit with the constants of its bound, stated or estimated.

    A target ``is_rough`` if nothing was stated of its smoothness, and it is no exact polynomial.
    It ``is_oversampled`` if the noise limits the paper's degree.
    """

    checked: CheckedFit
    is_rough: Array
    is_oversampled: Array


@dataclass(frozen=True)
class PolynomialModel:
    """The fits of one degree to some targets. Results have shape (target, point).

    ``verdict`` says for each target whether the data refute what was stated. ``span`` is the
    samples', shape (2, column). A model that was saved without its ``errors`` has None.
    """

    polynomial: Polynomial
    deferred_smoothness: Smoothness | Deferred[Smoothness]
    premises: Premises
    verdict: Array
    span: Array
    errors: StandardErrors | None

    @property
    def smoothness(self) -> Smoothness:
        return resolved(self.deferred_smoothness)

    @property
    def checked(self) -> CheckedFit:
        return self.smoothness.checked

    def is_out_of_reach(self, points: Points) -> Array:
        is_far = np.tile(points.leave_constant(), (len(self.verdict), 1))
        if points.x.min() < -1 or points.x.max() > 1:  # the domain is always within reach
            is_far |= self.checked.beyond_reach(points.x)
        return is_far

    def is_ruled_out(self, points: Points, y: Array) -> Array:
        """Mark the predictions y that are further from the samples than the amplitude allows."""
        speed_limit = self.premises.speed_limit
        amplitude = speed_limit.amplitude if speed_limit else self.premises.Q
        if amplitude is None:
            return np.zeros(y.shape, bool)

        # f stays within twice the amplitude of both its highest and its lowest sample.
        amplitude *= len(points.x)
        half_range = self.polynomial.scale
        limit = np.maximum(2 * amplitude - half_range, half_range) + _GRAZING * amplitude
        limit += _NOISE_LEVELS * self.checked.constants.noise * half_range
        middle = self.polynomial.offset
        is_ruled_out = (y < (middle - limit)[:, None]) | (y > (middle + limit)[:, None])
        if speed_limit and speed_limit.is_damped:  # a damped mode may be large before the domain
            is_ruled_out &= points.x[0] >= -1
        return is_ruled_out

    def paper_bound(self, points: Points) -> Array:
        bound = Bound(self.checked).of_paper(points.x, points.rounding())
        return np.where(points.leave_constant(), np.inf, self.checked.in_y_units(bound))

    def select(self, target: int) -> "PolynomialModel":
        """Return the model of one target."""
        one = np.array([target])
        all_targets = self.smoothness
        smoothness = Smoothness(
            all_targets.checked.select(one),
            all_targets.is_rough[one],
            all_targets.is_oversampled[one],
        )
        return replace(
            self,
            polynomial=self.polynomial.select(one),
            deferred_smoothness=smoothness,
            verdict=self.verdict[one],
            errors=self.errors.select(one) if self.errors else None,
        )
