"""Refuse, or warn, where a column's values probably do not mean what they seem to."""

import math

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._utils.arrays import EPS, Array
from .._utils.messages import warn
from .axis import Axis
from .columns import AWARE, DAY, NAIVE, NUMBER, Column
from .zones import plain_zone, wall_clock

# A message lists at most this many rows or targets.
MOST_NAMED = 8
# An unset clock is this many days behind at the least. One that is ahead is so by ten times that,
# since a logger may well come back after a year.
_LEAST_GAP_DAYS = 366
# A table of years may well begin with a baseline long before, but none skips this many steps.
_SKIPPED_STEPS = 100
# Dates were months if swapping day and month puts this share of them at the least gap.
_EVEN_SHARE = 0.75
# The format of a date that is written as a number, by its count of digits.
_DATE_CODES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# The least and the largest year, month, day, hour, minute and second in such a number.
_FIELD_RANGES = [(1800, 2199), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)]


def check_reading(column: Column) -> None:
    """Refuse misread months, and warn of a type that was too narrow."""
    warn_if_merged(column)
    if column.kind == NUMBER and len(column.values):
        _refuse_coded_dates(column.values)
    if column.kind in (NAIVE, AWARE) and len(column.values):
        _refuse_day_first(column)


def unset_clock_rows(column: Column) -> Array:
    """Mark the few times that lie further from all the others than those span, and by years."""
    is_unset = np.zeros(len(column.values), bool)
    ticks_a_day = _ticks_a_day(column)
    if not ticks_a_day or np.ptp(column.values / ticks_a_day) < _LEAST_GAP_DAYS:
        return is_unset

    # On each side, split the rows halfway from the median to the extreme, and measure the gap.
    days = column.values / ticks_a_day
    for side, least_gap in ((-1, _LEAST_GAP_DAYS), (1, 10 * _LEAST_GAP_DAYS)):
        outwards = side * days[~is_unset]
        middle = np.median(outwards[:: len(outwards) // 1000 + 1])
        inner = outwards[outwards <= (middle + outwards.max()) / 2]
        outer = outwards[outwards > (middle + outwards.max()) / 2]
        # A few rows are at most a third. The latest rows matter most, so there it is a twentieth.
        if not 0 < len(outer) <= max(len(outwards) / (3 if side < 0 else 20), 2):
            continue
        gap = outer.min() - inner.max()
        if gap > least_gap and len(distinct := np.unique(inner)) > 2:
            span = np.ptp(np.quantile(inner, [0.25, 0.75])) * 2
            if gap > max(span, _SKIPPED_STEPS * np.quantile(np.diff(distinct), 0.9)):
                is_unset |= side * days >= outer.min()
    return is_unset


def _ticks_a_day(column: Column) -> float:
    """Return 0 unless the column holds dates, or counts seconds or finer units since 1970."""
    if not len(column.values):
        return 0.0
    if column.kind in (NAIVE, AWARE):
        return DAY / column.tick
    # Between 2001 and 2065, such a count begins with 1 or 2, and has 10, 13, 16 or 19 digits.
    probe = np.sort(column.values[:: len(column.values) // 15 + 1])
    for per_second in (1, 1e3, 1e6, 1e9):
        if np.all(np.abs(probe[len(probe) // 2 :] / per_second - 2e9) < 1e9):
            return 86_400 * per_second * (column.kind == NUMBER)
    return 0.0


def name_rows(rows: Array) -> str:
    """Write "row 3" or "rows 3, 7" for a message. A long list is cut short."""
    numbers = ", ".join(map(str, rows[:MOST_NAMED]))
    if len(rows) > MOST_NAMED:
        numbers += ", ..."
    return f"rows {numbers}" if len(rows) > 1 else f"row {numbers}"


def warn_of_unset_clock(rows: Array) -> None:
    """Say that these rows, if there are any, were left out."""
    if not len(rows):
        return
    warn(
        f"X is years from all the other times in {name_rows(rows)}. A clock "
        "that was not yet set gives such times, and so does a missing time stored as 0. Such rows "
        'were left out. Correct their times, or set outliers="keep" if they are real.',
        DataConversionWarning,
    )


def _refuse_coded_dates(values: Array) -> None:
    """Refuse numbers that all spell dates, if arithmetic between them is wrong."""
    n_digits = len(str(int(values[0])))
    if n_digits not in _DATE_CODES or not _spell_dates(values[:16], n_digits):
        return
    # They are right as numbers if only the last field changes. If that never does, look further up.
    distinct = np.unique(values)
    while len(distinct) > 2 and not np.ptp(distinct % 100):
        distinct = distinct // 100
    is_uneven = distinct[0] > 9999 and np.ptp(distinct // 100)
    if len(distinct) > 2 and is_uneven and _spell_dates(values, n_digits):
        raise ValueError(
            f"X holds numbers like {int(values[0])}, which look like dates. As numbers they jump "
            "where a month or a year ends. If they are dates, convert them with "
            f'pd.to_datetime(column, format="{_DATE_CODES[n_digits]}"). If not, subtract the least.'
        )


def _spell_dates(values: Array, n_digits: int) -> bool:
    """Whether all numbers are a year of four digits, followed by valid fields of two digits."""
    n_fields = n_digits // 2 - 1
    (first_year, last_year), *later_fields = _FIELD_RANGES[:n_fields]
    # Take the fields off from the right, until the year is left.
    for low, high in reversed(later_fields):
        values, field = np.divmod(values, 100)
        if np.any((field < low) | (field > high) | (field % 1 > 0)):
            return False
    return bool(np.all((first_year <= values) & (values <= last_year)))


def _refuse_day_first(column: Column) -> None:
    """Refuse months that were read as the days 1 to 12 of one month in each year."""
    # Most columns are ruled out by a few rows: all dates must lie in the same days of the year.
    probe = column.values[:: max(1, len(column.values) // 64)] / (DAY / column.tick)
    from_first = (probe - probe[0] + 14) % 365.2425
    if from_first.max() > 28 or np.ptp(probe) < 300:
        return

    distinct = np.unique(column.as_numpy())
    days = np.unique(wall_clock(distinct, plain_zone(column.zone)).astype("M8[D]"))
    year, month = np.divmod(days.astype("M8[M]").astype(np.int64), 12)
    day = (days - days.astype("M8[M]")).astype(np.int64)
    if len(days) < 4 or np.ptp(month) > 0 or day.max() >= 12:
        return

    # With day and month swapped, the step must be under a year, and hold from year to year too.
    gaps = np.diff(12 * year + day)
    is_step = gaps == gaps.min()
    is_new_year = np.diff(year) > 0
    if is_step.mean() >= _EVEN_SHARE and is_step[is_new_year].any() and is_step[~is_new_year].any():
        raise ValueError(
            f"X has only days 1 to 12 of one month in each year, such as {days[0]} and {days[1]}. "
            "These are probably months whose text had the day first, and was read with the month "
            "first. Read the text again with dayfirst=True, or with its format, such as "
            '"%d/%m/%Y". If they are right, give X as numbers of days.'
        )


def warn_if_merged(column: Column) -> None:
    """Warn where a float type was too narrow for the column's offset."""
    if not column.precision or len(column.values) < 2:
        return
    # A few rows show that most float64 columns span far more than their last bits.
    probe = column.values[:: max(1, len(column.values) // 64)]
    narrow = column.precision > EPS
    if not narrow and np.ptp(probe) > 4 * EPS * len(column.values) * np.abs(probe).max():
        return

    # Compare the gaps between values with the spacing of floats of their size.
    distinct = np.unique(column.values)
    size = np.abs(distinct).max()
    spacing = 2.0 ** math.frexp(size)[1] * column.precision / 2
    if len(distinct) == 1 or Axis.spanning(column).is_point:
        merged = narrow and spacing > 1
    else:
        merged = size > 10 * np.ptp(distinct) and np.median(np.diff(distinct)) <= 4 * spacing
    if merged:
        warn(
            f"X lost precision before this call: {'float32' if narrow else 'float64'} values "
            f"near {size:.3g} come in steps of {spacing:.3g}, so neighbours have merged or moved. "
            "Keep X as dates or int64, or take off its origin before converting it.",
            DataConversionWarning,
        )
