"""Autoregressions of a series and of its differences, run on from each origin."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._utils.arrays import Array
from .origins import bridge_gaps
from .patterns import common_lag
from .settings import Forecasts, Method, Setup

_ORDERS = (1, 2, 4, 8, 16)
# The coefficients are fitted anew this many times in a backtest, since each origin would be slow.
_REFITS = 8
# A recurrence goes on as a line after this many steps, which bounds its cost.
_MOST_RECURRED_STEPS = 5_000
# The number of whole steps through which a path is interpolated.
_STENCIL = 6


def recurrences(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup
) -> Iterator[Forecasts]:
    """Yield each family of autoregressions, with its orders as the methods."""
    places = times - times[0]
    y = bridge_gaps(places, y, common_lag(setup.season))
    at = places[origins]
    n_samples = y.shape[1]
    n_steps = min(int(steps.max()) + _STENCIL * any(steps % 1), _MOST_RECURRED_STEPS)

    # Each family has a name, the lags at which y is differenced, and whether a mean is fitted.
    period = round(setup.season or 0)
    longest = round(setup.longest_season)
    families = [("levels", (), True), ("changes", (1,), True), ("accelerations", (1, 1), False)]
    if 0 < period < n_samples / 2:
        families += [("seasonal changes", (1, period), False), ("seasonal levels", (period,), True)]
    if period < longest < n_samples / 2:
        families += [
            ("changes over both seasons", (period, longest), False),
            ("levels over the longer season", (longest,), True),
        ]

    # A recurrence with a root outside the unit circle must not run away. So limit its mean speed
    # to four times the fastest change so far.
    fastest = np.maximum.accumulate(np.abs(np.diff(y, prepend=y[:, :1])), axis=1)[:, at]
    limit = 4 * np.arange(n_steps + 1)[:, None, None, None] * fastest
    for name, differences, has_mean in families:
        usable = n_samples - sum(differences)
        orders = [order for order in _ORDERS if 5 * order + 5 <= usable]
        if "season" in name:
            orders = [0, *orders[:3]]
        if not orders:
            continue
        # With three seasons of data, the values a season ago are predictors too. Each order uses
        # the first ``size`` of the lags.
        seasonal = [period, period + 1] if orders[-1] < period < (usable - 10) / 3 else []
        lags = np.array([*seasonal, *range(1, orders[-1] + 1)], int)
        sizes = [order and order + len(seasonal) for order in orders]
        paths = _run(y, at, n_steps, differences, has_mean, lags, sizes)
        block = _at_steps(np.fmax(np.fmin(paths, limit), -limit), steps)
        yield [Method(f"recurrence of {name}", n_samples, order) for order in orders], block


def _run(
    y: Array,
    at: Array,
    n_steps: int,
    differences: tuple[int, ...],
    has_mean: bool,
    lags: Array,
    sizes: list[int],
) -> Array:
    """Return the changes at steps 0..n_steps, as (step, order, series, origin)."""
    # Difference the series, and keep each stage to undo it later. Before ``start`` it has no past.
    stages = []
    z = y
    start = 0
    for lag in differences:
        stages.append((lag, z))
        start += lag
        z = (z - np.roll(z, lag, axis=1)) * (np.arange(y.shape[1]) >= start)
    depth = lags.max(initial=0)
    coef = _fit(z, start + depth, at, lags, sizes, has_mean)

    # Run the recurrence on from the last values at each origin.
    path = np.empty((depth + n_steps, *coef.shape[1:]))
    path[:depth] = _recent(z, at, depth)
    for step in range(depth, len(path)):
        path[step] = coef[0] + np.einsum("l...,l...->...", coef[1:], path[step - lags])
    path = path[depth:]
    for lag, stage in reversed(stages):
        path[:lag] += _recent(stage, at, lag)[:n_steps]
        for step in range(lag, n_steps):
            path[step] += path[step - lag]
    return np.insert(path - y[:, at], 0, 0, axis=0)


def _recent(z: Array, at: Array, depth: int) -> Array:
    """Return the last values up to each origin, oldest first, as (depth, 1, series, origin)."""
    index = at + np.arange(1 - depth, 1)[:, None]
    return z.take(index, axis=1, mode="clip").swapaxes(0, 1)[:, None]


def _fit(z: Array, first: int, at: Array, lags: Array, sizes: list[int], has_mean: bool) -> Array:
    """Return the constant and the coefficients, as (term, order, series, origin).

    They are fitted at a few origins, each to its own past from ``first``, and serve until the next.
    """
    # (series, term, row): the constant, the lagged values, and last the value to predict.
    terms = z.take(np.arange(first, z.shape[1]) - np.array([0, *lags, 0])[:, None], axis=1)
    terms[:, 0] = has_mean
    # Accumulate the normal equations from one refit to the next.
    refits = np.unique(at[np.arange(_REFITS + 1) * (len(at) - 1) // _REFITS])
    counts = np.maximum(refits - first + 1, 0)
    pieces = [terms[..., start:stop] for start, stop in pairwise([0, *counts])]
    gram = np.cumsum([piece @ piece.swapaxes(1, 2) for piece in pieces], axis=0)
    # A trace of ridge keeps the system of an exact series solvable.
    gram += (1e-14 * gram + 1e-200) * np.eye(len(lags) + 2)

    # Each order is a leading block, or nothing if it has too few rows. Padded with the identity,
    # all are solved in one call, on axes (order, refit, series, term, term).
    size = np.reshape(sizes, (-1, 1, 1, 1, 1))
    is_used = (np.arange(len(lags) + 1)[:, None] <= size) & (
        counts[:, None, None, None] >= 2 * size + 3
    )
    system = np.where(is_used & is_used.swapaxes(3, 4), gram[..., :-1, :-1], np.eye(len(lags) + 1))
    coef = np.linalg.solve(system, gram[..., :-1, -1:] * is_used)[..., 0]
    return coef.transpose(3, 0, 2, 1).take(refits.searchsorted(at, "right") - 1, axis=-1)


def _at_steps(paths: Array, steps: Array) -> Array:
    """Read paths (step, method, series, origin) at any steps, and return a block."""
    last = len(paths) - 1
    out = paths.take(steps.astype(int), axis=0, mode="clip")
    # Past its end a path goes on as a line.
    is_past = steps > last
    out[is_past] += np.multiply.outer(steps[is_past] - last, paths[-1] - paths[-2])
    # Between whole steps, a polynomial interpolates the nearest ones.
    is_between = ~is_past & (steps % 1 > 0)
    if is_between.any():
        first = np.clip(steps[is_between].astype(int) - 2, 0, last + 1 - _STENCIL)
        nodes = np.arange(_STENCIL)
        weights = np.vander(steps[is_between] - first, _STENCIL) @ np.linalg.inv(np.vander(nodes))
        out[is_between] = np.einsum("sn,sn...->s...", weights, paths[first[:, None] + nodes])
    return out.transpose(1, 2, 3, 0)
