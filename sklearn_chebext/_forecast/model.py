"""Fitted series, which forecast past either end and smooth in between."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._lstsq.samples import run_starts, y_map
from .._utils.arrays import Array, chunks, interpolate_table
from .._utils.chebyshev import vandermonde
from .backtest import Backtest, StepForecasts, look_ahead, run_backtest
from .origins import MOST_ORIGINS, Units, rescale, samples_needed, tested_steps
from .seasons import waves
from .settings import Method, Setup

# Past the horizon no backtest goes further than this, which bounds its cost.
_FARTHEST_TESTED = 512
# Beyond the farthest tested step, the error of even a flat series grows as this power of the step.
_LEAST_FAR_POWER = 0.4
# The errors' correlation is measured at about twice this many steps.
_CORRELATED_STEPS = 10

# The number of holes on which each smoother is tried.
_TRIALS = 96


@dataclass(frozen=True)
class FittedSeries:
    """Series with the same gaps and seasons, and their forecasts up to the horizon.

    ``scatter`` is how far one reading lies from the mean of those at its time, if any repeated.
    """

    targets: Array
    steps: Array
    y: Array
    scatter: Array
    setup: Setup
    stored: StepForecasts

    def select(self, rows: Array) -> "FittedSeries":
        stored = self.stored.part(rows)
        return FittedSeries(
            self.targets[rows], self.steps, self.y[rows], self.scatter[rows], self.setup, stored
        )

    def backtest_errors(self, n_steps: int, side: int) -> tuple[Array, Array, Array]:
        """Return the origins' times, the steps, and the errors or NaN, from a new backtest.

        ``side`` is 1 for the end of the series, and -1 for its start.
        """
        horizon = int(min(n_steps, max(len(self.steps) // 3, 2), _FARTHEST_TESTED))
        steps = np.unique(np.geomspace(1, horizon, _CORRELATED_STEPS).round())
        steps = np.union1d(steps, np.minimum(steps + 1, horizon))  # neighbours show what is noise
        times, y, units = _scaled_tail(
            side * self.steps[::side], self.y[:, ::side], horizon, self.setup
        )
        backtest = run_backtest(times, y, steps, self.setup, units)
        return side * backtest.origin_times, steps, backtest.residuals

    def predict(self, steps: Array, horizon: int) -> Iterator[tuple[Array, StepForecasts]]:
        """Yield rows with their forecasts: those stored, those ahead, behind, and in between."""
        times = self.steps
        y = self.y
        stored = self.stored
        n_stored = stored.value.shape[1]
        ahead = steps - times[-1]
        behind = times[0] - steps

        is_stored = (ahead >= 1) & (ahead <= n_stored) & (ahead % 1 == 0)
        if is_stored.any():
            at = ahead[is_stored].astype(int) - 1
            yield is_stored, stored.part(np.s_[:, at])
        is_after = (ahead > 0) & ~is_stored
        if is_after.any():
            yield is_after, _forecast_steps(times, y, n_stored, ahead[is_after], self.setup)
        is_before = behind > 0
        if is_before.any():
            # Forecast the reversed series. The horizon counts from the start of the whole grid.
            horizon += int(times[0])
            yield (
                is_before,
                _forecast_steps(-times[::-1], y[:, ::-1], horizon, behind[is_before], self.setup),
            )
        is_inside = (ahead <= 0) & (behind <= 0)
        if is_inside.any():
            yield is_inside, smooth(times, y, steps[is_inside], self.setup)


def one_by_one(batches: list[FittedSeries]) -> Iterator[tuple[int, FittedSeries]]:
    """Yield each target's number, and a batch of that series alone."""
    for batch in batches:
        for row, target in enumerate(batch.targets.tolist()):
            yield target, batch.select(np.array([row]))


class Report(NamedTuple):
    """The forecasts and the backtest's error at every step, and each series' ``fits_``."""

    forecasts: StepForecasts
    error: Array
    fits: list[dict[str, Array]]


def _fit_tables(backtest: Backtest) -> list[dict[str, Array]]:
    """Return for each series the methods that carry weight, heaviest first, by column."""
    columns = dict(
        zip(Method._fields, map(np.array, zip(*backtest.methods, strict=True)), strict=True)
    )
    columns["kind"] = columns["kind"].astype(object)
    tables = []
    for weight in backtest.weight.mean(axis=2).T:
        order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
        table = columns | {"weight": weight}
        tables.append({name: column[order] for name, column in table.items()})
    return tables


def series_a_batch(n_samples: int, horizon: int) -> int:
    """Return how many series to backtest together: many share the overhead, few stay cached."""
    n_origins = min(n_samples, MOST_ORIGINS)
    n_steps = max(len(tested_steps(horizon)), 4)
    return max(1, 40_000 // (n_origins * n_steps))


def forecast_to_horizon(times: Array, y: Array, horizon: int, setup: Setup) -> Report:
    """Forecast the steps 1 to ``horizon``."""
    times, y, units = _scaled_tail(times, y, horizon, setup)
    backtest = run_backtest(times, y, tested_steps(horizon), setup, units)
    steps = np.arange(1.0, horizon + 1)
    forecasts = backtest.forecasts
    error = backtest.error
    if len(backtest.steps) < horizon:
        forecasts = look_ahead(times, y, backtest, steps, setup)
        error = interpolate_table(error, backtest.steps, steps)
    return Report(_in_own_units(forecasts, units), error * units.scale, _fit_tables(backtest))


def _forecast_steps(
    times: Array, y: Array, horizon: int, steps: Array, setup: Setup
) -> StepForecasts:
    """Forecast any positive steps. No step's result depends on which others are asked for."""
    tail_times, tail, units = _scaled_tail(times, y, horizon, setup)
    near = run_backtest(tail_times, tail, tested_steps(horizon), setup, units)
    forecasts = look_ahead(tail_times, tail, near, np.minimum(steps, horizon), setup)
    forecasts = _in_own_units(forecasts, units)
    is_far = steps > horizon
    if is_far.any():
        # A far step is never more certain than the horizon.
        far = _past_horizon(times, y, horizon, steps[is_far], setup)
        widened = (
            forecasts.scale[:, is_far]
            * (steps[is_far] / horizon) ** setup.priors.least_growth_power
        )
        forecasts.value[:, is_far] = far.value
        forecasts.scale[:, is_far] = np.maximum(far.scale, widened)
        forecasts.freedom[:, is_far] = np.minimum(far.freedom, forecasts.freedom[:, is_far])
    return forecasts


def _past_horizon(
    times: Array, y: Array, horizon: int, steps: Array, setup: Setup
) -> StepForecasts:
    """Backtest doubling steps as far as the data allow, and follow the errors' trend beyond."""
    doubled = horizon * 2.0 ** np.arange(10)
    tested = doubled[doubled <= max(min(len(times) / 3, _FARTHEST_TESTED), horizon)]
    times, y, units = _scaled_tail(times, y, int(tested[-1]), setup)
    backtest = run_backtest(times, y, tested, setup, units)
    forecasts = look_ahead(times, y, backtest, steps, setup)
    forecasts.scale[:] *= np.maximum(steps / tested[-1], 1) ** _growth_power(backtest)
    return _in_own_units(forecasts, units)


def _growth_power(backtest: Backtest) -> Array:
    """Return the power of the step by which the error goes on growing, as (series, 1)."""
    powers = np.diff(np.log2(backtest.forecasts.scale))  # one for each doubling of the step
    if not powers.size:
        return np.ones((len(powers), 1))
    # An error that grows as a random walk's may come from a drift, so it is taken to grow linearly.
    least = np.clip(2 * powers.mean(axis=1, keepdims=True), _LEAST_FAR_POWER, 1)
    return np.clip(powers[:, -1:], least, 8)


def _scaled_tail(times: Array, y: Array, horizon: int, setup: Setup) -> tuple[Array, Array, Units]:
    """Cut off the samples that a backtest would not use, and rescale the rest."""
    length = samples_needed(horizon, setup)
    scaled, units = rescale(y[:, -length:], setup.priors)
    return times[-length:], scaled, units


def _in_own_units(forecasts: StepForecasts, units: Units) -> StepForecasts:
    return StepForecasts(
        value=units.offset + units.scale * forecasts.value,
        scale=units.scale * forecasts.scale,
        freedom=forecasts.freedom.copy(),
        skew=forecasts.skew,
    )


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
