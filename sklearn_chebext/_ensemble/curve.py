"""A curve's ensemble: the inside, the two edges, and the handover between them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._lstsq.bars import Bars, profile_at
from .._utils.arrays import Array, chunks
from .._utils.predictive import Predictive
from .edge import Edge
from .inside import Inside
from .members import Member

# Inside, an edge takes over across this share of the half-width, or the last step.
_HANDOVER = 0.06
SHOWN_AT = 1.08
"""Weights are reported this far from the centre, in half-widths."""


AnyEdge = TypeVar("AnyEdge")


@dataclass(frozen=True)
class JoinedCurve(ABC, Generic[AnyEdge]):
    """An inside and two edges, which work on x and y that are scaled to [-1, 1]."""

    left: AnyEdge
    inside: Inside
    right: AnyEdge
    offset: float
    scale: float
    bars: Bars | None

    def predict(self, x: Array) -> Predictive:
        """Return the predictive distribution, in y's units."""
        *sizes, freedom = np.hstack([self._join(x[0, part]) for part in chunks(x.shape[1], 32)])
        centre, below, above, noise = self.scale * np.array(sizes)
        noise *= profile_at(self.bars, x)
        noise_freedom = np.full(len(centre), float(self.inside.freedom))
        return Predictive(self.offset + centre, below, above, noise, freedom, noise_freedom)

    @abstractmethod
    def _join(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the freedom."""


@dataclass(frozen=True)
class CurveEnsemble(JoinedCurve[Edge]):
    """The ensemble whose edges the network weighed."""

    def describe(self) -> Iterator[tuple[object, ...]]:
        inside = self.inside
        for side, edge in (("left", self.left), ("inside", None), ("right", self.right)):
            if edge is None:
                members, weights = inside.members, inside.weigh(inside.x)[0].mean(axis=1)
            else:
                members, weights = (
                    edge.members,
                    edge.weigh(np.array([edge.side * SHOWN_AT]))[0][:, 0],
                )
            yield from member_rows(side, members, weights, self.scale)

    def _join(self, x: Array) -> Array:
        """Toward an edge, the inside is bent to meet what the edge starts from."""
        rows, tables = self.inside.x, np.empty((5, len(x)))
        if (is_inside := (x >= rows[0]) & (x <= rows[-1])).any():
            tables[:, is_inside] = self.inside.predict(x[is_inside])
        for edge in (self.left, self.right):
            if (is_past := ~is_inside & ((x > rows[-1]) == (edge.side > 0))).any():
                tables[:, is_past] = edge.predict(x[is_past])
            share = handover(rows, edge.side, x) * is_inside
            if (near := share > 0).any():
                start = edge.predict(np.array([edge.x]))
                gap = start - tables[:, near]
                gap[0] = start[0] - self.inside.predict(np.array([edge.x]))[0]
                tables[:, near] += share[near] * gap
        return tables


def handover(rows: Array, side: int, x: Array) -> Array:
    """Return an edge's share, which rises smoothly from 0 a little inside it to 1 at it."""
    inward, half = rows[::-side], (rows[-1] - rows[0]) / 2
    step, tenth = np.abs(inward[[1, max(len(rows) // 10, 1)]] - inward[0])
    width = min(max(min(_HANDOVER * half, tenth), step), half / 2)
    along = np.clip(1 + side * (x - inward[0]) / width, 0, 1)
    return along**2 * (3 - 2 * along)


def member_rows(
    side: str, members: list[Member], weights: Array, scale: float
) -> Iterator[tuple[object, ...]]:
    """Yield the rows of ``candidates_``, heaviest first."""
    for k in np.argsort(-weights, kind="stable"):
        member, frame = members[k], members[k].frame
        logs = bool(frame.x_side), bool(frame.y_side)
        yield side, member.kind, member.n_rows, *logs, member.error * scale, weights[k]
