"""What the samples say of f, whatever its class: limits on some means of its values.

Decays and shapes may jump between any two x. So x that differ must never be taken for one, even
where they round to the same point of [-1, 1].
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._lstsq import rounding
from ..._lstsq.samples import Observations, Rows
from ..._utils.arrays import EPS, Array
from ..differences import Nodes

# A solver cannot keep to tighter limits than this, on a y of range 2. It only proposes weights.
_LEAST_SOLVED = 2e-9
FARTHEST = 1e100
"""No programme is posed further from the samples than this, since its numbers would overflow."""

NEAR_TIE = 8 * EPS
"""On [-1, 1], rounding may have merged or swapped points that are this close."""


@dataclass(frozen=True)
class Evidence:
    """Each row of ``means`` averages f at some of the sorted ``x``, to within ``error`` of ``y``.

    The first rows are the single samples. Any true x is within ``moved`` of the one given, but
    their order is sure.
    """

    x: Array
    means: sparse.csr_array
    y: Array
    error: Array
    moved: float

    @cached_property
    def solved_error(self) -> Array:
        return np.maximum(self.error, _LEAST_SOLVED)

    @cached_property
    def sizes(self) -> Array:
        """Limit |f| at each sample."""
        return (np.abs(self.y) + self.error)[: len(self.x)] * rounding.SAFETY

    @cached_property
    def nodes(self) -> Nodes:
        """The range of f at each sample."""
        y = self.y[: len(self.x)]
        error = self.error[: len(self.x)] + EPS * self.sizes
        return Nodes(self.x, np.array([y - error, y + error]), self.moved)

    def limit(self, w: Array) -> float:
        """Limit the sum of w times the means from above."""
        lost = rounding.of_sum(len(w)) * (np.abs(w) @ np.abs(self.y))
        return float(w @ self.y + (np.abs(w) @ self.error + lost) * rounding.SAFETY)

    def on_samples(self, w: Array) -> tuple[Array, float]:
        """Spread weights over the samples. Also limit what rounding loses of their sum with f."""
        spread, sizes = np.array([w, np.abs(w)]) @ self.means
        return spread, rounding.of_sum(64) * sizes @ self.sizes

    def among(self, samples: Array) -> "Evidence":
        """Keep some samples, given in order, and the means that use no other."""
        is_out = np.ones(len(self.x))
        is_out[samples] = 0
        rows = np.flatnonzero(self.means @ is_out == 0)
        means = self.means[rows][:, samples]
        return replace(self, x=self.x[samples], means=means, y=self.y[rows], error=self.error[rows])

    def nearest(self, x: float, count: int) -> Array:
        """Index ``count`` consecutive samples about x."""
        start = max(min(int(np.searchsorted(self.x, x)) - count // 2, len(self.x) - count), 0)
        return np.arange(start, min(start + count, len(self.x)))


def gather(
    rows: Rows, noise: float, y_rounding: float, moved: float, alpha: float | None
) -> Evidence:
    """Limit each sample by its noise and its rounding.

    With an ``alpha`` the noise is Gaussian. Then limit the means of blocks of 1, 2, 4, ...
    samples, all at once but for that chance. One event serves every point and every class, so
    their chances of failure do not add.
    """
    rows = rows.take(np.argsort(rows.x[0]))
    x = rows.x[0]
    y = rows.y[0]
    deviation = noise * rows.profiles
    if alpha is None or not noise:
        means = sparse.csr_array(sparse.identity(len(x)))
        return Evidence(x, means, y, (deviation + y_rounding) * rounding.SAFETY, moved)

    weight = (deviation.min() / deviation) ** 2
    from_right = np.arange(len(x))[::-1]
    levels = []
    for level in range(len(x).bit_length()):
        # Blocks of 2^level samples are counted from the right, so the last one is always full.
        block = ((len(x) - 1) >> level) - (from_right >> level)
        shares = weight / np.bincount(block, weight)[block]
        levels.append(sparse.csr_array((shares, (block, np.arange(len(x))))))
    means = sparse.csr_array(sparse.vstack(levels))
    # Share the chance of failure among both sides of every mean (Bonferroni's inequality).
    quantile = -special.ndtri(alpha / 2 / means.shape[0])
    # Squares are taken in units of the largest deviation, so that none underflows.
    spread = deviation.max() * np.sqrt(means**2 @ (deviation / deviation.max()) ** 2)
    lost = y_rounding + rounding.of_sum(len(x)) * (np.abs(y).max() + EPS)
    return Evidence(x, means, means @ y, (quantile * spread + lost) * rounding.SAFETY, moved)


class AllRows(NamedTuple):
    """Every row, in the exact order of x, with the scaled y. ``is_first`` marks each new x."""

    given: Array
    x: Array
    y: Array
    profile: Array
    is_first: Array

    @classmethod
    def sort(cls, rows: Observations, target: int, offset: float, scale: float) -> "AllRows":
        order = np.argsort(rows.given, kind="stable")
        given = rows.given[order]
        y = (rows.y[target, order] - offset) / scale
        profile = np.ones(len(order)) if rows.profile is None else rows.profile[order]
        return cls(given, rows.x[order], y, profile, np.append(True, given[1:] != given[:-1]))

    def noise_of_repeats(self, error: Array) -> float:
        """Return a multiple of the errors below which readings at one x contradict each other."""
        starts = np.flatnonzero(self.is_first)
        low, minus_high, widest = np.maximum.reduceat(
            [self.y - error, -self.y - error, error], starts, axis=1
        )
        return np.fmax.reduce(1 + (low + minus_high) / (2 * widest), initial=0)

    def unmixed(self, means: Rows) -> tuple[Rows, Array]:
        """Return rows that each stand for one exact x, in order, and those x.

        Between any two there is room to place a point that lies between them.
        """
        means = means.take(np.argsort(means.x[0]))
        # Work from the right, since the last row matters most.
        is_apart = np.diff(means.x[0], append=np.inf) > 2 * NEAR_TIE
        means = means.take(np.flatnonzero(is_apart))
        first = np.searchsorted(self.x, means.x[0], side="left")
        last = np.searchsorted(self.x, means.x[0], side="right") - 1
        # A mean over several exact x gives way to a single row.
        is_mixed = self.given[first] != self.given[last]
        y = np.where(is_mixed, self.y[last], means.y)
        profile = np.where(is_mixed, self.profile[last], means.profiles)
        return Rows(means.x, y, None, profile), self.given[last]
