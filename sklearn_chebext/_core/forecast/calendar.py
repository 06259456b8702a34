"""Which phases of a cycle occur at all, and which seasons the data bear out."""

import numpy as np

from .. import Array
from .seasons import support

# A phase is closed only if chance gaps would empty one this rarely.
_CHANCE = 0.01
# The log odds that a suggested season needs: lower keeps weaker ones, and more false ones.
_LEAST_SUPPORT = 6.0
# A long season is also tried on means of so many steps, in which a smooth one stands out.
_COARSE_PHASES = 12


def open_phases(steps: Array, cycle: int) -> Array | None:
    """Return the phases of a cycle that occur, or None if no phase is clearly closed."""
    span = steps[-1] - steps[0] + 1
    if span < 1.5 * cycle or len(steps) == span:
        return None
    seen = np.bincount(steps % cycle, minlength=cycle) > 0
    due = span // cycle + ((np.arange(cycle) - steps[0]) % cycle < span % cycle)
    missed = (due[seen].sum() - len(steps) + 1) / (due[seen].sum() + 2)
    # Chance would have had to empty every closed phase.
    log_chance = np.sum(np.minimum(np.log(cycle) + due[~seen] * np.log(missed), 0))
    return np.flatnonzero(seen) if seen.sum() > 1 and log_chance < np.log(_CHANCE) else None


def supported_seasons(times: Array, y: Array, seasons: list[float]) -> list[tuple[float, ...]]:
    """Return each series' seasons, judging each after the shorter ones have been taken out."""
    kept = np.zeros((len(seasons), len(y)), bool)
    for is_kept, season in zip(kept, seasons, strict=True):
        odds, rest = support(times, y, season)
        if season > 2 * _COARSE_PHASES:
            blocks = np.floor((times - times[0]) * _COARSE_PHASES / season).astype(int)
            coarse, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
            means = np.add.reduceat(y, starts, axis=1) / counts
            if len(coarse) > _COARSE_PHASES:
                odds = np.maximum(odds, support(coarse, means, _COARSE_PHASES)[0])
        is_kept[:] = odds > _LEAST_SUPPORT
        y = np.where(is_kept[:, None], rest, y)
    return [tuple(s for s, is_kept in zip(seasons, own, strict=True) if is_kept) for own in kept.T]
