"""Forecast with every method from every origin. No method reads a sample after its origin."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from . import local_fits, seasons
from .origins import STENCIL, RecentSamples, above_zero, at_steps, bridge_gaps, look_back
from .settings import POLYNOMIAL_KINDS, Method, Setup

Forecasts = tuple[list[Method], Array]
"""Some methods, and the block of their forecasts."""

# A recurrence goes on as a line after this many steps, which bounds its cost.
_MOST_RECURRED_STEPS = 5_000
# A change in logarithms is cut off here, so that its exponential stays finite.
_MOST_LOG_GROWTH = 60
# Recurrences run on every step; they are no use where most steps are gaps.
_MOST_STEPS_A_SAMPLE = 4

_ORDERS = (1, 2, 4, 8, 16)
# The coefficients are fitted anew this many times in a backtest, since each origin would be slow.
_REFITS = 8


class _Pattern(NamedTuple):
    """A seasonal pattern: its fields of ``Method``, and its change from each origin."""

    harmonics: int
    season_window: int
    is_shrunk: bool
    behind: Array  # (series, origin, lag)
    ahead: Array  # (series, origin, step)


def forecast_all(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup, zero: Array | None = None
) -> Iterator[Forecasts]:
    """Yield groups of methods, with each one's change from the origin's sample.

    ``zero`` is where each series' 0 lies, if it is to be forecast in logarithms too, and else NaN.
    """
    yield from _fits(times, y, origins, steps, setup, is_log=False)
    if setup.is_free and times[-1] - times[0] < _MOST_STEPS_A_SAMPLE * len(times):
        yield from _recurrences(times, y, origins, steps, setup)
    if zero is None or np.isnan(zero).all():
        return
    level = above_zero(y, zero)
    at_origin = level[:, origins, None]
    for methods, block in _fits(times, np.log(level), origins, steps, setup, is_log=True):
        # Turn changes of the logarithm into changes of y. The next window still needs the former.
        changes = np.minimum(block, _MOST_LOG_GROWTH)
        np.expm1(changes, out=changes)
        changes *= at_origin
        in_logs = [
            Method(m.kind, m.window, m.degree, m.harmonics, m.season_window, True, m.is_shrunk)
            for m in methods
        ]
        yield in_logs, changes


def _fits(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup, is_log: bool
) -> Iterator[Forecasts]:
    """Yield the local fits, alone and then beside each seasonal pattern."""
    lengths = local_fits.window_lengths(len(times), setup)
    history = look_back(times, y, origins, lengths[-1])
    patterns = list(_patterns(times, y, origins, history.lags, steps, setup))

    # To save time, logarithms and patterns get fewer windows and lower degrees.
    if is_log:
        yield from _local_fits(history, _every(4, lengths), steps, setup, highest_degree=1)
        lengths = lengths[-1:]
        highest_degree = 1
    else:
        if setup.is_free or not patterns:
            yield from _local_fits(history, lengths, steps, setup, setup.priors.highest_degree)
        if setup.is_free:
            lengths = _every(2, lengths)
        highest_degree = setup.priors.highest_degree_beside_season

    # Where the history repeats the first sample, so must the pattern.
    real_lags = np.minimum(np.arange(lengths[-1]), origins[:, None])[None]
    for harmonics, season_window, is_shrunk, behind, ahead in patterns:
        # Take the pattern out of the history, fit what is left, and put it back ahead.
        rest = replace(history, values=history.values - np.take_along_axis(behind, real_lags, 2))
        for methods, block in _local_fits(rest, lengths, steps, setup, highest_degree):
            seasonal = [
                Method(m.kind, m.window, m.degree, harmonics, season_window, False, is_shrunk)
                for m in methods
            ]
            yield seasonal, np.add(block, ahead, out=np.empty_like(block))


def _every(stride: int, lengths: list[int]) -> list[int]:
    """Thin out the windows, keeping the longest."""
    return lengths[::-stride][::-1]


def _recurrences(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup
) -> Iterator[Forecasts]:
    has_pattern = bool(_harmonic_recipes(times, setup)) or bool(_phase_recipes(times, setup))
    bridge_lag = seasons.common_lag(setup.seasons) if has_pattern else 0
    bridged, places = bridge_gaps(times, y, origins, bridge_lag)
    n_steps = int(steps.max())
    if np.any(steps % 1):
        n_steps += STENCIL
    n_steps = min(n_steps, _MOST_RECURRED_STEPS)
    period = round(setup.season or 0)
    longest = round(setup.longest_season)
    for methods, paths in _autoregressions(bridged, places, n_steps, period, longest):
        yield methods, at_steps(paths, steps)


def _shorten_gaps(times: Array, setup: Setup) -> Array:
    """Count the times from 0, with whole cycles cut from long gaps, which saves bridging them."""
    gaps = np.diff(times, prepend=times[0])
    cycle = seasons.common_lag(setup.seasons[-1:])
    spare_cycles = np.maximum(gaps // cycle - 2, 0)
    return np.cumsum(gaps - spare_cycles * cycle)


def _pattern_samples(times: Array, setup: Setup) -> int:
    """Return how many steps a pattern may use: a fixed window, if that holds a season, or all."""
    n_steps = int(_shorten_gaps(times, setup)[-1]) + 1
    if setup.window is not None and setup.window > setup.longest_season:
        return min(setup.window, n_steps)
    return n_steps


def _harmonic_recipes(times: Array, setup: Setup) -> list[seasons.HarmonicRecipe]:
    if not setup.season:
        return []
    return seasons.harmonic_recipes(_pattern_samples(times, setup), setup.seasons)


def _phase_recipes(times: Array, setup: Setup) -> list[seasons.PhaseRecipe]:
    if not (setup.season and setup.is_free):
        return []
    return seasons.phase_recipes(_pattern_samples(times, setup), setup.seasons)


def _patterns(
    times: Array, y: Array, origins: Array, lags: Array, steps: Array, setup: Setup
) -> Iterator[_Pattern]:
    """Yield each seasonal pattern, at the ``lags`` behind each origin and the ``steps`` ahead."""
    if not setup.season:
        return
    places = _shorten_gaps(times, setup)
    bridged, at = bridge_gaps(places, y, origins, seasons.common_lag(setup.seasons))
    is_real = np.zeros(bridged.shape[1])
    is_real[places] = 1
    offsets = np.hstack([lags, np.broadcast_to(steps, (len(lags), len(steps)))])

    def behind_and_ahead(values: Array) -> tuple[Array, Array]:
        change = values - values[..., :1]
        return change[..., : lags.shape[1]], change[..., lags.shape[1] :]

    # At origins too early for a pattern's window, the one before it stands in.
    previous = np.zeros((len(y), len(at), offsets.shape[1]))
    for recipe in _harmonic_recipes(times, setup):
        values = seasons.harmonic_pattern(bridged, at, offsets, recipe)
        is_early = at < recipe.length - 1
        values[:, is_early] = previous[:, is_early]
        previous = values
        yield _Pattern(recipe.harmonics, recipe.length, False, *behind_and_ahead(values))

    clear_detail = setup.priors.clear_detail
    for phases in _phase_recipes(times, setup):
        values = seasons.phase_pattern(bridged, is_real, at, offsets, phases, clear_detail)
        period = phases.periods[-1]
        memory = round(period / (1 - phases.decay))
        yield _Pattern(period, memory, phases.n_flat > 0, *behind_and_ahead(values))


def _local_fits(
    history: RecentSamples, lengths: list[int], steps: Array, setup: Setup, highest_degree: int
) -> Iterator[Forecasts]:
    """Yield the smoothed levels, and then the fits of each window, shortest first."""
    if setup.is_free:
        yield local_fits.LEVELS, local_fits.levels(history, steps)
    shorter_methods = [Method("last value", 1, 0)]
    shorter_block = np.zeros((1, *history.values.shape[:2], len(steps)))
    for length in lengths:
        window = history.newest(length)
        methods = local_fits.methods_for(length, setup.window, setup.degree, highest_degree)
        block = local_fits.forecast(window, methods, steps, setup.priors.damping)
        n_early = window.n_early
        for index, method in enumerate(methods):
            if n_early and method.kind in POLYNOMIAL_KINDS:
                stand_in = _stand_in(method, shorter_methods)
                block[index, :, :n_early] = shorter_block[stand_in, :, :n_early]
        yield methods, block
        shorter_methods = methods
        shorter_block = block


def _stand_in(method: Method, shorter: list[Method]) -> int:
    """At origins too early for a window, the nearest fit of the next shorter one stands in."""
    options = [
        (other.degree, other.kind == method.kind, position)
        for position, other in enumerate(shorter)
        if other.kind in ("fit", method.kind) and other.degree <= method.degree
    ]
    if not options:
        return 0
    _, _, position = max(options)
    return position


def _autoregressions(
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
        paths = _run_recurrence(y, at, n_steps, differences, has_mean, orders, seasonal_lags)
        np.fmin(paths, limit, out=paths)
        np.fmax(paths, -limit, out=paths)
        yield [Method(f"recurrence of {name}", y.shape[1], order) for order in orders], paths


def _run_recurrence(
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
    coef = _fit_recurrence(levels[-1], start, at, lags, sizes, has_mean)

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


def _fit_recurrence(
    z: Array, start: int, at: Array, lags: Array, sizes: Array, has_mean: bool
) -> Array:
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
