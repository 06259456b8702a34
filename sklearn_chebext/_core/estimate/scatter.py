"""How far a new observation falls from the curve, and the interval that follows."""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy import spatial, special

from .. import Array
from ..solve.samples import Samples
from ..solve.subsample import chosen_points

# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512


class Bars(TypedDict):
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


class Belief(NamedTuple):
    """Where the curve is thought to be, in y's units, and two deviations.

    ``doubt`` is that of the curve about ``centre``, and ``scatter`` that of an observation about
    the curve. Together they have ``freedom`` degrees of freedom.
    """

    centre: Array
    doubt: Array
    scatter: Array
    freedom: Array


def keep_bars(samples: Samples | None) -> Bars | None:
    if samples is None or samples.profile is None:
        return None
    points = chosen_points(samples.x)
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


def interval(value: Array, belief: Belief, confidence: float) -> tuple[Array, Array]:
    """Return the belief's interval, stretched where needed to hold the prediction."""
    quantile = special.stdtrit(belief.freedom, (1 + confidence) / 2)
    half = quantile * np.hypot(belief.doubt, belief.scatter)
    return np.minimum(belief.centre - half, value), np.maximum(belief.centre + half, value)


def deviation(value: Array, belief: Belief) -> Array:
    """Return the typical distance of a new observation from the prediction."""
    widening = special.stdtrit(belief.freedom, special.ndtr(1.0))
    return np.hypot(widening * np.hypot(belief.doubt, belief.scatter), value - belief.centre)
