"""Predict fitted series at steps of their timelines, as distributions or as whole paths."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import ExtrapolationWarning, warn
from .model import FittedSeries
from .parameters import MAX_STEPS
from .paths import PathErrors, PathStart
from .spread import with_skew
from .timeline import Timeline

# Paths are drawn in blocks of about this many values, which bounds the working memory.
_BLOCK_VALUES = 1_000_000


class Query(NamedTuple):
    """Steps of one timeline, and the series to predict at them."""

    line: Timeline
    steps: Array
    batches: list[FittedSeries]


def predict_each(queries: list[Query], horizon: int) -> list[Array]:
    """Return each query's ``StepForecasts`` as one array, (field, series, step)."""
    _check_reach(queries, horizon)
    return [line.predict(steps, batches, horizon) for line, steps, batches in queries]


def predict_together(queries: list[Query], horizon: int) -> Array:
    """Like ``predict_each``, with the series joined. All queries must have as many steps."""
    return np.concatenate(predict_each(queries, horizon), axis=1)


def _check_reach(queries: list[Query], horizon: int) -> None:
    # A missing time has the step NaN, which fmax passes over.
    beyond = max(
        np.fmax.reduce(np.maximum(steps - line.last_step, -steps), initial=0)
        for line, steps, _ in queries
    )
    if beyond > MAX_STEPS:
        raise ValueError(f"X is {beyond:g} steps from the data; the limit is {MAX_STEPS}.")
    if beyond > horizon:
        warn(
            f"Some times are up to {beyond:g} steps from the data, past horizon="
            f"{horizon}. Fit with a longer horizon to backtest them.",
            ExtrapolationWarning,
        )


def draw_paths(
    queries: list[Query],
    all_batches: list[FittedSeries],
    horizon: int,
    side: int,
    n_paths: int,
    rng: Any,
) -> Iterator[Array]:
    """Yield blocks (series, path, step). ``side`` is 1 after the samples, and -1 before."""
    value, scale, freedom, skew = predict_together(queries, horizon)
    starts = {}
    for line, steps, batches in queries:
        label = str(line.plain_times(steps[:2] - line.last_step))
        for batch in batches:
            starts.update(dict.fromkeys(batch.targets.tolist(), PathStart(label, steps[0])))

    # Backtest the series in the batches in which they were fitted, which is quickest.
    targets = np.array(list(starts))
    wanted = []
    for batch in all_batches:
        rows = np.flatnonzero(np.isin(batch.targets, targets))
        if rows.size:
            wanted.append(batch.select(rows))
    errors = PathErrors(wanted, starts, scale, freedom, side)

    size = max(_BLOCK_VALUES // (len(value) * errors.draws_a_path), 1)
    for done in range(0, n_paths, size):
        drawn = errors.draw(min(size, n_paths - done), rng)
        yield value[:, None] + scale[:, None] * with_skew(drawn, skew[:, None])
