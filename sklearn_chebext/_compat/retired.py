"""Fitted objects that only old files hold. Nothing new is fitted this way.

Such a model holds no y and cannot be fitted again, so its predictions are kept to the digit here:

- ``EdgeErrors`` is the interval of a polynomial that was saved without rows for an ensemble.
- ``HandWeighedEnsemble`` is the curve's ensemble of format 2, whose weights came from formulas.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from .._ensemble.curve import SHOWN_AT, CurveEnsemble, handover, member_rows
from .._ensemble.inside import Answer, Inside, answer, weigh_answers
from .._ensemble.members import Member
from .._lstsq.samples import span_map
from .._lstsq.solution import Polynomial
from .._polynomial.model import StandardErrors
from .._utils.arrays import Array, geometric_mean, trimmed_mean
from .._utils.predictive import HEAVY_TAILS, Predictive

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

    def weigh(self, x: Array, inside: Inside) -> tuple[Array, Answer]:
        """Return the weights and the answers, shape (member, point)."""
        log_weights = np.repeat(self.log_weights[:, None], len(x), axis=1)
        for row, member in zip(log_weights, self.members, strict=True):
            frame = member.frame
            if frame.x_side:
                toward_zero = np.maximum(-frame.x_side * frame.place(x) - 1, 0) * frame.half
                row -= np.maximum(toward_zero - _FADE_FROM, 0)
        pairs = zip(self.members, self.least_slopes, strict=True)
        answers = [answer(member, x, inside.has_bars, slope) for member, slope in pairs]
        return weigh_answers(answers, log_weights, inside.floor)

    def predict(self, x: Array, past: Array, inside: Inside) -> Array:
        """Return the fields of a ``Predictive`` at points that are ``past`` beyond the edge."""
        weight, (value, error, spread, noise) = self.weigh(x, inside)
        centre = trimmed_mean(value, weight, _TRIM)

        # A member's deviation adds, to its own errors, its backtest's error in proportion to the
        # distance, and its disagreement with the centre.
        backtested = np.outer([member.error for member in self.members] / self.distances, past)
        deviations = np.hypot.reduce([error, spread, backtested, value - centre])
        deviation = geometric_mean(weight, np.maximum(deviations, inside.floor))
        noise = geometric_mean(weight, np.maximum(noise, inside.floor))
        return np.array([centre, deviation, deviation, noise, np.full(len(x), HEAVY_TAILS)])


@dataclass(frozen=True)
class HandWeighedEnsemble(CurveEnsemble):
    def _edge_rows(self, name: str, side: int) -> Iterator[tuple[object, ...]]:
        edge = cast(HandWeighedEdge, self.edge(side))
        weights, _ = edge.weigh(np.array([side * SHOWN_AT]), self.inside)
        return member_rows(name, edge.members, weights[:, 0], self.scale)

    def _join(self, x: Array) -> Array:
        """Blend each edge's prediction with the inside's, which gets the share that is left."""
        sample_x = self.inside.x
        blend = np.zeros((5, len(x)))
        inside_share = np.ones(len(x))
        for side, end in ((-1, sample_x[0]), (1, sample_x[-1])):
            edge = cast(HandWeighedEdge, self.edge(side))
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


# The errors past the edges were measured this many half-spans out.
_MEASURED_AT = 0.1


@dataclass(frozen=True)
class EdgeErrors(StandardErrors):
    """Near each edge the gain turns into ``edge_gain``, and past it the variance grows by
    ``drift²`` times the distance. Both have shape (side, target).
    """

    edge_gain: Array
    drift: Array
    span: Array

    def predict(self, polynomial: Polynomial, x: Array) -> Predictive:
        # With several columns, the one that is furthest out gives the side and the distance.
        centre, half = span_map(self.span)
        unit = (x - centre) / half
        outermost = np.take_along_axis(unit, np.abs(unit).argmax(axis=0)[None], axis=0)[0]
        side = (outermost > 0).astype(int)
        past = (np.abs(outermost) - 1) / _MEASURED_AT

        found = super().predict(polynomial, x)
        growth = 1 + np.clip(past + 1, 0, 1) * (self.edge_gain / self.gain - 1)[side].T
        drift = polynomial.scale[:, None] * self.drift[side].T * np.sqrt(np.maximum(past, 0))
        error = np.hypot(growth * found.above, drift)
        return found._replace(below=error, above=error)

    def select(self, one: Array) -> Self:
        selected = super().select(one)
        return replace(selected, edge_gain=self.edge_gain[:, one], drift=self.drift[:, one])
