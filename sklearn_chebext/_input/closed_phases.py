"""Find the hours, weekdays or phases of a season in which a series never has a value."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Array
from .calendar import Grid, on_local_clock
from .columns import AWARE, Column

# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01


def close_phases(
    grid: Grid, column: Column, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Close the phases of a day, a week, a year or a given season that never have a value.

    Return the grid, and the steps renumbered so that only the open ones count.
    """
    n_values = has_value.sum()
    if n_values in (0, steps[-1] + 1):
        return grid, steps

    # Opening hours follow summer time, so look for them on the local clock first.
    if grid.kind == AWARE and grid.rule == "ticks" and n_values < 0.9 * steps[-1]:
        found = on_local_clock(grid, column)
        if found is not None:
            local_grid, local_steps = _close(*found, has_value, seasons)
            if local_grid.open is not None:
                return local_grid, local_steps
    return _close(grid, steps, has_value, seasons)


def _close(
    grid: Grid, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Take the cycle that closes the largest share, and the shorter of two that tie."""
    seen = steps[has_value]
    cycles = sorted({int(length) for length in (*grid.usual_cycles(), *seasons) if length % 1 == 0})
    open_in = {}
    for cycle in cycles:
        phases = _open_phases(seen - seen[0], cycle)
        if phases is not None:
            open_in[cycle] = phases
    if not open_in:
        return grid, steps
    cycle = min(open_in, key=lambda length: len(open_in[length]) / length)
    phases = open_in[cycle]
    # Step 0 becomes the first that has a value.
    grid = replace(grid, cycle=cycle, open=phases, origin=grid.origin + int(seen[0]) * grid.step)
    return grid, np.floor(grid.open_steps(steps - seen[0])).astype(int)


def _open_phases(steps: Array, cycle: int) -> Array | None:
    """Return the phases of a cycle that occur, or None if no phase is clearly closed."""
    span = steps[-1] - steps[0] + 1
    if span < 1.5 * cycle or len(steps) == span:
        return None
    is_seen = np.bincount(steps % cycle, minlength=cycle) > 0

    # Count how often each phase came round. The last, partial cycle adds one to some.
    in_partial_cycle = (np.arange(cycle) - steps[0]) % cycle < span % cycle
    n_due = span // cycle + in_partial_cycle

    # Estimate the chance of a random gap from the phases seen, by Laplace's rule of succession.
    n_due_in_seen = n_due[is_seen].sum()
    gap_chance = (n_due_in_seen - len(steps) + 1) / (n_due_in_seen + 2)

    # Random gaps would have had to empty every unseen phase. The factor `cycle` allows for the
    # many phases to which that could have happened.
    log_chance = np.sum(np.minimum(np.log(cycle) + n_due[~is_seen] * np.log(gap_chance), 0))
    if is_seen.sum() > 1 and log_chance < np.log(_CHANCE):
        return np.flatnonzero(is_seen)
    return None
