"""The predictive distribution of the curve and of a new observation, and its intervals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from .._lstsq.samples import Samples
from .._lstsq.subsample import chosen_points
from .._utils.arrays import Array

# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512
HEAVY_TAILS = 2.0
"""Errors past an edge have tails about as heavy as Student's with these degrees of freedom."""
QUANTILE_90 = float(special.stdtrit(HEAVY_TAILS, 0.95))
# An estimated bound is so many distances from the centre, and so many standard errors.
# Raising either buys safety with width.
_DISTANCES, _STANDARD_ERRORS = 2.0, 20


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
        curve = np.array([self.below, self.above]) * _student(self.freedom, confidence)
        return np.hypot(curve, self.noise * _student(self.noise_freedom, confidence))

    def interval(self, value: Array, confidence: float) -> tuple[Array, Array]:
        """Return the interval, widened where needed to hold a prediction."""
        below, above = self.half_widths(confidence)
        return np.minimum(self.centre - below, value), np.maximum(self.centre + above, value)

    def within(self, low: Array, high: Array) -> "Predictive":
        """Cut the curve's centre and its 90% range to an enclosure. NaN cuts nothing."""
        centre, quantile = np.fmin(np.fmax(self.centre, low), high), _student(self.freedom, 0.9)
        below, above = (
            np.fmin(self.below, (centre - low) / quantile),
            np.fmin(self.above, (high - centre) / quantile),
        )
        return self._replace(centre=centre, below=below, above=above)

    def deviation(self, value: Array) -> Array:
        """Return the typical distance of a new observation from a prediction."""
        return np.hypot(self.half_widths(special.erf(0.5**0.5)).mean(axis=0), value - self.centre)

    def likely_bound(self, value: Array) -> Array:
        """Estimate a bound on a prediction's error."""
        noise = self.noise * _student(self.noise_freedom, 0.999)
        half = np.hypot(_STANDARD_ERRORS * np.maximum(self.below, self.above), noise)
        return _DISTANCES * np.abs(value - self.centre) + half


def _student(freedom: Array, confidence: float) -> Array:
    distinct, place = np.unique(freedom, return_inverse=True)
    return special.stdtrit(distinct, (1 + confidence) / 2)[place].reshape(freedom.shape)


@dataclass(frozen=True)
class Bars:
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


def keep_bars(samples: Samples | None) -> Bars | None:
    if samples is None or samples.profile is None:
        return None
    step = samples.x.shape[1] // (16 * _MOST_BARS) + 1
    points = step * chosen_points(samples.x[:, ::step])
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_BARS).round().astype(int))]
    return Bars(x=samples.x[:, points], profile=samples.profile[points])


def profile_at(bars: Bars | None, x: Array) -> Array:
    """Return the profile of the nearest rows."""
    if bars is None:
        return np.ones(x.shape[1])
    if len(x) == 1:
        return np.interp(x[0], bars.x[0], bars.profile)
    return bars.profile[spatial.KDTree(bars.x.T).query(np.clip(x.T, -1e100, 1e100))[1]]


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average the middle of the values along the first axis: one outlier then does no harm."""
    order = np.argsort(values, axis=0)
    weight = weight[order] if weight.ndim == 1 else np.take_along_axis(weight, order, axis=0)
    upper = np.cumsum(weight, axis=0)
    share = np.clip(upper, trim, 1 - trim) - np.clip(upper - weight, trim, 1 - trim)
    ordered = np.take_along_axis(values, order, axis=0)
    return np.sum(ordered * share, axis=0, where=share > 1e-9) / share.sum(axis=0)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))
