"""The summary of the forecaster."""

from collections import Counter
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from .._forecast.model import FittedSeries
from .._forecast.timeline import Timeline
from .._input.calendar import Grid
from .._input.columns import NUMBER, as_array
from .._input.record import Record, names_of
from .._input.series import Table
from .._input.spelling import spell_durations, spell_values, with_zone
from .._input.training import read_targets
from .._utils.arrays import Array
from .._utils.text import Fact, Text, counted, extent, in_full, listed, page, short_name
from .effects import effect_facts
from .facts import MOST_SHOWN, Names, Shift, by_target, heaviest, jump_fact, row_facts, title
from .ranges import ESTIMATED, INTERVAL_CONFIDENCE, Ranges, range_table, rows_each

# The table's steps, as shares of the last. To show any widening it goes at least so many steps.
_SHARES = np.array([0, 0.25, 0.5, 0.75, 1])
_FEWEST_STEPS = 3
# Plainer names for some kinds in ``fits_``.
_KINDS = {"fit": "polynomial", "shifted": "shifted polynomial", "damped": "damped line"}


def record_series(X: Any, y: Any, tables: list[Table], drops_outliers: bool) -> Record:
    """Count the rows that ``fit`` was given, and those that it could not put in the ``tables``."""
    n_rows = as_array(y, "y").shape[0]
    values, absent, _ = read_targets(y, n_rows, True)
    absent = np.zeros(values.shape, bool) if absent is None else absent
    is_undated = np.asarray(~absent.all(axis=0))
    for table in tables:
        is_undated[table.rows] = False
    n_missing = np.count_nonzero(absent & ~is_undated, axis=1)
    n_undated = int(is_undated.sum())
    return Record(names_of(X), names_of(y), n_rows, n_missing, 0, n_undated, drops_outliers)


def summarise_forecaster(model: Any) -> Text:
    """Describe a fitted ``ChebyshevForecaster``."""
    n_series = np.size(model.degree_)
    names = Names.of(model, 1 if model.ids_ is not None else n_series)
    lines = model._timelines

    # Name the time, and each series by its id or its column of y.
    time_name = names.x[model._time_column()]
    taken = (model._time_column(), model._id_position)
    regressors = [name for position, name in enumerate(names.x) if position not in taken]
    effects = [each for line in lines for each in line.effects or []]
    if model.ids_ is None:
        series_noun = "target"
        series_names = names.y if n_series > 1 else [""]
        heading = title(model, names.y, [time_name])
    else:
        series_noun = names.x[model._id_position]
        series_names = spell_ids(model.ids_)
        by_id = f"for {counted(n_series, 'series', 'series')} by {series_noun}"
        heading = f"{title(model, names.y, [time_name])}, {by_id}"

    # Timelines and batches number only the series that were fitted.
    fitted = model._roster().fitted_numbers(n_series)
    fitted_names = [series_names[number] for number in fitted]
    unfitted = [series_names[k] for k in np.setdiff1d(np.arange(n_series), fitted)]
    facts = [
        *row_facts(model, f"{with_zone(time_name, lines[0].grid.zone)} {_spell_span(lines)}"),
        Fact("Not fitted", f"{listed(unfitted)}, whose forecasts are NaN" if unfitted else ""),
        _jump_fact(model, fitted_names),
        Fact("Fit", _describe_fits(model)),
        Fact("Seasons", _describe_seasons(model, fitted)),
        *(effect_facts(effects, regressors) if effects else []),
        Fact("Noise", _describe_errors(model)),
        Fact(
            "Status",
            "Not certified: every range is estimated, by a backtest on the same series.",
            essential=True,
        ),
    ]

    n_shown = min(len(fitted), MOST_SHOWN)
    curves = [_ranges(model, k, rows_each(n_shown), fitted_names[k]) for k in range(n_shown)]
    where = "Ahead" if n_shown == n_series else f"Ahead, for {n_shown} of {n_series:,} series"
    if effects:
        where += ", with the regressors at their recent mean"
    return page(
        heading, facts, range_table(f"{where}: {ESTIMATED}", curves, series_noun, time_name)
    )


def spell_ids(ids: Array) -> list[str]:
    return [short_name(each) for each in (spell_values(ids) if ids.dtype.kind in "Mm" else ids)]


def _spell_span(lines: list[Timeline]) -> str:
    """Write the first and the last time of any series, and the commonest step."""
    ends = [line.plain_times(np.array([-line.last_step, 0])) for line in lines]
    outermost = [min(first for first, _ in ends), max(last for _, last in ends)]
    first, last = spell_values(np.array(outermost))
    steps = Counter(_spell_step(line.grid) for line in lines)
    mostly = "mostly " if len(steps) > 1 else ""
    return f"from {first} to {last}, {mostly}in steps of {steps.most_common(1)[0][0]}"


def _spell_step(grid: Grid) -> str:
    if grid.rule not in ("ticks", "clock"):
        noun = {"days": "day", "business days": "business day"}.get(grid.rule, "month")
        text = counted(int(grid.step), noun)
    elif grid.kind == NUMBER and grid.rule == "ticks":
        text = spell_values(np.array([grid.step]))[0]
    else:
        text = spell_durations([round(grid.step)])[0]
    return text if grid.open is None else f"{text}, skipping the times that never occur"


def _jump_fact(model: Any, names: list[str]) -> Fact:
    shifts: list[Shift] = []
    n_aligned = 0
    for line in model._timelines:
        for target, jumps in zip(line.targets, line.jumps or [], strict=False):
            n_aligned += len(jumps)
            if jumps and len(shifts) < MOST_SHOWN:
                # Jumps lie at steps of the local clock. Take off what that has gained on the grid.
                ends = np.round(jumps.ends[:MOST_SHOWN]).astype(int)
                steps = ends - (line.fitted_steps(ends) - ends)
                times = spell_values(line.plain_times(steps - line.last_step))
                pairs = zip(jumps.sizes, times, strict=False)
                shifts += [Shift(size, time, names[target]) for size, time in pairs]
    return jump_fact(model, shifts, n_aligned)


def _describe_fits(model: Any) -> str:
    fits = by_target(model.fits_)
    kinds = []
    for table in fits:
        on_logs = table.get("log", repeat(False))  # the oldest saved models have no such column
        for kind, is_log in zip(table["kind"], on_logs, strict=False):
            kinds.append(_KINDS.get(kind, kind) + (" on log y" if is_log else ""))
    weights = np.concatenate([table["weight"] for table in fits])
    text = f"local fits, weighted by a backtest of {counted(model._horizon, 'step')}"
    text += f"; the heaviest are {heaviest(kinds, weights)}"
    if any(line.month_effects is not None for line in model._timelines):
        text += "; with effects of the day of the month"
    for side, limit in zip(("below", "above"), model._limits, strict=True):
        if np.isfinite(limit):
            text += f"; never {side} {in_full(limit)}"
    return text


def _describe_seasons(model: Any, fitted: Array) -> str:
    lengths = by_target(model.season_length_)
    counts = Counter(_spell_seasons(lengths[number]) for number in fitted)
    if len(counts) == 1:
        return next(iter(counts))
    return listed(f"{text} in {count:,} series" for text, count in counts.most_common())


def _spell_seasons(lengths: float | tuple[float, ...]) -> str:
    if lengths == 1:
        return "none"
    return listed(f"{length:.5g}" for length in np.ravel(lengths)) + " steps"


def _describe_errors(model: Any) -> str:
    one_step = np.atleast_2d(model.backtest_error_)[:, 0]
    if np.isnan(one_step).all():
        return "too few rows to backtest"
    return f"estimated: the backtest's mean error one step ahead is {extent(one_step)}"


def _ranges(model: Any, target: int, rows: list[int], name: str) -> Ranges:
    """Forecast one fitted series at a few steps, the last of which is always shown."""
    horizon = model._horizon
    shares = _SHARES[[*rows[:-1], -1]]
    ahead = np.unique(np.maximum(np.round(shares * max(horizon, _FEWEST_STEPS)), 1)).astype(int)
    line = replace(model._timelines[0 if model.ids_ is None else target], effects=None)
    found = line.predict(line.last_step + ahead, [_series(model._batches, target)], horizon)
    value, low, high = (table[0] for table in model._interval(found, INTERVAL_CONFIDENCE))
    notes = ["past horizon" if step > horizon else "" for step in ahead]
    return Ranges(name, spell_values(line.plain_times(ahead)), value, low, high, notes)


def _series(batches: list[FittedSeries], target: int) -> FittedSeries:
    batch = next(batch for batch in batches if target in batch.targets)
    return batch.select(np.flatnonzero(batch.targets == target))
