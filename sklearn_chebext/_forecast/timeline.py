"""The steps on which series lie, and what was taken out of them before their backtest."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.calendar import Grid
from .._input.columns import SECOND
from .._input.regressors import Known
from .._input.spelling import spell_values
from .._input.zones import utc_offsets
from .._screen.departures import Departures
from .._screen.jumps import NO_JUMPS, Jumps
from .._utils.arrays import Array
from .._utils.messages import ExtrapolationWarning, warn
from .calendar_effects import is_at, places_in_month
from .effects import Effects
from .model import FittedSeries

# A value is far outside those seen if it passes them by this share of their range.
_FAR_SHARE = 0.5


@dataclass(frozen=True)
class Timeline:
    """A grid, the consecutive ``targets`` on it, and what must be put back into their forecasts.

    If it ``follows_clock``, the series were fitted at steps of the local clock. Each later field
    but ``known`` is None, or has an entry for each target. ``month_effects`` were taken out,
    ``zero_phases`` marks the steps of a cycle that are always 0, ``jumps`` were aligned, and
    ``departures`` has what the fit left out. With regressors, their ``effects`` were taken out too,
    and the series can be predicted only at the steps where their values are ``known``.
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

    def plain_times(self, ahead: Array) -> Array:
        """Return the times that lie some steps past the last, as a numpy array."""
        return np.asarray(replace(self.grid, library=None).times_at(self.last_step + ahead))

    def spell(self, steps: Array) -> list[str]:
        """Write the times of some steps, rounded down."""
        return spell_values(self.plain_times(np.floor(steps).astype(int) - self.last_step))

    def fitted_steps(self, steps: Array) -> Array:
        """Restate steps of the grid as those at which the series were fitted."""
        if not self.follows_clock:
            return steps
        # Shift each step by how much the UTC offset has changed since step 0.
        step_seconds = self.grid.step / SECOND
        seconds = self.grid.origin // SECOND + step_seconds * np.append(0, steps)
        offsets = utc_offsets(seconds, self.grid.local_clock)
        return steps + np.round((offsets[1:] - offsets[0]) / step_seconds).astype(int)

    def grid_steps(self, fitted: Array) -> Array:
        """Undo ``fitted_steps``."""
        return 2 * fitted - self.fitted_steps(fitted)

    def jumps_of(self, target: int) -> Jumps:
        return self.jumps[target - self.targets[0]] if self.jumps else NO_JUMPS

    def shifts(self, target: int, fitted: Array) -> Array:
        """Return how far down and up other readings lie at some fitted steps, (2, step)."""
        own = self.departures and self.departures[target - self.targets[0]]
        return own.at(fitted[None]) if own else np.zeros((2, len(fitted)))

    def predict(self, steps: Array, batches: list[FittedSeries], horizon: int) -> Array:
        """Return the fields of ``StepForecasts`` and the ``shifts``, as (series, field, step)."""
        fitted = self.fitted_steps(steps).astype(float)
        found = {}
        for batch in batches:
            tables = batch.predict(fitted, horizon).swapaxes(0, 1)
            for target, table in zip(batch.targets, tables, strict=True):
                found[target] = np.vstack([table, self.shifts(target, fitted)])
                self.put_back(target, steps, found[target])
        return np.array([found[target] for target in sorted(found)])

    def put_back(self, target: int, steps: Array, found: Array) -> None:
        """Change one series' fields of ``predict`` in place, by all that was taken out of it."""
        place = target - self.targets[0]
        fitted = self.fitted_steps(steps)
        found[0] -= self.jumps_of(target).still_to_come(fitted)
        if self.month_effects is not None:
            found[0] += self.month_effects[place, places_in_month(self.grid, fitted)].sum(axis=0)
        if self.zero_phases is not None:  # where the series is always 0, so is its error
            found[[0, 1, 4, 5]] *= ~is_at(self.zero_phases[place], fitted)
        if self.effects and self.known:
            effects = self.effects[place]
            regressors = self._regressors(steps, self.known, effects)
            found[:2] = effects.put_back(steps, regressors, found[:2])

    def _regressors(self, steps: Array, known: Known, effects: Effects) -> Array:
        """Look up the regressors. Refuse a missing value, and warn of one far from those seen."""
        values = known.at(steps)
        for row, column in np.argwhere(np.isnan(values)):
            raise ValueError(
                f"X has no value at {self.spell(steps[[row]])[0]}{known.owner} for "
                f"{known.names[column]}. Give every regressor at every step that is asked for, or "
                "ask for fewer steps."
            )
        excess = np.abs(values - values.clip(effects.low, effects.high))
        for row, column in np.argwhere(excess > _FAR_SHARE * (effects.high - effects.low))[:1]:
            warn(
                f"X has {values[row, column]:g} in {known.names[column]} at "
                f"{self.spell(steps[[row]])[0]}{known.owner}, but fit saw only "
                f"{effects.low[column]:g} to {effects.high[column]:g}. Its effect that far out "
                "is a guess, so the interval was widened. Check its unit.",
                ExtrapolationWarning,
            )
        return values

    def knowing(self, steps: Array, values: Array, *, keeps_past: bool) -> "Timeline":
        """Return a timeline that knows the regressors in some new rows.

        With ``keeps_past``, the fitted values stand among the samples, and each other step may have
        only one value.
        """
        known = self.known
        if known is None:
            return self
        new = replace(known, steps=steps, values=values)
        if keeps_past:
            differs = np.abs(new.last_at(steps) - values) > 0
            is_outside = (steps < 0) | (steps > self.last_step)
            for row, column in np.argwhere(differs & is_outside[:, None]):
                raise ValueError(
                    f"X has several rows for {self.spell(steps[[row]])[0]}{known.owner}, which "
                    f"differ in {known.names[column]}. Keep one, or use predict, which answers for "
                    "each row."
                )
            new = replace(
                known, steps=np.r_[steps, known.steps], values=np.r_[values, known.values]
            )
        return replace(self, known=new)
