"""Fitted series, which forecast past either end and smooth in between."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array, interpolate_table
from .backtest import Backtest, StepForecasts, look_ahead, run_backtest
from .method import Method
from .origins import MOST_ORIGINS, samples_needed, tested_steps
from .settings import Setup
from .smoothing import smooth
from .units import Units, rescale

# Past the horizon no backtest goes further than this, which bounds its cost.
_FARTHEST_TESTED = 512
# Beyond the farthest tested step, the error of even a flat series grows as this power of the step.
_LEAST_FAR_POWER = 0.4
# The errors' correlation is measured at about twice this many steps.
_CORRELATED_STEPS = 10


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


@dataclass(frozen=True)
class Report:
    """The forecasts and the backtest's error at every step, and the weights (series, method)."""

    forecasts: StepForecasts
    error: Array
    methods: list[Method]
    weight: Array

    def tables(self) -> list[dict[str, Array]]:
        """Return for each series the methods that carry weight, heaviest first, by column."""
        columns = [np.array(column) for column in zip(*self.methods, strict=True)]
        tables = []
        for weight in self.weight:
            order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]
            table = {
                name: column[order] for name, column in zip(Method._fields, columns, strict=True)
            }
            tables.append(table | {"kind": table["kind"].astype(object), "weight": weight[order]})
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
    return Report(
        forecasts=_in_own_units(forecasts, units),
        error=error * units.scale,
        methods=backtest.methods,
        weight=backtest.weight.mean(axis=2).T,
    )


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
