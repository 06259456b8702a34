"""Values between the samples, from the local fit that best fills holes cut in the series."""

from typing import NamedTuple

import numpy as np

from .._lstsq.samples import run_starts, y_map
from .._utils.arrays import Array, chunks
from .._utils.chebyshev import vandermonde
from .backtest import StepForecasts
from .seasons import waves
from .settings import Setup

# The number of holes on which each smoother is tried.
_TRIALS = 96


class _Smoother(NamedTuple):
    """A polynomial, and any waves of the season, fitted to some samples on each side."""

    each_side: int
    degree: int
    harmonics: int


def smooth(times: Array, y: Array, points: Array, setup: Setup) -> StepForecasts:
    """Smooth at points within the span of ``times``."""
    offset, scale = y_map(y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True))
    y = (y - offset) / scale
    value, error, freedom = np.empty((3, len(y), len(points)))
    after = np.searchsorted(times, points)
    is_sample = times[after] == points
    # Points are grouped by the size of their gap, rounded up to a power of 2; 0 is on a sample.
    n_missing = np.maximum(times[after] - times[after - 1] - 1, 1)
    holes = np.where(is_sample, 0, 2 ** np.ceil(np.log2(n_missing)).astype(int))
    smoothers = _smoothers(len(times), setup)
    for hole in np.unique(holes):
        rows = holes == hole
        errors, n_trials = _trial_errors(times, y, max(int(hole), 1), smoothers, setup)
        error[:, rows] = errors.min(axis=0)[:, None]
        freedom[:, rows] = max(n_trials, 1)
        # Each series takes the smoother that filled such holes best.
        best = errors.argmin(axis=0)
        for index in np.unique(best):
            uses_it = best == index
            fitted = _local_fit(
                times, y[uses_it], points[rows], after[rows], 0, smoothers[index], setup
            )
            value[np.ix_(uses_it, rows)] = fitted
    return StepForecasts(offset + scale * value, scale * error, freedom, np.zeros(value.shape))


def _smoothers(n_samples: int, setup: Setup) -> list[_Smoother]:
    sides = [max(setup.window // 2, 1)] if setup.window else [1, 2, 3, 5, 8, 14, 24, 48]
    degrees = [1, 3, 5, 9] if setup.degree is None else [setup.degree]
    smoothers = [
        _Smoother(side, min(degree, 2 * side - 1), 0) for side in sides for degree in degrees
    ]
    if setup.season and setup.is_free:
        harmonics = min(int(setup.season // 2), 6)
        smoothers += [_Smoother(int(k * setup.season) + 2, 3, harmonics) for k in (1, 2)]
    fitting = [smoother for smoother in smoothers if 2 * smoother.each_side < n_samples]
    if not fitting:  # the series is very short
        return [smoothers[0]._replace(degree=min(smoothers[0].degree, 1))]
    return list(dict.fromkeys(fitting))


def _trial_errors(
    times: Array, y: Array, hole: int, smoothers: list[_Smoother], setup: Setup
) -> tuple[Array, int]:
    """Return each smoother's root-mean-square error in the middle of holes, and their number."""
    n_samples = len(times)
    cut = min(hole, n_samples // 3)
    if cut == 0:
        return np.ones((len(smoothers), len(y))), 0
    starts = np.unique(np.linspace(1, n_samples - cut - 1, _TRIALS).round().astype(int))
    middle = starts + cut // 2
    errors = [
        _local_fit(times, y, times[middle], starts, cut, smoother, setup) - y[:, middle]
        for smoother in smoothers
    ]
    deviation = np.sqrt(np.mean(np.square(errors), axis=2)) + 1e-14
    # A hole too large to try is taken to have errors in proportion to its size.
    return deviation * hole / cut, min(len(starts), n_samples // cut)


def _local_fit(
    times: Array, y: Array, points: Array, start: Array, cut: int, smoother: _Smoother, setup: Setup
) -> Array:
    """Fit the samples around each point, skipping ``cut`` of them from its ``start``."""
    on_samples = cut == 0 and times[start[0]] == points[0]  # true of all the points or of none
    length = min(2 * smoother.each_side + int(on_samples), len(times) - cut)
    out = np.empty((len(y), len(points)))
    for part in chunks(len(points), length * (len(y) + 2) // 4, least=16):
        first = np.clip(start[part] - smoother.each_side, 0, len(times) - cut - length)
        index = first[:, None] + np.arange(length)
        index += cut * (index >= start[part, None])
        lags = times[index] - points[part, None].astype(float)
        # Runs of points that see the same pattern share one filter.
        is_new = run_starts(lags.T)
        filters = _filters(lags[is_new], smoother, setup)[np.cumsum(is_new) - 1]
        out[:, part] = np.einsum("spl,pl->sp", y[:, index], filters)
    return out


def _filters(lags: Array, smoother: _Smoother, setup: Setup) -> Array:
    """Return for each row of lags the weights that give the least-squares fit at lag 0."""
    lags = np.column_stack([lags, np.zeros(len(lags))])
    low = lags.min(axis=1, keepdims=True)
    high = lags.max(axis=1, keepdims=True)
    unit = (2 * lags - low - high) / np.maximum(high - low, 1)
    terms = vandermonde(unit, smoother.degree).transpose(1, 2, 0)
    if smoother.harmonics and setup.season:
        terms = np.concatenate([terms, waves(lags, (setup.season,), smoother.harmonics)], axis=2)
    return (terms[:, -1:] @ np.linalg.pinv(terms[:, :-1], 1e-12))[:, 0]
