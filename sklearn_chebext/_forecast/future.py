"""Hand the regressors' values to the timelines: those that were fitted, and those of a new X."""

from dataclasses import replace

import numpy as np

from .._input.columns import absent_rows
from .._input.regressors import Known
from .._input.series import History, NewRows
from .._utils.arrays import Array
from .._utils.messages import ExtrapolationWarning, warn
from .model import FittedSeries
from .queries import Query
from .roster import SeriesIndex
from .timeline import Timeline

# A value is far outside those seen if it passes them by this share of their range.
_FAR_SHARE = 0.5


def with_past(lines: list[Timeline], history: History, roster: SeriesIndex) -> list[Timeline]:
    """Return timelines that know any regressors in the rows that were fitted."""
    numbers = roster.fitted_numbers(len(history.is_fitted))
    result = []
    for line, table, number in zip(lines, history.tables, numbers, strict=False):
        if table.regressors is None:
            return lines
        owner = "" if roster.ids is None else f" of {roster.name([number])}"
        known = Known(table.row_steps, table.regressors, history.regressor_names, owner)
        result.append(replace(line, known=known))
    return result


def queries_by_id(
    lines: list[Timeline], batches: list[list[FittedSeries]], new: NewRows, roster: SeriesIndex
) -> tuple[list[Query], list[Array]]:
    """Return a query for each fitted id that the new rows name, and the rows that it is for."""
    by_timeline = _rows_by_timeline(lines, new, roster)
    queries = []
    for number, rows in by_timeline.items():
        steps = lines[number].grid.positions(new.times.take(rows))
        queries.append(Query(_at_rows(lines[number], steps, new, rows), steps, batches[number]))
    _warn_if_far([query.line for query in queries])
    return queries, list(by_timeline.values())


def query_without_ids(line: Timeline, batches: list[FittedSeries], new: NewRows) -> Query:
    """Return the query for all the new rows. A masked time has the step NaN."""
    absent = absent_rows([new.times], "X", None)
    steps = line.grid.positions(new.times)
    if absent is not None:
        steps[absent] = np.nan
    line = _at_rows(line, steps, new, slice(None))
    _warn_if_far([line])
    return Query(line, steps, batches)


def _rows_by_timeline(lines: list[Timeline], new: NewRows, roster: SeriesIndex) -> dict[int, Array]:
    """Return the rows on each timeline that has any. Masked times and unfitted ids are on none."""
    place = np.zeros(len(new.times.values), int)
    if new.series is not None:
        place = roster.with_unfitted(np.arange(len(lines)), -1)[new.series]
    absent = absent_rows([new.times], "X", None)
    if absent is not None:
        place[absent] = -1
    order = np.argsort(place, kind="stable")[np.count_nonzero(place < 0) :]
    numbers, starts = np.unique(place[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False))


def _at_rows(line: Timeline, steps: Array, new: NewRows, rows: Array | slice) -> Timeline:
    """Return a timeline that knows the regressors in just these rows, which lie at ``steps``."""
    if line.known is None or new.regressors is None:
        return line
    return replace(line, known=replace(line.known, steps=steps, values=new.regressors[rows]))


def require_no_regressors(line: Timeline) -> None:
    if line.known is not None:
        raise ValueError(
            f"The model was fitted with regressors ({', '.join(line.known.names)}), so it needs "
            "their future values. Pass X=, with the columns of fit and a row for each step."
        )


def with_future(
    lines: list[Timeline], new: NewRows, roster: SeriesIndex
) -> tuple[list[Timeline], int]:
    """Return timelines that also know the new rows, and how many steps ahead those go."""
    lines = list(lines)
    covered = 1  # if no row is ahead, the first step is asked for and found missing
    asked = []
    for number, rows in _rows_by_timeline(lines, new, roster).items():
        line = lines[number]
        steps = line.grid.positions(new.times.take(rows))
        covered = max(covered, int(steps.max() - line.last_step))
        if line.known is None:
            continue
        # Among the samples, the values that were fitted stand.
        is_outside = (steps < 0) | (steps > line.last_step)
        asked.append(_at_rows(line, steps[is_outside], new, rows[is_outside]))
        lines[number] = _joined(line, asked[-1])
    _warn_if_far(asked)
    return lines, covered


def _joined(line: Timeline, added: Timeline) -> Timeline:
    """Add to a timeline's regressors those of another, which must agree at any repeated step."""
    assert line.known is not None and added.known is not None
    old = line.known
    new = added.known
    both = replace(old, steps=np.append(old.steps, new.steps))
    both = replace(both, values=np.vstack([old.values, new.values]))
    differs = ~np.isclose(both.at(new.steps), new.values, rtol=0, atol=0, equal_nan=True)
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise ValueError(
            f"X has several rows for {line.spell_time(new.steps[row])}{old.owner}, which differ in "
            f"{old.names[column]}. Keep one, or use predict, which answers for each row."
        )
    return replace(line, known=both)


def _warn_if_far(lines: list[Timeline]) -> None:
    """Warn once if a timeline's regressors are far outside those to which effects were fitted."""
    for line in lines:
        known = line.known
        if known is None:
            return
        for effects in line.effects or []:
            margin = _FAR_SHARE * (effects.high - effects.low)
            is_far = (known.values < effects.low - margin) | (known.values > effects.high + margin)
            is_far &= np.isfinite(known.steps)[:, None]
            if is_far.any():
                row, column = np.argwhere(is_far)[0]
                warn(
                    f"X has {known.values[row, column]:g} in {known.names[column]} at "
                    f"{line.spell_time(known.steps[row])}{known.owner}, but fit saw only "
                    f"{effects.low[column]:g} to {effects.high[column]:g}. Its effect that far out "
                    "is a guess, so the interval was widened. Check its unit.",
                    ExtrapolationWarning,
                )
                return
