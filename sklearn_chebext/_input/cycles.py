"""The days, weeks and years of a grid: the steps that occur, and the seasons suggested."""

import numpy as np

from .._core import Array
from .._core.forecast.calendar import open_phases
from .columns import AWARE, DAY, NUMBER, Column
from .steps import MONTH_RULES, Grid, find_grid, on_clock, open_steps

_YEAR = 365.25


def usual_cycles(grid: Grid) -> list[float]:
    """Return the day, the week and the year in the grid's steps, where they are two or more."""
    step, rule = grid["step"], grid["rule"]
    if grid["kind"] == NUMBER:
        return []
    if rule in MONTH_RULES:
        lengths = [12 / step]
    elif rule == "business days":
        lengths = [5 / step, 5 * _YEAR / 7 / step]
    else:
        days = step if rule == "days" else step / DAY
        lengths = [1 / days, 7 / days, 52 if abs(days - 7) < 0.01 else _YEAR / days]
    whole = [round(own) if abs(own - round(own)) < 1e-3 * min(own, 100) else own for own in lengths]
    # Days and weeks mean nothing unless the step divides them.
    return [own for own in whole if own >= 2 and (isinstance(own, int) or own is whole[-1])]


def close_phases(
    grid: Grid, column: Column, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Learn the hours and weekdays, or phases of a season, that never occur. Count the others."""
    if has_value.sum() in (0, steps[-1] + 1):
        return grid, steps
    if grid["kind"] == AWARE and grid["rule"] == "ticks" and has_value.sum() < 0.9 * steps[-1]:
        clock = on_clock(column, grid["zone"])  # opening hours follow summer time
        if np.all(np.diff(clock.values) > 0):
            local, counts = find_grid(clock, grid["library"])
            local |= {"rule": "clock", "kind": AWARE, "unit": grid["unit"], "zone": grid["zone"]}
            closed, counts = _close(local, counts, has_value, seasons)
            if closed["open"] is not None:
                return closed, counts
    return _close(grid, steps, has_value, seasons)


def _close(
    grid: Grid, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Take the cycle that closes the largest share, and the shorter of two that tie."""
    seen = steps[has_value]
    cycles = sorted({int(own) for own in (*usual_cycles(grid), *seasons) if own % 1 == 0})
    found = [(c, phases) for c in cycles if (phases := open_phases(seen - seen[0], c)) is not None]
    if not found:
        return grid, steps
    cycle, phases = min(found, key=lambda own: len(own[1]) / own[0])
    # Step 0 becomes the first that has a value.
    grid = grid | {
        "cycle": cycle,
        "open": phases,
        "origin": grid["origin"] + int(seen[0]) * grid["step"],
    }
    return grid, np.floor(open_steps(grid, steps - seen[0])).astype(int)


def in_open_steps(grid: Grid, season: float) -> float:
    """Restate a day, a week or a year that was given with its closed steps counted."""
    if (phases := grid["open"]) is None:
        return season
    share, cycles = len(phases) / grid["cycle"], usual_cycles(grid)
    if season < grid["cycle"] and season in cycles:  # a day, in a week that has closed days
        return len(np.unique(phases % int(season)))
    is_raw = season % grid["cycle"] == 0 or any(abs(season / own - 1) < 0.01 for own in cycles)
    return season * share if is_raw else season
