"""The summary of the forecaster."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from .._forecast.effects import Effects, terms_of
from .._forecast.timeline import Timeline
from .._input.calendar import Grid
from .._input.columns import NUMBER, TICKS, as_array
from .._input.record import Record, names_of
from .._input.series import Table
from .._input.spelling import spell_values
from .._input.training import read_targets
from .._utils.arrays import Array
from .._utils.text import Text, counted, extent, in_full, listed, significant
from .facts import (
    Names,
    by_target,
    describe_jumps,
    heaviest,
    row_facts,
    signed,
    spell_ids,
    title,
    with_zone,
)
from .page import CONFIDENCE, ESTIMATED, MOST_SHOWN, Ranges, page, range_table, rows_each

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
    time_name = names.x[model._time_position]
    taken = (model._time_position, model._id_position)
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
    n_aligned = sum(len(jumps) for line in lines for jumps in line.jumps or [])
    span = f"{with_zone(time_name, lines[0].grid.zone)} {_spell_span(lines)}"
    facts = row_facts(model, span) | {
        "Not fitted": f"{listed(unfitted)}, whose forecasts are NaN" if unfitted else "",
        "Jumps": describe_jumps(model, _aligned_jumps(lines, fitted_names), n_aligned),
        "Fit": _describe_fits(model),
        "Seasons": _describe_seasons(model, fitted),
        **(_effect_facts(effects, regressors) if effects else {}),
        "Noise": _describe_errors(model),
        "Status": "Not certified: every range is estimated, by a backtest on the same series.",
    }

    n_shown = min(len(fitted), MOST_SHOWN)
    curves = [_ranges(model, k, rows_each(n_shown), fitted_names[k]) for k in range(n_shown)]
    where = "Ahead" if n_shown == n_series else f"Ahead, for {n_shown} of {n_series:,} series"
    if effects:
        where += ", with the regressors at their recent mean"
    return page(
        heading, facts, range_table(f"{where}: {ESTIMATED}", curves, series_noun, time_name)
    )


def _spell_span(lines: list[Timeline]) -> str:
    """Write the first and the last time of any series, and the commonest step."""
    ends = [line.plain_times(np.array([-line.last_step, 0])) for line in lines]
    outermost = [min(first for first, _ in ends), max(last for _, last in ends)]
    first, last = spell_values(outermost)
    steps = Counter(_spell_step(line.grid) for line in lines)
    mostly = "mostly " if len(steps) > 1 else ""
    return f"from {first} to {last}, {mostly}in steps of {steps.most_common(1)[0][0]}"


def _spell_step(grid: Grid) -> str:
    if grid.rule not in ("ticks", "clock"):
        noun = {"days": "day", "business days": "business day"}.get(grid.rule, "month")
        text = counted(int(grid.step), noun)
    elif grid.kind == NUMBER and grid.rule == "ticks":
        text = spell_values([grid.step])[0]
    else:
        text = spell_values([np.timedelta64(round(grid.step / TICKS["ns"]), "ns")])[0]
    return text if grid.open is None else f"{text}, skipping the times that never occur"


def _aligned_jumps(lines: list[Timeline], names: list[str]) -> Iterator[tuple[float, str, str]]:
    for line in lines:
        for target, jumps in zip(line.targets, line.jumps or [], strict=False):
            if jumps:
                # Jumps lie at steps of the local clock. Take off what that has gained on the grid.
                ends = np.round(jumps.ends).astype(int)
                steps = ends - (line.fitted_steps(ends) - ends)
                times = spell_values(line.plain_times(steps - line.last_step))
                yield from zip(jumps.sizes, times, repeat(names[target]))


def _describe_fits(model: Any) -> str:
    fits = by_target(model.fits_)
    kinds = []
    for table in fits:
        for kind, is_log in zip(table["kind"], table["log"], strict=True):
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
    # To show any widening, the table goes at least three steps.
    steps = np.linspace(1, max(horizon, 3), 5).round().astype(int)
    ahead = np.unique(steps[[*rows[:-1], -1]])
    line = replace(model._timelines[0 if model.ids_ is None else target], effects=None)
    batch = next(batch for batch in model._batches if target in batch.targets)
    series = batch.select(np.flatnonzero(batch.targets == target))
    found = line.predict(line.last_step + ahead, [series], horizon)
    value, low, high = (table[0] for table in model._interval(found, CONFIDENCE))
    notes = ["past horizon" if step > horizon else "" for step in ahead]
    return Ranges(name, spell_values(line.plain_times(ahead)), value, low, high, notes)


def _effect_facts(all_effects: list[Effects], names: list[str]) -> dict[str, str]:
    """Tell the effect of each regressor in ``names``, or its range over several series."""
    n_regressors = len(names)
    texts = []
    useless = []
    for place, name in enumerate(names):
        kept = [each for each in all_effects if each.coef[place::n_regressors].any()]
        tables = [each.replacing for each in all_effects if each.replacing is not None]
        values = [value for table in tables for number, value, _ in table if number == place]
        if values:
            texts.append(f"{name} sets the value to {signed(np.median(values), 3).lstrip('+')}")
        elif not kept:
            useless.append(name)
        elif len(all_effects) == 1:
            texts.append(f"{name} {_describe_effect(kept[0], place)}")
        else:
            texts.append(f"{name} {_describe_effects(kept, place)} in {len(kept):,} series")
    if len(all_effects) > 1 and texts:
        texts[0] = f"from least to greatest value: {texts[0]}"
    return {"Effects": "; ".join(texts), "No effect": listed(useless, 8)}


def _change(effects: Effects, place: int, start: float, end: float) -> tuple[float, float]:
    """Return the effect of moving one regressor from start to end, and its standard error."""
    regressors = np.array([effects.low, effects.low])
    regressors[:, place] = start, end
    (terms,) = np.diff(terms_of(regressors, effects.low, effects.high), axis=0)
    change = effects.scale * (terms @ effects.coef)
    error = effects.scale * np.sqrt(max(terms @ effects.covariance @ terms, 0))
    if effects.is_relative:
        return 100 * np.expm1(change), 100 * np.exp(change) * error
    return change, error


def _spell_effect(effects: Effects, change: float) -> str:
    return signed(change, 3) + ("%" if effects.is_relative else "")


def _describe_effect(effects: Effects, place: int) -> str:
    low = effects.low[place]
    high = effects.high[place]
    # A curved effect is told in two halves.
    is_curved = effects.coef[len(effects.low) + place] != 0
    ends = np.linspace(low, high, 3 if is_curved else 2)
    parts = []
    for start, end in pairwise(ends):
        change, error = _change(effects, place, start, end)
        span = "" if (start, end) == (0, 1) else f" from {start:.4g} to {end:.4g}"
        parts.append(f"{_spell_effect(effects, change)} (se {significant(error)}){span}")
    return ", ".join(parts)


def _describe_effects(kept: list[Effects], place: int) -> str:
    """Give the range of the effects that add, and that of those that multiply."""
    parts = []
    for is_relative in (False, True):
        if alike := [each for each in kept if each.is_relative == is_relative]:
            changes = [_change(each, place, each.low[place], each.high[place])[0] for each in alike]
            parts.append(extent(changes, partial(_spell_effect, alike[0])))
    return " or ".join(parts)
