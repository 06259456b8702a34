"""Backtest all methods on a few series, and forecast with their weighted mean.

This is evaluation on a rolling origin (Tashman, 2000). ``Backtest`` has the whole of it:

1. Choose origins in the past. The last sample is one more origin, that of the real forecast.
2. Let every method forecast from every origin.
3. Weigh the methods by a prior and by their past errors (``combination``).
4. Take the weighted mean at every origin.
5. Size the interval by the errors of that mean at the past origins (``spread``).

So on an axis of origins, ``[:-1]`` is the backtest and ``[-1]`` is the forecast.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, chunks, interpolate_table
from .combination import Scorer, fade_untested, log_prior, tabulate
from .local_fits import LocalFits
from .origins import look_back, look_up_outcomes, rescale
from .patterns import patterns
from .recurrences import recurrences
from .settings import Forecasts, Method, Setup
from .spread import error_distribution

# A change in logarithms is cut off here, so that its exponential stays finite.
_MOST_LOG_GROWTH = 60
# Recurrences run on every step; they are no use where most steps are gaps.
_MOST_STEPS_A_SAMPLE = 4


def forecast_all(
    times: Array, y: Array, zero: Array, origins: Array, steps: Array, setup: Setup
) -> Iterator[Forecasts]:
    """Yield groups of methods, with each one's change from the origin's sample.

    ``zero`` is where each series' 0 lies, if it is to be forecast in logarithms too, and else NaN.
    """
    # To save time, logarithms and patterns get fewer windows and lower degrees. Each pair has the
    # stride through the windows, and the highest degree.
    fits = LocalFits(times, origins, steps, setup)
    priors = setup.priors
    beside_season = 1 + setup.is_free, priors.highest_degree_beside_season
    yield from _with_patterns(fits, times, y, (1, priors.highest_degree), beside_season)
    if setup.is_free and np.ptp(times) < _MOST_STEPS_A_SAMPLE * len(times):
        yield from recurrences(times, y, origins, steps, setup)
    if np.isnan(zero).all():
        return
    level = np.where(np.isnan(zero), 1.0, y - zero)
    only_longest = len(fits.lengths), 1
    for methods, block in _with_patterns(fits, times, np.log(level), (4, 1), only_longest):
        changes = np.expm1(np.minimum(block, _MOST_LOG_GROWTH))
        changes *= level[:, origins, None]
        yield [method._replace(log=True) for method in methods], changes


def _with_patterns(
    fits: LocalFits, times: Array, y: Array, alone: tuple[int, int], beside: tuple[int, int]
) -> Iterator[Forecasts]:
    """Yield the local fits alone, and then beside each seasonal pattern."""
    setup = fits.setup
    history = look_back(y, fits.origins, fits.lengths[-1])
    found = []
    if setup.season:
        lags, place = np.unique(-fits.lags, return_inverse=True)
        found = list(patterns(times, y, fits.origins, np.append(-lags, fits.steps), setup))
    if setup.is_free or not found:
        yield from fits.forecast(history, *alone)
    for fields, values in found:
        # Take the pattern out of the history, fit what is left, and put it back ahead.
        changes = values - values[..., :1]
        behind = np.take_along_axis(changes, place.reshape(1, *fits.lags.shape), axis=2)
        for methods, block in fits.forecast(history - behind, *beside):
            seasonal = [Method(*method[:3], **fields) for method in methods]
            yield seasonal, np.add(block, changes[..., len(lags) :], out=np.empty_like(block))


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
