"""The rows as seen from one edge: the axes to try, and the rows that each backtest holds out.

A *cut* drops the rows nearest the edge. Cut 0 drops none, and cuts 1 to 3 are ever deeper
backtests.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.holdout import edge_depth, held_out
from .members import RATIONAL, Frame, log_side
from .recipes import RECIPES, Recipe
from .windows import WindowKey


class _Cut(NamedTuple):
    span_share: float
    fewest_rows: int
    most_row_share: float


_BACKTEST_CUTS = (_Cut(0.06, 1, 0.12), _Cut(0.18, 2, 0.25), _Cut(0.4, 3, 0.45))
# The ratios and the smoother cost most, so they are fitted at only this many cuts.
COSTLY_CUTS = 3
# A logarithm may lose this share of the rows, at the far end, where they reach zero.
_MOST_LOST = 0.3
# Rows count as evenly spaced on log x only by this margin, so that random rows stay on plain x.
_LOG_X_MARGIN = 0.03


@dataclass(frozen=True)
class EdgeRows:
    """``x``, ``y`` and ``weight`` are in order toward the edge, so the last row is the edge."""

    rows: TargetRows
    side: int  # -1 for the left edge, 1 for the right
    frames: list[Frame]  # the pairs of axes to try, from all plain to most logarithmic
    starts: Array  # (frame,): the first row that the frame's logarithms can take
    even: Frame  # the frame on whose x the rows are most evenly spaced
    stops: Array  # (cut,): the number of rows that each cut keeps

    @property
    def x(self) -> Array:
        return self.rows.x[:: self.side]

    @property
    def y(self) -> Array:
        return self.rows.y[:: self.side]

    @property
    def weight(self) -> Array:
        return self.rows.weight[:: self.side]

    def recipes(self) -> Iterator[tuple[Recipe, int]]:
        """Yield each recipe with its number of rows, unless it would repeat an earlier fit."""
        n = len(self.x)
        seen = set()
        for recipe in RECIPES:
            length = min(max(round(recipe.share * n), recipe.fewest), n)
            key = (recipe.kind, length, recipe.variants)
            if key not in seen:
                seen.add(key)
                yield recipe, length

    def windows(self, frame_index: int, length: int) -> list[WindowKey]:
        """Return the window of a ratio or a smoother at each of its cuts."""
        n = len(self.x)
        frame = self.frames[frame_index]
        keys = []
        for stop in self.stops[:COSTLY_CUTS].tolist():
            start = max(stop - length, int(self.starts[frame_index]))
            if self.side > 0:
                keys.append(WindowKey(frame, start, stop))
            else:  # a key counts rows in the order of rising x
                keys.append(WindowKey(frame, n - stop, n - start))
        return keys

    def rational_windows(self) -> list[WindowKey]:
        """Return every window on which this edge needs a search for ratios."""
        lengths = [length for recipe, length in self.recipes() if recipe.kind == RATIONAL]
        keys = []
        for frame_index, length in product(range(len(self.frames)), lengths):
            keys += self.windows(frame_index, length)
        return keys

    def edge_slope(self, frame: Frame) -> float:
        """Return the factor that turns a fit's noise into y's units, at the edge."""
        if frame.y_side and self.rows.bars is None:
            return abs(self.y[-1] - frame.y_zero)
        return 1.0


def edge_rows(rows: TargetRows, side: int, zeros: tuple[float | None, float | None]) -> EdgeRows:
    """``zeros`` says where x and y are 0; an axis whose zero is None stays plain."""
    x = rows.x[::side]
    y = rows.y[::side]
    n = len(x)
    x_zero, y_zero = zeros

    # Pair each possible x axis with each possible y axis.
    frames = []
    starts = []
    for (x_side, x_start), (y_side, y_start) in product(_axes(x, x_zero), _axes(y, y_zero)):
        frames.append(Frame(x_zero or 0.0, x_side, y_zero or 0.0, y_side))
        starts.append(max(x_start, y_start))

    # Depths are measured on the x axis that holds all the rows and spaces them most evenly.
    complete = [
        frame
        for frame, start in zip(frames, starts, strict=True)
        if start == 0 and not frame.y_side
    ]
    even = min(complete, key=lambda frame: _unevenness(frame, x))
    depth = edge_depth(even.place(x), side)

    n_held_out = [0]
    for cut in _BACKTEST_CUTS:
        count = min(held_out(depth, cut.span_share).sum(), int(cut.most_row_share * n))
        n_held_out.append(max(count, cut.fewest_rows))
    stops = np.maximum(n - np.array(n_held_out), 2)
    return EdgeRows(rows, side, frames, np.array(starts), even, stops)


def _axes(values: Array, zero: float | None) -> list[tuple[int, int]]:
    """Return (side of zero, first usable row) for the plain axis, and for any logarithmic one."""
    most_lost = int(_MOST_LOST * len(values)) if len(values) >= 8 else 0
    axes = [(0, 0)]
    side, start = log_side(values, zero)
    if side and start <= most_lost:
        axes.append((side, start))
    return axes


def _unevenness(frame: Frame, x: Array) -> float:
    place = frame.place(x)
    along = (place - place[0]) / (place[-1] - place[0])
    return np.std(along - np.linspace(0, 1, len(x))) + _LOG_X_MARGIN * abs(frame.x_side)
