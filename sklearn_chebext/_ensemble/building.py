"""Fit a curve's ensemble: the inside, and then each edge."""

from itertools import product

from .._lstsq.target_rows import TargetRows
from .backtests import EdgeRows, edge_rows
from .curve import CurveEnsemble
from .edge import fit_edges
from .inside import Inside, fit_inside
from .members import Frame, Ranked, log_side, rank_windows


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
    sides = []
    for values, zero in zip((rows.x, rows.y), zeros, strict=True):
        side, start = log_side(values, zero)
        sides.append([0, side] if side and not start else [0])
    wholes = [
        (Frame(zeros[0] or 0.0, x_side, zeros[1] or 0.0, y_side), 0, len(rows.x))
        for x_side, y_side in product(*sides)
    ]
    ranked = rank_windows(rows, wholes + [w for edge in edges for w in edge.rational_windows()])
    return fit_inside(rows, [ranked[key] for key in wholes]), edges, ranked
