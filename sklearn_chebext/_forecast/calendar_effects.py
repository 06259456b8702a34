"""What the calendar does to one series: days of the month that stand out, and closed days."""

import numpy as np
from scipy import ndimage

from .._input.calendar import Grid
from .._screen.trend import running_median
from .._utils.arrays import Array
from .screening import without_seasons
from .settings import FALSE_ALARM

# A day counts from its month's start, and in the last few days also from its end. The effects are
# those of the former, those of the latter, and a last one that is always 0.
_FROM_START = 28
_NO_EFFECT = _FROM_START + 3
# An effect needs this many months, and this many of its standard errors.
_FEWEST_MONTHS = 4
_LEAST_STANDARD_ERRORS = 5.0


def places_in_month(grid: Grid, steps: Array) -> Array:
    """Return each day's effect counted from its month's end, and from its start, as (2, day)."""
    days = grid.days_at(steps.round().astype(int))
    months = days.astype("M8[M]")
    weekmask = "1111100" if grid.rule == "business days" else "1111111"
    from_end = _FROM_START + np.busday_count(days, months + 1, weekmask) - 1
    from_start = np.busday_count(months, days, weekmask)
    from_start[from_start >= _FROM_START] = _NO_EFFECT
    return np.minimum([from_end, from_start], _NO_EFFECT)


def month_effects(grid: Grid, steps: Array, y: Array) -> Array:
    """Return what each day of the month has clearly added in the last year; the others get 0."""
    steps = steps[-12 * 31 :]
    # Take out the week and the trend. For normal data, sigma is 1.48 median absolute deviations.
    week = round(grid.in_open_steps(grid.usual_cycles()[0]))
    (rest,), _ = without_seasons(steps, y[None, -len(steps) :], (week,))
    rest = rest - running_median(rest, 15)
    least_deviation = np.median(np.abs(rest)) + 1e-12 * np.abs(y).max()

    # The month's end comes first, so that its days are not also counted from the start.
    index = np.arange(_NO_EFFECT + 1)
    effects = np.zeros(len(index))
    for place in places_in_month(grid, steps):
        counts = np.bincount(place, minlength=len(index))
        effect = ndimage.median(rest, place, index)
        deviation = ndimage.median(np.abs(rest - effect[place]), place, index)
        sigma = 1.48 * np.maximum(deviation, least_deviation)
        # The effect must be significant, and of one sign in nearly every month. The standard error
        # of a median is sigma sqrt(pi / 2n).
        is_clear = np.abs(effect) > _LEAST_STANDARD_ERRORS * sigma * np.sqrt(np.pi / 2 / counts)
        is_clear &= np.bincount(place, rest * effect[place] > 0, len(index)) > 0.85 * counts
        effect *= is_clear & (counts >= _FEWEST_MONTHS) & (index < _NO_EFFECT)
        effects += effect
        rest -= effect[place]
    return effects


def zero_phases(steps: Array, y: Array, cycle: int) -> Array:
    """Mark the phases of a cycle at which a series has always been 0."""
    if y.all():
        return np.zeros(cycle, bool)
    counts = np.bincount(steps % cycle, minlength=cycle)
    is_zero = np.bincount(steps % cycle, y != 0, cycle) == 0
    # The chance of a 0 at the other phases, by Laplace's rule of succession.
    n_others = counts[~is_zero].sum()
    chance_of_zero = (n_others - np.count_nonzero(y) + 1) / (n_others + 2)
    is_unlikely = cycle**0.5 * chance_of_zero**counts < FALSE_ALARM
    return is_zero & (counts >= 3) & is_unlikely & y.any()


def is_at(phases: Array, steps: Array) -> Array:
    """Mark the steps that fall on the marked phases of a cycle."""
    return phases[steps.astype(int) % len(phases)] & (steps % 1 == 0)
