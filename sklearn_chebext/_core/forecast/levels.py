"""A smoothed level that follows the long-run slope, or half of it, as in the theta method."""

import numpy as np

from .. import Array
from . import Candidate
from .history import Window, apply

# Each level is an exponentially weighted mean with this mean age, in samples.
_AGES = np.array([0, 1, 3, 8])
_KINDS = {"level": 0.0, "level and half slope": 0.5, "level and slope": 1.0}
POOL = [
    Candidate(kind, 2 * age + 1, int(share > 0))
    for kind, share in _KINDS.items()
    for age in _AGES.tolist()
]


POOL[0] = Candidate("last value", 1, 0)


def forecast(window: Window, steps: Array) -> Array:
    """Return each candidate's change from the last sample."""
    length, lags = window.values.shape[2], window.lags
    # Past the real samples a window repeats the first, which the sums must leave out.
    last, rows = np.minimum(window.origins, length - 1), np.arange(len(window.origins)) % len(lags)
    memory = (_AGES / (_AGES + 1)) ** np.arange(length)[:, None]
    filters = np.concatenate(
        [
            np.broadcast_to(memory, (*lags.shape, len(_AGES))),
            np.stack([0 * lags + 1, lags], axis=2),
        ],
        axis=2,
    )
    totals, moments = (np.cumsum(own, axis=1) for own in (filters, filters * lags[..., None]))
    padding = totals[rows, -1] - totals[rows, last]
    sums = apply(window.values, filters) - window.values[..., -1:] * padding
    totals, moments = totals[rows, last], moments[rows, last]
    mean_lag = totals[:, -1] / totals[:, -2]
    slope = (sums[..., -1] - mean_lag * sums[..., -2]) / np.maximum(
        moments[:, -1] - mean_lag * totals[:, -1], 0.5
    )
    level, age = (
        (sums / np.where(totals, totals, 1))[..., :-2].transpose(2, 0, 1),
        -(moments[:, :-2] / totals[:, :-2]).T,
    )
    out = np.empty((len(_KINDS), len(_AGES), len(steps), *slope.shape))
    shares = np.array(list(_KINDS.values()))[:, None, None, None, None]
    np.multiply(shares, slope * (age[:, None, None] + steps[:, None, None]), out=out)
    out += level[:, None]
    return out.reshape(-1, *out.shape[2:]).transpose(0, 2, 3, 1)
