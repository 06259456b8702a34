"""Error bars, kept at a few of the samples so that a new observation's can be looked up."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from .._utils.arrays import Array
from .samples import Samples
from .subsample import chosen_points

# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512


@dataclass(frozen=True)
class Bars:
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


def keep_bars(samples: Samples | None) -> Bars | None:
    """Keep the profile at up to ``_MOST_BARS`` samples; None if no error bars were given."""
    if samples is None or samples.profile is None:
        return None
    # Thin by a stride, which is quick, then by hash, then evenly along the sorted points.
    step = samples.x.shape[1] // (16 * _MOST_BARS) + 1
    points = step * chosen_points(samples.x[:, ::step])
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_BARS).round().astype(int))]
    return Bars(x=samples.x[:, points], profile=samples.profile[points])


def profile_at(bars: Bars | None, x: Array) -> Array:
    """Return the profile at x: interpolated for one column, else that of the nearest kept row."""
    if bars is None:
        return np.ones(x.shape[1])
    if len(x) == 1:
        return np.interp(x[0], bars.x[0], bars.profile)
    # The clip keeps squared distances from overflowing.
    _, nearest = spatial.KDTree(bars.x.T).query(np.clip(x.T, -1e100, 1e100))
    return bars.profile[nearest]
