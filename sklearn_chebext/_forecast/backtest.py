"""Backtest the ensemble, combine it, and size the errors of the combination."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, chunks
from . import combination, seasons
from .all_methods import forecast_all
from .local_fits import LONGEST
from .method import Method
from .settings import Setup

MOST_ORIGINS = 150
_MOST_STEPS = 32
# 1.48 for normal errors; those of real series have heavier tails.
_DEVIATION_PER_TYPICAL = 1.6
# The interval's shares of the members' disagreement and of the last digit: width for coverage.
_DISAGREEMENT_SHARE, _DIGIT_SHARE = 0.7, 0.45
# Equal readings are counted among this many of the last.
_QUIET_SAMPLES = 20
# The power of the volatility by which old errors are rescaled: 1 would trust it fully.
_VOLATILITY_POWER = 0.75


class Units(NamedTuple):
    """Columns that take the scaled series back, with its last digit, and its 0 on that scale.

    ``zero`` is NaN for a series that is not forecast in logarithms.
    """

    offset: Array
    scale: Array
    digit: Array
    zero: Array


@dataclass(frozen=True)
class StepForecasts:
    """Forecasts and their errors' scale, (series, step), with the scale's degrees of freedom."""

    value: Array
    scale: Array
    freedom: Array


@dataclass(frozen=True)
class Backtest:
    """``weight`` is (member, series, step), and ``error`` the mean absolute error by step.

    ``residuals`` are the signed errors over the volatility, at the times ``origins``.
    """

    ensemble: list[Method]
    steps: Array
    weight: Array
    error: Array
    forecasts: StepForecasts
    zero: Array
    origins: Array
    residuals: Array


def samples_needed(horizon: int, setup: Setup) -> int:
    """Return how many of the last samples a backtest can use."""
    window = max(setup.window or LONGEST, int(10 * setup.longest_season) + 2)
    return window + _backtest_length(horizon, setup)


def _backtest_length(horizon: int, setup: Setup) -> int:
    return max(MOST_ORIGINS, 8 * horizon, int(2 * setup.longest_season))


def tested_steps(horizon: int) -> Array:
    if horizon <= _MOST_STEPS:
        return np.arange(1.0, horizon + 1)
    return np.unique(np.append(np.arange(1, 9), np.geomspace(9, horizon, 16).round()))


def choose_origins(n_samples: int, horizon: int, setup: Setup) -> Array:
    """Return the origins of the backtest, and last that of the real forecast."""
    warm_up = max(int(1.2 * setup.longest_season), (setup.window or 0) - 1, setup.degree or 0)
    first = max(n_samples - 1 - _backtest_length(horizon, setup), min(warm_up, n_samples // 2), 1)
    if setup.window is not None and setup.window < n_samples:
        first = max(first, setup.window - 1)
    stride = -((first + 1 - n_samples) // MOST_ORIGINS)
    return np.append(np.arange(n_samples - 2, first - 1, -max(stride, 1))[::-1], n_samples - 1)


def run_backtest(times: Array, y: Array, steps: Array, setup: Setup, units: Units) -> Backtest:
    """Backtest a few series at these steps, and forecast the same steps."""
    origins = choose_origins(len(times), int(steps[-1]), setup)
    wanted = times[origins[:-1], None] + steps.astype(int)
    found = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    is_known = times[found] == wanted
    truth = y[:, found] - y[:, origins[:-1], None]
    size = combination.volatility(y, origins)
    scorer = combination.Scorer(truth, is_known, size[:, :-1], setup)

    ensemble, blocks, losses = [], [], []
    zero = units.zero if setup.is_free else units.zero * np.nan
    for members, block in forecast_all(times, y, origins, steps, setup, zero):
        ensemble += members
        blocks.append(block)
        losses.append(scorer.losses(block[:, :, :-1]))
    period = round(setup.longest_season)
    rest = y  # a week must not get the credit for what its days do
    for shorter in setup.seasons[:-1] if setup.priors.removes_shorter_seasons else ():
        rest = seasons.support(times, rest, shorter)[1]
    strength = seasons.strength(times, rest, setup.longest_season) if period else 0 * y[:, 0]
    prior = combination.log_prior(ensemble, len(times), ~np.isnan(zero[:, 0]), period, strength)
    weight = scorer.weigh(np.concatenate(losses), prior, steps)
    weight = combination.temper(weight, ensemble, steps, steps[is_known.any(axis=0)].max(initial=1))

    shares = np.split(weight.transpose(1, 2, 0)[:, :, None], np.cumsum([len(b) for b in blocks]), 3)
    combined = np.zeros((len(y), len(steps), 1, len(origins)))
    for share, block in zip(shares, blocks, strict=False):
        if share.any():
            combined += np.ascontiguousarray(share) @ block.transpose(1, 3, 0, 2)
    combined = combined[:, :, 0].transpose(0, 2, 1)
    errors = np.abs(combined[:, :-1] - truth) * is_known
    final = np.concatenate([block[:, :, -1] for block in blocks])
    disagreement = np.sum(weight * np.abs(final - combined[:, -1]), axis=0)
    overlap = np.maximum(steps / np.diff(origins).max(initial=1), 1)
    scale, freedom = _error_scale(errors, is_known, size, steps, overlap)
    if (in_logs := weight[[member.log for member in ensemble]].sum(axis=0)).any():
        # So far as the forecast is in logarithms, its errors grow with its level.
        level = np.where(np.isnan(zero), 1.0, y - zero)
        ahead = np.maximum(level[:, origins, None] + combined, level[:, origins, None] / 10)
        swing = combination.volatility(np.log(level), origins)
        relative = _error_scale(errors / ahead[:, :-1], is_known, swing, steps, overlap)[0]
        scale = scale ** (1 - in_logs) * (relative * ahead[:, -1]) ** in_logs
    scale = np.hypot(scale, _DISAGREEMENT_SHARE * disagreement) + 1e-14 * steps
    scale = np.maximum.accumulate(np.hypot(scale, _least_scale(y, errors, is_known, units)), axis=1)
    forecasts = StepForecasts(value=y[:, -1:] + combined[:, -1], scale=scale, freedom=freedom)
    residuals = np.where(is_known, (truth - combined[:, :-1]) / size[:, :-1, None], np.nan)
    error = errors.sum(axis=1) / is_known.sum(axis=0)
    return Backtest(ensemble, steps, weight, error, forecasts, zero, times[origins[:-1]], residuals)


def _least_scale(y: Array, errors: Array, is_known: Array, units: Units) -> Array:
    """Neither the last digit nor a spell of equal readings means certainty."""
    is_flat = np.diff(y[:, -_QUIET_SAMPLES:]) == 0
    quiet = is_flat.sum(axis=1, keepdims=True) / max(is_flat.shape[1], 1)
    usual = np.sqrt((errors**2).sum(axis=1) / np.maximum(is_known.sum(axis=0), 1))
    return np.hypot(_DIGIT_SHARE * units.digit / units.scale, quiet * usual)


def _error_scale(
    errors: Array, is_known: Array, size: Array, steps: Array, overlap: Array
) -> tuple[Array, Array]:
    """Return the errors' standard deviation by step, and its degrees of freedom.

    The backtest flatters the combination, whose weights it chose, and the errors of ``overlap``
    successive origins are far from independent. Both matter more the shorter the backtest.
    """
    recent = combination.recency(len(is_known), 0.1)[:, None] * is_known
    count = combination.effective_count(recent)
    recent[: int(0.3 * len(recent))] = 0  # there the members were still warming up
    errors = errors * ((size[:, -1:] / size[:, :-1]) ** _VOLATILITY_POWER)[..., None]
    total = recent.sum(axis=0)
    typical = (np.einsum("soh,oh->sh", np.sqrt(errors), recent) / np.maximum(total, 1e-300)) ** 2
    scale = _DEVIATION_PER_TYPICAL * typical * (1 + (1 + overlap / 2) / np.maximum(count, 1))
    for k in np.flatnonzero((count < np.where(steps > steps[0], 1.5, 2.5)) | (total == 0)):
        # An untested step grows from the one before, and the first from the size of a change.
        guess = scale[:, k - 1] * steps[k] / steps[k - 1] if k else size[:, -1] * steps[0]
        scale[:, k] = np.maximum(scale[:, k], guess)
    freedom = np.minimum.accumulate(2 + count / np.sqrt(overlap))
    return scale, np.broadcast_to(freedom, scale.shape)


def look_ahead(
    times: Array, y: Array, backtest: Backtest, steps: Array, setup: Setup
) -> StepForecasts:
    """Forecast any steps, with weights and scales read between those that were tested."""
    value = np.empty((len(y), len(steps)))
    for part in chunks(len(steps), 8 * len(y)):
        groups = forecast_all(
            times, y, np.array([len(times) - 1]), steps[part], setup, backtest.zero
        )
        changes = np.concatenate([block[:, :, 0] for _, block in groups])
        weight = between(backtest.weight, backtest.steps, steps[part])
        weight = combination.temper(weight, backtest.ensemble, steps[part], backtest.steps[-1])
        value[:, part] = y[:, -1:] + np.sum(weight * changes, axis=0, where=weight > 0)
    scale, freedom = (
        between(tested, backtest.steps, steps)
        for tested in (backtest.forecasts.scale, backtest.forecasts.freedom)
    )
    return StepForecasts(value=value, scale=scale, freedom=freedom)


def between(values: Array, tested: Array, steps: Array) -> Array:
    """Interpolate along the last axis, staying level past either end."""
    position = np.interp(steps, tested, np.arange(len(tested)))
    below = position.astype(int)
    above = np.minimum(below + 1, len(tested) - 1)
    return values[..., below] + (position - below) * (values[..., above] - values[..., below])
