"""Fitted series, which forecast past either end and smooth in between.

The smoother is the local polynomial that best fills holes cut in the series.
"""

from typing import NamedTuple

import numpy as np

from .._lstsq.samples import run_starts, y_map
from .._utils.arrays import Array, chunks, interpolate_table
from .._utils.chebyshev import vandermonde
from .backtest import Backtest, StepForecasts
from .origins import tested_steps
from .patterns import waves
from .settings import LONGEST_WINDOW, Method, Setup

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


# Beyond the farthest tested step, the error of even a flat series grows as this power of the step.
_LEAST_FAR_POWER = 0.4


class FittedSeries(NamedTuple):
    """Series with the same gaps and seasons, and their forecasts up to the horizon.

    ``scatter`` is how far one reading lies from the mean of those at its time, if any repeated.
    """

    targets: Array
    steps: Array
    y: Array
    scatter: Array
    setup: Setup
    stored: StepForecasts

    def select(self, rows: Array | list[int]) -> "FittedSeries":
        stored = StepForecasts(*(field[rows] for field in self.stored))
        return FittedSeries(
            self.targets[rows], self.steps, self.y[rows], self.scatter[rows], self.setup, stored
        )

    def toward(self, side: int) -> tuple[Array, Array]:
        """Return the steps and y, mirrored if ``side`` is -1, so that their start comes last."""
        return side * self.steps[::side], self.y[:, ::side]

    @property
    def farthest_tested(self) -> int:
        """Past the horizon no backtest goes further than this step, which bounds its cost."""
        return min(len(self.steps) // 3, LONGEST_WINDOW)

    def predict(self, steps: Array, horizon: int) -> Array:
        """Return the fields of ``StepForecasts`` for a single reading at each step."""
        found = np.empty((4, len(self.y), len(steps)))
        stored = np.array(self.stored)
        ahead = steps - self.steps[-1]
        behind = self.steps[0] - steps

        is_stored = (ahead >= 1) & (ahead <= stored.shape[2]) & (ahead % 1 == 0)
        found[..., is_stored] = stored[..., ahead[is_stored].astype(int) - 1]
        if (rows := (ahead > 0) & ~is_stored).any():
            found[..., rows] = self._outside(1, ahead[rows], stored.shape[2])
        if (rows := behind > 0).any():  # the horizon counts from the start of the whole grid
            found[..., rows] = self._outside(-1, behind[rows], horizon + int(self.steps[0]))
        if (rows := (ahead <= 0) & (behind <= 0)).any():
            found[..., rows] = smooth(self.steps, self.y, steps[rows], self.setup)
        found[1] = np.hypot(found[1], self.scatter[:, None])
        return found

    def _outside(self, side: int, steps: Array, horizon: int) -> Array:
        """Forecast some steps past one end. None depends on which others are asked for."""
        times, y = self.toward(side)
        near = Backtest(times, y, tested_steps(horizon), self.setup)
        found = near.forecast(np.minimum(steps, horizon))
        is_far = steps > horizon
        if not is_far.any():
            return found

        # Backtest doubling steps as far as the data allow, and follow the errors' trend beyond.
        steps = steps[is_far]
        doubled = horizon * 2.0 ** np.arange(10)
        far = Backtest(times, y, doubled[doubled <= max(self.farthest_tested, horizon)], self.setup)
        value, scale, dof, _ = far.forecast(steps)
        scale *= np.maximum(steps / far.steps[-1], 1) ** _growth_power(far.forecasts[1])

        # A far step is never more certain than the horizon.
        _, least_scale, most_dof, skew = found[..., is_far]
        least_scale *= (steps / horizon) ** self.setup.priors.least_growth_power
        found[..., is_far] = value, np.maximum(scale, least_scale), np.minimum(dof, most_dof), skew
        return found


def _growth_power(scale: Array) -> Array | int:
    """Return the power of the step by which errors go on growing, given them at doubling steps."""
    powers = np.diff(np.log2(scale))
    if not powers.size:
        return 1
    # An error that grows as a random walk's may come from a drift, so it is taken to grow linearly.
    least = np.clip(2 * powers.mean(axis=1, keepdims=True), _LEAST_FAR_POWER, 1)
    return np.clip(powers[:, -1:], least, 8)


class Report(NamedTuple):
    """The forecasts and the backtest's error at every step, and each series' ``fits_``."""

    forecasts: StepForecasts
    error: Array
    fits: list[dict[str, Array]]


def forecast_to_horizon(times: Array, y: Array, horizon: int, setup: Setup) -> Report:
    """Forecast the steps 1 to ``horizon``."""
    backtest = Backtest(times, y, tested_steps(horizon), setup)
    forecasts = backtest.forecasts
    error = backtest.error
    if len(backtest.steps) < horizon:
        steps = np.arange(1.0, horizon + 1)
        forecasts = backtest.forecast(steps)
        error = interpolate_table(error, backtest.steps, steps)

    # List the methods that carry weight, heaviest first.
    columns = {name: backtest.methods[name] for name in Method._fields}
    columns["kind"] = columns["kind"].astype(object)
    fits = []
    for weight in backtest.weight.mean(axis=2).T:
        order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
        columns["weight"] = weight
        fits.append({name: column[order] for name, column in columns.items()})
    return Report(StepForecasts(*forecasts), error, fits)
