"""Days of the month, closed days, and the outliers and jumps that no season explains."""

from itertools import product

import numpy as np

from .._lstsq.samples import last_digit
from .._screen.column import Found, screen_column
from .._screen.jumps import Jumps
from .._screen.trend import running_median
from .._utils.arrays import EPS, Array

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
# A jump is measured on many samples, whose misses partly cancel, so this share of them counts.
_JUMP_ALLOWANCE = 0.5
# It takes this many cycles to outvote an outlier or a jump in one.
_FEWEST_CYCLES = 3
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
    rest = rest - running_median(rest, 15)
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
        table = _by_phase(y - running_median(y, period), cycle, phase, period)
        if cycle[-1] + 1 < _FEWEST_CYCLES:  # only the pattern's size is known
            least = np.abs(table).min(axis=1)[:, phase]
            allowance += least + _PATTERN_MISS * table.std(axis=(1, 2))[:, None]
            continue

        # As in STL, measure the trend again without the season, and then the season without it.
        trend = running_median(y - _median_pattern(table, cycle, phase), period)
        pattern = _median_pattern(_by_phase(y - trend, cycle, phase, period), cycle, phase)
        y = y - pattern
        allowance += _PATTERN_MISS * (np.abs(pattern) + pattern.std(axis=1, keepdims=True))
    return y, allowance


def _by_phase(values: Array, cycle: Array, phase: Array, period: int) -> Array:
    """Lay out values as (series, cycle, phase). A missing cell takes its phase's mean."""
    table = np.zeros((len(values), cycle[-1] + 1, period))
    table[:, cycle, phase] = values
    is_seen = np.zeros(table.shape[1:], bool)
    is_seen[cycle, phase] = True
    phase_means = table.sum(axis=1) / np.maximum(is_seen.sum(axis=0), 1)
    return np.where(is_seen, table, phase_means[:, None])


def _median_pattern(table: Array, cycle: Array, phase: Array) -> Array:
    """Return for each sample the median of its phase in the cycles around it."""
    by_phase = np.ascontiguousarray(table.transpose(0, 2, 1))
    return running_median(by_phase, _MEDIAN_CYCLES)[:, phase, cycle]


def screen_beside_seasons(
    steps: Array, y: Array, seasons: tuple[float, ...], all_jumps: bool
) -> Found:
    """Find each series' outliers and jumps. ``all_jumps`` is as in ``screen_column``."""
    x = steps.astype(float)
    digit = last_digit(y, y.min(axis=1), y.max(axis=1), np.full(len(y), EPS))[:, None]
    if not seasons:
        return screen_column(x, y, digit, all_jumps)

    # An outlier must exceed what the seasons may miss by. They may multiply, so in a positive
    # series it must do so in logarithms too.
    rest, allowance = without_seasons(steps, y, seasons)
    misses, jumps = screen_column(x, rest, np.maximum(digit, allowance), False)
    rows = np.flatnonzero(misses.any(axis=1) & (y.min(axis=1) > 0))
    if rows.size:
        logs, in_logs = without_seasons(steps, np.log(y[rows]), seasons)
        floor = np.maximum(digit[rows] / y[rows], in_logs)
        misses[rows] *= screen_column(x, logs, floor, False).misses != 0
    if not all_jumps:
        return Found(misses, jumps)

    # A jump needs less of that allowance, but it must not come back each season.
    measured = tuple(season for season in seasons if _FEWEST_CYCLES * season <= np.ptp(steps) + 1)
    if measured != seasons:
        rest, allowance = without_seasons(steps, y, measured)
    jumps = screen_column(x, rest, np.maximum(digit, _JUMP_ALLOWANCE * allowance)).jumps
    for row, season in product(range(len(y)), seasons):
        if jumps[row]:
            jumps[row] = jumps[row].take(~_recurs(steps, rest[row], jumps[row], season))
    return Found(misses, jumps)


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
