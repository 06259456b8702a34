"""The curve's ensemble of format 2, whose weights came from formulas.

Such a model holds no y and cannot be fitted again, so its predictions are kept to the digit here.
Its interval is a simple one. Nothing new is fitted this way.
"""

from dataclasses import dataclass

import numpy as np

from .._ensemble.curve import JoinedCurve, handover
from .._ensemble.inside import Inside, answer, weigh_answers
from .._ensemble.members import Member
from .._utils.arrays import Array
from .._utils.averages import geometric_mean, trimmed_mean
from .._utils.predictive import HEAVY_TAILS

_TRIM, _FADE_FROM = 0.32, 3.0


@dataclass(frozen=True)
class HandWeighedEdge:
    """Arrays run over the members. ``distances`` are those of their backtests."""

    members: list[Member]
    log_weights: Array
    least_slopes: Array
    distances: Array

    def predict(self, x: Array, past: Array, inside: Inside) -> Array:
        logs = np.repeat(self.log_weights[:, None], len(x), axis=1)
        for row, frame in zip(logs, (member.frame for member in self.members), strict=True):
            if frame.x_side:
                toward_zero = np.maximum(-frame.x_side * frame.place(x) - 1, 0) * frame.half
                row -= np.maximum(toward_zero - _FADE_FROM, 0)
        pairs = zip(self.members, self.least_slopes, strict=True)
        answers = [answer(member, x, inside.has_bars, slope) for member, slope in pairs]
        weight, (value, error, spread, noise) = weigh_answers(answers, logs, inside.floor)
        centre = trimmed_mean(value, weight, _TRIM)
        tested = np.outer([member.error for member in self.members] / self.distances, past)
        parts = np.hypot.reduce([error, spread, tested, value - centre])
        standard, noise = (
            geometric_mean(weight, np.maximum(p, inside.floor)) for p in (parts, noise)
        )
        return np.array([centre, standard, standard, noise, np.full(len(x), HEAVY_TAILS)])


@dataclass(frozen=True)
class HandWeighedEnsemble(JoinedCurve[HandWeighedEdge]):
    def _join(self, x: Array) -> Array:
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
