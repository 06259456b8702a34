"""How far a new observation falls from the curve, and the interval that follows."""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy import spatial, special

from .. import Array
from ..solve.samples import RowTotals, Samples, y_map
from ..solve.subsample import chosen_points

# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512
# An estimated bound is so many distances from the belief, and so many doubts: width for safety.
_DISTANCES, _DOUBTS = 2.0, 20


class Bars(TypedDict):
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


class Belief(NamedTuple):
    """Where the curve is thought to be, in y's units, and two deviations.

    ``doubt`` is that of the curve about ``centre``, and ``scatter`` that of an observation about
    the curve. Each has its degrees of freedom.
    """

    centre: Array
    doubt: Array
    scatter: Array
    doubt_freedom: Array
    scatter_freedom: Array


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
        return np.interp(x[0], bars["x"][0], bars["profile"])
    return bars["profile"][spatial.KDTree(bars["x"].T).query(np.clip(x.T, -1e100, 1e100))[1]]


def stated_deviation(noise: Array | float, gaussian: bool) -> Array | float:
    """Return the deviation of noise at a stated level; within a limit it is taken as even."""
    return noise if gaussian else noise / np.sqrt(3)


def least_deviation(totals: RowTotals, noise: float | None, gaussian: bool) -> Array:
    """Return what a stated level, or else y's last digit, says of the noise on the scaled y."""
    stated = (
        totals["last_digit"] / np.sqrt(12) if noise is None else stated_deviation(noise, gaussian)
    )
    return stated / y_map(totals["low"], totals["high"])[1]


def half_width(belief: Belief, confidence: float) -> Array:
    def part(size: Array, freedom: Array) -> Array:
        distinct, place = np.unique(freedom, return_inverse=True)
        return size * special.stdtrit(distinct, (1 + confidence) / 2)[place].reshape(freedom.shape)

    return np.hypot(
        part(belief.doubt, belief.doubt_freedom), part(belief.scatter, belief.scatter_freedom)
    )


def interval(value: Array, belief: Belief, confidence: float) -> tuple[Array, Array]:
    """Return the belief's interval, stretched where needed to hold the prediction."""
    half = half_width(belief, confidence)
    return np.minimum(belief.centre - half, value), np.maximum(belief.centre + half, value)


def deviation(value: Array, belief: Belief) -> Array:
    """Return the typical distance of a new observation from the prediction."""
    return np.hypot(half_width(belief, special.erf(0.5**0.5)), value - belief.centre)


def likely_bound(value: Array, belief: Belief) -> Array:
    """Estimate a bound on the prediction's error."""
    half = np.hypot(_DOUBTS * belief.doubt, half_width(belief._replace(doubt=0 * value), 0.999))
    return _DISTANCES * np.abs(value - belief.centre) + half
