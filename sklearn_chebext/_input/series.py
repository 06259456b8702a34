"""Turn the forecaster's X and y into series at whole steps."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import validate_data

from .._lstsq.samples import run_starts
from .._utils.arrays import Array
from .calendar import Grid, find_grid, on_local_clock
from .columns import AWARE, Column, as_array, library_of, with_readable_names
from .ids import distinct_ids, places_among, rows_of_each, split_ids, two_dimensional
from .misreadings import check_reading, unset_clock_rows, warn_of_unset_clock
from .record import type_of_ids, type_of_x
from .regressors import find_time, read_each, require_values, spell_columns, stack_regressors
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


class _Readings(NamedTuple):
    """Values at sorted, distinct ``times``. The ``rows`` of X lie at ``places`` among those.

    ``values`` and ``absent`` are (n_targets, n_times), and ``scatter`` is as in ``Series``.
    """

    times: Column
    rows: Array
    places: Array | slice
    values: Array
    absent: Array | None
    scatter: Array


def read_series(estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]) -> History:
    """Read the arguments of ``fit``. At least one series must be usable."""
    if estimator.id_column is not None:
        return _read_long_table(estimator, X, y, seasons)
    with _naming_unreadable_column(X):
        columns, values, absent, _ = read_supervised(estimator, X, y, reset=True)
    time_position = find_time(columns)
    column, regressors, names = _split_time(X, dict(enumerate(columns)), time_position)
    if time_position:
        estimator._x_type = type_of_x(X, time_position, column)
    (rows,) = _usable_rows(column, [np.arange(len(column.values))], estimator.outliers)

    # Set aside the targets that have no value.
    is_fitted = np.ones(len(values), bool)
    if absent is not None:
        is_fitted[absent[:, rows].all(axis=1)] = False
        if not is_fitted.any():
            raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
        values = values[is_fitted]
        absent = absent[is_fitted]
    reasons = dict.fromkeys(np.flatnonzero(~is_fitted).tolist(), _NO_VALUES)

    readings = _in_time_order(column, rows, values, absent)
    check_reading(readings.times)
    grid, steps = find_grid(readings.times, library_of(X))
    grid, steps = _without_closed_steps(readings, grid, steps, seasons)
    table = _with_regressors(_table(readings, grid, steps), regressors, names, values, absent)
    return History([table], None, None, is_fitted, reasons, time_position, names)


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


def _with_regressors(
    table: Table, regressors: Array | None, names: list[str], values: Array, absent: Array | None
) -> Table:
    """Give a table its rows of the regressors, and of y's ``values``, (n_targets, n_rows)."""
    if regressors is None:
        return table
    readings = values[:, table.rows]
    if absent is not None:
        readings[absent[:, table.rows]] = np.nan
    require_values(regressors, names, table.rows[~np.isnan(readings).all(axis=0)])
    return replace(table, regressors=regressors[table.rows], readings=readings)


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


def _read_long_table(estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]) -> History:
    """Read an X of ids and times, whose rows belong to several series."""
    X = two_dimensional(X)
    row_ids, columns, position = split_ids(X, estimator.id_column)
    time_position = list(columns)[find_time(list(columns.values()))]
    column, regressors, names = _split_time(X, columns, time_position)
    validate_data(estimator, with_readable_names(X), reset=True, skip_check_array=True)
    values, absent, _ = read_targets(y, len(row_ids), True)
    if len(values) > 1:
        raise ValueError(
            f"With id_column, y must be one column, but it has {len(values)}. Fit each on its own."
        )
    estimator._y_is_1d = True

    # Group the row numbers by id. Each id is one target.
    ids, target_of_row = distinct_ids(row_ids)
    estimator._id_type = type_of_ids(X, position, ids)
    estimator._x_type = type_of_x(X, time_position, column)
    rows_by_id = _usable_rows(column, rows_of_each(target_of_row), estimator.outliers)

    # Put each series that has a value on a grid.
    readings = {
        target: _in_time_order(column, rows, values, absent)
        for target, rows in enumerate(rows_by_id)
        if rows.size and (absent is None or not absent[0, rows].all())
    }
    if not readings:
        raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
    tables = _tables_by_id(readings, seasons)
    if not tables:
        raise ValueError(
            "The times of each series in X fit no regular step, even with gaps. Resample them to "
            "a regular grid, or use AutoExtrapolator or ChebyshevExtrapolator, which take any "
            "spacing."
        )

    # Say why any series was left out, and number the others from 0.
    is_fitted = np.array([target in tables for target in range(len(ids))])
    reasons = {
        target: _NO_STEP if target in readings else _NO_VALUES
        for target in np.flatnonzero(~is_fitted).tolist()
    }
    numbered = []
    for number, target in enumerate(sorted(tables)):
        series = replace(tables[target].series[0], targets=np.array([number]))
        table = replace(tables[target], series=[series])
        numbered.append(_with_regressors(table, regressors, names, values, absent))
    return History(numbered, ids, position, is_fitted, reasons, time_position, names)


def _tables_by_id(readings: dict[int, _Readings], seasons: tuple[float, ...]) -> dict[int, Table]:
    """Put each series on its own grid, or else on the table's. Leave out those that fit neither."""
    grids = _Grids([each.times for each in readings.values()])
    tables = {}
    # The longest series comes first, since it lends its step to those that cannot show theirs.
    for target in sorted(readings, key=lambda target: -len(readings[target].rows)):
        with suppress(ValueError):  # no regular step
            grid, steps = grids.own(readings[target].times)
            grid, steps = _without_closed_steps(readings[target], grid, steps, seasons)
            tables[target] = _table(readings[target], grid, steps)

    # A sparse series has too few rows to show which hours or weekdays are closed.
    for target in readings.keys() - tables.keys():
        if borrowed := grids.of_table(readings[target].times):
            tables[target] = _table(readings[target], *borrowed)
    return tables


class _Grids:
    """The grids of a long table's series. Series that have the same times share the search."""

    def __init__(self, all_times: list[Column]) -> None:
        self.all_times = all_times
        self.found: dict[bytes, tuple[Grid, Array]] = {}
        # The first grid that was found. Series come longest first.
        self.longest: Grid | None = None

    def own(self, times: Column) -> tuple[Grid, Array]:
        """Return a series' grid and steps. One or two times take the table's step if they can."""
        key = times.values.tobytes()
        if key in self.found:
            return self.found[key]
        check_reading(times)

        # If no longer series has shown a grid, all the times together may still have one.
        borrowed = None
        can_borrow = self.longest is not None or self.most_times > 2
        if len(times.values) <= 2 and can_borrow:
            borrowed = _placed_on(self.longest or self.pooled, times)
        grid, steps = borrowed or find_grid(times, None)

        self.found[key] = (grid, steps)
        if self.longest is None:
            self.longest = grid
        return grid, steps

    def of_table(self, times: Column) -> tuple[Grid, Array] | None:
        """Place a series on the grid of the longest regular one, or else on that of all times."""
        return _placed_on(self.longest, times) or _placed_on(self.pooled, times)

    @cached_property
    def most_times(self) -> int:
        return max(len(times.values) for times in self.all_times)

    @cached_property
    def pooled(self) -> Grid | None:
        """The grid of all the series' times together, if they have one."""
        values = np.unique(np.concatenate([times.values for times in self.all_times]))
        try:
            return find_grid(self.all_times[0]._replace(values=values), None)[0]
        except ValueError:
            return None


def _placed_on(grid: Grid | None, times: Column) -> tuple[Grid, Array] | None:
    """Move a grid to start at the first of the times, if each has a whole step of its own."""
    if grid is None:
        return None
    steps = grid.positions(times)
    if np.any(steps % 1) or np.any(np.diff(steps) <= 0):
        return None
    moved = replace(grid, origin=grid.origin + int(steps[0]) * grid.step)
    return moved, (steps - steps[0]).astype(int)


def _in_time_order(column: Column, rows: Array, values: Array, absent: Array | None) -> _Readings:
    """Sort some rows by time, and average those at one time. ``values`` is (n_targets, n_rows)."""
    times = column.take(rows)
    scatter = np.zeros(len(values))
    if len(rows) < values.shape[1]:
        values = values[:, rows]
        absent = None if absent is None else absent[:, rows]
    if np.all(times.values[1:] > times.values[:-1]):
        return _Readings(times, rows, slice(None), values, absent, scatter)

    order = np.argsort(times.values, kind="stable")
    rows = rows[order]
    values = values[:, order]
    absent = None if absent is None else absent[:, order]

    # Keep each time once.
    is_first = run_starts(times.values[None, order])
    times = times.take(order[is_first])
    if not is_first.all():
        values, absent, scatter = average_repeats(values, absent, is_first)
    places = np.cumsum(is_first) - 1
    return _Readings(times, rows, places, values, absent, scatter)


def _without_closed_steps(
    readings: _Readings, grid: Grid, steps: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    has_value = np.ones(len(steps), bool)
    if readings.absent is not None:
        has_value = np.asarray(~readings.absent.all(axis=0))
    return close_phases(grid, readings.times, steps, has_value, seasons)


def _table(readings: _Readings, grid: Grid, steps: Array) -> Table:
    y = np.array(readings.values, order="C")
    series = [Series(np.arange(len(y)), steps, y, readings.scatter)]
    if readings.absent is not None:
        series = series[0].without(readings.absent)
    return Table(grid, int(steps[-1]), series, readings.rows, steps[readings.places])


# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01


def close_phases(
    grid: Grid, column: Column, steps: Array, has_value: Array, seasons: tuple[float, ...]
) -> tuple[Grid, Array]:
    """Close the phases of a day, a week, a year or a given season that never have a value.

    Return the grid, and the steps renumbered so that only the open ones count.
    """
    n_values = has_value.sum()
    if n_values in (0, steps[-1] + 1):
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
