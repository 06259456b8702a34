"""Carry the recent changes forward by linear recurrences fitted to the past.

Local polynomials are the recurrences whose roots are all 1. Fitting the roots covers series
that are smooth but stochastic, and slow oscillations.
"""

from collections.abc import Iterator

import numpy as np

from .._utils.arrays import Array
from .method import Method

_ORDERS = (1, 2, 4, 8, 16)
# The coefficients are fitted anew this many times in a backtest, since each origin would be slow.
_REFITS = 8


def forecast(
    y: Array, at: Array, n_steps: int, period: int, longest: int
) -> Iterator[tuple[list[Method], Array]]:
    """Yield methods, and their changes as (step, method, series, origin).

    y has no gaps, and ``at`` holds the origins. ``period`` and ``longest`` are the shortest and the
    longest season, or 0.
    """
    # Each family has a name, the lags at which y is differenced, and whether a mean is fitted.
    families = [("levels", (), True), ("changes", (1,), True), ("accelerations", (1, 1), False)]
    if period and y.shape[1] > 2 * period:
        families += [("seasonal changes", (1, period), False), ("seasonal levels", (period,), True)]
    if period < longest < y.shape[1] / 2:
        families += [
            ("changes over both seasons", (period, longest), False),
            ("levels over the longer season", (longest,), True),
        ]
    # A recurrence with a root outside the unit circle must not run away.
    changes = np.abs(np.diff(y, prepend=y[:, :1]))
    fastest = np.maximum.accumulate(changes, axis=1)[:, at]
    limit = 4 * np.arange(n_steps + 1)[:, None, None, None] * fastest
    for name, differences, has_mean in families:
        usable = y.shape[1] - sum(differences)
        orders = [order for order in _ORDERS if 5 * order + 5 <= usable]
        if "season" in name:
            orders = [0, *orders[:3]]
        if not orders:
            continue
        # With three seasons of data, the values a season ago are predictors too.
        seasonal_lags: tuple[int, ...] = ()
        if period > orders[-1] and usable > 3 * period + 10:
            seasonal_lags = (period, period + 1)
        paths = _family(y, at, n_steps, differences, has_mean, orders, seasonal_lags)
        np.fmin(paths, limit, out=paths)
        np.fmax(paths, -limit, out=paths)
        yield [Method(f"recurrence of {name}", y.shape[1], order) for order in orders], paths


def _family(
    y: Array,
    at: Array,
    n_steps: int,
    differences: tuple[int, ...],
    has_mean: bool,
    orders: list[int],
    seasonal_lags: tuple[int, ...],
) -> Array:
    """Return the changes at steps 0..n_steps, as (step, order, series, origin)."""
    # Difference the series, and keep each stage to undo it later.
    levels = [y]
    for lag in differences:
        levels.append(np.zeros_like(y))
        levels[-1][:, lag:] = levels[-2][:, lag:] - levels[-2][:, :-lag]
    start = sum(differences)
    levels[-1] = levels[-1] * (np.arange(y.shape[1]) >= start)  # earlier ones lack a past
    # Each order uses the first ``size`` of these lags.
    lags = np.array([*seasonal_lags, *range(1, orders[-1] + 1)], int)
    sizes = np.array([len(seasonal_lags) + order if order else 0 for order in orders])
    coef = _fit(levels[-1], start, at, lags, sizes, has_mean)

    # Run the recurrence on from the last values at each origin.
    depth = lags.max(initial=0)
    path = np.empty((depth + n_steps, len(orders), len(y), len(at)))
    path[:depth] = _recent(levels[-1], at, depth)
    for step in range(depth, len(path)):
        path[step] = coef[0] + np.einsum("l...,l...->...", coef[1:], path[step - lags])
    path = path[depth:]
    # Undo the differences, the last one first.
    for lag, level in zip(differences[::-1], levels[-2::-1], strict=True):
        path[:lag] += _recent(level, at, lag)[:n_steps]
        for step in range(lag, n_steps):
            path[step] += path[step - lag]
    return np.concatenate([np.zeros_like(path[:1]), path - y[:, at]])


def _recent(z: Array, at: Array, depth: int) -> Array:
    """Return the last values up to each origin, oldest first, as (depth, 1, series, origin)."""
    index = np.maximum(at + np.arange(1 - depth, 1)[:, None], 0)
    return z.take(index, axis=1).transpose(1, 0, 2)[:, None]


def _fit(z: Array, start: int, at: Array, lags: Array, sizes: Array, has_mean: bool) -> Array:
    """Return the constant and the coefficients, as (term, order, series, origin).

    They are fitted at a few origins, each from its own past, and serve until the next.
    """
    first = start + lags.max(initial=0)
    rows = np.arange(first, z.shape[1])
    # (series, term, row): the constant, the lagged values, and last the value to predict.
    terms = np.empty((len(z), len(lags) + 2, len(rows)))
    terms[:, 0] = has_mean
    terms[:, 1:] = z.take(rows - np.append(lags, 0)[:, None], axis=1)
    # Accumulate the normal equations from one refit to the next.
    refits = np.unique(at[np.linspace(0, len(at) - 1, _REFITS + 1).astype(int)])
    counts = np.maximum(refits - first + 1, 0)
    pieces = np.split(terms, counts, axis=2)[:-1]
    gram = np.cumsum([piece @ piece.transpose(0, 2, 1) for piece in pieces], axis=0)
    # Each order is a leading block. Padded with the identity, all are solved in one call.
    index = np.arange(len(lags) + 1)
    is_in_order = index <= sizes[:, None, None]
    has_enough_rows = counts >= 2 * sizes[:, None] + 3
    is_used = is_in_order & has_enough_rows[..., None]
    is_used = is_used[:, :, None, :, None]  # (order, refit, 1, term, 1)
    system = np.where(is_used & is_used.swapaxes(-1, -2), gram[..., :-1, :-1], 0)
    # A trace of ridge keeps the system of an exact series solvable.
    diagonal = system[..., index, index] * (1 + 1e-14) + 1e-200
    system[..., index, index] = diagonal + ~is_used[..., 0]
    coef = np.linalg.solve(system, gram[..., :-1, -1:] * is_used)[..., 0].transpose(3, 0, 2, 1)
    return coef.take(np.searchsorted(refits, at, side="right") - 1, axis=-1)
