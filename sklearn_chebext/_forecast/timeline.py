"""The steps on which series lie, and what the calendar adds to their forecasts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.calendar import Grid
from .._input.columns import SECOND, Column
from .._input.regressors import Known
from .._input.spelling import spell_values
from .._input.zones import utc_offsets
from .._screen.departures import Departures
from .._screen.jumps import Jumps
from .._utils.arrays import Array
from . import calendar_effects
from .effects import Effects
from .model import FittedSeries


@dataclass(frozen=True)
class Timeline:
    """A grid, the ``targets`` on it, and what its calendar adds to their forecasts.

    If it ``follows_clock``, the series were fitted at steps of the local clock. ``month_effects``
    were taken out of them, and ``zero_phases`` marks the steps of a cycle that are always 0.
    If any series was aligned, ``jumps`` has those of each target, at the fitted steps.
    With regressors, each target's ``effects`` were taken out too, and it can be predicted only at
    the steps where their values are ``known``. ``departures`` has what each fit left out.
    """

    grid: Grid
    last_step: int
    targets: Array
    follows_clock: bool = False
    month_effects: Array | None = None
    zero_phases: Array | None = None
    jumps: list[Jumps] | None = None
    effects: list[Effects] | None = None
    known: Known | None = None
    departures: list[Departures | None] | None = None

    def times(self, ahead: Array) -> Any:
        """Return the times so many steps past the last, in the library that X came from."""
        return self.grid.times_at(self.last_step + ahead)

    def plain_times(self, ahead: Array) -> Array:
        """Like ``times``, as a numpy array."""
        return np.asarray(replace(self.grid, library=None).times_at(self.last_step + ahead))

    def spell_time(self, step: float) -> str:
        """Write the time of a step for a message."""
        if step % 1:
            return f"a time just after {self.spell_time(step // 1)}"
        return spell_values(self.plain_times(np.array([int(step) - self.last_step])))[0]

    def steps_until(self, until: Column | None, horizon: int, most: int) -> tuple[int, Array]:
        """Return the side of the samples on which a time lies, and the steps out to it."""
        end = self.last_step + horizon if until is None else self.grid.positions(until)[0]
        side = 1 if end > 0 else -1
        edge = self.last_step if end > 0 else 0
        if not 1 <= side * (end - edge) <= most:
            raise ValueError(
                f"until must be from 1 to {most} steps past the last time of every series, or "
                "before the first."
            )
        return side, edge + side * np.arange(1, int(abs(end - edge)) + 1)

    def fitted_steps(self, steps: Array) -> Array:
        """Restate steps of the grid as those at which the series were fitted."""
        if not self.follows_clock:
            return steps
        grid = self.grid
        step_seconds = grid.step / SECOND
        # Shift each step by how much the UTC offset has changed since step 0.
        seconds = grid.origin // SECOND + step_seconds * np.append(0, np.nan_to_num(steps))
        offsets = utc_offsets(seconds, grid.local_clock)
        return steps + np.round((offsets[1:] - offsets[0]) / step_seconds).astype(int)

    def days_of_month(self, steps: Array) -> Array:
        """Return the two columns of ``month_effects`` that apply at each step, (2, step)."""
        days = self.grid.days_at(np.round(np.nan_to_num(steps)).astype(int))
        return calendar_effects.places_in_month(days, self.grid.rule == "business days")

    def with_calendar(self, targets: Array, steps: Array, value: Array) -> Array:
        """Put back into values, (series, step), the days of the month and the aligned jumps."""
        places = np.searchsorted(self.targets, targets)
        if self.jumps is not None:
            value = value - np.array([self.jumps[place].still_to_come(steps) for place in places])
        if self.month_effects is None:
            return value
        return value + self.month_effects[places][:, self.days_of_month(steps)].sum(axis=1)

    def shifts(self, targets: Array, steps: Array) -> Array:
        """Return how far down and up other readings lie at some fitted steps, (2, series, step)."""
        shifts = np.zeros((2, len(targets), len(steps)))
        for k, place in enumerate(np.searchsorted(self.targets, targets)):
            if self.departures and (own := self.departures[place]):
                shifts[:, k] = own.at(steps[None])
        return shifts

    def with_effects(
        self, targets: Array, steps: Array, value: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Put the regressors' effects into values and their errors' scales, (series, step)."""
        if self.effects is None or self.known is None:
            return value, scale
        regressors = self.known.at(steps)
        is_missing = np.isnan(regressors) & np.isfinite(steps)[:, None]
        if is_missing.any():
            row = is_missing.any(axis=1).argmax()
            names = ", ".join(np.array(self.known.names)[is_missing[row]])
            raise ValueError(
                f"X has no value at {self.spell_time(steps[row])}{self.known.owner} for {names}. "
                "Give every regressor at every step that is asked for, or ask for fewer steps."
            )
        value = value.copy()
        scale = scale.copy()
        for k, place in enumerate(np.searchsorted(self.targets, targets)):
            effects = self.effects[place]
            value[k], scale[k] = effects.put_back(steps, regressors, value[k], scale[k])
        return value, scale

    def predict(self, steps: Array, batches: list[FittedSeries], horizon: int) -> Array:
        """Return the fields of ``StepForecasts`` and the ``shifts``, as (field, series, step)."""
        targets = np.sort(np.concatenate([batch.targets for batch in batches]))
        found = np.full((6, len(targets), len(steps)), np.nan)
        grid_steps = steps
        steps = self.fitted_steps(steps).astype(float)
        for batch in batches:
            for rows, forecasts in batch.predict(steps, horizon):
                # The interval is for a single reading, which scatters about the mean.
                scale = np.hypot(forecasts.scale, batch.scatter[:, None])
                series, points = np.ix_(np.searchsorted(targets, batch.targets), rows)
                found[:4, series, points] = (
                    forecasts.value,
                    scale,
                    forecasts.freedom,
                    forecasts.skew,
                )
        found[0] = self.with_calendar(targets, steps, found[0])
        found[4:] = self.shifts(targets, steps)
        if self.zero_phases is not None:
            # At a phase that is always 0, so are the forecast and its error.
            phases = np.nan_to_num(steps).astype(int) % self.zero_phases.shape[1]
            is_zero = self.zero_phases[np.ix_(np.searchsorted(self.targets, targets), phases)]
            found[[0, 1, 4, 5]] *= ~(is_zero & (steps % 1 == 0))
        found[:2] = self.with_effects(targets, grid_steps, found[0], found[1])
        return found
