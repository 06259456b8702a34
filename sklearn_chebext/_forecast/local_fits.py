"""Polynomials and smoothed levels of the last few samples. Each is a filter of its window."""

from functools import lru_cache

import numpy as np

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .origins import RecentSamples, apply
from .settings import LONGEST_WINDOW, POLYNOMIAL_KINDS, Method, Setup

# Each level is an exponentially weighted mean with this mean age, in samples.
_AGES = np.array([0, 1, 3, 8])
# The share of the long-run slope that each kind follows.
_LEVEL_KINDS = {"level": 0.0, "level and half slope": 0.5, "level and slope": 1.0}
LEVELS = [
    Method(kind, 2 * age + 1, int(share > 0))
    for kind, share in _LEVEL_KINDS.items()
    for age in _AGES.tolist()
]
LEVELS[0] = Method("last value", 1, 0)


def levels(window: RecentSamples, steps: Array) -> Array:
    """Follow the long-run slope from a smoothed level, or half of it, as the theta method does."""
    lags = window.lags
    length = lags.shape[1]
    n_ages = len(_AGES)
    # Each filter weighs the lags: one for each age, then 1 and the lag itself for the slope.
    memory = (_AGES / (_AGES + 1)) ** np.arange(length)[:, None]
    memory = np.broadcast_to(memory, (*lags.shape, n_ages))
    line = np.stack([np.ones_like(lags), lags], axis=2)
    filters = np.concatenate([memory, line], axis=2)  # (1 or origin, lag, filter)
    totals = np.cumsum(filters, axis=1)
    moments = np.cumsum(filters * lags[..., None], axis=1)

    # Past the real samples a window repeats the first, which the sums must leave out.
    oldest = np.minimum(window.origins, length - 1)
    rows = np.arange(len(window.origins)) % len(lags)
    padding = totals[rows, -1] - totals[rows, oldest]
    sums = apply(window.values, filters) - window.values[..., -1:] * padding
    totals = totals[rows, oldest]  # (origin, filter)
    moments = moments[rows, oldest]

    # The least-squares slope of the whole window, (series, origin).
    mean_lag = totals[:, -1] / totals[:, -2]
    lag_squares = np.maximum(moments[:, -1] - mean_lag * totals[:, -1], 0.5)
    slope = (sums[..., -1] - mean_lag * sums[..., -2]) / lag_squares

    # A level belongs to the mean age of its samples, so the slope runs from there.
    level = (sums / np.where(totals, totals, 1))[..., :n_ages].transpose(2, 0, 1)
    age = -(moments[:, :n_ages] / totals[:, :n_ages]).T
    out = np.empty((len(_LEVEL_KINDS), n_ages, len(steps), *slope.shape))
    shares = np.array(list(_LEVEL_KINDS.values()))[:, None, None, None, None]
    np.multiply(shares, slope * (age[:, None, None] + steps[:, None, None]), out=out)
    out += level[:, None]
    return out.reshape(-1, *out.shape[2:]).transpose(0, 2, 3, 1)


def window_lengths(n_samples: int, setup: Setup) -> list[int]:
    """Return the windows to try, shortest first."""
    if setup.window is not None:
        return [min(setup.window, n_samples)]
    longest = min(n_samples, LONGEST_WINDOW)
    shortest = min(longest, 2 if setup.degree is None else setup.degree + 1)
    count = round(np.log(longest / shortest) / np.log(setup.priors.window_ratio)) + 1
    lengths = np.geomspace(shortest, longest, count).round().astype(int)
    return sorted({longest, *lengths.tolist()})


@lru_cache(maxsize=256)
def methods_for(
    length: int, fixed_window: int | None, fixed_degree: int | None, highest_degree: int
) -> list[Method]:
    """List what is tried on one window.

    A "shifted" fit is moved to pass through the last sample. A "chord" goes on from that
    sample along the line from the window's first, and a "damped" one levels off.
    """
    if fixed_degree is not None:
        degree = min(fixed_degree, length - 1)
        methods = [Method("fit", length, degree)]
        if fixed_window is None and degree < length - 1:
            methods.append(Method("shifted", length, degree))
        return methods
    # On equally spaced samples, a fit is well conditioned up to a degree of order sqrt(length).
    top = min(length - 1, int(2.6 * np.sqrt(length)), highest_degree)
    methods = [Method("fit", length, degree) for degree in range(top + 1)]
    methods += [Method("shifted", length, degree) for degree in (1, 2) if degree < length - 1]
    if length > 1:
        methods += [Method("chord", length, 1), Method("damped", length, 1)]
    return methods


def forecast(window: RecentSamples, methods: list[Method], steps: Array, damping: float) -> Array:
    """Return the block of these methods, which come from ``methods_for``."""
    fits = tuple(method for method in methods if method.kind in POLYNOMIAL_KINDS)
    lags = window.lags
    has_no_gaps = len(lags) == 1 and lags[0, -1] == 1 - lags.shape[1]
    if has_no_gaps and len(steps) <= 64:
        to_coef, to_forecast = _even_filters(lags.shape[1], fits, tuple(steps))
    else:
        to_coef, to_forecast = _filters(lags, fits, steps)
    coef = apply(window.values, to_coef)
    out = np.empty((len(methods), len(steps), *coef.shape[:2]))
    if len(to_forecast) == 1:
        # All origins share one filter, so a single matrix product does them all.
        rows = to_forecast[0].transpose(0, 2, 1).reshape(-1, coef.shape[2])
        np.matmul(rows, coef.reshape(-1, coef.shape[2]).T, out[: len(fits)].reshape(len(rows), -1))
    else:
        out[: len(fits)] = (coef.transpose(1, 0, 2)[:, None] @ to_forecast).transpose(1, 3, 2, 0)
    if len(methods) > len(fits):
        # The last two methods are the chord and the damped chord.
        slope = -window.values[..., -1] / np.maximum(window.duration, 1)
        damped = damping * (1 - damping**steps) / (1 - damping)
        np.multiply.outer([steps, damped], slope, out=out[-2:])
    return out.transpose(0, 2, 3, 1)


@lru_cache(maxsize=256)
def _even_filters(
    length: int, fits: tuple[Method, ...], steps: tuple[float, ...]
) -> tuple[Array, Array]:
    return _filters(-np.arange(length, dtype=float)[None], fits, np.array(steps))


def _filters(lags: Array, fits: tuple[Method, ...], steps: Array) -> tuple[Array, Array]:
    """Return the maps from samples to orthonormal coefficients, and from those to forecasts."""
    top = max(fit.degree for fit in fits)
    # Map each window to [-1, 1], and orthonormalize the Chebyshev polynomials on its samples.
    half = np.maximum(-lags[:, -1:], 1) / 2
    q, r = np.linalg.qr(vandermonde(1 + lags / half, top).transpose(1, 2, 0))
    # Evaluate that basis at the origin and at the steps.
    ahead = vandermonde(1 + np.append(0, steps) / half, top).transpose(1, 0, 2)
    values = np.linalg.solve(r.transpose(0, 2, 1), ahead)[:, None]
    # A fit uses the basis up to its degree. A shifted one subtracts its value at the origin.
    used = np.arange(top + 1) <= np.array([[fit.degree] for fit in fits])
    shifted = np.array([fit.kind == "shifted" for fit in fits])[:, None, None]
    return q, used[..., None] * (values[..., 1:] - shifted * values[..., :1])
