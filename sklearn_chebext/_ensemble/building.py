"""Fit a curve's ensemble: the inside, and then each edge."""

from functools import partial
from itertools import product

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.objects import Deferred
from .curve import CurveEnsemble
from .edge import Edge, fit_edge
from .edge_rows import EdgeRows, edge_rows
from .inside import Inside, fit_inside
from .members import Frame, log_side
from .windows import Ranked, WindowKey, rank_windows

Zeros = tuple[float | None, float | None]
"""Where the user's x and y are 0. An axis whose zero is None stays plain."""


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
    x_zero, y_zero = zeros
    # The inside is fitted to all the rows, on each pair of axes that can hold them all.
    wholes = []
    for x_side, y_side in product(_whole_sides(rows.x, x_zero), _whole_sides(rows.y, y_zero)):
        frame = Frame(x_zero or 0.0, x_side, y_zero or 0.0, y_side)
        wholes.append(WindowKey(frame, 0, len(rows.x)))
    at_edges = [key for edge in edges for key in edge.rational_windows()]
    ranked = rank_windows(rows, wholes + at_edges)
    inside = fit_inside(rows, [ranked[key] for key in wholes])
    return inside, edges, ranked


def _whole_sides(values: Array, zero: float | None) -> list[int]:
    """Return 0 for the plain axis, and the values' side of zero if all have a useful logarithm."""
    side, start = log_side(values, zero)
    if side and start == 0:
        return [0, side]
    return [0]
