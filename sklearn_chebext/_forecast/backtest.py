"""Backtest all methods on a few series, and forecast with their weighted mean.

This is evaluation on a rolling origin (Tashman, 2000). ``Backtest`` has the whole of it:

1. Choose origins in the past. The last sample is one more origin, that of the real forecast.
2. Let every method forecast from every origin.
3. Weigh the methods by a prior and by their past errors (``combination``).
4. Take the weighted mean at every origin.
5. Size the interval by the errors of that mean at the past origins (``spread``).

So on an axis of origins, ``[:-1]`` is the backtest and ``[-1]`` is the forecast.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, chunks, interpolate_table
from .all_methods import forecast_all
from .combination import Scorer, fade_untested, log_prior, tabulate
from .origins import look_up_outcomes, rescale
from .settings import Method, Setup
from .spread import error_distribution


class StepForecasts(NamedTuple):
    """Forecasts, and their errors as Student's t with a skew. Each field is (series, step).

    Most code holds the four as one array, (field, series, step).
    """

    value: Array
    scale: Array
    freedom: Array
    skew: Array  # positive if errors reach further above the forecast than below


class Backtest:
    """A backtest of some series at some ``steps``.

    ``weight`` is (method, series, step). ``forecasts``, from the last sample, and the mean absolute
    ``error`` are in the series' own units. ``residuals`` are the errors over the volatility, or
    NaN, as (series, past origin, step). Training needs the network's ``inputs``.
    """

    def __init__(self, times: Array, y: Array, steps: Array, setup: Setup) -> None:
        self.steps = steps
        self.setup = setup
        self.series = series = rescale(times, y, int(steps[-1]), setup)
        times, y, offset, unit, _, zero = series

        # 1. Choose the origins, and look up what followed the past ones.
        outcomes = look_up_outcomes(times, y, steps, setup)
        origins, _, changes, is_known, volatility = outcomes
        self.origin_times = times[origins[:-1]]

        # 2. Forecast with every method. Each block is scored at once, while it is in the cache.
        scorer = Scorer(outcomes, setup)
        listed: list[Method] = []
        blocks = []
        losses = []
        for group, block in forecast_all(times, y, zero, origins, steps, setup):
            listed += group
            blocks.append(block)
            losses.append(scorer.losses(block))
        self.methods = methods = tabulate(tuple(listed), len(times))

        # 3. Weigh the methods. A short series leaves its farthest steps untested.
        weight = scorer.weigh(np.concatenate(losses), log_prior(methods, series, setup))
        last_tested = steps[is_known.any(axis=0)].max(initial=1)
        self.weight = weight = fade_untested(weight, methods, steps, last_tested)

        # 4. Combine them, into changes of shape (series, origin, step).
        shares = np.split(weight, np.cumsum(list(map(len, blocks))))
        combined = np.zeros_like(blocks[0][0])
        for share, block in zip(shares, blocks, strict=False):
            if share.any():
                combined += np.einsum("msh,msoh->soh", share, block)
        value = y[:, -1:] + combined[:, -1]
        errors = (changes - combined[:, :-1]) * is_known
        self.error = unit * np.abs(errors).sum(axis=1) / is_known.sum(axis=0)
        self.residuals = np.where(is_known, errors / volatility[:, :-1, None], np.nan)

        # 5. Size the interval.
        by_method = np.concatenate([block[:, :, -1] for block in blocks])
        disagreement = np.sum(weight * np.abs(by_method - combined[:, -1]), axis=0)
        weight_in_logs = weight[methods["log"]].sum(axis=0)
        scale, dof, skew, self.inputs = error_distribution(
            series, outcomes, errors, value, disagreement, weight_in_logs, setup
        )
        self.forecasts = np.array([offset + unit * value, unit * scale, dof, skew])

    def forecast(self, steps: Array) -> Array:
        """Forecast any steps, with weights and errors interpolated between the tested ones."""
        times, y, offset, unit, _, zero = self.series
        last_origin = np.array([len(times) - 1])
        found = interpolate_table(self.forecasts, self.steps, steps)
        for part in chunks(len(steps), 8 * len(y)):
            groups = forecast_all(times, y, zero, last_origin, steps[part], self.setup)
            changes = np.concatenate([block[:, :, 0] for _, block in groups])
            weight = interpolate_table(self.weight, self.steps, steps[part])
            weight = fade_untested(weight, self.methods, steps[part], self.steps[-1])
            # A method without weight may have overflowed, so it is left out of the sum.
            change = np.sum(weight * changes, axis=0, where=weight > 0)
            found[0, :, part] = offset + unit * (y[:, -1:] + change)
        return found
