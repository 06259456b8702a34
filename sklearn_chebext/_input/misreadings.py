"""Refuse, or warn, where a column's values probably do not mean what they seem to."""

import math
import re

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._utils.arrays import EPS, Array
from .._utils.messages import warn
from .axis import Axis
from .columns import DAY, DURATION, NUMBER, Column
from .zones import YEAR, plain_zone, wall_clock

# A message lists at most this many rows or targets.
MOST_NAMED = 8
# A table of years may well begin with a baseline long before, but none skips this many steps.
_SKIPPED_STEPS = 100
# Dates were months if swapping day and month puts this share of them at the least gap.
_EVEN_SHARE = 0.75
# A year from 1800 to 2199 and a month, and perhaps a day, an hour, a minute and a second.
_DATE_CODE = re.compile(
    r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){,2})?)?(\.0)?"
)


def check_reading(column: Column) -> None:
    """Refuse misread dates, and warn of a type that was too narrow."""
    if len(column.values) < 2:
        return
    warn_if_merged(column)
    if column.kind == NUMBER:
        _refuse_coded_dates(column.values)
    elif column.kind != DURATION:
        _refuse_day_first(column)


def _probe(values: Array) -> Array:
    """Return about 64 evenly spaced rows, which are enough to clear most columns."""
    return values[:: len(values) // 64 + 1]


def unset_clock_rows(column: Column) -> Array:
    """Mark the few times that lie further from all the others than those span, and by years."""
    is_unset = np.zeros(len(column.values), bool)
    ticks_a_day = len(is_unset) and _ticks_a_day(column)
    if not ticks_a_day or np.ptp(days := column.values / ticks_a_day) < YEAR:
        return is_unset

    # A few rows are at most a third. The latest rows matter most, so there it is a twentieth,
    # and the gap must be longer: a logger may well come back after a year.
    for outwards, most, least_gap in ((-days, 1 / 3, YEAR), (days, 1 / 20, 10 * YEAR)):
        # Split the rows halfway from the median to the extreme, and measure the gap.
        is_outer = outwards > (np.median(_probe(outwards)) + outwards.max()) / 2
        if not 0 < is_outer.sum() <= max(most * len(days), 2):
            continue
        inner = outwards[~(is_outer | is_unset)]
        gap = outwards[is_outer].min() - inner.max()
        if gap > least_gap and len(steps := np.diff(np.unique(inner))) > 1:
            span = 2 * np.ptp(np.quantile(inner, [0.25, 0.75]))
            if gap > max(span, _SKIPPED_STEPS * np.quantile(steps, 0.9)):
                is_unset |= is_outer
    return is_unset


def _ticks_a_day(column: Column) -> float:
    """Return 0 unless the column holds dates, or counts seconds or finer units since 1970."""
    if column.kind != NUMBER:
        return 0 if column.kind == DURATION else DAY / column.tick
    # Between 2001 and 2065, such a count begins with 1 or 2, and has 10, 13, 16 or 19 digits.
    probe = np.sort(_probe(column.values))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e9 < probe[len(probe) // 2] / per_second <= probe[-1] / per_second < 3e9:
            return 86_400 * per_second
    return 0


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
    """Refuse numbers that are all written dates, if arithmetic between them is wrong."""
    if not all(_DATE_CODE.fullmatch(str(value)) for value in _probe(values)):
        return
    # They are right as numbers if only the last field changes. If that never does, look further up.
    distinct = fields = np.unique(values)
    while len(fields) > 2 and not np.ptp(fields % 100):
        fields = fields // 100
    is_uneven = len(fields) > 2 and fields[0] > 9999 and np.ptp(fields // 100)
    if is_uneven and all(_DATE_CODE.fullmatch(str(value)) for value in distinct.tolist()):
        code = str(int(values[0]))
        form = "%Y%m%d%H%M%S"[: len(code) - 2]
        raise ValueError(
            f"X holds numbers like {code}, which look like dates. As numbers they jump where a "
            "month or a year ends. If they are dates, convert them with "
            f'pd.to_datetime(column, format="{form}"). If not, subtract the least.'
        )


def _refuse_day_first(column: Column) -> None:
    """Refuse months that were read as the days 1 to 12 of one month in each year."""
    # Such dates span years, and all lie within two weeks of the same day of the year.
    probe = _probe(column.values) / (DAY / column.tick)
    if np.ptp(probe) < 300 or np.any((probe - probe[0] + 14) % YEAR > 28):
        return
    import pandas as pd

    local = wall_clock(np.unique(column.as_numpy()), plain_zone(column.zone))
    days = pd.DatetimeIndex(np.unique(local.astype("M8[D]")))
    if len(days) < 4 or days.month.nunique() > 1 or days.day.max() > 12:
        return

    # With day and month swapped, one step must hold both within years and from year to year.
    gaps = np.diff(12 * days.year + days.day)
    is_step = gaps == gaps.min()
    if is_step.mean() >= _EVEN_SHARE and np.ptp(np.diff(days.year)[is_step]):
        raise ValueError(
            f"X has only days 1 to 12 of one month in each year, such as {days[0].date()} and "
            f"{days[1].date()}. These are probably months whose text had the day first, and was "
            "read with the month first. Read the text again with dayfirst=True, or with its "
            'format, such as "%d/%m/%Y". If they are right, give X as numbers of days.'
        )


def warn_if_merged(column: Column) -> None:
    """Warn where a float type was too narrow for the column's offset."""
    values = column.values
    if not column.precision or len(values) < 2:
        return
    # Most float64 columns span far more than their last bits.
    is_narrow = column.precision > EPS
    probe = _probe(values)
    if not is_narrow and np.ptp(probe) > 4 * EPS * len(values) * np.abs(probe).max():
        return

    # Compare the gaps between values with the spacing of floats of their size.
    distinct = np.unique(values)
    size = np.abs(distinct).max()
    spacing = math.ulp(size) * (column.precision / EPS)
    if Axis.spanning(column).is_point:
        is_merged = is_narrow and spacing > 1
    else:
        is_merged = size > 10 * np.ptp(distinct) and np.median(np.diff(distinct)) <= 4 * spacing
    if is_merged:
        warn(
            f"X lost precision before this call: {'float32' if is_narrow else 'float64'} values "
            f"near {size:.3g} come in steps of {spacing:.3g}, so neighbours have merged or moved. "
            "Keep X as dates or int64, or take off its origin before converting it.",
            DataConversionWarning,
        )
