"""What a calendar does that no season of fixed length can: days of the month, and closed days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._utils.arrays import Array

# A day counts from its month's start, and in the last few days also from its end.
_FROM_START = 28
_FROM_END = 3
# An effect is measured on this many of the last months, and needs at least so many.
_MOST_MONTHS = 12
_FEWEST_MONTHS = 4
# It must be this many of its standard errors, and of the series' own deviations.
_LEAST_STANDARD_ERRORS = 5.0
_LEAST_DEVIATIONS = 1.5
# A phase is always zero only if chance would have done that this rarely.
_CHANCE = 1e-3
# A pattern follows the medians of this many seasons. It may miss by this share of its own size.
_MEDIAN_CYCLES = 7
_PATTERN_MISS = 0.1
# For normal data: the standard deviation over the median absolute one, and the standard error of a
# median over that of a mean.
_DEVIATION_PER_MEDIAN = 1.48
_MEDIAN_ERROR = 1.25


def places_in_month(days: Array, is_business: bool) -> Array:
    """Return each day's effect counted from its month's start, and from its end, as (2, day).

    Where either does not apply, the index is that of a last effect that is always 0.
    """
    months = days.astype("M8[M]")
    start = months.astype("M8[D]")
    stop = (months + 1).astype("M8[D]")
    if is_business:
        since = np.busday_count(start, days)
        left = np.busday_count(days, stop) - 1
    else:
        since = (days - start).astype(int)
        left = (stop - days).astype(int) - 1
    none = _FROM_START + _FROM_END
    return np.array(
        [
            np.where(since < _FROM_START, since, none),
            np.where(left < _FROM_END, _FROM_START + left, none),
        ]
    )


def month_effects(steps: Array, y: Array, places: Array, week: int) -> Array:
    """Return what each day of the month clearly adds, shape (series, effect); the others get 0."""
    effects = np.zeros((len(y), _FROM_START + _FROM_END + 1))
    recent = slice(-31 * _MOST_MONTHS, None)
    places = places[:, recent]
    # Take out the week and the trend.
    rest, _ = without_seasons(steps[recent], y[:, recent], (week,))
    rest = rest - _running_median(rest, 15)
    deviation = _DEVIATION_PER_MEDIAN * np.median(np.abs(rest), axis=1) + 1e-12 * np.abs(y).max(
        axis=1
    )
    # The month's end comes first, so that its days are not also counted from the start.
    for index in range(_FROM_START + _FROM_END)[::-1]:
        days = np.flatnonzero((places == index).any(axis=0))
        if len(days) < _FEWEST_MONTHS:
            continue
        on_day = rest[:, days]
        effect = np.median(on_day, axis=1)
        spread = _DEVIATION_PER_MEDIAN * np.median(np.abs(on_day - effect[:, None]), axis=1)
        spread = np.maximum(deviation, spread)
        # The effect must be significant, large, and of one sign in nearly every month.
        significant = _LEAST_STANDARD_ERRORS * _MEDIAN_ERROR * spread / np.sqrt(len(days))
        is_clear = np.abs(effect) > np.maximum(significant, _LEAST_DEVIATIONS * deviation)
        is_clear &= np.mean(on_day * effect[:, None] > 0, axis=1) > 0.85
        effects[:, index] = effect * is_clear
        rest[:, days] -= effects[:, index, None]
    return effects


def zero_phases(steps: Array, y: Array, cycle: int) -> Array:
    """Mark the phases of a cycle at which each series has always been 0, shape (series, phase)."""
    if y.all():
        return np.zeros((len(y), cycle), bool)
    counts = np.bincount(steps % cycle, minlength=cycle)
    n_nonzero = np.array([np.bincount(steps % cycle, row != 0, cycle) for row in y])
    # The chance of a 0 at the phases that are not always 0, by Laplace's rule of succession.
    n_in_use = np.sum(counts * (n_nonzero > 0), axis=1, keepdims=True)
    chance_of_zero = (n_in_use - n_nonzero.sum(axis=1, keepdims=True) + 1) / (n_in_use + 2)
    is_unlikely = cycle * chance_of_zero**counts < _CHANCE * cycle**0.5
    return (n_nonzero == 0) & (counts >= 3) & is_unlikely & (n_in_use > 0)


def without_seasons(steps: Array, y: Array, seasons: tuple[float, ...]) -> tuple[Array, Array]:
    """Take out each season by medians, which no outlier moves. Also say how far they may miss."""
    allowance = np.zeros(y.shape)
    for season in seasons:
        period = round(season)
        cycle, phase = np.divmod(steps - steps[0], season)
        cycle = np.unique(cycle, return_inverse=True)[1]
        phase = np.minimum(phase.astype(int), period - 1)
        n_cycles = int(cycle[-1]) + 1

        # Lay out the departures from the trend as (series, cycle, phase).
        table = np.zeros((len(y), n_cycles, period))
        odd_width = period + 1 - period % 2
        table[:, cycle, phase] = y - _running_median(y, odd_width)
        is_seen = np.zeros((n_cycles, period), bool)
        is_seen[cycle, phase] = True
        # A missing cell takes its phase's mean, so that it does not pull the medians to 0.
        phase_means = table.sum(axis=1) / np.maximum(is_seen.sum(axis=0), 1)
        table = np.where(is_seen, table, phase_means[:, None])

        if n_cycles < 3:  # too few to outvote an outlier, so only the pattern's size is known
            least = np.abs(table).min(axis=1)[:, phase]
            allowance += least + _PATTERN_MISS * table.std(axis=(1, 2))[:, None]
            continue
        # The pattern at a sample is the median of its phase in the cycles around it.
        length = min(n_cycles, _MEDIAN_CYCLES)
        medians = np.median(sliding_window_view(table, length, axis=1), axis=-1)
        pattern = medians[:, np.clip(cycle - length // 2, 0, n_cycles - length), phase]
        y = y - pattern
        allowance += _PATTERN_MISS * (np.abs(pattern) + pattern.std(axis=1, keepdims=True))
    return y, allowance


def _running_median(y: Array, width: int) -> Array:
    """Each end takes the median of the first or the last whole window."""
    half = min(width, y.shape[1] - 1) // 2
    medians = np.array([ndimage.median_filter(row, 2 * half + 1) for row in y])
    return medians[:, np.clip(np.arange(y.shape[1]), half, y.shape[1] - 1 - half)]
