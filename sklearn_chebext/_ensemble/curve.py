"""A curve's ensemble: the inside, the two edges, and the handover between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._lstsq.target_rows import Bars, TargetRows, profile_at
from .._utils.arrays import Array, chunks, smoothstep
from .._utils.objects import Deferred, resolved
from .._utils.predictive import Predictive
from .edge import Edge, fit_edge
from .inside import Inside, fit_inside
from .members import Member, Zeros, possible_frames
from .windows import EdgeRows, Ranked, WindowKey, edge_rows, rank_windows

HANDOVER = 0.06
"""Near an edge, one fit takes over from another across this share of the half-width."""
SHOWN_AT = 1.08
"""Weights are reported this far from the centre, in half-widths."""


@dataclass(frozen=True)
class CurveEnsemble:
    """An inside and two edges, which work on x and y that are scaled to [-1, 1]."""

    left: Edge | Deferred[Edge]
    inside: Inside
    right: Edge
    offset: float
    scale: float
    bars: Bars | None

    def edge(self, side: int) -> Edge:
        return self.right if side > 0 else resolved(self.left)

    def predict(self, x: Array) -> Predictive:
        """Return the predictive distribution, in y's units."""
        return self._in_units_of_y(self._join, x)

    def predict_inside(self, x: Array) -> Predictive:
        """Like ``predict`` among the samples, but without bending to meet the edges."""
        return self._in_units_of_y(self.inside.predict, x)

    def _in_units_of_y(self, evaluate: Callable[[Array], Array], x: Array) -> Predictive:
        table = np.hstack([evaluate(x[0, part]) for part in chunks(x.shape[1], 32)])
        centre, below, above, noise = self.scale * table[:-1]
        freedom = table[-1]
        noise *= profile_at(self.bars, x)
        noise_freedom = np.full(len(centre), float(self.inside.freedom))
        return Predictive(self.offset + centre, below, above, noise, freedom, noise_freedom)

    def describe(self) -> Iterator[tuple[object, ...]]:
        """Yield the rows of ``candidates_``: the left edge, the inside, then the right edge."""
        yield from self._edge_rows("left", -1)
        weights, _ = self.inside.weigh(self.inside.x)
        yield from member_rows("inside", self.inside.members, weights.mean(axis=1), self.scale)
        yield from self._edge_rows("right", 1)

    def _edge_rows(self, name: str, side: int) -> Iterator[tuple[object, ...]]:
        edge = self.edge(side)
        weights, _ = edge.weigh(np.array([side * SHOWN_AT]))
        return member_rows(name, edge.members, weights[:, 0], self.scale)

    def _join(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the freedom.

        Toward an edge, the inside is bent to meet what the edge starts from.
        """
        rows = self.inside.x
        table = np.empty((5, len(x)))
        is_inside = (x >= rows[0]) & (x <= rows[-1])
        for side in (-1, 1):
            is_on_this_side = (x > rows[-1]) == (side > 0)
            is_past = ~is_inside & is_on_this_side
            if is_past.any():
                table[:, is_past] = self.edge(side).predict(x[is_past])
        if not is_inside.any():
            return table

        table[:, is_inside] = self.inside.predict(x[is_inside])
        for side in (-1, 1):
            share = np.where(is_inside, handover(rows, side, x), 0)
            is_near = share > 0
            if is_near.any():
                # The errors blend into the edge's. The centre keeps its shape, and is shifted by
                # a share of the jump that it would otherwise make at the edge.
                edge = self.edge(side)
                at_edge = edge.predict(np.array([edge.x]))
                gap = at_edge - table[:, is_near]
                gap[0] = at_edge[0] - self.inside.predict(np.array([edge.x]))[0]
                table[:, is_near] += share[is_near] * gap
        return table


def handover(rows: Array, side: int, x: Array) -> Array:
    """Return an edge's share, which rises smoothly from 0 a little inside it to 1 at it."""
    inward = rows[::-side]
    half_width = (rows[-1] - rows[0]) / 2
    last_step = abs(inward[1] - inward[0])
    last_tenth = abs(inward[max(len(rows) // 10, 1)] - inward[0])
    # The handover covers at most a tenth of the rows, yet at least the last step, and never
    # comes near the other edge's.
    width = min(HANDOVER * half_width, last_tenth)
    width = max(width, last_step)
    width = min(width, half_width / 2)
    return smoothstep(1 + side * (x - inward[0]) / width)


def member_rows(
    side: str, members: list[Member], weights: Array, scale: float
) -> Iterator[tuple[object, ...]]:
    """Yield the rows of ``candidates_``, heaviest first."""
    for k in np.argsort(-weights, kind="stable"):
        member = members[k]
        on_log_x = bool(member.frame.x_side)
        on_log_y = bool(member.frame.y_side)
        yield side, member.kind, member.n_rows, on_log_x, on_log_y, member.error * scale, weights[k]


def fit_curve(
    rows: TargetRows, x_zero: float | None = None, *, logarithms: bool = False
) -> CurveEnsemble:
    """``x_zero`` is where the user's x is 0, if that means anything."""
    zeros = (x_zero, -rows.offset / rows.scale) if logarithms else (None, None)
    inside, (edge,), ranked = prepare(rows, zeros, sides=(1,))
    right = fit_edge(edge, ranked, inside)
    # Most people never ask left of the samples.
    left = Deferred(partial(_fit_left_edge, rows, zeros, inside))
    return CurveEnsemble(left, inside, right, rows.offset, rows.scale, rows.bars)


def _fit_left_edge(rows: TargetRows, zeros: Zeros, inside: Inside) -> Edge:
    edge = edge_rows(rows, -1, zeros)
    return fit_edge(edge, rank_windows(rows, edge.rational_windows()), inside)


def prepare(
    rows: TargetRows, zeros: Zeros, sides: tuple[int, ...] = (-1, 1)
) -> tuple[Inside, list[EdgeRows], Ranked]:
    """Search the ratios for the inside and the edges together, which costs least."""
    edges = [edge_rows(rows, side, zeros) for side in sides]
    # The inside is fitted to all the rows, on each pair of axes that can hold them all.
    frames = possible_frames(rows.x, rows.y, zeros, most_lost=0)
    wholes = [WindowKey(frame, 0, len(rows.x)) for frame in frames]
    at_edges = [key for edge in edges for key in edge.rational_windows()]
    ranked = rank_windows(rows, wholes + at_edges)
    inside = fit_inside(rows, [ranked[key] for key in wholes])
    return inside, edges, ranked
