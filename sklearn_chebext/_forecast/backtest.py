"""Backtest all methods on a few series, and forecast with their weighted mean.

This is evaluation on a rolling origin (Tashman, 2000). ``run_backtest`` has the whole of it:

1. Choose origins in the past. The last sample is one more origin, that of the real forecast.
2. Let every method forecast from every origin.
3. Weigh the methods by a prior and by their past errors (``combination``).
4. Take the weighted mean at every origin.
5. Size the interval by the errors of that mean at the past origins (``spread``).
6. Correct that size with a trained network.

So on an axis of origins, ``[:-1]`` is the backtest and ``[-1]`` is the forecast.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arrays import Array, chunks, interpolate_table
from . import combination, spread
from .all_methods import forecast_all
from .combination import find_traits, log_prior
from .origins import Units, choose_origins, look_up_outcomes
from .settings import Method, Setup


@dataclass(frozen=True)
class StepForecasts:
    """Forecasts, and their errors as Student's t with a skew. Each field is (series, step)."""

    value: Array
    scale: Array
    freedom: Array
    skew: Array  # positive if errors reach further above the forecast than below

    def part(self, index: Any) -> "StepForecasts":
        """Return the same series or steps of every field."""
        return StepForecasts(*(table[index] for table in vars(self).values()))


@dataclass(frozen=True)
class Backtest:
    """What a backtest found at the ``steps`` that it tested."""

    methods: list[Method]
    steps: Array
    weight: Array  # (method, series, step), summing to 1 over the methods
    error: Array  # (series, step): the mean absolute error
    forecasts: StepForecasts  # from the last sample
    spread_inputs: dict[str, Array]  # what the network saw, which training needs
    zero: Array  # (series, 1): as in ``Units``, but NaN wherever no logarithms were tried
    origin_times: Array  # (past origin,)
    residuals: Array  # (series, past origin, step): signed errors over the volatility, or NaN


def run_backtest(times: Array, y: Array, steps: Array, setup: Setup, units: Units) -> Backtest:
    """Backtest the series at these steps, and forecast the same steps."""
    # 1. Choose the origins, and look up what followed the past ones.
    origins = choose_origins(len(times), int(steps[-1]), setup)
    outcomes = look_up_outcomes(times, y, origins, steps)
    is_known = outcomes.is_known

    # 2. Forecast with every method. Each block is scored at once, while it is in the cache.
    zero = units.zero if setup.is_free else np.full_like(units.zero, np.nan)
    scorer = combination.Scorer(outcomes, setup)
    methods = []
    blocks = []
    losses = []
    for group, block in forecast_all(times, y, origins, steps, setup, zero):
        methods += group
        blocks.append(block)
        losses.append(scorer.losses(block[:, :, :-1]))

    # 3. Weigh the methods. A short series leaves its farthest steps untested.
    prior = log_prior(find_traits(methods, times, y, zero, setup), setup)
    weight = scorer.weigh(np.concatenate(losses), prior, steps)
    last_tested = steps[is_known.any(axis=0)].max(initial=1)
    weight = combination.fade_untested(weight, methods, steps, last_tested)

    # 4. Combine them, into changes of shape (series, origin, step).
    combined = _weighted_mean(blocks, weight)
    value = y[:, -1:] + combined[:, -1]

    # 5. Size the interval, which also widens where the methods disagree about the future.
    signed_errors = outcomes.changes - combined[:, :-1]
    errors = np.abs(signed_errors) * is_known
    by_method = np.concatenate([block[:, :, -1] for block in blocks])
    disagreement = np.sum(weight * np.abs(by_method - combined[:, -1]), axis=0)
    weight_in_logs = weight[[method.log for method in methods]].sum(axis=0)
    floor = spread.least_scale(y, errors, is_known, units, setup.priors)
    scale, freedom = spread.error_scale(errors, disagreement, floor, outcomes, setup.priors)

    # 6. Correct the interval, by comparing it with other measures of how far the series moves.
    sizes = spread.series_sizes(y, value, zero, setup)
    sizes |= spread.backtest_sizes(signed_errors, outcomes)
    sizes["error at this phase"] = spread.error_at_phase(errors, times, outcomes, setup)
    sizes["disagreement"] = disagreement
    sizes["last digit"] = units.digit / units.scale
    spread_inputs = spread.network_inputs(sizes, scale, weight_in_logs, outcomes, setup)
    residuals = signed_errors / outcomes.volatility[:, :-1, None]
    spread_inputs |= spread.signed_inputs(y, value, scale, (residuals * is_known)[..., 0], zero)
    scale, freedom, skew = spread.correct(scale, freedom, spread_inputs, setup)
    if not setup.season:
        scale = spread.with_walk(scale, steps, sizes, spread.trust(spread_inputs))
    scale = np.maximum(scale, floor)

    return Backtest(
        methods=methods,
        steps=steps,
        weight=weight,
        error=errors.sum(axis=1) / is_known.sum(axis=0),
        forecasts=StepForecasts(value, scale, freedom, skew),
        spread_inputs=spread_inputs,
        zero=zero,
        origin_times=times[origins[:-1]],
        residuals=np.where(is_known, residuals, np.nan),
    )


def _weighted_mean(blocks: list[Array], weight: Array) -> Array:
    """Average over the methods of all blocks, without joining the blocks into one large array."""
    _, n_series, n_origins, n_steps = blocks[0].shape
    # For each series and step, a row of weights multiplies a matrix (method, origin).
    rows = weight.transpose(1, 2, 0)[:, :, None]
    block_ends = np.cumsum([len(block) for block in blocks])
    total = np.zeros((n_series, n_steps, 1, n_origins))
    for share, block in zip(np.split(rows, block_ends[:-1], axis=3), blocks, strict=True):
        if share.any():
            total += np.ascontiguousarray(share) @ block.transpose(1, 3, 0, 2)
    return total[:, :, 0].transpose(0, 2, 1)


def look_ahead(
    times: Array, y: Array, backtest: Backtest, steps: Array, setup: Setup
) -> StepForecasts:
    """Forecast any steps, with weights and scales interpolated between those that were tested."""
    last_origin = np.array([len(times) - 1])
    tested = backtest.steps
    value = np.empty((len(y), len(steps)))
    for part in chunks(len(steps), 8 * len(y)):
        groups = forecast_all(times, y, last_origin, steps[part], setup, backtest.zero)
        changes = np.concatenate([block[:, :, 0] for _, block in groups])
        weight = interpolate_table(backtest.weight, tested, steps[part])
        weight = combination.fade_untested(weight, backtest.methods, steps[part], tested[-1])
        # A method without weight may have overflowed, so it is left out of the sum.
        value[:, part] = y[:, -1:] + np.sum(weight * changes, axis=0, where=weight > 0)
    scale = interpolate_table(backtest.forecasts.scale, tested, steps)
    freedom = interpolate_table(backtest.forecasts.freedom, tested, steps)
    skew = interpolate_table(backtest.forecasts.skew, tested, steps)
    return StepForecasts(value, scale, freedom, skew)
