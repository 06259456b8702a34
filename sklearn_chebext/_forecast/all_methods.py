"""All member forecasts at all origins. None reads a sample after its origin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._utils.arrays import Array
from . import autoregression, local_fits, seasons
from .history import STENCIL, History, at_steps, bridge_gaps, look_back
from .method import Method
from .settings import Setup

Block = tuple[list[Method], Array]
_HIGHEST_DEGREE = 12
_HIGHEST_BESIDE_SEASON = 2
_MOST_RECURRED_STEPS = 5_000
_MOST_LOG_GROWTH = 60
# Recurrences run on every step; they are no use where most steps are gaps.
_MOST_STEPS_A_SAMPLE = 4


def forecast_all(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup, zero: Array | None = None
) -> Iterator[Block]:
    """Yield groups of members, with each one's change from the last sample.

    ``zero`` is where each series' 0 lies, if it is to be forecast in logarithms too, and else NaN.
    """
    yield from _on_one_scale(times, y, origins, steps, setup, is_log=False)
    if zero is not None and not np.isnan(zero).all():
        size = np.where(np.isnan(zero), 1.0, y - zero)
        last = size[:, origins, None]
        for ensemble, block in _on_one_scale(
            times, np.log(size), origins, steps, setup, is_log=True
        ):
            np.expm1(np.minimum(block, _MOST_LOG_GROWTH, out=block), out=block)
            block *= last
            yield ([Method(*member[:5], True, member.is_shrunk) for member in ensemble], block)


def _on_one_scale(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup, is_log: bool
) -> Iterator[Block]:
    lengths = local_fits.lengths(len(times), setup)
    history = look_back(times, y, origins, lengths[-1])
    fewer = lengths[::-2][::-1] if setup.is_free else lengths
    patterns = (
        list(_patterns(times, y, origins, history.lags, steps, setup)) if setup.season else []
    )
    if is_log:
        yield from _local_fits(history, lengths[::-4][::-1], steps, setup, 1)
    elif setup.is_free or not patterns:
        yield from _local_fits(history, lengths, steps, setup, _HIGHEST_DEGREE)
    real = np.minimum(np.arange(lengths[-1]), origins[:, None])[None]
    for marks, behind, ahead in patterns:
        # Take the pattern out of the window, fit what is left, and put it back ahead.
        adjusted = replace(history, values=history.values - np.take_along_axis(behind, real, 2))
        sizes = (lengths[-1:], 1) if is_log else (fewer, _HIGHEST_BESIDE_SEASON)
        for ensemble, block in _local_fits(adjusted, sizes[0], steps, setup, sizes[1]):
            marked = [
                Method(member.kind, member.window, member.degree, *marks) for member in ensemble
            ]
            yield marked, np.add(block, ahead, out=np.empty_like(block))
    if setup.is_free and not is_log and times[-1] - times[0] < _MOST_STEPS_A_SAMPLE * len(times):
        bridged, at = bridge_gaps(
            times, y, origins, seasons.common_lag(setup.seasons) if patterns else 0
        )
        n_steps = min(int(steps.max()) + STENCIL * bool(np.any(steps % 1)), _MOST_RECURRED_STEPS)
        for ensemble, paths in autoregression.forecast(
            bridged,
            at,
            n_steps,
            round(setup.season or 0),
            round(setup.longest_season) * setup.priors.recurs_over_longest_season,
        ):
            yield ensemble, at_steps(paths, steps)


def _patterns(
    times: Array, y: Array, origins: Array, lags: Array, steps: Array, setup: Setup
) -> Iterator[tuple[tuple[int, int, bool, bool], Array, Array]]:
    """Yield each seasonal pattern's marks, and its change from each origin behind and ahead."""
    lag, gaps = seasons.common_lag(setup.seasons), np.diff(times, prepend=times[0])
    # Whole cycles can be cut from a long gap, which keeps the bridged series short.
    cycle = seasons.common_lag(setup.seasons[-1:])
    places = np.cumsum(gaps - np.maximum(gaps // cycle - 2, 0) * cycle)
    full, at = bridge_gaps(places, y, origins, lag)
    is_real = np.zeros(full.shape[1])
    is_real[places] = 1
    wanted = np.hstack([lags, np.broadcast_to(steps, (len(lags), len(steps)))])

    def split(pattern: Array) -> tuple[Array, Array]:
        change = pattern - pattern[..., :1]
        return change[..., : lags.shape[1]], change[..., lags.shape[1] :]

    fits_season = setup.window is not None and setup.window > setup.longest_season
    n_samples = min(setup.window or 0, full.shape[1]) if fits_season else full.shape[1]
    shorter = np.zeros((len(y), len(at), wanted.shape[1]))
    for profile in seasons.profiles(n_samples, setup.seasons):
        pattern = seasons.harmonic_pattern(full, at, wanted, profile)
        early = at < profile.length - 1
        pattern[:, early] = shorter[:, early]
        shorter = pattern
        yield (profile.harmonics, profile.length, False, False), *split(pattern)
    for phases in seasons.phase_patterns(n_samples, setup.seasons) if setup.is_free else []:
        pattern = seasons.phase_pattern(full, is_real, at, wanted, phases)
        period = phases.periods[-1]
        yield (
            (period, round(period / (1 - phases.decay)), False, phases.n_flat > 0),
            *split(pattern),
        )


def _local_fits(
    history: History, lengths: list[int], steps: Array, setup: Setup, highest: int
) -> Iterator[Block]:
    shorter: Block = (
        [Method("last value", 1, 0)],
        np.zeros((1, *history.values.shape[:2], len(steps))),
    )
    if setup.is_free:
        yield local_fits.LEVELS, local_fits.levels(history, steps)
    for length in lengths:
        window, ensemble = history.newest(length), local_fits.members(length, setup, highest)
        block = local_fits.forecast(window, ensemble, steps)
        if n_early := window.n_early:
            for index, member in enumerate(ensemble):
                if member.kind in ("fit", "shifted"):
                    block[index, :, :n_early] = shorter[1][
                        _stand_in(member, shorter[0]), :, :n_early
                    ]
        shorter = ensemble, block
        yield shorter


def _stand_in(member: Method, shorter: list[Method]) -> int:
    """At origins too early for a window, the nearest fit of the next shorter one stands in."""
    options = [
        (other.degree, other.kind == member.kind, position)
        for position, other in enumerate(shorter)
        if other.kind in ("fit", member.kind) and other.degree <= member.degree
    ]
    return max(options)[2] if options else 0
