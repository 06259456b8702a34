"""Fitted series, which forecast past either end and smooth in between."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, interpolate_table
from .backtest import Backtest, StepForecasts
from .origins import tested_steps
from .settings import LONGEST_WINDOW, Method, Setup
from .smoothing import smooth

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
