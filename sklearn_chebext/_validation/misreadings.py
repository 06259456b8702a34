"""Warn where a column's values probably do not mean what they seem to."""

import math

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._utils.arrays import EPS, Array
from .._utils.messages import warn
from .axis import Axis
from .columns import AWARE, DAY, NAIVE, NUMBER, Column
from .text import warn_if_coded_dates
from .zones import plain_zone, wall_clock

# A message lists at most this many rows or targets.
MOST_NAMED = 8
# A clock that was never set counts from 1970-01-01, give or take a zone, for days at the most.
_UNSET_DAYS = 31
# The rows after such a clock was set are from 1980 or later.
_SET_FROM_DAY = 3652
# A table of years may well begin with 1970 as its baseline, but none skips this many steps.
_SKIPPED_STEPS = 100
# Dates were months if swapping day and month puts this share of them at the least gap.
_EVEN_SHARE = 0.75


def warn_if_misread(column: Column) -> None:
    """Warn where a column's values do not mean what they seem to."""
    _warn_if_merged(column)
    if column.kind == NUMBER and len(column.values):
        warn_if_coded_dates(column.values)
    if column.kind in (NAIVE, AWARE) and len(column.values):
        _warn_if_day_first(column)


def unset_clock_rows(column: Column) -> Array:
    """Mark the few rows at the very start of 1970 that lie decades before all the others."""
    none = np.zeros(len(column.values), bool)
    if column.kind not in (NAIVE, AWARE) or not len(column.values):
        return none
    ticks_a_day = DAY / column.tick
    if abs(column.values.min() / ticks_a_day) > 1:
        return none

    days = column.values / ticks_a_day
    is_early = days < _UNSET_DAYS
    later = np.unique(days[~is_early])
    if len(later) < 3 or later[0] < _SET_FROM_DAY or is_early.mean() >= 0.5:
        return none
    gap = later[0] - days[is_early].max()
    is_apart = gap > np.ptp(later) and gap > _SKIPPED_STEPS * np.median(np.diff(later))
    return is_early if is_apart else none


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
        f"X is in 1970 in {name_rows(rows)}, decades before the rest. A clock "
        "that was not yet set gives such times, and so does a missing time stored as 0. Such rows "
        'were left out. Correct their times, or set outliers="keep" if they are real.',
        DataConversionWarning,
    )


def _warn_if_day_first(column: Column) -> None:
    """Warn where months were read as the days 1 to 12 of one month in each year."""
    # Most columns are ruled out by a few rows: all dates must lie in the same days of the year.
    probe = column.values[:: max(1, len(column.values) // 64)] / (DAY / column.tick)
    from_first = (probe - probe[0] + 14) % 365.2425
    if from_first.max() > 28 or np.ptp(probe) < 300:
        return

    distinct = column._replace(values=np.unique(column.values)).take(slice(None))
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
        warn(
            f"X has only days 1 to 12 of one month in each year, such as {days[0]} and {days[1]}. "
            "These are probably months whose text had the day first, and was read with the month "
            "first. Read the text again with dayfirst=True, or with its format, such as "
            '"%d/%m/%Y".',
            DataConversionWarning,
        )


def _warn_if_merged(column: Column) -> None:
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
