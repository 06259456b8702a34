"""Fit a curve's ensemble: the inside, and then each edge."""

from itertools import product

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .curve import CurveEnsemble
from .edge import fit_edges
from .edge_rows import EdgeRows, edge_rows
from .inside import Inside, fit_inside
from .members import Frame, log_side
from .windows import Ranked, WindowKey, rank_windows


def fit_curve(
    rows: TargetRows, x_zero: float | None = None, *, logarithms: bool = False
) -> CurveEnsemble:
    """``x_zero`` is where the user's x is 0, if that means anything."""
    zeros = (x_zero, -rows.offset / rows.scale) if logarithms else (None, None)
    inside, edges, ranked = prepare(rows, zeros)
    left, right = fit_edges(edges, ranked, inside)
    return CurveEnsemble(left, inside, right, rows.offset, rows.scale, rows.bars)


def prepare(
    rows: TargetRows, zeros: tuple[float | None, float | None]
) -> tuple[Inside, list[EdgeRows], Ranked]:
    """Search the ratios for the inside and both edges together, which costs least."""
    edges = [edge_rows(rows, side, zeros) for side in (-1, 1)]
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
