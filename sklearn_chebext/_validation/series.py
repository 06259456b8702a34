"""Turn the forecaster's X and y into series at whole steps."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import validate_data

from .._lstsq.samples import run_starts
from .._utils.arrays import Array
from .._utils.messages import warn
from .calendar import Grid, close_phases, find_grid
from .columns import (
    Column,
    as_array,
    as_objects,
    column_names,
    library_of,
    read_columns,
    read_named_column,
    with_readable_names,
)
from .ids import distinct_ids, find_id_column, places_among, read_ids
from .misreadings import unset_clock_rows, warn_if_misread, warn_of_unset_clock
from .training import (
    group_by_gaps,
    read_features,
    read_supervised,
    read_targets,
    unusable_rows,
)

# The scatter of repeated readings is measured at this many of the last times.
_SCATTER_TIMES = 60
# Readings at one time are of different series if their order or their gaps last this well.
_LASTING_ORDER, _LASTING_GAP, _FEWEST_STACKED = 0.7, 6, 6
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
        """Leave out some cells, and group the targets anew."""
        groups = [(self.select(rows), ~absent[rows[0]]) for rows in group_by_gaps(absent)]
        return [
            replace(some, steps=some.steps[kept], y=some.y.compress(kept, axis=1))
            for some, kept in groups
        ]


@dataclass(frozen=True)
class Table:
    """The series on one grid. The ``rows`` of X lie at ``row_steps``, up to ``last_step``."""

    grid: Grid
    last_step: int
    series: list[Series]
    rows: Array
    row_steps: Array


class History(NamedTuple):
    """One table, or one for each id that can be fitted, with the ids and their column's position.

    The tables number their targets among the series that ``is_fitted`` marks. ``reasons`` says why
    each other series, by its number among all, cannot be fitted.
    """

    tables: list[Table]
    ids: Array | None
    id_position: int | None
    is_fitted: Array
    reasons: dict[int, str]


class _Readings(NamedTuple):
    """Values at sorted, distinct ``times``. The ``rows`` of X lie at ``places`` among those."""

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
    # Ids are often text, which would be refused as times.
    if len(names := column_names(as_array(X, "X"))) > 1 and not _is_readable(X):
        _refuse_columns(estimator, len(names))
    (column, *others), values, absent, _ = read_supervised(estimator, X, y, reset=True)
    if others:
        _refuse_columns(estimator, 1 + len(others))
    (rows,) = _usable_rows(column, [np.arange(len(column.values))], estimator.outliers)

    is_fitted = np.ones(len(values), bool)
    if absent is not None:
        is_fitted[absent[:, rows].all(axis=1)] = False
        if not is_fitted.any():
            raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
        values = values[is_fitted]
        absent = absent[is_fitted]
    reasons = dict.fromkeys(np.flatnonzero(~is_fitted).tolist(), _NO_VALUES)

    readings = _in_time_order(column, rows, values, absent)
    warn_if_misread(readings.times)
    grid, steps = find_grid(readings.times, library_of(X))
    table = _table(readings, *_without_closed_steps(readings, grid, steps, seasons))
    return History([table], None, None, is_fitted, reasons)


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


def _is_readable(X: Any) -> bool:
    try:
        return bool(read_columns(X))
    except ValueError:
        return False


def _refuse_columns(estimator: Any, n_columns: int) -> None:
    raise ValueError(
        f"{type(estimator).__name__} needs exactly one column, but X has {n_columns} features. Fit "
        "on the times. If another column names each row's series, give it as id_column."
    )


def read_times(
    estimator: Any, X: Any, position: int | None, ids: Array | None
) -> tuple[Column, Array | None]:
    """Read the X of ``predict``: its times, and each row's place among any fitted ids."""
    if position is None or ids is None:
        return read_features(estimator, X, reset=False)[0], None
    validate_data(
        estimator, with_readable_names(_two_dimensional(X)), reset=False, skip_check_array=True
    )
    row_ids, column, _ = split_ids(X, position)
    return column, places_among(row_ids, ids)


def split_ids(X: Any, id_column: int | str) -> tuple[Array, Column, int]:
    """Read a long table. Return each row's id, the times, and the ids' position in the table."""
    table = _two_dimensional(X)
    position = find_id_column(table, id_column)
    if table.shape[1] != 2:
        raise ValueError(
            "With id_column, X must have two columns, the ids and the times, but it has "
            f"{table.shape[1]}. Drop the others."
        )
    times = read_named_column(table, 1 - position)
    return read_ids(table, position), times, position


def _two_dimensional(X: Any) -> Any:
    if len((table := as_array(X, "X")).shape) != 2:
        raise ValueError("With id_column, X must be a table of two columns: the ids and the times.")
    return as_objects(X) if isinstance(X, list | tuple) else table


def _read_long_table(estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]) -> History:
    X = _two_dimensional(X)
    row_ids, column, position = split_ids(X, estimator.id_column)
    validate_data(estimator, with_readable_names(X), reset=True, skip_check_array=True)
    values, absent, _ = read_targets(y, len(row_ids), True)
    if len(values) > 1:
        raise ValueError(
            f"With id_column, y must be one column, but it has {len(values)}. Fit each on its own."
        )
    estimator._y_is_1d = True
    ids, place = distinct_ids(row_ids)
    by_id = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    by_id = _usable_rows(column, by_id, estimator.outliers)

    readings = {
        target: _in_time_order(column, rows, values, absent)
        for target, rows in enumerate(by_id)
        if rows.size and (absent is None or not absent[0, rows].all())
    }
    if not readings:
        raise ValueError("y is missing in every usable row, so there is nothing to forecast.")
    tables = _tables_by_id(readings, seasons)
    if not tables:
        raise ValueError(
            "The times of each series in X fit no regular step, even with gaps. Resample them to "
            "a regular grid, or use ChebyshevExtrapolator, which takes any spacing."
        )

    is_fitted = np.array([target in tables for target in range(len(ids))])
    reasons = {
        target: _NO_STEP if target in readings else _NO_VALUES
        for target in np.flatnonzero(~is_fitted).tolist()
    }
    numbered = [
        replace(table, series=[replace(table.series[0], targets=np.array([number]))])
        for number, (_, table) in enumerate(sorted(tables.items()))
    ]
    return History(numbered, ids, position, is_fitted, reasons)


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
        self.first: Grid | None = None

    def own(self, times: Column) -> tuple[Grid, Array]:
        """Return a series' grid and steps. One or two times take the table's step if they can."""
        key = times.values.tobytes()
        if key not in self.found:
            warn_if_misread(times)
            borrowed = None
            # Until a grid is found, any longer series has failed to show one.
            has_longer = self.first is not None or self.most_times > 2
            if len(times.values) <= 2 and has_longer:
                borrowed = _placed_on(self.first or self.pooled, times)
            self.found[key] = borrowed or find_grid(times, None)
            self.first = self.first or self.found[key][0]
        return self.found[key]

    def of_table(self, times: Column) -> tuple[Grid, Array] | None:
        """Place a series on the grid of the longest regular one, or else on that of all times."""
        return _placed_on(self.first, times) or _placed_on(self.pooled, times)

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
    """Sort some rows by time, and average those at one time."""
    column, scatter = column.take(rows), np.zeros(len(values))
    place: Array | slice = slice(None)
    if len(rows) < values.shape[1]:
        values, absent = values[:, rows], None if absent is None else absent[:, rows]
    if not np.all(column.values[1:] > column.values[:-1]):
        order = np.argsort(column.values, kind="stable")
        rows, is_first = rows[order], run_starts(column.values[None, order])
        values, absent = values[:, order], None if absent is None else absent[:, order]
        column, place = column.take(order[is_first]), np.cumsum(is_first) - 1
        if not is_first.all():
            values, absent, scatter = _average_repeats(values, absent, is_first)
    return _Readings(column, rows, place, values, absent, scatter)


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


def _average_repeats(
    values: Array, absent: Array | None, is_first: Array
) -> tuple[Array, Array, Array]:
    """Return the mean at each time, the times that have none, and the scatter about the means."""
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    present = np.ones(values.shape) if absent is None else 1.0 - absent
    counts = np.add.reduceat(present, starts, axis=1)
    means = np.add.reduceat(values * present, starts, axis=1) / counts
    gaps = np.where(present > 0, values - means[:, run], 0)
    if _is_stacked(values[0], gaps[0], starts, run):
        warn(
            "X repeats its times, and the readings at each time differ in the same way throughout, "
            "as those of several series would. They were averaged. To forecast each, add a column "
            "that names them, and give it as id_column."
        )
    recent, size = run >= len(starts) - _SCATTER_TIMES, np.abs(gaps).max(axis=1) + 1e-300
    squares = np.sum((gaps[:, recent] / size[:, None]) ** 2, axis=1)
    return (
        means,
        counts == 0,
        size * np.sqrt(squares / np.maximum(present[:, recent].sum(axis=1), 1)),
    )


def _is_stacked(values: Array, gaps: Array, starts: Array, run: Array) -> bool:
    counts = np.diff(starts, append=len(values))
    if np.sum(counts > 1) < _FEWEST_STACKED:
        return False
    if np.abs(gaps).max() <= 2 * np.median(np.abs(np.diff((values - gaps)[starts]))):
        return False  # the mean's own changes dwarf any difference between series
    # Stacked rows keep their order at each time, so each departs from the mean as it did before.
    rank = np.arange(len(values)) - starts[run]
    later = np.flatnonzero((run > 0) & (rank < counts[run - 1]))
    now, before = (
        gaps[rows] / np.abs(gaps).max() for rows in (later, starts[run[later] - 1] + rank[later])
    )
    if (
        len(later) > 3 * _FEWEST_STACKED
        and now @ before > _LASTING_ORDER * (now @ now + before @ before) / 2
    ):
        return True
    # In any order, series far apart leave a gap that is wide beside their own changes.
    ordered = values[np.lexsort((values, run))]
    widest = np.maximum.reduceat(np.diff(ordered, prepend=0) * (rank > 0), starts)[counts > 1]
    change = np.median(np.abs(np.diff(ordered[[starts, starts + counts - 1]])))
    return bool(np.median(widest) > _LASTING_GAP * change > 0)
