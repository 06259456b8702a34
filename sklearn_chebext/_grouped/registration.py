"""Curves that share one shape and run through it at different speeds, as wearing units do.

The model is y = g(age / life), with a life for each curve (accelerated failure time). g is the mean
of the curves that went furthest, once each is stretched to fit (curve registration).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .outline import Outline, spread_out
from .pooling import MOST_DONORS, TOLERANCE, Pooled

# g is tabulated at these shares of a life.
_SHARES = np.linspace(0, 1, 41)
# A curve has gone furthest if its last level is within this share of the rise of those that did.
_SAME_LEVEL = 0.15
# The shares of its life that a curve may have reached. The fit tries each.
_REACHED = np.geomspace(0.05, 1.3, 400)
_FEWEST_DONORS = 3
_WHOLE = 0.93
# Curves are noisy if the interval of a reading has this share of their rise as its half-width.
_NOISY = 0.025
_AHEAD = np.linspace(0, 1, 25)[1:]


class SharedShape(NamedTuple):
    """``shapes`` has each donor's y at ``_SHARES`` of its life. ``donors`` are their numbers."""

    donors: Array
    shapes: Array

    def predict(self, target: Outline) -> Pooled | None:
        """Continue a curve by the mean shape. Each donor, cut alike and left out, tests that."""
        ages = target.x - target.x[0]
        if len(ages) < _FEWEST_DONORS:
            return None
        seen = ages / ages[-1]
        mean = self.shapes.mean(axis=0)
        reached, misfit = _register(seen, target.unbiased, mean)
        if reached > 0.98:
            return None
        ahead = (1 / reached - 1) * _AHEAD  # in units of the present age

        errors = []
        misfits = []
        n = len(self.shapes)
        for shape in self.shapes:
            others = (n * mean - shape) / (n - 1)
            own, own_misfit = _register(seen, _read(shape, reached * seen), others)
            errors.append(_read(others, own * (1 + ahead)) - _read(shape, reached * (1 + ahead)))
            misfits.append(own_misfit)

        # A curve that fits the shape worse than any donor is that much less sure.
        unlikeness = max(misfit / (max(misfits) + 1e-3 * np.ptp(mean)), 1)
        deviation = np.sqrt(np.mean(np.square(errors), axis=0))
        half_width = special.stdtrit(n - 1, 0.95) * deviation * unlikeness
        return Pooled(
            distances=np.append(0, ages[-1] * ahead),
            centre=_read(mean, reached * np.append(1, 1 + ahead)),
            half_width=np.append(0, half_width),
            known_share=np.ones(len(ahead) + 1),
            furthest=int(self.donors[0]),
            unlikeness=unlikeness,
        )


def find_shape(outlines: list[Outline], direction: int) -> SharedShape | None:
    """Return the shape of the curves that reach one last level at different ages, if some do."""
    starts, ends = direction * np.array([outline.unbiased[[0, -1]] for outline in outlines]).T
    top = np.median(np.sort(ends)[-max(len(ends) // 2, _FEWEST_DONORS) :])
    is_donor = np.abs(ends - top) < _SAME_LEVEL * (top - np.median(starts))
    is_donor &= [len(outline.x) >= _FEWEST_DONORS for outline in outlines]
    donors = spread_out(np.flatnonzero(is_donor), MOST_DONORS)
    if len(donors) < _FEWEST_DONORS:
        return None
    ages = [outlines[k].x - outlines[k].x[0] for k in donors]
    pairs = zip(donors, ages, strict=True)
    shapes = np.array([np.interp(age[-1] * _SHARES, age, outlines[k].unbiased) for k, age in pairs])

    # Noise may let in a curve that is not quite there. Its shape shows that.
    reached = np.array([_register(_SHARES, shape, shapes.mean(axis=0))[0] for shape in shapes])
    is_whole = reached > _WHOLE * np.median(reached)

    # Units that fail end each at an age of its own, and not on a common schedule.
    lives = np.sort([age[-1] for age in ages])
    is_staggered = np.mean(np.diff(lives) > TOLERANCE * lives[-1] / len(lives)) > 0.6
    noise = np.median([outlines[k].own[2, 0] - outlines[k].own[1, 0] for k in donors]) / 2
    is_noisy = not noise < _NOISY * np.ptp(shapes)
    if is_whole.sum() < _FEWEST_DONORS or not (is_staggered and is_noisy):
        return None
    return SharedShape(donors[is_whole], shapes[is_whole])


def _read(shape: Array, shares: Array) -> Array:
    """Interpolate a shape, and go on past its end at the slope of its last twentieth."""
    slope = (shape[-1] - shape[-3]) / (1 - _SHARES[-3])
    return np.interp(shares, _SHARES, shape) + slope * np.maximum(shares - 1, 0)


def _register(seen: Array, y: Array, shape: Array) -> tuple[float, float]:
    """Return the share of its life that a curve has reached, and its misfit there."""
    squares = np.mean((_read(shape, np.outer(_REACHED, seen)) - y) ** 2, axis=1)
    return float(_REACHED[squares.argmin()]), float(np.sqrt(squares.min()))
