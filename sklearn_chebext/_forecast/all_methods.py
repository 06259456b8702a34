"""Forecast with every method from every origin. No method reads a sample after its origin."""

from collections.abc import Iterator

import numpy as np

from .._utils.arrays import Array
from .local_fits import LocalFits
from .origins import look_back
from .patterns import patterns
from .recurrences import recurrences
from .settings import Forecasts, Method, Setup

# A change in logarithms is cut off here, so that its exponential stays finite.
_MOST_LOG_GROWTH = 60
# Recurrences run on every step; they are no use where most steps are gaps.
_MOST_STEPS_A_SAMPLE = 4


def forecast_all(
    times: Array, y: Array, zero: Array, origins: Array, steps: Array, setup: Setup
) -> Iterator[Forecasts]:
    """Yield groups of methods, with each one's change from the origin's sample.

    ``zero`` is where each series' 0 lies, if it is to be forecast in logarithms too, and else NaN.
    """
    # To save time, logarithms and patterns get fewer windows and lower degrees. Each pair has the
    # stride through the windows, and the highest degree.
    fits = LocalFits(times, origins, steps, setup)
    priors = setup.priors
    beside_season = 1 + setup.is_free, priors.highest_degree_beside_season
    yield from _with_patterns(fits, times, y, (1, priors.highest_degree), beside_season)
    if setup.is_free and np.ptp(times) < _MOST_STEPS_A_SAMPLE * len(times):
        yield from recurrences(times, y, origins, steps, setup)
    if np.isnan(zero).all():
        return
    level = np.where(np.isnan(zero), 1.0, y - zero)
    only_longest = len(fits.lengths), 1
    for methods, block in _with_patterns(fits, times, np.log(level), (4, 1), only_longest):
        changes = np.expm1(np.minimum(block, _MOST_LOG_GROWTH))
        changes *= level[:, origins, None]
        yield [method._replace(log=True) for method in methods], changes


def _with_patterns(
    fits: LocalFits, times: Array, y: Array, alone: tuple[int, int], beside: tuple[int, int]
) -> Iterator[Forecasts]:
    """Yield the local fits alone, and then beside each seasonal pattern."""
    setup = fits.setup
    history = look_back(y, fits.origins, fits.lengths[-1])
    found = []
    if setup.season:
        lags, place = np.unique(-fits.lags, return_inverse=True)
        found = list(patterns(times, y, fits.origins, np.append(-lags, fits.steps), setup))
    if setup.is_free or not found:
        yield from fits.forecast(history, *alone)
    for fields, values in found:
        # Take the pattern out of the history, fit what is left, and put it back ahead.
        changes = values - values[..., :1]
        behind = np.take_along_axis(changes, place.reshape(1, *fits.lags.shape), axis=2)
        for methods, block in fits.forecast(history - behind, *beside):
            seasonal = [Method(*method[:3], **fields) for method in methods]
            yield seasonal, np.add(block, changes[..., len(lags) :], out=np.empty_like(block))
