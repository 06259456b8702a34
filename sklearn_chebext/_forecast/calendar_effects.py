"""What a calendar does that no season of fixed length can: days of the month, and closed days."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._screen.column import screen_column
from .._screen.jumps import Jumps
from .._utils.arrays import Array
from .origins import bridge_gaps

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

# A pattern is measured on at least this many cycles, so that the others outvote a jump in one.
_FEWEST_CYCLES = 3
# A change is left out of the pattern if it misses its phase's by this many median misses.
_UNUSUAL = 6.0
# A series is not filled in to more than this many times its samples.
_MOST_FILLED = 10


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


def jumps_beside_seasons(steps: Array, y: Array, seasons: tuple[float, ...]) -> Jumps:
    """Find the jumps of one series that its seasons do not explain."""
    span = int(steps[-1] - steps[0]) + 1
    rest = y
    for season in seasons:
        if _FEWEST_CYCLES * season <= span <= _MOST_FILLED * len(steps):
            rest = rest - _pattern(steps, rest, season)
    (found,) = screen_column(steps.astype(float), rest[None], np.zeros((1, 1))).jumps
    for season in seasons:
        if found:
            found = found.take(~_recurs(steps, rest, found, season))
    return found


def _pattern(steps: Array, y: Array, season: float) -> Array:
    """Return each sample's seasonal effect, by a classical decomposition that no jump sways."""
    period = round(season)
    filled, places = bridge_gaps(steps, y[None], np.arange(len(y)), period)
    cycle, phase = np.divmod(np.arange(filled.shape[1]), season)
    phase = np.minimum(phase.astype(int), period - 1)

    # Take out the changes that are unusual for their phase.
    changes = np.diff(filled[0])
    table = np.full((period, int(cycle[-1]) + 1), np.nan)
    table[phase[1:], cycle[1:].astype(int)] = changes
    table.sort(axis=1)  # which puts the missing cells last
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    phases = np.arange(period)
    medians = (table[phases, (counts - 1) // 2] + table[phases, counts // 2]) / 2
    misses = changes - medians[phase[1:]]
    # A change that is its phase's median misses by 0, which says nothing of the noise.
    typical = np.quantile(np.abs(misses), 0.5 + 0.5 / len(table[0]))
    is_unusual = np.abs(misses) > _UNUSUAL * typical
    steady = filled[0] - np.append(0, np.cumsum(misses * is_unusual))

    # Average each phase's departures from a centred mean, where that has a whole season around it.
    trend = ndimage.uniform_filter1d(steady, period)
    if period % 2 == 0:
        trend[:-1] = (trend[:-1] + trend[1:]) / 2
    inner = places[(places >= period // 2) & (places < len(steady) - period // 2)]
    totals = np.bincount(phase[inner], (steady - trend)[inner], period)
    means = totals / np.maximum(np.bincount(phase[inner], minlength=period), 1)
    return means[phase[places]]


def _recurs(steps: Array, y: Array, jumps: Jumps, season: float) -> Array:
    """Mark the jumps that y also makes in half of the seasons around them, as for a holiday."""
    aligned = y + jumps.still_to_come(steps)
    drift = np.median(np.diff(aligned) / np.diff(steps))
    lags = season * np.array([[-2], [-1], [1], [2]])

    # A step's margin on each side allows for a season that is not a whole number of steps.
    starts = jumps.starts + lags - 1
    ends = jumps.ends + lags + 1
    change = np.interp(ends, steps, y) - np.interp(starts, steps, y) - drift * (ends - starts)
    is_seen = (starts >= steps[0]) & (ends <= steps[-1])
    is_seen &= ends - starts <= season + 1  # a longer pause would be compared with itself
    n_alike = np.sum(is_seen & (np.abs(change / jumps.sizes - 1) < 1 / 3), axis=0)

    # Three jumps at one phase in successive seasons recur too, whatever their sizes.
    has_twin = np.isin(jumps.ends + lags, jumps.ends)
    return (n_alike >= np.maximum(is_seen.sum(axis=0) / 2, 1)) | (has_twin.sum(axis=0) > 1)
