"""What a calendar does that no season of fixed length can: days of the month, and closed days."""

import numpy as np
from scipy import ndimage

from .._utils.arrays import Array

# A day counts from its month's start, and in the last few days also from its end.
_FROM_START, _FROM_END = 28, 3
# An effect is measured on this many of the last months, and needs at least so many.
_MONTHS, _FEWEST_MONTHS = 12, 4
# It must be this many of its standard errors, and of the series' own deviations.
_CLEAR, _LARGE = 5.0, 1.5
# A phase is always zero only if chance would have done that this rarely.
_CHANCE = 1e-3
# A pattern follows the medians of this many seasons. It may miss by this share of its own size.
_SEASONS, _PATTERN_MISS = 7, 0.1


def places_in_month(days: Array, is_business: bool) -> Array:
    """Return two indices of each day among the effects, of which the last is always 0."""
    months = days.astype("M8[M]")
    start, stop = months.astype("M8[D]"), (months + 1).astype("M8[D]")
    if is_business:
        since, left = np.busday_count(start, days), np.busday_count(days, stop) - 1
    else:
        since, left = (days - start).astype(int), (stop - days).astype(int) - 1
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
    recent = slice(-31 * _MONTHS, None)
    rest, places = without_seasons(steps[recent], y[:, recent], (week,))[0], places[:, recent]
    rest = rest - _running_median(rest, 15)
    deviation = 1.48 * np.median(np.abs(rest), axis=1) + 1e-12 * np.abs(y).max(axis=1)
    # The month's end comes first, so that its days are not also counted from the start.
    for index in range(_FROM_START + _FROM_END)[::-1]:
        if len(days := np.flatnonzero((places == index).any(axis=0))) >= _FEWEST_MONTHS:
            effect = np.median(rest[:, days], axis=1)
            spread = np.maximum(
                deviation, 1.48 * np.median(np.abs(rest[:, days] - effect[:, None]), axis=1)
            )
            is_clear = np.abs(effect) > np.maximum(
                _CLEAR * 1.25 * spread / np.sqrt(len(days)), _LARGE * deviation
            )
            is_clear &= np.mean(rest[:, days] * effect[:, None] > 0, axis=1) > 0.85
            effects[:, index] = effect * is_clear
            rest[:, days] -= effects[:, index, None]
    return effects


def zero_phases(steps: Array, y: Array, cycle: int) -> Array:
    """Mark the phases of a cycle at which each series has always been 0, shape (series, phase)."""
    if y.all():
        return np.zeros((len(y), cycle), bool)
    counts = np.bincount(steps % cycle, minlength=cycle)
    others = np.array([np.bincount(steps % cycle, row != 0, cycle) for row in y])
    in_use = np.sum(counts * (others > 0), axis=1, keepdims=True)
    by_chance = (in_use - others.sum(axis=1, keepdims=True) + 1) / (in_use + 2)
    return (
        (others == 0)
        & (counts >= 3)
        & (cycle * by_chance**counts < _CHANCE * cycle**0.5)
        & (in_use > 0)
    )


def without_seasons(steps: Array, y: Array, seasons: tuple[float, ...]) -> tuple[Array, Array]:
    """Take out each season by medians, which no outlier moves. Also say how far they may miss."""
    allowance = np.zeros(y.shape)
    for season in seasons:
        period = round(season)
        cycle, phase = np.divmod(steps - steps[0], season)
        place = np.unique(cycle, return_inverse=True)[1], np.minimum(phase.astype(int), period - 1)
        table = np.zeros((len(y), place[0][-1] + 1, period))
        is_seen = np.zeros(table.shape[1:], bool)
        table[:, *place], is_seen[place] = y - _running_median(y, period + 1 - period % 2), True
        # A missing cell takes its phase's mean, so that it does not pull the medians to 0.
        table = np.where(
            is_seen, table, (table.sum(axis=1) / np.maximum(is_seen.sum(axis=0), 1))[:, None]
        )
        count = table.shape[1]
        if count < 3:  # too few to outvote one, so only the pattern's size is known
            allowance += (
                np.abs(table).min(axis=1)[:, place[1]]
                + _PATTERN_MISS * table.std(axis=(1, 2))[:, None]
            )
            continue
        length = min(count, _SEASONS)
        windows = np.median(
            np.lib.stride_tricks.sliding_window_view(table, length, axis=1), axis=-1
        )
        pattern = windows[:, np.clip(place[0] - length // 2, 0, count - length), place[1]]
        y, allowance = (
            y - pattern,
            allowance + _PATTERN_MISS * (np.abs(pattern) + pattern.std(axis=1, keepdims=True)),
        )
    return y, allowance


def _running_median(y: Array, width: int) -> Array:
    """Each end takes the median of the first or the last whole window."""
    half = min(width, y.shape[1] - 1) // 2
    medians = np.array([ndimage.median_filter(row, 2 * half + 1) for row in y])
    return medians[:, np.clip(np.arange(y.shape[1]), half, y.shape[1] - 1 - half)]
