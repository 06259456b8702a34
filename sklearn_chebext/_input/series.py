"""Turn the forecaster's X and y into series at whole steps."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import validate_data

from .._lstsq.samples import run_starts
from .._utils.arrays import Array
from .calendar import Grid, find_grid, on_local_clock
from .columns import AWARE, Column, as_array, library_of, with_readable_names
from .ids import (
    distinct_ids,
    places_among,
    rows_of_each,
    split_ids,
    two_dimensional,
    warn_of_lookalikes,
)
from .misreadings import check_reading, unset_clock_rows, warn_of_unset_clock
from .record import type_of_ids, type_of_x
from .regressors import (
    check_width,
    find_time,
    read_each,
    require_values,
    spell_columns,
    stack_regressors,
)
from .repeats import average_repeats
from .training import (
    group_by_gaps,
    read_features,
    read_supervised,
    read_targets,
    unusable_rows,
)

# The reasons why a series cannot be fitted.
_NO_VALUES = "no values"
_NO_STEP = "times that fit no regular step, not even the table's"
# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01


@dataclass(frozen=True)
class Series:
    """Targets that have the same gaps; ``y`` is (n_targets, len(steps)).

    ``scatter`` is how far one reading lies from the mean of those at its time.
    """

    targets: Array
    steps: Array
    y: Array
    scatter: Array

    def select(self, rows: Array | slice) -> "Series":
        return Series(self.targets[rows], self.steps, self.y[rows], self.scatter[rows])

    def without(self, absent: Array) -> list["Series"]:
        """Leave out the cells of y that ``absent`` marks, and group the targets anew."""
        groups = []
        for targets in group_by_gaps(absent):
            group = self.select(targets)
            is_kept = ~absent[targets[0]]
            y = group.y.compress(is_kept, axis=1)
            groups.append(replace(group, steps=group.steps[is_kept], y=y))
        return groups


@dataclass(frozen=True)
class Table:
    """The series on one grid. The ``rows`` of X lie at ``row_steps``, up to ``last_step``.

    If X has ``regressors``, they are (row, regressor), and ``readings`` is y as (target, row), with
    NaN for a gap.
    """

    grid: Grid
    last_step: int
    series: list[Series]
    rows: Array
    row_steps: Array
    regressors: Array | None = None
    readings: Array | None = None

    def targets(self) -> Array:
        return np.sort(np.concatenate([series.targets for series in self.series]))


class NewRows(NamedTuple):
    """An X after the fit: its times, each row's place among any ids, and any regressors."""

    times: Column
    series: Array | None
    regressors: Array | None


class History(NamedTuple):
    """One table, or one for each id that can be fitted, with the ids and their column's position.

    The tables number their targets among the series that ``is_fitted`` marks. ``reasons`` says why
    each other series, by its number among all, cannot be fitted. ``time_position`` is that of the
    times in X, and ``regressor_names`` are for messages.
    """

    tables: list[Table]
    ids: Array | None
    id_position: int | None
    is_fitted: Array
    reasons: dict[int, str]
    time_position: int
    regressor_names: list[str]


def read_series(estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]) -> History:
    """Read the arguments of ``fit``. At least one series must be usable."""
    if len(shape := as_array(X, "X").shape) == 2:
        check_width(shape[1] - 1 - (estimator.id_column is not None))

    # Without ids, all rows are one table, and each column of y is a series.
    ids = id_position = None
    if estimator.id_column is None:
        with _naming_unreadable_column(X):
            listed, values, absent, _ = read_supervised(estimator, X, y, reset=True)
        columns = dict(enumerate(listed))
        by_table = [np.arange(values.shape[1])]
    else:
        X = two_dimensional(X)
        row_ids, columns, id_position = split_ids(X, estimator.id_column)
        validate_data(estimator, with_readable_names(X), reset=True, skip_check_array=True)
        values, absent, _ = read_targets(y, len(row_ids), True)
        if len(values) > 1:
            raise ValueError(
                f"With id_column, y must be one column, but it has {len(values)}. Fit each on its "
                "own."
            )
        ids, place_of_row = distinct_ids(row_ids)
        warn_of_lookalikes(ids)
        by_table = rows_of_each(place_of_row)
        estimator._y_is_1d = True
        estimator._id_type = type_of_ids(X, id_position, ids)
    time_position = list(columns)[find_time(list(columns.values()))]
    column, regressors, names = _split_time(X, columns, time_position)
    estimator._x_type = type_of_x(X, time_position, column)
    by_table = _usable_rows(column, by_table, estimator.outliers)

    # Set aside the series that have no value. The marks are (table, column of y).
    if absent is not None:
        values = np.where(absent, np.nan, values)
    is_value = ~np.isnan(values)
    has_values = np.array([is_value.take(rows, axis=1).any(axis=1) for rows in by_table])
    if not has_values.any():
        raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
    if not has_values.any(axis=0).all():
        values = values[has_values.any(axis=0)]

    usable = {k: rows for k, rows in enumerate(by_table) if has_values[k].any()}
    tables = _tables(column, usable, values, seasons, library_of(X) if ids is None else None)
    is_fitted = (has_values & [[k in tables] for k in range(len(by_table))]).ravel()
    reasons = {
        number: _NO_STEP if has_values.flat[number] else _NO_VALUES
        for number in np.flatnonzero(~is_fitted).tolist()
    }

    # Number the fitted series from 0, and give each table its rows of any regressors.
    numbered = []
    for first, k in enumerate(sorted(tables)):
        table = tables[k]
        series = [replace(each, targets=first + each.targets) for each in table.series]
        table = replace(table, series=series)
        if regressors is not None:
            readings = values[:, table.rows]
            require_values(regressors, names, table.rows[~np.isnan(readings).all(axis=0)])
            table = replace(table, regressors=regressors[table.rows], readings=readings)
        numbered.append(table)
    return History(numbered, ids, id_position, is_fitted, reasons, time_position, names)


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


@contextmanager
def _naming_unreadable_column(X: Any) -> Iterator[None]:
    """If an error is due to one of several columns of X, say which."""
    try:
        yield
    except ValueError:
        table = as_array(X, "X")
        if len(table.shape) == 2 and table.shape[0] > 0 and table.shape[1] > 1:
            read_each(table, list(range(table.shape[1])))
        raise


def _split_time(
    X: Any, columns: dict[int, Column], time_position: int
) -> tuple[Column, Array | None, list[str]]:
    """Return the times, any regressors, and their names. ``columns`` are by position in X."""
    others = [position for position in columns if position != time_position]
    if not others:
        return columns[time_position], None, []
    names = spell_columns(as_array(X, "X"), others)
    regressors = stack_regressors([columns[position] for position in others], names)
    return columns[time_position], regressors, names


def read_new_rows(
    estimator: Any, X: Any, time_position: int, id_position: int | None, ids: Array | None
) -> NewRows:
    """Read an X that has the columns of the one that was fitted."""
    series = None
    if id_position is None or ids is None:
        with _naming_unreadable_column(X):
            columns = dict(enumerate(read_features(estimator, X, reset=False)))
    else:
        table = with_readable_names(two_dimensional(X))
        validate_data(estimator, table, reset=False, skip_check_array=True)
        row_ids, columns, _ = split_ids(X, id_position)
        series = places_among(row_ids, ids)
    times, regressors, _ = _split_time(X, columns, time_position)
    return NewRows(times, series, regressors)


def _tables(
    column: Column, by_table: dict[int, Array], y: Array, seasons: tuple[float, ...], library: Any
) -> dict[int, Table]:
    """Put each set of rows on its own grid, or else on the others'. Leave out what fits neither.

    ``y`` is (target, row), with NaN for a gap.
    """
    known: dict[bytes, tuple[Grid, Array]] = {}  # tables with the same times share one search

    def own_grid(times: Column) -> tuple[Grid, Array]:
        key = times.values.tobytes() if len(by_table) > 1 else b""
        if key not in known:
            check_reading(times)
            known[key] = find_grid(times, library)
        return known[key]

    @cache
    def pooled_grid() -> Grid | None:
        times = column.take(np.concatenate(list(by_table.values())))
        with suppress(ValueError):
            return own_grid(times._replace(values=np.unique(times.values)))[0]
        return None

    # The longest comes first, since it lends its step to those that cannot show theirs.
    order = sorted(by_table, key=lambda k: -len(by_table[k]))
    in_order = {k: _in_time_order(column, by_table[k], y) for k in order}
    can_lend = any(len(times.values) > 2 for times, *_ in in_order.values())
    placed: dict[int, tuple[Grid, Array]] = {}
    errors = []
    for k, (times, _, _, means, _) in in_order.items():
        try:
            if len(times.values) > 2 or not (can_lend or placed):
                placed[k] = _close_phases(*own_grid(times), times, means, seasons)
        except ValueError as error:  # no regular step
            errors.append(error)

    # A sparse series has too few rows to show its step, or which hours or weekdays are closed.
    longest = next((grid for grid, _ in known.values()), None)
    tables = {}
    for k, (times, rows, places, means, scatter) in in_order.items():
        found = placed.get(k) or _placed_on(longest, times) or _placed_on(pooled_grid(), times)
        if not found and len(times.values) <= 2:
            found = own_grid(times)
        if found:
            grid, steps = found
            series = Series(np.arange(len(means)), steps, np.array(means, order="C"), scatter)
            is_gap = np.isnan(means)
            parts = series.without(is_gap) if is_gap.any() else [series]
            tables[k] = Table(grid, int(steps[-1]), parts, rows, steps[places])
    if not tables:
        raise errors[0]
    return tables


def _in_time_order(
    column: Column, rows: Array, y: Array
) -> tuple[Column, Array, Array | slice, Array, Array]:
    """Sort some rows by time, and average those at one time.

    Return the distinct times, the rows, their places among the times, the means, and the scatter.
    """
    times = column.take(rows)
    scatter = np.zeros(len(y))
    if np.all(times.values[1:] > times.values[:-1]):
        return times, rows, slice(None), y if len(rows) == y.shape[1] else y[:, rows], scatter
    rows = rows[np.argsort(times.values, kind="stable")]
    means = y[:, rows]
    is_first = run_starts(column.values[None, rows])
    if not is_first.all():
        means, _, scatter = average_repeats(np.nan_to_num(means), np.isnan(means), is_first)
    return column.take(rows[is_first]), rows, np.cumsum(is_first) - 1, means, scatter


def _placed_on(grid: Grid | None, times: Column) -> tuple[Grid, Array] | None:
    """Move a grid to start at the first of the times, if each has a whole step of its own."""
    if grid is None:
        return None
    steps = grid.positions(times)
    if np.any(steps % 1) or np.any(np.diff(steps) <= 0):
        return None
    moved = replace(grid, origin=grid.origin + int(steps[0]) * grid.step)
    return moved, (steps - steps[0]).astype(int)


def _close_phases(
    grid: Grid, steps: Array, column: Column, y: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Close the phases of a day, a week, a year or a given season that never have a value.

    Return the grid, and the steps renumbered so that only the open ones count.
    """
    has_value = np.asarray(~np.isnan(y).all(axis=0))
    n_values = np.count_nonzero(has_value)
    if n_values == steps[-1] + 1:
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
