"""Choose the runs of rows on which members are fitted, and scale each to [-1, 1].

A *window* is one such run. A *cut* drops the rows nearest an edge: cut 0 drops none, and cuts 1 to
3 are ever deeper backtests.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.holdout import edge_depth, held_out
from .gaussian_process import GaussianProcess, fit_curve_processes
from .members import (
    RATIONAL,
    RECIPES,
    EdgeFit,
    Frame,
    Member,
    Recipe,
    Zeros,
    logarithm,
    possible_frames,
)
from .ratio_search import Curve, Ranking, rank_ratios
from .ratios import RatioAverage

# A logarithm may lose this share of the rows, at the far end, where they reach zero.
_MOST_LOST = 0.3
# Rows count as evenly spaced on log x only by this margin, so that random rows stay on plain x.
_LOG_X_MARGIN = 0.03


class WindowKey(NamedTuple):
    """The rows from ``start`` up to ``stop``, in the order of rising x, on a pair of axes."""

    frame: Frame
    start: int
    stop: int


@dataclass(frozen=True)
class Window:
    """Some rows as a ``curve`` on [-1, 1]. The frame's y is ``offset + scale * curve.y``."""

    curve: Curve
    frame: Frame
    offset: float
    scale: float
    least_noise: float

    def average(self, ranking: Ranking, side: int) -> RatioAverage:
        """Average the ratios that are best at one edge, or inside if ``side`` is 0."""
        fit = ranking.average(self.curve, side, self.offset, self.scale)
        return replace(fit, noise=max(fit.noise, self.least_noise))

    def smooth(self, starts: Array, sizes: Array, side: int = 1) -> list[GaussianProcess]:
        """Average the rows in bins, and fit the first bins, for each count in ``sizes``.

        The bins begin at the rows ``starts``, counted toward the edge on ``side``.
        """
        curve = self.curve
        weight = curve.root[::side] ** 2
        bin_weight = np.add.reduceat(weight, starts)
        bin_x = np.add.reduceat(curve.x[::side] * weight, starts) / bin_weight
        bin_y = np.add.reduceat(curve.y[::side] * weight, starts) / bin_weight
        binned = curve._replace(x=bin_x, y=bin_y, root=np.sqrt(bin_weight))

        # The noise is at least its floor, and at least the scatter among repeats at one x.
        least_variance = self.least_noise**2
        n_repeats = curve.n - len(curve.x)
        if n_repeats >= 1:
            least_variance = max(least_variance, curve.unexplained / n_repeats)
        return fit_curve_processes(binned, sizes, least_variance, self.offset, self.scale)

    def member(self, kind: str, fit: EdgeFit, error: float = 0.0) -> Member:
        """Make a member of a fit to this window."""
        return Member(kind, round(self.curve.n), self.frame, fit, float(error))


Ranked = dict[WindowKey, tuple[Window, Ranking]]


def cut_window(rows: TargetRows, key: WindowKey) -> Window:
    axes = key.frame
    part = slice(key.start, key.stop)
    x = logarithm(rows.x[part], axes.x_zero, axes.x_side)
    y = logarithm(rows.y[part], axes.y_zero, axes.y_side)
    weight = rows.weight[part]
    weight_share = weight.sum() / rows.weight.sum()

    # On log y, sizes that are known in y's units shrink by the distance from y's zero.
    shrinkage = 1.0
    if axes.y_side:
        from_zero = np.abs(rows.y[part] - axes.y_zero)
        if rows.bars is None:
            shrinkage = from_zero.max()
        else:  # stated error bars differ by row, so the weights take the change
            weight = weight * from_zero**2

    # Map both axes to [-1, 1].
    centre = (x[0] + x[-1]) / 2
    half = (x[-1] - x[0]) / 2 or 1.0
    offset = (y.max() + y.min()) / 2
    scale = max(np.ptp(y) / 2, 1e-3 * rows.rounding)
    y_unit = scale * shrinkage

    # The window gets its share of the repeats that were merged into rows, and of their scatter.
    n = len(x) + (rows.n - len(rows.x)) * weight_share
    unexplained = (rows.pure_error * weight_share + n * rows.rounding**2) / y_unit**2
    curve = Curve((x - centre) / half, (y - offset) / scale, np.sqrt(weight), n, unexplained)
    frame = replace(axes, centre=float(centre), half=float(half))
    return Window(curve, frame, float(offset), float(scale), rows.floor / y_unit)


def rank_windows(rows: TargetRows, wanted: list[WindowKey]) -> Ranked:
    """Search for the best ratios on each window."""
    windows = {key: cut_window(rows, key) for key in dict.fromkeys(wanted)}
    # Windows of like length are searched together, which is quickest.
    longest_short = max(len(rows.x) / 3, 30)
    short = [key for key in windows if key.stop - key.start <= longest_short]
    long = [key for key in windows if key.stop - key.start > longest_short]
    ranked: Ranked = {}
    for keys in filter(None, (short, long)):
        rankings = rank_ratios([windows[key].curve for key in keys])
        for key, ranking in zip(keys, rankings, strict=True):
            ranked[key] = (windows[key], ranking)
    return ranked


# For each backtest: its share of the span, its fewest rows, and its largest share of the rows.
_BACKTEST_CUTS = ((0.06, 1, 0.12), (0.18, 2, 0.25), (0.4, 3, 0.45))
# The ratios and the smoother cost most, so they are fitted at only this many cuts.
COSTLY_CUTS = 3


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

    def windows(self, kind: str) -> Iterator[list[WindowKey]]:
        """Yield the window at each cut, for each recipe of ratios or a smoother, on each frame."""
        n = len(self.x)
        lengths = [length for recipe, length in self.recipes() if recipe.kind == kind]
        for length, (frame, first) in product(lengths, zip(self.frames, self.starts, strict=True)):
            runs = [(max(stop - length, first), stop) for stop in self.stops[:COSTLY_CUTS].tolist()]
            if self.side < 0:  # a key counts rows in the order of rising x
                runs = [(n - stop, n - start) for start, stop in runs]
            yield [WindowKey(frame, *run) for run in runs]

    def rational_windows(self) -> list[WindowKey]:
        """Return every window on which this edge needs a search for ratios."""
        return list(chain(*self.windows(RATIONAL)))

    def edge_slope(self, frame: Frame) -> float:
        """Return the factor that turns a fit's noise into y's units, at the edge."""
        if frame.y_side and self.rows.bars is None:
            return abs(self.y[-1] - frame.y_zero)
        return 1.0


def edge_rows(rows: TargetRows, side: int, zeros: Zeros) -> EdgeRows:
    x = rows.x[::side]
    n = len(x)
    most_lost = int(_MOST_LOST * n) if n >= 8 else 0
    starts = possible_frames(x, rows.y[::side], zeros, most_lost)

    # Depths are measured on the x axis that holds all the rows and spaces them most evenly.
    complete = [frame for frame, start in starts.items() if start == 0 and not frame.y_side]
    even = min(complete, key=lambda frame: _unevenness(frame, x))
    depth = edge_depth(even.place(x), side)

    n_held_out = [0]
    for span_share, fewest_rows, most_row_share in _BACKTEST_CUTS:
        count = min(held_out(depth, span_share).sum(), int(most_row_share * n))
        n_held_out.append(max(count, fewest_rows))
    stops = np.maximum(n - np.array(n_held_out), 2)
    return EdgeRows(rows, side, list(starts), np.array(list(starts.values())), even, stops)


def _unevenness(frame: Frame, x: Array) -> float:
    place = frame.place(x)
    along = (place - place[0]) / (place[-1] - place[0])
    return np.std(along - np.linspace(0, 1, len(x))) + _LOG_X_MARGIN * abs(frame.x_side)
