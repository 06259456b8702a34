"""Turn the forecaster's X and y into series at whole steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._arrays import Array
from .._lstsq.samples import run_starts
from .._messages import warn
from .calendar import Grid, close_phases, find_grid
from .columns import (
    Column,
    as_array,
    column_names,
    library_of,
    read_columns,
    read_named_column,
    with_readable_names,
)
from .ids import distinct_ids, find_id_column, places_among, read_ids
from .misreadings import warn_if_misread
from .training import (
    group_by_gaps,
    read_features,
    read_supervised,
    read_targets,
    require_some_rows,
    unusable_rows,
)

# The scatter of repeated readings is measured at this many of the last times.
_SCATTER_TIMES = 60
# Readings at one time are of different series if their order or their gaps last this well.
_LASTING_ORDER, _LASTING_GAP, _FEWEST_STACKED = 0.7, 6, 6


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


def read_series(
    estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]
) -> tuple[list[Table], Array | None, int | None]:
    """Return one table, or one for each id, with the ids and their column's position."""
    if estimator.id_column is not None:
        return _read_long_table(estimator, X, y, seasons)
    # Ids are often text, which would be refused as times.
    if len(names := column_names(as_array(X, "X"))) > 1 and not _is_readable(X):
        _refuse_columns(estimator, len(names))
    (column, *others), values, absent, _ = read_supervised(estimator, X, y, reset=True)
    if others:
        _refuse_columns(estimator, 1 + len(others))
    unusable = unusable_rows([column], None, None)
    rows = np.arange(len(column.values)) if unusable is None else np.flatnonzero(~unusable)
    return [_table(column, rows, values, absent, library_of(X), seasons, {})], None, None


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
    return np.array(X, object) if isinstance(X, list | tuple) else table


def _read_long_table(
    estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]
) -> tuple[list[Table], Array, int]:
    X = _two_dimensional(X)
    names, column, position = split_ids(X, estimator.id_column)
    validate_data(estimator, with_readable_names(X), reset=True, skip_check_array=True)
    values, absent, _ = read_targets(y, len(names), True)
    if len(values) > 1:
        raise ValueError(
            f"With id_column, y must be one column, but it has {len(values)}. Fit each on its own."
        )
    estimator._y_is_1d, unusable = True, unusable_rows([column], None, None)
    ids, place = distinct_ids(names)
    order = np.argsort(place, kind="stable")
    by_id = np.split(order, np.cumsum(np.bincount(place))[:-1])
    tables: dict[int, Table] = {}
    grids: dict[bytes, Any] = {}
    # The longest series comes first, since it lends its step to those too short to show theirs.
    for target in np.argsort([-len(rows) for rows in by_id], kind="stable").tolist():
        rows = by_id[target] if unusable is None else by_id[target][~unusable[by_id[target]]]
        try:
            if not rows.size or (absent is not None and absent[0, rows].all()):
                raise ValueError("All its values are missing. Drop its rows.")
            table = _table(column, rows, values, absent, None, seasons, grids)
        except ValueError as error:
            raise ValueError(
                f"The series {ids.tolist()[target]!r} cannot be fitted. {error}"
            ) from None
        tables[target] = replace(
            table, series=[replace(table.series[0], targets=np.array([target]))]
        )
    return [tables[target] for target in sorted(tables)], ids, position


def _table(
    column: Column,
    rows: Array,
    values: Array,
    absent: Array | None,
    library: str | None,
    seasons: tuple[float, ...],
    grids: dict[bytes, Any],
) -> Table:
    """Put some rows on their grid. ``grids`` holds those found so far, by their times."""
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
    if (key := column.values.tobytes()) not in grids:
        warn_if_misread(column)
        grids[key] = _borrowed_grid(column, grids) or find_grid(column, library)
    grid, steps = grids[key]
    has_value = np.ones(len(steps), bool) if absent is None else np.asarray(~absent.all(axis=0))
    grid, steps = close_phases(grid, column, steps, has_value, seasons)
    series = [Series(np.arange(len(values)), steps, np.array(values, order="C"), scatter)]
    if absent is not None:
        require_some_rows(absent)
        series = series[0].without(absent)
    return Table(grid, int(steps[-1]), series, rows, steps[place])


def _borrowed_grid(column: Column, grids: dict[bytes, Any]) -> tuple[Grid, Array] | None:
    if len(column.values) > 2 or not grids:
        return None
    grid = next(iter(grids.values()))[0]
    if np.any((steps := grid.positions(column)) % 1):
        return None
    return replace(grid, origin=grid.origin + int(steps[0]) * grid.step), (steps - steps[0]).astype(
        int
    )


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
