"""The predictive distribution of the curve and of a new observation, and its intervals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .arrays import Array

HEAVY_TAILS = 2.0
"""Errors past an edge have tails about as heavy as Student's with these degrees of freedom."""
QUANTILE_90 = float(special.stdtrit(HEAVY_TAILS, 0.95))
# An estimated bound adds a multiple of the prediction's distance from the centre to a multiple
# of the standard error. Raising either makes the bound safer and wider.
_DISTANCES = 2.0
_STANDARD_ERRORS = 20


class Predictive(NamedTuple):
    """Where the curve is thought to be, in y's units, as two Student distributions.

    ``below`` and ``above`` are the scales of the curve on each side of ``centre``, and ``noise``
    that of an observation about the curve. Each has its degrees of freedom.
    """

    centre: Array
    below: Array
    above: Array
    noise: Array
    freedom: Array
    noise_freedom: Array

    def half_widths(self, confidence: float) -> Array:
        curve = np.array([self.below, self.above]) * student(self.freedom, confidence)
        return np.hypot(curve, self.noise * student(self.noise_freedom, confidence))

    def interval(self, value: Array, confidence: float) -> tuple[Array, Array]:
        """Return the interval, widened where needed to hold a prediction."""
        below, above = self.half_widths(confidence)
        return np.minimum(self.centre - below, value), np.maximum(self.centre + above, value)

    def within(self, low: Array, high: Array) -> "Predictive":
        """Cut the curve's centre and its 90% range to an enclosure. NaN cuts nothing."""
        centre = np.fmin(np.fmax(self.centre, low), high)
        quantile = student(self.freedom, 0.9)
        below = np.fmin(self.below, (centre - low) / quantile)
        above = np.fmin(self.above, (high - centre) / quantile)
        return self._replace(centre=centre, below=below, above=above)

    def deviation(self, value: Array) -> Array:
        """Return the typical distance of a new observation from a prediction."""
        one_sigma = special.erf(0.5**0.5)  # 68%
        return np.hypot(self.half_widths(one_sigma).mean(axis=0), value - self.centre)

    def is_unsure(self, bound: Array, half_range: Array) -> Array:
        """Mark the points where the centre's likely error, at most ``bound``, exceeds y's range."""
        return np.minimum((self.below + self.above) / 2, bound) > 2 * half_range

    def likely_bound(self, value: Array) -> Array:
        """Estimate a bound on a prediction's error."""
        noise = self.noise * student(self.noise_freedom, 0.999)
        half = np.hypot(_STANDARD_ERRORS * np.maximum(self.below, self.above), noise)
        return _DISTANCES * np.abs(value - self.centre) + half


def student(dof: Array, confidence: float) -> Array:
    """Return the half-width of Student's central interval, once for each distinct ``dof``."""
    distinct, place = np.unique(dof, return_inverse=True)
    return special.stdtrit(distinct, (1 + confidence) / 2)[place].reshape(dof.shape)
