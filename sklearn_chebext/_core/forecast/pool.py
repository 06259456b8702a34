"""All candidate forecasts at all origins. None reads a sample after its origin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import Array
from . import Candidate, Setup, autoregression, local_fits, seasons
from .history import STENCIL, Window, apply, at_steps, bridge_gaps, look_back

Block = tuple[list[Candidate], Array]

_HIGHEST_DEGREE = 12
_HIGHEST_BESIDE_SEASON = 2
_MOST_RECURRED_STEPS = 5_000
# Recurrences run on every step; they are no use where most steps are gaps.
_MOST_STEPS_A_SAMPLE = 4


def forecast_all(
    times: Array, y: Array, origins: Array, steps: Array, setup: Setup
) -> Iterator[Block]:
    """Yield groups of candidates, with each one's change from the last sample."""
    lengths = local_fits.lengths(len(times), setup)
    profiles = []
    if setup.season:
        has_room = setup.window is not None and setup.window > setup.season
        profiles = seasons.profiles(lengths[0] if has_room else len(times), setup.season)
    history = look_back(times, y, origins, max(lengths + [p.length for p in profiles]))
    if setup.is_free or not profiles:
        yield from _local_fits(history, lengths, steps, setup, _HIGHEST_DEGREE)
    if profiles:
        yield from _seasonal_fits(history, lengths, steps, setup, profiles)
    if setup.is_free and times[-1] - times[0] < _MOST_STEPS_A_SAMPLE * len(times):
        bridged, at = bridge_gaps(times, y, origins)
        n_steps = min(int(steps.max()) + STENCIL * bool(np.any(steps % 1)), _MOST_RECURRED_STEPS)
        for pool, paths in autoregression.forecast(bridged, at, n_steps, round(setup.season or 0)):
            yield pool, at_steps(paths, steps)


def _local_fits(
    history: Window, lengths: list[int], steps: Array, setup: Setup, highest: int
) -> Iterator[Block]:
    shorter: Block = (
        [Candidate("last value", 1, 0)],
        np.zeros((1, *history.values.shape[:2], len(steps))),
    )
    if setup.is_free:
        yield shorter
    for length in lengths:
        window, pool = history.newest(length), local_fits.candidates(length, setup, highest)
        block = local_fits.forecast(window, pool, steps)
        if n_early := window.n_early:
            for index, candidate in enumerate(pool):
                if candidate.kind in ("fit", "shifted"):
                    block[index, :, :n_early] = shorter[1][
                        _stand_in(candidate, shorter[0]), :, :n_early
                    ]
        shorter = pool, block
        yield shorter


def _stand_in(candidate: Candidate, shorter: list[Candidate]) -> int:
    """At origins too early for a window, the nearest fit of the next shorter one stands in."""
    options = [
        (other.degree, other.kind == candidate.kind, position)
        for position, other in enumerate(shorter)
        if other.kind in ("fit", candidate.kind) and other.degree <= candidate.degree
    ]
    return max(options)[2] if options else 0


def _seasonal_fits(
    history: Window, lengths: list[int], steps: Array, setup: Setup, profiles: list[seasons.Profile]
) -> Iterator[Block]:
    """Take each seasonal pattern out of the window, fit what is left, and put it back ahead."""
    assert setup.season is not None
    window = history.newest(lengths[-1])
    real = np.minimum(np.arange(lengths[-1]), window.origins[:, None])[None]
    lengths = lengths[::-2][::-1] if setup.is_free else lengths
    shorter = np.zeros(window.values.shape), np.zeros((*window.values.shape[:2], len(steps)))
    for profile in profiles:
        own = history.newest(profile.length)
        amplitudes = seasons.amplitudes(own, setup.season, profile)
        waves = seasons.waves(window.lags, setup.season, profile.harmonics)
        now = waves[0, 0]
        behind = np.take_along_axis(apply(amplitudes, (waves - now).transpose(0, 2, 1)), real, 2)
        ahead = amplitudes @ (seasons.waves(steps, setup.season, profile.harmonics) - now).T
        early = np.s_[:, : own.n_early]
        behind[early], ahead[early] = shorter[0][early], shorter[1][early]
        shorter = behind, ahead
        adjusted = replace(window, values=window.values - behind)
        marks = profile.harmonics, profile.length
        for pool, block in _local_fits(adjusted, lengths, steps, setup, _HIGHEST_BESIDE_SEASON):
            yield (
                [Candidate(*candidate[:3], *marks) for candidate in pool],
                np.add(block, ahead, out=np.empty_like(block)),
            )
