"""The summary of the forecaster."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._forecast.effects import Effects
from .._forecast.timeline import Timeline
from .._input.calendar import Grid
from .._input.columns import NUMBER, TICKS
from .._input.spelling import spell_values
from .._utils.arrays import Array
from .._utils.messages import Text, counted, extent, in_full, listed, significant
from .page import (
    CONFIDENCE,
    ESTIMATED,
    MOST_SHOWN,
    Names,
    Ranges,
    by_target,
    describe_jumps,
    heaviest,
    page,
    range_table,
    row_facts,
    rows_each,
    signed,
    spell_ids,
    title,
    with_zone,
)

# Plainer names for some kinds in ``fits_``.
_KINDS = {"fit": "polynomial", "shifted": "shifted polynomial", "damped": "damped line"}


def summarise_forecaster(model: Any) -> Text:
    """Describe a fitted ``ChebyshevForecaster``."""
    n_series = np.size(model.degree_)
    names = Names.of(model, 1 if model.ids_ is not None else n_series)
    lines = model._timelines

    # Name the time, and each series by its id or its column of y.
    time_name = names.x[model._time_position]
    heading = title(model, names.y, [time_name])
    series_noun = "target"
    series_names = names.y if n_series > 1 else [""]
    if model.ids_ is not None:
        series_noun = names.x[model._id_position]
        series_names = spell_ids(model.ids_)
        heading += f", for {counted(n_series, 'series', 'series')} by {series_noun}"
    taken = (model._time_position, model._id_position)
    regressors = [name for position, name in enumerate(names.x) if position not in taken]
    effects = [each for line in lines for each in line.effects or []]

    # Timelines and batches number only the series that were fitted.
    numbers = model._numbers()
    fitted = [(line, k, series_names[numbers[k]]) for line in lines for k in line.targets]
    unfitted = np.delete(series_names, numbers).tolist()
    aligned = [
        (size, line.spell(line.grid_steps(np.round([end])))[0], name)
        for line, target, name in fitted
        for size, end in zip(line.jumps_of(target).sizes, line.jumps_of(target).ends, strict=True)
    ]
    span = f"{with_zone(time_name, lines[0].grid.zone)} {_spell_span(lines)}"
    facts = row_facts(model, span) | {
        "Not fitted": f"{listed(unfitted)}, whose forecasts are NaN" if unfitted else "",
        "Jumps": describe_jumps(model, aligned, len(aligned)),
        "Fit": _describe_fits(model),
        "Seasons": _describe_seasons(model),
        **_effect_facts(effects, regressors),
        "Noise": _describe_errors(model),
        "Status": "Not certified: every range is estimated, by a backtest on the same series.",
    }

    shown = fitted[:MOST_SHOWN]
    curves = [_ranges(model, *each, rows_each(len(shown))) for each in shown]
    where = "Ahead"
    if len(shown) < n_series:
        where += f", for {len(shown)} of {n_series:,} series"
    if effects:
        where += ", with the regressors at their recent mean"
    return page(
        heading, facts, range_table(f"{where}: {ESTIMATED}", curves, series_noun, time_name)
    )


def _spell_span(lines: list[Timeline]) -> str:
    """Write the first and the last time of any series, and the commonest step."""
    starts, ends = zip(
        *(line.plain_times(np.array([-line.last_step, 0])) for line in lines), strict=True
    )
    first, last = spell_values([min(starts), max(ends)])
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


def _describe_fits(model: Any) -> str:
    fits = by_target(model.fits_)
    kinds = [
        _KINDS.get(kind, kind) + (" on log y" if is_log else "")
        for table in fits
        for kind, is_log in zip(table["kind"], table["log"], strict=True)
    ]
    weights = np.concatenate([table["weight"] for table in fits])
    text = f"local fits, weighted by a backtest of {counted(model._horizon, 'step')}"
    text += f"; the heaviest are {heaviest(kinds, weights)}"
    if any(line.month_effects is not None for line in model._timelines):
        text += "; with effects of the day of the month"
    for side, limit in zip(("below", "above"), model._limits, strict=True):
        if np.isfinite(limit):
            text += f"; never {side} {in_full(limit)}"
    return text


def _describe_seasons(model: Any) -> str:
    lengths = by_target(model.season_length_)
    counts = Counter(_spell_seasons(lengths[number]) for number in model._numbers())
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


def _ranges(model: Any, line: Timeline, target: int, name: str, rows: list[int]) -> Ranges:
    """Forecast one fitted series at a few steps, the last of which is always shown."""
    horizon = model._horizon
    # To show any widening, the table goes at least three steps.
    ahead = np.unique(np.linspace(1, max(horizon, 3), 5).round()[[*rows[:-1], -1]])
    steps = line.last_step + ahead
    found = replace(line, effects=None).predict(steps, [model._singles()[target]], horizon)
    (value,), (low,), (high,) = model._interval(found, CONFIDENCE)
    notes = ["past horizon" if step > horizon else "" for step in ahead]
    return Ranges(name, line.spell(steps), value, low, high, notes)


def _effect_facts(all_effects: list[Effects], names: list[str]) -> dict[str, str]:
    """Tell the effect of each regressor in ``names``, or its range over several series."""
    texts = []
    useless = []
    for place, name in enumerate(names):
        kept = [each for each in all_effects if each.coef[place :: len(names)].any()]
        if values := [
            each.replaced()[place][0] for each in all_effects if place in each.replaced()
        ]:
            texts.append(f"{name} sets the value to {significant(np.median(values), 3)}")
        elif not kept:
            useless.append(name)
        elif len(all_effects) == 1:
            texts.append(f"{name} {_describe_effect(kept[0], place)}")
        else:
            texts.append(f"{name} {_describe_effects(kept, place)} in {len(kept):,} series")
    if len(all_effects) > 1 and texts:
        texts[0] = f"from least to greatest value: {texts[0]}"
    return {"Effects": "; ".join(texts), "No effect": listed(useless, 8)}


def _changes(effects: Effects, place: int, n_parts: int) -> tuple[Array, Array, Array]:
    """Cut a regressor's range into parts. Return their ends, effects and standard errors."""
    regressors = np.tile(effects.low, (n_parts + 1, 1))
    regressors[:, place] = ends = np.linspace(effects.low[place], effects.high[place], n_parts + 1)
    change, error = effects.total(np.diff(effects.terms(regressors), axis=0))
    if effects.is_relative:
        return ends, 100 * np.expm1(change), 100 * np.exp(change) * error
    return ends, change, error


def _spell_effect(is_relative: bool, change: float) -> str:
    return signed(change, 3) + ("%" if is_relative else "")


def _describe_effect(effects: Effects, place: int) -> str:
    # A curved effect is told in two halves.
    is_curved = effects.coef[len(effects.low) + place] != 0
    ends, changes, errors = _changes(effects, place, 1 + is_curved)
    parts = []
    for (start, end), change, error in zip(pairwise(ends), changes, errors, strict=True):
        span = "" if (start, end) == (0, 1) else f" from {start:.4g} to {end:.4g}"
        parts.append(
            f"{_spell_effect(effects.is_relative, change)} (se {significant(error)}){span}"
        )
    return ", ".join(parts)


def _describe_effects(kept: list[Effects], place: int) -> str:
    """Give the range of the effects that add, and that of those that multiply."""
    changes: dict[bool, list[float]] = defaultdict(list)
    for effects in kept:
        changes[effects.is_relative].extend(_changes(effects, place, 1)[1])
    return " or ".join(extent(changes[key], partial(_spell_effect, key)) for key in sorted(changes))
