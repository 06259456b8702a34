"""Fitted series, which forecast past either end and smooth in between."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._lstsq.samples import last_digit, y_map
from .._utils.arrays import EPS, Array
from .backtest import (
    MOST_ORIGINS,
    Backtest,
    StepForecasts,
    Units,
    between,
    look_ahead,
    run_backtest,
    samples_needed,
    tested_steps,
)
from .method import Method
from .settings import Setup
from .smoothing import smooth

_FARTHEST_TESTED = 512
# The errors' correlation is measured at about twice this many steps.
_CORRELATED_STEPS = 10
# Over a smaller factor a logarithm is too near a line to be worth its time.
_LEAST_FACTOR = 1.5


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
        stored = StepForecasts(*(table[rows] for table in vars(self.stored).values()))
        return FittedSeries(
            self.targets[rows], self.steps, self.y[rows], self.scatter[rows], self.setup, stored
        )

    def backtest_errors(self, n_steps: int, side: int) -> tuple[Array, Array, Array]:
        """Backtest one end. Return the origins' times, the steps, and the errors or NaN."""
        horizon = int(min(n_steps, max(len(self.steps) // 3, 2), _FARTHEST_TESTED))
        steps = np.unique(np.geomspace(1, horizon, _CORRELATED_STEPS).round())
        steps = np.union1d(steps, np.minimum(steps + 1, horizon))  # neighbours show what is noise
        times, y, units = _scaled_tail(
            side * self.steps[::side], self.y[:, ::side], horizon, self.setup
        )
        backtest = run_backtest(times, y, steps, self.setup, units)
        return side * backtest.origins, steps, backtest.residuals

    def predict(self, steps: Array, horizon: int) -> Iterator[tuple[Array, StepForecasts]]:
        """Yield rows with their forecasts: those stored, those ahead, behind, and in between."""
        times, y, stored = self.steps, self.y, self.stored
        ahead, behind, n_stored = steps - times[-1], times[0] - steps, stored.value.shape[1]
        is_stored = (ahead >= 1) & (ahead <= n_stored) & (ahead % 1 == 0)
        if is_stored.any():
            at = ahead[is_stored].astype(int) - 1
            tables = stored.value, stored.scale, stored.freedom
            yield is_stored, StepForecasts(*(table[:, at] for table in tables))
        if (rows := (ahead > 0) & ~is_stored).any():
            yield rows, _forecast_steps(times, y, n_stored, ahead[rows], self.setup)
        if (rows := behind > 0).any():
            horizon += int(times[0])
            yield rows, _forecast_steps(-times[::-1], y[:, ::-1], horizon, behind[rows], self.setup)
        if (rows := (ahead <= 0) & (behind <= 0)).any():
            yield rows, smooth(times, y, steps[rows], self.setup)


@dataclass(frozen=True)
class Report:
    """The forecasts and the backtest's error at every step, and the weights (series, member)."""

    forecasts: StepForecasts
    error: Array
    ensemble: list[Method]
    weight: Array

    def tables(self) -> list[dict[str, Array]]:
        columns = [np.array(column) for column in zip(*self.ensemble, strict=True)]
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
    return max(1, 40_000 // (min(n_samples, MOST_ORIGINS) * max(len(tested_steps(horizon)), 4)))


def forecast_to_horizon(times: Array, y: Array, horizon: int, setup: Setup) -> Report:
    """Forecast the steps 1 to ``horizon``."""
    times, y, units = _scaled_tail(times, y, horizon, setup)
    backtest = run_backtest(times, y, tested_steps(horizon), setup, units)
    steps = np.arange(1.0, horizon + 1)
    forecasts, error = backtest.forecasts, backtest.error
    if len(backtest.steps) < horizon:
        forecasts = look_ahead(times, y, backtest, steps, setup)
        error = between(error, backtest.steps, steps)
    return Report(
        forecasts=_in_units(forecasts, units),
        error=error * units.scale,
        ensemble=backtest.ensemble,
        weight=backtest.weight.mean(axis=2).T,
    )


def _forecast_steps(
    times: Array, y: Array, horizon: int, steps: Array, setup: Setup
) -> StepForecasts:
    """Forecast any positive steps. No step's result depends on which others are asked for."""
    tail_times, tail, units = _scaled_tail(times, y, horizon, setup)
    near = run_backtest(tail_times, tail, tested_steps(horizon), setup, units)
    forecasts = look_ahead(tail_times, tail, near, np.minimum(steps, horizon), setup)
    forecasts, is_far = _in_units(forecasts, units), steps > horizon
    if is_far.any():
        far = _past_horizon(times, y, horizon, steps[is_far], setup)
        widened = forecasts.scale[:, is_far] * (steps[is_far] / horizon) ** 0.25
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
    return _in_units(forecasts, units)


def _growth_power(backtest: Backtest) -> Array:
    scale = backtest.forecasts.scale[:, -2:]
    return np.clip(np.log2(scale[:, -1:] / scale[:, :1]), 1, 8)


def _scaled_tail(times: Array, y: Array, horizon: int, setup: Setup) -> tuple[Array, Array, Units]:
    length = samples_needed(horizon, setup)
    y = y[:, -length:]
    low, high = y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True)
    (offset, scale), digit = y_map(low, high), last_digit(y, low, high, np.full(len(y), EPS))
    has_logs = (low > 1e-12 * high) & (high > _LEAST_FACTOR * low) & (low > 0)
    units = Units(offset, scale, digit[:, None], np.where(has_logs, -offset / scale, np.nan))
    return times[-length:], (y - offset) / scale, units


def _in_units(forecasts: StepForecasts, units: Units) -> StepForecasts:
    return StepForecasts(
        value=units.offset + units.scale * forecasts.value,
        scale=units.scale * forecasts.scale,
        freedom=forecasts.freedom.copy(),
    )
