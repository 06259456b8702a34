"""Turn the forecaster's X and y into series at whole steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._lstsq.samples import run_starts
from .calendar import Grid, close_phases, find_grid
from .columns import library_of
from .training import (
    group_by_gaps,
    read_supervised,
    require_one_column,
    require_some_rows,
    unusable_rows,
    warn_if_misread,
)


@dataclass(frozen=True)
class Series:
    """Targets that have the same gaps; ``y`` is (n_targets, len(steps))."""

    targets: Array
    steps: Array
    y: Array


def read_series(
    estimator: Any, X: Any, y: Any, seasons: tuple[float, ...]
) -> tuple[Grid, int, list[Series]]:
    """Return the grid, the step of the last time in X, and the series."""
    columns, values, absent, _ = read_supervised(estimator, X, y, reset=True)
    require_one_column(estimator, len(columns))
    column, unusable = columns[0], unusable_rows(columns, None, None)
    times = column.values
    if unusable is not None or not np.all(times[1:] > times[:-1]):
        rows = np.arange(len(times)) if unusable is None else np.flatnonzero(~unusable)
        rows = rows[np.argsort(times[rows], kind="stable")]
        starts = np.flatnonzero(run_starts(times[None, rows]))
        present = np.ones(values.shape) if absent is None else 1.0 - absent
        counts = np.add.reduceat(present[:, rows], starts, axis=1)
        values = np.add.reduceat((values * present)[:, rows], starts, axis=1) / counts
        column, absent = column.take(rows[starts]), counts == 0
    warn_if_misread(column)
    grid, steps = find_grid(column, library_of(X))
    has_value = np.ones(len(steps), bool) if absent is None else np.asarray(~absent.all(axis=0))
    grid, steps = close_phases(grid, column, steps, has_value, seasons)
    if absent is None:
        series = [
            Series(targets=np.arange(len(values)), steps=steps, y=np.array(values, order="C"))
        ]
    else:
        require_some_rows(absent)
        groups = [(targets, ~absent[targets[0]]) for targets in group_by_gaps(absent)]
        series = [
            Series(targets=targets, steps=steps[rows], y=values[np.ix_(targets, rows)])
            for targets, rows in groups
        ]
    return grid, int(steps[-1]), series
