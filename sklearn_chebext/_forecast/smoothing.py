"""Predict among the samples, by the local polynomial that best fills holes cut in the series."""

from typing import NamedTuple

import numpy as np

from .._lstsq.samples import run_starts, y_map
from .._utils.arrays import Array, chunks
from .._utils.chebyshev import vandermonde
from .patterns import waves
from .settings import Setup

# The number of holes on which each smoother is tried.
_TRIALS = 96


class _Smoother(NamedTuple):
    """A polynomial, and the first waves of any seasons, fitted to some samples on each side."""

    each_side: int
    degree: int
    seasons: tuple[float, ...] = ()

    def fit(self, times: Array, y: Array, points: Array, start: Array, cut: int) -> Array:
        """Fit the samples around each point, skipping ``cut`` of them from its ``start``."""
        on_samples = cut == 0 and times[start[0]] == points[0]  # true of all the points or of none
        length = min(2 * self.each_side + on_samples, len(times) - cut)
        first = np.clip(start - self.each_side, 0, len(times) - cut - length)
        values = []
        for part in chunks(len(points), length * (len(y) + 2) // 4, least=16):
            index = first[part, None] + np.arange(length)
            index += cut * (index >= start[part, None])
            lags = times[index] - points[part, None]
            # Runs of points that see the same pattern share one filter.
            is_new = run_starts(lags.T)
            filters = self._filters(lags[is_new])[is_new.cumsum() - 1]
            values.append(np.einsum("spl,pl->sp", y[:, index], filters))
        return np.hstack(values)

    def _filters(self, lags: Array) -> Array:
        """Return for each row of lags the weights that give the least-squares fit at lag 0."""
        lags = np.insert(lags, 0, 0, axis=1)
        centre, half = y_map(lags.min(axis=1, keepdims=True), lags.max(axis=1, keepdims=True))
        terms = vandermonde((lags - centre) / half, self.degree).transpose(1, 2, 0)
        if self.seasons:
            terms = np.dstack([terms, waves(lags, self.seasons, 6)])
        return (terms[:, :1] @ np.linalg.pinv(terms[:, 1:], 1e-12))[:, 0]


def smooth(times: Array, y: Array, points: Array, setup: Setup) -> Array:
    """Return the fields of ``StepForecasts`` at points within the span of ``times``."""
    offset, unit = y_map(y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True))
    y = (y - offset) / unit
    value, scale, dof, skew = np.zeros((4, len(y), len(points)))
    # Points are grouped by the size of their gap, rounded up to a power of 2; 0 is on a sample.
    after = times.searchsorted(points)
    n_missing = np.maximum(times[after] - times[after - 1] - 1, 1)
    holes = (times[after] != points) * 2 ** np.ceil(np.log2(n_missing)).astype(int)
    smoothers = _smoothers(len(times), setup)
    for hole in np.unique(holes):
        rows = holes == hole
        errors, dof[:, rows] = _trial_errors(times, y, max(hole, 1), smoothers)
        scale[:, rows] = errors.min(axis=0)[:, None]
        # Each series takes the smoother that filled such holes best.
        best = errors.argmin(axis=0)
        for index in np.unique(best):
            uses_it = best == index
            fitted = smoothers[index].fit(times, y[uses_it], points[rows], after[rows], 0)
            value[np.ix_(uses_it, rows)] = fitted
    return np.array([offset + unit * value, unit * scale, dof, skew])


def _smoothers(n_samples: int, setup: Setup) -> list[_Smoother]:
    sides = [max(setup.window // 2, 1)] if setup.window else [1, 2, 3, 5, 8, 14, 24, 48]
    degrees = [1, 3, 5, 9] if setup.degree is None else [setup.degree]
    smoothers = [_Smoother(side, min(degree, 2 * side - 1)) for side in sides for degree in degrees]
    if setup.season and setup.is_free:
        smoothers += [_Smoother(int(k * setup.season) + 2, 3, (setup.season,)) for k in (1, 2)]
    fitting = [each for each in dict.fromkeys(smoothers) if 2 * each.each_side < n_samples]
    return fitting or [_Smoother(sides[0], min(degrees[0], 1))]


def _trial_errors(
    times: Array, y: Array, hole: int, smoothers: list[_Smoother]
) -> tuple[Array, int]:
    """Return each smoother's root-mean-square error in the middle of holes, and their number."""
    cut = min(hole, len(times) // 3)
    if cut == 0:
        return np.ones((1, len(y))), 1
    starts = np.unique(np.linspace(1, len(times) - cut - 1, _TRIALS).round().astype(int))
    middle = starts + cut // 2
    errors = [each.fit(times, y, times[middle], starts, cut) - y[:, middle] for each in smoothers]
    deviation = np.sqrt(np.mean(np.square(errors), axis=2)) + 1e-14
    # A hole too large to try is taken to have errors in proportion to its size.
    return deviation * hole / cut, min(len(starts), len(times) // cut)
