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
    is_real = np.arange(length) <= window.origins[:, None]
    centred = (
        lags - (lags * is_real).sum(axis=1, keepdims=True) / is_real.sum(axis=1, keepdims=True)
    ) * is_real
    slope = np.einsum("sol,ol->so", window.values, centred) / np.maximum(
        (centred**2).sum(axis=1), 1
    )
    memory = (_AGES / (_AGES + 1)) ** np.arange(length)[:, None]
    total = is_real @ memory
    level = (apply(window.values * is_real, memory[None]) / total).transpose(2, 0, 1)
    age = ((-lags * is_real) @ memory / total).T
    out = np.empty((len(_KINDS), len(_AGES), len(steps), *slope.shape))
    shares = np.array(list(_KINDS.values()))[:, None, None, None, None]
    np.multiply(shares, slope * (age[:, None, None] + steps[:, None, None]), out=out)
    out += level[:, None]
    return out.reshape(-1, *out.shape[2:]).transpose(0, 2, 3, 1)
