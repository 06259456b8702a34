"""Forecast past the end of a few series, in their own units."""

from typing import TypedDict

import numpy as np

from .. import EPS, Array
from ..solve.samples import last_digit, y_map
from . import Candidate, Setup
from .backtest import (
    MOST_ORIGINS,
    Backtest,
    Outlook,
    Units,
    between,
    look_ahead,
    run_backtest,
    samples_needed,
    tested_steps,
)

_FARTHEST_TESTED = 512
# Over a smaller factor a logarithm is too near a line to be worth its time.
_LEAST_FACTOR = 1.5


class Report(TypedDict):
    """The outlook and the backtest's error at every step, and the weights (series, candidate)."""

    outlook: Outlook
    error: Array
    pool: list[Candidate]
    weight: Array


def series_a_batch(n_samples: int, horizon: int) -> int:
    """Return how many series to backtest together: many share the overhead, few stay cached."""
    return max(1, 40_000 // (min(n_samples, MOST_ORIGINS) * max(len(tested_steps(horizon)), 4)))


def forecast_to_horizon(times: Array, y: Array, horizon: int, setup: Setup) -> Report:
    """Forecast the steps 1 to ``horizon``."""
    times, y, units = _scaled_tail(times, y, horizon, setup)
    backtest, steps = (
        run_backtest(times, y, tested_steps(horizon), setup, units),
        np.arange(1.0, horizon + 1),
    )
    outlook, error = backtest.outlook, backtest.error
    if len(backtest.steps) < horizon:
        outlook = look_ahead(times, y, backtest, steps, setup)
        error = between(error, backtest.steps, steps)
    return Report(
        outlook=_in_units(outlook, units),
        error=error * units.scale,
        pool=backtest.pool,
        weight=backtest.weight.mean(axis=2).T,
    )


def forecast_steps(times: Array, y: Array, horizon: int, steps: Array, setup: Setup) -> Outlook:
    """Forecast any positive steps. No step's result depends on which others are asked for."""
    tail_times, tail, units = _scaled_tail(times, y, horizon, setup)
    near = run_backtest(tail_times, tail, tested_steps(horizon), setup, units)
    outlook = look_ahead(tail_times, tail, near, np.minimum(steps, horizon), setup)
    outlook, is_far = _in_units(outlook, units), steps > horizon
    if is_far.any():
        far = _past_horizon(times, y, horizon, steps[is_far], setup)
        widened = outlook["scale"][:, is_far] * (steps[is_far] / horizon) ** 0.25
        outlook["value"][:, is_far] = far["value"]
        outlook["scale"][:, is_far] = np.maximum(far["scale"], widened)
        outlook["freedom"][:, is_far] = np.minimum(far["freedom"], outlook["freedom"][:, is_far])
    return outlook


def _past_horizon(times: Array, y: Array, horizon: int, steps: Array, setup: Setup) -> Outlook:
    """Backtest doubling steps as far as the data allow, and follow the errors' trend beyond."""
    doubled = horizon * 2.0 ** np.arange(10)
    tested = doubled[doubled <= max(min(len(times) / 3, _FARTHEST_TESTED), horizon)]
    times, y, units = _scaled_tail(times, y, int(tested[-1]), setup)
    backtest = run_backtest(times, y, tested, setup, units)
    outlook = look_ahead(times, y, backtest, steps, setup)
    outlook["scale"] *= np.maximum(steps / tested[-1], 1) ** _growth_power(backtest)
    return _in_units(outlook, units)


def _growth_power(backtest: Backtest) -> Array:
    scale = backtest.outlook["scale"][:, -2:]
    return np.clip(np.log2(scale[:, -1:] / scale[:, :1]), 1, 8)


def _scaled_tail(times: Array, y: Array, horizon: int, setup: Setup) -> tuple[Array, Array, Units]:
    length = samples_needed(horizon, setup)
    y = y[:, -length:]
    low, high = y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True)
    (offset, scale), digit = y_map(low, high), last_digit(y, low, high, np.full(len(y), EPS))
    has_logs = (low > 1e-12 * high) & (high > _LEAST_FACTOR * low) & (low > 0)
    units = Units(offset, scale, digit[:, None], np.where(has_logs, -offset / scale, np.nan))
    return times[-length:], (y - offset) / scale, units


def _in_units(outlook: Outlook, units: Units) -> Outlook:
    return Outlook(
        value=units.offset + units.scale * outlook["value"],
        scale=units.scale * outlook["scale"],
        freedom=outlook["freedom"].copy(),
    )
