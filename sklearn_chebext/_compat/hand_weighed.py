"""The curve's ensemble of format 2, whose weights came from formulas.

Such a model holds no y and cannot be fitted again, so its predictions are kept to the digit here.
Its interval is a simple one. Nothing new is fitted this way.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, chunks
from .._ensemble.curve import handover
from .._ensemble.inside import SPREAD_SHARE, Inside, answer
from .._ensemble.members import Member
from .._ensemble.predictive import (
    HEAVY_TAILS,
    Bars,
    Predictive,
    geometric_mean,
    profile_at,
    trimmed_mean,
)

_TRIM, _FADE_FROM = 0.32, 3.0


@dataclass(frozen=True)
class HandWeighedEdge:
    """Arrays run over the members. ``distances`` are those of their backtests."""

    members: list[Member]
    log_weights: Array
    least_slopes: Array
    distances: Array

    def predict(self, x: Array, past: Array, inside: Inside) -> Array:
        pairs = zip(self.members, self.least_slopes, strict=True)
        answers = np.swapaxes(
            [answer(member, x, inside.has_bars, slope) for member, slope in pairs], 0, 1
        )
        claimed = np.hypot(answers[1], SPREAD_SHARE * answers[2]) + 1e-3 * inside.floor
        logs = self.log_weights[:, None] - np.log(claimed)
        for row, frame in zip(logs, (member.frame for member in self.members), strict=True):
            if frame.x_side:
                toward_zero = np.maximum(-frame.x_side * frame.place(x) - 1, 0) * frame.half
                row -= np.maximum(toward_zero - _FADE_FROM, 0)
        is_usable = np.isfinite(logs) & np.isfinite(answers[0])
        logs = np.where(is_usable, logs, -np.inf)
        weight = np.where(is_usable, np.exp(logs - logs.max(axis=0)), 0)
        weight /= weight.sum(axis=0)
        value, error, spread, noise = np.where(is_usable, answers, inside.floor)
        centre = trimmed_mean(value, weight, _TRIM)
        tested = np.outer([member.error for member in self.members] / self.distances, past)
        parts = np.hypot.reduce([error, spread, tested, value - centre])
        standard, noise = (
            geometric_mean(weight, np.maximum(p, inside.floor)) for p in (parts, noise)
        )
        return np.array([centre, standard, standard, noise, np.full(len(x), HEAVY_TAILS)])


@dataclass(frozen=True)
class HandWeighedEnsemble:
    left: HandWeighedEdge
    inside: Inside
    right: HandWeighedEdge
    offset: float
    scale: float
    bars: Bars | None

    def predict(self, x: Array) -> Predictive:
        *sizes, freedom = np.hstack([self._mix(x[0, part]) for part in chunks(x.shape[1], 32)])
        centre, below, above, noise = self.scale * np.array(sizes)
        noise *= profile_at(self.bars, x)
        return Predictive(
            self.offset + centre, below, above, noise, freedom, 0 * noise + self.inside.freedom
        )

    def _mix(self, x: Array) -> Array:
        rows, tables, inner = self.inside.x, np.zeros((5, len(x))), np.ones(len(x))
        for side, edge in ((-1, self.left), (1, self.right)):
            share = handover(rows, side, x)
            if (near := share > 0).any():
                past = np.maximum(side * (x[near] - rows[::side][-1]), 0)
                tables[:, near] += share[near] * edge.predict(x[near], past, self.inside)
            inner -= share
        if (near := inner > 0).any():
            tables[:, near] += inner[near] * self.inside.predict(x[near])
        return tables
