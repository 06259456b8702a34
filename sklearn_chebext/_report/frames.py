"""Build the long tables of ``as_frame``: any labels and times, then value, low and high."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._input.record import ColumnType, Record
from .._utils.arrays import Array
from .typed_columns import NEAREST, OUTWARDS, id_column, x_columns

_ANSWERS = ("value", "low", "high")


class Labels(NamedTuple):
    """What tells several series apart. The column is called ``default_name`` if X gave it none."""

    values: Array
    like: ColumnType
    default_name: str


class _Key(NamedTuple):
    """A column that stands before the answers, and the names that it may take."""

    column: Any
    given_name: str | int | None
    default_name: str


def id_labels(ids: Array, like: ColumnType) -> Labels:
    return Labels(ids, like, "id")


def target_labels(record: Record | None, n_targets: int) -> Labels | None:
    """Label targets by y's column names, or else by number. A single target needs no label."""
    if n_targets == 1:
        return None
    values = np.array(record.y_names) if record and record.y_names else np.arange(n_targets)
    return Labels(values, ColumnType(), "target")


def crossing_frame(estimate: Iterable[Any], x_type: ColumnType, labels: Labels | None) -> Any:
    """Return a row for each series. ``estimate`` is (value, low, high), in X's units."""
    library = _import_library(x_type)
    answers = x_columns([np.atleast_1d(each) for each in estimate], OUTWARDS, x_type, library)
    return _frame(_label_keys(labels, 1, library), answers, library)


def forecast_frame(
    times: Array, tables: Sequence[Array], x_type: ColumnType, labels: Labels | None
) -> Any:
    """Return a row for each step of the first series, then of the second, and so on.

    ``tables`` are the values, lows and highs, each (series, step). ``times`` has that shape too,
    or is (step,) if the series share them.
    """
    library = _import_library(x_type)
    shape = tables[0].shape
    all_times = np.broadcast_to(times, shape).flatten()
    (time_column,) = x_columns([all_times], (NEAREST,), x_type, library)
    keys = [*_label_keys(labels, shape[1], library), _Key(time_column, x_type.name, "time")]
    return _frame(keys, [table.ravel() for table in tables], library)


def _import_library(x_type: ColumnType) -> str:
    """Return the name of the library that X came in, or else pandas, and see that it is there."""
    library = x_type.library or "pandas"
    try:
        import_module(library)
    except ImportError as error:
        raise ImportError(
            "as_frame=True gives a table in the library that X came in, or else pandas, and "
            f"{library} is not installed. Run pip install {library}, or leave as_frame out."
        ) from error
    return library


def _label_keys(labels: Labels | None, n_rows_each: int, library: str) -> list[_Key]:
    if labels is None:
        return []
    column = id_column(np.repeat(labels.values, n_rows_each), labels.like, library)
    return [_Key(column, labels.like.name, labels.default_name)]


def _frame(keys: list[_Key], answers: list[Any], library: Any) -> Any:
    """Join the columns. A name that is taken gets an underscore; X's names go before defaults."""
    given_names = {key.given_name for key in keys}
    columns: dict[Any, Any] = {}
    for key in keys:
        name = key.default_name if key.given_name is None else key.given_name
        taken = {*_ANSWERS, *columns} | (given_names - {key.given_name})
        while name in taken:
            name = f"{name}_"
        columns[name] = key.column
    columns.update(zip(_ANSWERS, answers, strict=True))
    return nw.from_dict(columns, backend=library).to_native()
