"""What limits on f's derivatives prove with no solver.

Both results are from the theory of interpolation (Davis, *Interpolation and Approximation*,
sections 3.1 and 3.4). A divided difference on k + 1 nodes is the k-th derivative somewhere
among them, over k!. So f differs from its interpolant on k nodes by that much times the product of
the distances to them.
"""

from collections.abc import Callable
from functools import reduce
from math import factorial
from typing import Any, NamedTuple

import numpy as np

from .._lstsq import rounding
from .._utils.arrays import EPS, Array, chunks
from .checked_fit import SMALLEST

# Noise swamps differences of close nodes, so every 4th, 16th, ... node is tried as well.
_STRIDE_GROWTH = 4
# Higher differences find no wild row that these miss.
_HIGHEST_TESTED = 4


class DerivativeLimits(NamedTuple):
    """``over(order, left, right)`` gives that derivative's low and high limit on a stretch."""

    orders: tuple[int, ...]
    over: Callable[[int, Array, Array], tuple[Any, Any]]

    @classmethod
    def everywhere(cls, table: Array) -> "DerivativeLimits":
        """Read a table that has a (low, high) for f, f', f'' and so on."""
        orders = np.flatnonzero(np.isfinite(table).any(axis=1))
        return cls(tuple(orders.tolist()), lambda order, *_: tuple(table[order]))

    def straightened(self) -> "DerivativeLimits":
        """Keep the slope and the curvature, widened to allow 0.

        Past the nodes, the envelope's high end is then convex and its low end concave. So on any
        stretch each is at its worst at an end.
        """

        def over(order: int, left: Array, right: Array) -> tuple[Any, Any]:
            low, high = self.over(order, left, right)
            return np.minimum(low, 0), np.maximum(high, 0)

        return DerivativeLimits(tuple(order for order in self.orders if order <= 2), over)


class Nodes(NamedTuple):
    """Increasing ``x``, and f's low and high ``ends`` there, shape (2, node).

    Any true x is within ``moved`` of the one given, but their order is sure.
    """

    x: Array
    ends: Array
    moved: float

    def joined(self, other: "Nodes") -> "Nodes":
        """Return the nodes of both. Where both have one, this one's is kept."""
        x, first = np.unique(np.append(self.x, other.x), return_index=True)
        ends = np.hstack([self.ends, other.ends])[:, first]
        return Nodes(x, ends, max(self.moved, other.moved))


def unbounded(n_points: int) -> Array:
    """Return the ends that say nothing, shape (2, n_points)."""
    return np.outer([-np.inf, np.inf], np.ones(n_points))


def intersection(*ranges: Any) -> Array:
    """Intersect pairs of low and high ends. An end that is NaN says nothing."""
    lows, highs = zip(*ranges, strict=True)
    return np.array([reduce(np.fmax, lows), reduce(np.fmin, highs)])


def hull(ranges: Any) -> Array:
    """Return the least ends that hold all of several, given along the first axis."""
    return np.array([np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]])


def widened(ends: Array, slack: Any) -> Array:
    """Move the ends outwards, each by its own slack or both by the same."""
    return np.array([(ends - slack)[0], (ends + slack)[1]])


def about_chord(limits: DerivativeLimits, x: Array, ends: Array) -> Array:
    """Enclose f between each two neighbouring points, from its ``ends`` at them.

    x has shape (n_columns, n_points), and the result (2, n_points - 1).
    """
    left = np.minimum(x[:, :-1], x[:, 1:]).min(axis=0)
    right = np.maximum(x[:, :-1], x[:, 1:]).max(axis=0)
    length = np.abs(np.diff(x)).sum(axis=0)
    # f leaves its chord by at most its curvature times length² / 8, below it and above it.
    least, most = limits.over(2, left, right)
    sag = np.maximum([most * length**2, -least * length**2], 0) / 8
    # To go beyond its values at both points f must turn back, as fast as both its slopes allow.
    least, most = limits.over(1, left, right)
    turn = np.maximum(np.minimum(-least, most), 0) * length
    ends = hull([ends[:, :-1], ends[:, 1:]])
    return widened(ends, np.fmin(sag, turn) * rounding.SAFETY + EPS * np.abs(ends))


def noise_needed(limits: DerivativeLimits, x: Array, y: Array, error: Array, moved: float) -> float:
    """Return a multiple of the errors below which no function fits. Above 1 it is a refutation.

    x is sorted. The time grows only in proportion to the rows, so all of them can be tested.
    """
    orders = [order for order in limits.orders if order <= _HIGHEST_TESTED]
    needed = 0.0
    for stride in _strides(len(x)):
        nodes = x[::stride]
        # The true difference is within (the multiple) * spread + slack of the computed one.
        difference = y[::stride]
        spread = error[::stride]
        slack = np.zeros(len(nodes))
        for order in range(min(max(orders, default=0) + 1, len(nodes))):
            left = nodes[: len(nodes) - order]
            right = nodes[order:]
            if order:  # Newton's recursion, times the order so that it estimates the derivative
                gap = (right - left) / order
                slip = 2 * moved / order + 4 * EPS * gap
                least_gap = np.where(gap > 2 * slip, gap - slip, np.nan)
                difference = np.diff(difference) / gap
                spread = (spread[1:] + spread[:-1]) / least_gap
                slack = (slack[1:] + slack[:-1] + np.abs(difference) * slip) / least_gap
            if order in orders:
                low, high = limits.over(order, left - moved, right + moved)
                excess = np.fmax(low - difference, difference - high)
                multiples = (excess - slack * rounding.SAFETY) / (spread * rounding.SAFETY)
                needed = np.fmax.reduce(multiples, initial=needed)
    return float(needed)


def envelope(
    limits: DerivativeLimits, nodes: Nodes, x: Array, moved: Any, is_in_order: bool = False
) -> Array:
    """Return f's low and high ends at x, from the best of several interpolants through the nodes.

    A point that is ``moved`` no more than the nodes is surely in order with them. So is any
    point if the caller says that it ``is_in_order``: that no node lies within its move.
    """
    found = unbounded(len(x))
    moved = np.broadcast_to(moved, x.shape)
    for order in limits.orders:
        if not 0 < order <= len(nodes.x):
            continue
        for part in chunks(len(x), 32 * order):
            low, high = _interpolate(limits, nodes, order, x[part], moved[part], is_in_order)
            best = np.fmax.reduce(low), np.fmin.reduce(high)
            found[:, part] = intersection(found[:, part], best)
    return found


def _strides(n_nodes: int) -> list[int]:
    """Return the spacings 1, 4, 16, ... that are below ``n_nodes``."""
    strides = [1]
    while strides[-1] * _STRIDE_GROWTH < n_nodes:
        strides.append(strides[-1] * _STRIDE_GROWTH)
    return strides


def _stencils(nodes: Array, x: Array, size: int) -> Array:
    """Index evenly spaced nodes before, about and after each x, shape (size, stencil, point)."""
    after = np.searchsorted(nodes, x)
    stencils = []
    for stride in _strides(len(nodes)) if size > 1 else [1]:
        length = stride * (size - 1)
        if length < len(nodes):
            starts = after - np.array([[length + 1], [(length + 1) // 2], [0]])
            starts = np.clip(starts, 0, len(nodes) - 1 - length)
            stencils.append(starts + stride * np.arange(size)[:, None, None])
    return np.concatenate(stencils, axis=1)


def _product(sign: Array, least: Array, most: Array, low: Any, high: Any) -> Array:
    """Return the ends of a range times some factors, which run along the first axis.

    Each factor's size is from ``least`` to ``most``. Its ``sign`` is 0 if that is unsure.
    """
    sign, least, most = np.prod([sign, least, most], axis=1)
    factor = np.where(sign, sign * [least, most], [-most, most])
    corners = np.where(factor == 0, 0, [factor * low, factor * high])
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _interpolate(
    limits: DerivativeLimits, nodes: Nodes, order: int, x: Array, moved: Array, is_in_order: bool
) -> Array:
    """Evaluate Lagrange's formula and its remainder on ranges, shape (2, stencil, point)."""
    stencils = _stencils(nodes.x, x, order)
    at = nodes.x[stencils]
    low, high = nodes.ends[:, stencils]

    # Each distance to a node is known but for the rounding of both.
    distance = np.abs(x - at)
    is_like_nodes = moved <= nodes.moved
    slip = np.where(is_like_nodes & (distance == 0), 0, moved + nodes.moved + EPS * distance)
    sign = np.sign(x - at) * (is_in_order | is_like_nodes | (distance > slip))
    nearest = np.maximum(distance - slip, 0)
    farthest = distance + slip

    # The remainder: the product of the distances, times a derivative somewhere among the nodes.
    left = np.minimum(x - moved, at[0] - nodes.moved)
    right = np.maximum(x + moved, at[-1] + nodes.moved)
    terms = [_product(sign, nearest, farthest, *limits.over(order, left, right)) / factorial(order)]

    # The true weights add up to 1, so any level may be taken out. That keeps their errors small.
    level = np.nan_to_num(np.where(np.isfinite(high[0]), high[0], low[0]), posinf=0, neginf=0)
    for node in range(order):
        others = np.arange(order) != node
        gap = at[node] - at[others]
        gap_slip = 2 * nodes.moved + EPS * np.abs(gap)
        # The node's weight is the product of the distances to the others, over its gaps to them.
        term = _product(
            sign[others] * np.sign(gap),
            nearest[others] / (np.abs(gap) + gap_slip),
            farthest[others] / np.maximum(np.abs(gap) - gap_slip, 0),
            low[node] - level,
            high[node] - level,
        )
        terms.append(term)

    # Add up the terms, and widen by the rounding of all the steps above.
    lost = rounding.of_sum(8 * order) * np.abs(terms).sum(axis=0) + EPS * np.abs(level) + SMALLEST
    return widened(level + np.sum(terms, axis=0), lost)
