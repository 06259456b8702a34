"""Turn the forecaster's X and y into rows at whole steps."""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import validate_data

from .._utils.arrays import Array
from .._utils.messages import warn
from .calendar import Grid, find_grid, on_local_clock
from .columns import AWARE, NUMBER, Column, as_array, library_of, with_readable_names
from .ids import (
    distinct_ids,
    places_among,
    rows_of_each,
    spell_id,
    split_ids,
    two_dimensional,
    warn_of_lookalikes,
)
from .misreadings import check_reading, unset_clock_rows, warn_of_unset_clock
from .record import Record, names_of, type_of_ids, type_of_x
from .regressors import MAX_REGRESSORS, Known, read_each, stack_regressors
from .training import drops_outliers, read_features, read_targets, unusable_rows

# The scatter of repeated readings is measured at this many of the last times.
_SCATTER_TIMES = 60
# Fewer repeated times than this cannot show that series are stacked.
_FEWEST_STACKED = 6
# Series are stacked if a reading's deviation from the mean is this correlated from time to time,
_LASTING_ORDER = 0.7
# or if the readings at a time lie this many times further apart than they move between times.
_LASTING_GAP = 6


def average_repeats(
    values: Array, absent: Array | None, is_first: Array
) -> tuple[Array, Array, Array]:
    """Return the mean at each time, the times that have none, and the scatter about the means.

    ``values`` and ``absent`` are (n_targets, n_rows), in the order of time. ``is_first`` marks each
    time's first row. The results are (n_targets, n_times) twice, and (n_targets,).
    """
    starts = np.flatnonzero(is_first)
    time_of_row = np.cumsum(is_first) - 1
    present = np.ones(values.shape) if absent is None else 1.0 - absent
    counts = np.add.reduceat(present, starts, axis=1)
    means = np.add.reduceat(values * present, starts, axis=1) / counts
    deviations = np.where(present > 0, values - means[:, time_of_row], 0)
    if _is_stacked(values[0], deviations[0], starts, time_of_row):
        warn(
            "X repeats its times, and the readings at each time differ in the same way throughout, "
            "as those of several series would. They were averaged. To forecast each, add a column "
            "that names them, and give it as id_column."
        )

    # The scatter is the root mean square of the recent deviations. hypot cannot overflow.
    is_recent = time_of_row >= len(starts) - _SCATTER_TIMES
    n_recent = np.maximum(present[:, is_recent].sum(axis=1), 1)
    scatter = np.hypot.reduce(deviations[:, is_recent], axis=1, initial=0) / np.sqrt(n_recent)
    return means, counts == 0, scatter


def _is_stacked(values: Array, deviations: Array, starts: Array, time_of_row: Array) -> bool:
    """Whether one target's repeats look like several series, and not like noise."""
    counts = np.diff(starts, append=len(values))
    if np.sum(counts > 1) < _FEWEST_STACKED:
        return False
    largest = np.abs(deviations).max()
    means = (values - deviations)[starts]
    if largest <= 2 * np.median(np.abs(np.diff(means))):
        return False  # the mean's own changes dwarf any difference between series

    # Stacked series keep their order at each time. So pair each row with the one that has the same
    # rank at the time before, and see if the two deviate alike.
    rank = np.arange(len(values)) - starts[time_of_row]
    rows = np.flatnonzero((time_of_row > 0) & (rank < counts[time_of_row - 1]))
    now = deviations[rows] / largest
    before = deviations[starts[time_of_row[rows] - 1] + rank[rows]] / largest
    has_enough_pairs = len(rows) > 3 * _FEWEST_STACKED
    if has_enough_pairs and now @ before > _LASTING_ORDER * (now @ now + before @ before) / 2:
        return True

    # In any order, series far apart leave a gap that is wide beside the changes from time to time
    # of the lowest and of the highest reading.
    ordered = values[np.lexsort((values, time_of_row))]
    widest = np.maximum.reduceat(np.diff(ordered, prepend=0) * (rank > 0), starts)[counts > 1]
    extremes = ordered[[starts, starts + counts - 1]]  # (2, n_times)
    change = np.median(np.abs(np.diff(extremes)))
    return bool(np.median(widest) > _LASTING_GAP * change > 0)


# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01

Placed = tuple[Grid, Array]
"""A grid, and the steps of some times on it."""


class Table(NamedTuple):
    """Some ``rows`` of X in the order of time, at ``steps`` of one grid, and their regressors.

    ``readings`` is y as (target, row), with NaN for a gap.
    """

    grid: Grid
    rows: Array
    steps: Array
    readings: Array
    known: Known | None


def read_series(
    estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]
) -> tuple[list[Table], dict[str, Array]]:
    """Read the arguments of ``fit``, and note on the estimator how they came.

    Return one table, or one for each id, of the series that can be fitted. Beside them, return
    each reason why some cannot, with their numbers.
    """
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    row_ids, times, regressors, names = _read_table(estimator, X, estimator.id_column, True)
    estimator._x_type = type_of_x(X, estimator._time_position, times)
    n_rows = len(times.values)
    values = read_with_gaps(y, n_rows)

    # Without ids, all rows are one table, and each column of y is a series.
    ids = None
    by_table = [np.arange(n_rows)]
    if row_ids is not None:
        if len(values) > 1:
            raise ValueError(
                f"With id_column, y must be one column, but it has {len(values)}. Fit each on its "
                "own."
            )
        ids, place_of_row = distinct_ids(row_ids)
        warn_of_lookalikes(ids)
        by_table = rows_of_each(place_of_row)
        estimator._id_type = type_of_ids(X, estimator._id_position, ids)
    estimator.ids_ = ids
    estimator._y_is_1d = ids is not None or len(as_array(y, "y").shape) == 1
    by_table = _usable_rows(times, by_table, estimator.outliers)

    # Set aside the series that have no value. The marks are (table, column of y).
    is_value = ~np.isnan(values)
    is_read: Any = is_value.any(axis=0)
    has_values = np.array([is_value.take(rows, axis=1).any(axis=1) for rows in by_table])
    if not has_values.any():
        raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
    usable = {k: rows for k, rows in enumerate(by_table) if has_values[k].any()}
    library = library_of(X) if ids is None else None

    tables = []
    is_fitted = np.zeros_like(has_values)
    is_undated = is_read.copy()
    for k, (grid, rows, steps) in _place(times, usable, is_read, seasons, library).items():
        is_fitted[k] = has_values[k]
        is_undated[rows] = False
        known = None
        if names:
            for row, column in np.argwhere(np.isnan(regressors[rows]) & is_read[rows, None]):
                raise ValueError(
                    f"Input X contains NaN in {names[column]}, as in row {rows[row]}. Fill it in, "
                    "or set y to NaN there, which makes the row a gap."
                )
            owner = "" if ids is None else f" of series {spell_id(ids[k])}"
            known = Known(steps, regressors[rows], names, owner)
        tables.append(Table(grid, rows, steps, values.take(rows, axis=1)[has_values[k]], known))

    estimator._is_fitted = None if is_fitted.all() else is_fitted.ravel()
    n_missing = np.count_nonzero(~(is_value | is_undated), axis=1)
    counts = n_rows, n_missing, 0, int(is_undated.sum())
    estimator._training_record = Record(
        names_of(X), names_of(y), *counts, drops_outliers(estimator)
    )
    reasons = {
        "no values": ~has_values,
        "times that fit no regular step, not even the table's": has_values & ~is_fitted,
    }
    return tables, {why: np.flatnonzero(marks) for why, marks in reasons.items() if marks.any()}


def read_new_rows(estimator: Any, X: Any) -> tuple[Column, Array, Array]:
    """Return the times of an X after the fit, its regressors, and each row's place among the ids.

    Without ids, every place is 0.
    """
    # Count the ids' position from the end, or it could be taken for another column's name.
    id_column = None
    if estimator.ids_ is not None:
        id_column = estimator._id_position - estimator.n_features_in_
    row_ids, times, regressors, _ = _read_table(estimator, X, id_column, False)
    if row_ids is None:
        return times, regressors, np.zeros(len(regressors), int)
    return times, regressors, places_among(row_ids, estimator.ids_)


def read_with_gaps(y: Any, n_rows: int) -> Array:
    """Return y as (target, row), with NaN where it is missing."""
    values, absent, _ = read_targets(y, n_rows, omit=True)
    return values if absent is None else np.where(absent, np.nan, values)


def _read_table(
    estimator: Any, X: Any, id_column: Any, reset: bool
) -> tuple[Array | None, Column, Array, list[str]]:
    """Return any ids, the times, the regressors and their names. Note or check X's layout."""
    table = as_array(X, "X")
    width = table.shape[1] if len(table.shape) == 2 else 1
    if (n_regressors := width - 1 - (id_column is not None)) > MAX_REGRESSORS:
        raise ValueError(
            f"X has {n_regressors:,} regressors, and the limit is {MAX_REGRESSORS:,}. Keep those "
            "that matter, and give several series as columns of y or with id_column."
        )
    row_ids = id_position = None
    if id_column is not None:
        readable = with_readable_names(two_dimensional(X))
        validate_data(estimator, readable, reset=reset, skip_check_array=True)
        row_ids, columns, id_position = split_ids(X, id_column)
    else:
        try:
            columns = dict(enumerate(read_features(estimator, X, reset=reset)))
        except ValueError:
            if width > 1 and table.shape[0]:  # if one of several columns is at fault, say which
                read_each(table, list(range(width)))
            raise
    if reset:
        # The time is the only column of dates or durations, or else the first.
        dated = [position for position in columns if columns[position].kind != NUMBER]
        estimator._time_position = dated[0] if len(dated) == 1 else min(columns)
        estimator._id_position = id_position
    times = columns.pop(estimator._time_position)
    return row_ids, times, *stack_regressors(table, columns)


def _usable_rows(column: Column, by_series: list[Array], outliers: str) -> list[Array]:
    """Leave out of each series the rows that have no time, or one from a clock that was not set."""
    unusable = unusable_rows([column], None, None)
    if unusable is not None:
        by_series = [rows[~unusable[rows]] for rows in by_series]
    if outliers == "keep":
        return by_series

    # A short series shows an unset clock only beside the other series.
    searched = by_series if len(by_series) == 1 else [np.concatenate(by_series), *by_series]
    is_unset = np.zeros(len(column.values), bool)
    for rows in searched:
        is_unset[rows] |= unset_clock_rows(column.take(rows))
    warn_of_unset_clock(np.flatnonzero(is_unset))
    return [rows[~is_unset[rows]] for rows in by_series]


def _place(
    column: Column, by_table: dict[int, Array], is_read: Array, seasons: tuple, library: Any
) -> dict[int, tuple[Grid, Array, Array]]:
    """Put each set of rows on its own grid, or else on the others'. Leave out what fits neither.

    Return the grid, the rows in the order of time, and their steps. ``is_read`` marks the rows
    that have a value.
    """
    searched: dict[bytes, Placed | None] = {}  # tables with the same times share one search
    errors = []

    def own_grid(times: Column) -> Placed | None:
        key = times.values.tobytes() if len(by_table) > 1 else b""
        if key not in searched:
            try:
                check_reading(times)
                searched[key] = find_grid(times, library)
            except ValueError as error:  # no regular step
                errors.append(error)
                searched[key] = None
        return searched[key]

    @cache
    def pooled_grid() -> Placed | None:
        times = column.take(np.concatenate(list(by_table.values())))
        return own_grid(times._replace(values=np.unique(times.values)))

    # The longest table that shows its step lends it to those that are too sparse to show theirs.
    in_order = {}
    for k, rows in by_table.items():
        times = column.take(rows)
        places: Any = slice(None)
        if np.any(times.values[1:] <= times.values[:-1]):
            rows = rows[np.argsort(times.values, kind="stable")]
            _, first, places = np.unique(
                column.values[rows], return_index=True, return_inverse=True
            )
            times = column.take(rows[first])
        in_order[k] = times, rows, places
    by_length = sorted((times for times, *_ in in_order.values()), key=lambda t: -len(t.values))
    lenders = (times for times in by_length if len(times.values) > 2 or times is by_length[0])
    longest = next(filter(None, map(own_grid, lenders)), None)

    placed = {}
    for k, (times, rows, places) in in_order.items():
        if len(times.values) > 2 and (found := own_grid(times)):
            has_value = is_read[rows]
            if found[1][-1] >= len(times.values) or not has_value.all():  # there are gaps
                with_value = np.unique(np.arange(len(times.values))[places][has_value])
                found = _close_phases(*found, times, with_value, seasons)
        else:
            found = _moved(longest, times) or _moved(pooled_grid(), times) or own_grid(times)
        if found:
            placed[k] = found[0], rows, found[1][places]
    if not placed:
        raise errors[0]
    return placed


def _moved(lender: Placed | None, times: Column) -> Placed | None:
    """Move a grid to start at the first of the times, if each has a whole step of its own."""
    if lender is None:
        return None
    grid, _ = lender
    steps = grid.positions(times)
    if np.any(steps % 1) or np.any(np.diff(steps) <= 0):
        return None
    moved = replace(grid, origin=grid.origin + int(steps[0]) * grid.step)
    return moved, (steps - steps[0]).astype(int)


def _close_phases(
    grid: Grid, steps: Array, times: Column, with_value: Array, seasons: tuple[float, ...]
) -> Placed:
    """Close the phases of a day, a week, a year or a given season that never have a value.

    ``with_value`` numbers the times that have one. Return the grid, and the steps renumbered so
    that only the open ones count.
    """
    # Opening hours follow summer time, so look for them on the local clock first.
    options = [(grid, steps)]
    if grid.kind == AWARE and grid.rule == "ticks" and len(with_value) < 0.9 * steps[-1]:
        options[:0] = filter(None, [on_local_clock(grid, times)])
    for option, all_steps in options:
        # Take the cycle that closes the largest share, and the shorter of two that tie.
        first = int(all_steps[with_value[0]])
        seen = all_steps[with_value] - first
        cycles = (*option.usual_cycles(), *seasons)
        whole = sorted(
            int(cycle) for cycle in cycles if cycle % 1 == 0 and 1.5 * cycle <= seen[-1] + 1
        )
        open_in = {cycle: _open_phases(seen, cycle) for cycle in whole}
        cycle = min(open_in, key=lambda cycle: open_in[cycle].mean(), default=0)
        if cycle and not open_in[cycle].all():  # step 0 becomes the first that has a value
            origin = option.origin + first * option.step
            closed = replace(
                option, cycle=cycle, open=np.flatnonzero(open_in[cycle]), origin=origin
            )
            return closed, np.floor(closed.open_steps(all_steps - first)).astype(int)
    return grid, steps


def _open_phases(steps: Array, cycle: int) -> Array:
    """Mark the phases at which some steps from 0 occur, or all if none is clearly closed."""
    is_seen = np.bincount(steps % cycle, minlength=cycle) > 0
    n_due = (steps[-1] - np.arange(cycle)) // cycle + 1

    # Estimate the chance of a random gap from the phases seen, by Laplace's rule of succession.
    n_due_in_seen = n_due[is_seen].sum()
    gap_chance = (n_due_in_seen - len(steps) + 1) / (n_due_in_seen + 2)

    # Random gaps would have had to empty every unseen phase. The factor `cycle` allows for the
    # many phases to which that could have happened.
    chance = np.prod(np.minimum(cycle * gap_chance ** n_due[~is_seen], 1))
    return is_seen | (is_seen.sum() == 1 or chance >= _CHANCE)
