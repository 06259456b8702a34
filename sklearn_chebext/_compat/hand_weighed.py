"""The curve's ensemble of format 2, whose weights came from formulas.

Such a model holds no y and cannot be fitted again, so its predictions are kept to the digit here.
Its interval is a simple one. Nothing new is fitted this way.
"""

from dataclasses import dataclass

import numpy as np

from .._ensemble.curve import JoinedCurve, handover
from .._ensemble.inside import Inside, answer, weigh_answers
from .._ensemble.members import Member
from .._utils.arrays import Array, geometric_mean, trimmed_mean
from .._utils.predictive import HEAVY_TAILS

# Format 2's own values, which must not change: the weight trimmed in averaging the members, and
# how far toward its zero a member in log x goes before its weight fades.
_TRIM = 0.32
_FADE_FROM = 3.0


@dataclass(frozen=True)
class HandWeighedEdge:
    """Arrays run over the members. ``distances`` are those of their backtests."""

    members: list[Member]
    log_weights: Array
    least_slopes: Array
    distances: Array

    def predict(self, x: Array, past: Array, inside: Inside) -> Array:
        """Return the fields of a ``Predictive`` at points that are ``past`` beyond the edge."""
        # The weights have shape (member, point).
        log_weights = np.repeat(self.log_weights[:, None], len(x), axis=1)
        for row, member in zip(log_weights, self.members, strict=True):
            frame = member.frame
            if frame.x_side:
                toward_zero = np.maximum(-frame.x_side * frame.place(x) - 1, 0) * frame.half
                row -= np.maximum(toward_zero - _FADE_FROM, 0)
        pairs = zip(self.members, self.least_slopes, strict=True)
        answers = [answer(member, x, inside.has_bars, slope) for member, slope in pairs]
        weight, (value, error, spread, noise) = weigh_answers(answers, log_weights, inside.floor)
        centre = trimmed_mean(value, weight, _TRIM)

        # A member's deviation adds, to its own errors, its backtest's error in proportion to the
        # distance, and its disagreement with the centre.
        backtested = np.outer([member.error for member in self.members] / self.distances, past)
        deviations = np.hypot.reduce([error, spread, backtested, value - centre])
        deviation = geometric_mean(weight, np.maximum(deviations, inside.floor))
        noise = geometric_mean(weight, np.maximum(noise, inside.floor))
        return np.array([centre, deviation, deviation, noise, np.full(len(x), HEAVY_TAILS)])


@dataclass(frozen=True)
class HandWeighedEnsemble(JoinedCurve[HandWeighedEdge]):
    def _join(self, x: Array) -> Array:
        """Blend each edge's prediction with the inside's, which gets the share that is left."""
        sample_x = self.inside.x
        blend = np.zeros((5, len(x)))
        inside_share = np.ones(len(x))
        for side, edge, end in ((-1, self.edge(-1), sample_x[0]), (1, self.right, sample_x[-1])):
            share = handover(sample_x, side, x)
            is_near = share > 0
            if is_near.any():
                past = np.maximum(side * (x[is_near] - end), 0)
                blend[:, is_near] += share[is_near] * edge.predict(x[is_near], past, self.inside)
            inside_share -= share
        is_inside = inside_share > 0
        if is_inside.any():
            blend[:, is_inside] += inside_share[is_inside] * self.inside.predict(x[is_inside])
        return blend
