"""Print an ``Estimate`` or a ``Forecast``: one answer on a line, and several as a small table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .answer_spelling import spell
from .columns import library_of
from .rounded_times import OUTWARDS

# A longer table shows only its first and last rows, half of these each, as pandas does.
_MOST_ROWS = 10


def estimate_text(estimate: Any) -> str:
    """Write an ``Estimate``. Its range is rounded outwards, so a proved one stays true."""
    fields = [np.asarray(field) for field in estimate]
    if {field.shape for field in fields} == {()}:
        value, low, high = spell(list(estimate), OUTWARDS)
        return f"Estimate(value={value}, low={low}, high={high})"
    if fields[0].ndim != 1 or len({field.shape for field in fields}) > 1:
        return _field_by_field(estimate)

    n_rows = len(fields[0])
    rows = [[str(k), *spell([field[k] for field in fields], OUTWARDS)] for k in shown_rows(n_rows)]
    return f"Estimate for {n_rows} series\n" + table_text(["", *estimate._fields], rows, n_rows)


def forecast_text(forecast: Any) -> str:
    """Write a ``Forecast`` as a long table, in which one series follows another."""
    times = _as_cells(forecast.times)
    tables = [np.asarray(table) for table in forecast[1:]]
    shape = tables[0].shape
    is_regular = len(shape) in (1, 2) and times.shape in (shape, shape[:1])
    if not (is_regular and tables[0].size and all(table.shape == shape for table in tables)):
        return _field_by_field(forecast)

    # Give every field the shape (step, series), and pick the cells to show.
    n_steps = shape[0]
    tables = [table.reshape(n_steps, -1) for table in tables]
    times = np.broadcast_to(times.reshape(n_steps, -1), tables[0].shape)
    series, steps = np.divmod(shown_rows(times.size), n_steps)
    time_texts = spell(list(times[steps, series]), finest="ns")
    numbers = np.transpose([table[steps, series] for table in tables])
    rows = [[time, *spell(list(row))] for time, row in zip(time_texts, numbers, strict=True)]

    title = f"Forecast of {n_steps} step{'s' if n_steps > 1 else ''}"
    header = list(forecast._fields)
    if len(shape) == 2:
        title += f" for {shape[1]} series"
        header.insert(0, "series")
        rows = [[str(number), *row] for number, row in zip(series, rows, strict=True)]
    return f"{title}\n{table_text(header, rows, times.size)}"


def shown_rows(n_rows: int) -> list[int]:
    """Return the numbers of the rows that a printed table has room for."""
    if n_rows <= _MOST_ROWS:
        return list(range(n_rows))
    half = _MOST_ROWS // 2
    return [*range(half), *range(n_rows - half, n_rows)]


def table_text(header: Sequence[str], rows: Sequence[Sequence[str]], n_rows: int) -> str:
    """Align the ``shown_rows`` of a table of ``n_rows``, with dots for those left out."""
    lines = [header, *rows]
    if len(rows) < n_rows:
        lines.insert(1 + len(rows) // 2, ["..."] * len(header))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _as_cells(times: Any) -> Array:
    """Return times as an array. polars would drop their zone on the way to numpy."""
    if library_of(times) == "polars" and getattr(times.dtype, "time_zone", None):
        return np.array(times.to_list(), object)
    return np.asarray(times)


def _field_by_field(answer: Any) -> str:
    """Write a named tuple whose fields make no table, as ``_replace`` can leave them."""
    fields = ", ".join(f"{name}={field}" for name, field in answer._asdict().items())
    return f"{type(answer).__name__}({fields})"
