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


def predict_each(queries: list[Query], horizon: int, warns: bool = True) -> list[Array]:
    """Return each query's ``StepForecasts`` as one array, (field, series, step)."""
    _check_reach(queries, horizon if warns else MAX_STEPS)
    return [line.predict(steps, batches, horizon) for line, steps, batches in queries]


def predict_together(queries: list[Query], horizon: int, warns: bool = True) -> Array:
    """Like ``predict_each``, with the series joined. All queries must have as many steps."""
    return np.concatenate(predict_each(queries, horizon, warns), axis=1)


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
    found: Array,
    all_batches: list[FittedSeries],
    side: int,
    n_paths: int,
    rng: Any,
    other_share: float,
) -> Iterator[Array]:
    """Yield blocks (series, path, step) about what was ``found``. ``side`` is -1 for the past.

    Any lower reading of the samples, and any higher one, each gets ``other_share`` of the paths.
    """
    value, scale, freedom, skew, down, up = found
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
        paths = value[:, None] + scale[:, None] * with_skew(drawn, skew[:, None])
        if other_share and (down.any() or up.any()):
            lot = rng.uniform(size=(*paths.shape[:2], 1))
            paths += down[:, None] * (lot < other_share) + up[:, None] * (lot > 1 - other_share)
        yield paths
