"""Curves that share one shape and run through it at different speeds, as wearing units do.

The model is y = g(age / life), with a life for each curve (accelerated failure time). g is the mean
of the curves that went furthest, once each is stretched to fit (curve registration).
"""

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .outline import Band, Outline, extend, spread_out

# This bounds the cost of one target.
MOST_DONORS = 48
# g is tabulated at these shares of a life.
_SHARES = np.linspace(0, 1, 41)
# The shares of its life that a curve may have reached. The fit tries each.
_REACHED = np.geomspace(0.05, 1.3, 400)
# A curve has failed if its last y is within this share of the whole rise from the failure level.
_SAME_LEVEL = 0.15
# Curves are noisy if a reading's interval has a half-width of this share of their rise.
_NOISY = 0.025


def find_shapes(outlines: list[Outline], direction: float) -> Array | None:
    """Return y at ``_SHARES`` of each life, if three or more noisy curves fail at one level."""
    # The failure level is the median last y of the half of the curves that went furthest.
    starts, ends = direction * np.array([outline.y[[0, -1]] for outline in outlines]).T
    top = np.median(np.sort(ends)[-max(len(ends) // 2, 3) :])
    rise = top - np.median(starts)
    failed = spread_out(np.flatnonzero(np.abs(ends - top) < _SAME_LEVEL * rise), MOST_DONORS)
    donors = [outlines[k] for k in failed if len(outlines[k].x) > 2]

    # Units that fail end each at an age of its own, and not on a common schedule.
    n_lives = len({np.ptp(donor.x).round(3) for donor in donors})
    if n_lives < max(0.6 * len(donors), 3):
        return None
    if np.median([donor.own.table[1:, 0] for donor in donors]) < _NOISY * rise:
        return None
    return np.array([np.interp(x[0] + np.ptp(x) * _SHARES, x, y) for x, y, _ in donors])


def by_shape(shapes: Array, target: Outline) -> Band | None:
    """Continue a curve by the mean shape. The forecasts by each donor's shape show the error."""
    age = np.ptp(target.x)
    seen = (target.x - target.x[0]) / age
    mean = shapes.mean(axis=0)
    reached, misfit = _register(seen, target.y, mean)
    if len(seen) < 3 or reached > 0.98:
        return None
    ahead = np.linspace(1, 1 / reached, 25)  # in units of the present age
    centre = extend(reached * ahead, _SHARES, mean)
    alone = [extend(_register(seen, target.y, y)[0] * ahead, _SHARES, y) for y in shapes]

    # A curve that is further from the mean shape than any donor is that much less sure.
    usual = np.hypot.reduce(shapes - mean, axis=1).max() / np.sqrt(len(mean))
    unlikeness = max(misfit / (usual + 1e-3 * np.ptp(mean)), 1)
    dof = len(shapes) - 1
    half_width = (
        unlikeness * special.stdtrit(dof, 0.95) * np.hypot.reduce(alone - centre) / dof**0.5
    )
    return Band(age * (ahead - 1), np.array([centre, half_width, half_width]), unlikeness)


def _register(seen: Array, y: Array, shape: Array) -> tuple[float, float]:
    """Return the share of its life that a curve has reached, and its root-mean-square misfit."""
    norms = np.hypot.reduce(extend(np.outer(_REACHED, seen), _SHARES, shape) - y, axis=1)
    return _REACHED[norms.argmin()], norms.min() / np.sqrt(len(y))
