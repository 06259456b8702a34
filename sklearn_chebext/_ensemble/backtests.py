"""Fit every member at one edge, with and without the last rows, and tabulate what each predicts.

Rows are in order toward the edge. Tables are (member, cut, point), where cut 0 keeps all rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._ratios.average import RatioAverage
from .._utils.arrays import Array
from .._utils.holdout import edge_depth, held_out
from .members import MATERN, RATIONAL, Frame, Member, Ranked, cut_window, log_side, logarithm
from .modes import ModesFit, fit_modes


class Recipe(NamedTuple):
    """A kind of model on the ``share`` of the rows nearest the edge, and at least ``fewest``.

    Each variant says if the fit is moved to pass through the last row, and the rate, in spans,
    at which its slope dies away.
    """

    kind: str
    share: float
    fewest: int
    variants: tuple[tuple[bool, float], ...] = ((False, 0),)
    on_logarithms: bool = True


_DYING = (False, 0), (False, 1.5), (False, 7)
RECIPES = (
    Recipe("constant", 0, 1, on_logarithms=False),
    Recipe("constant", 0.1, 3, on_logarithms=False),
    Recipe("constant", 1, 3, on_logarithms=False),
    Recipe("line", 0, 2, _DYING),
    Recipe("line", 0.1, 3, _DYING),
    Recipe("line", 0.25, 4, ((False, 0), (True, 3))),
    Recipe("line", 0.5, 5),
    Recipe("line", 1, 2, ((False, 0), (True, 0))),
    Recipe("quadratic", 0.08, 4, ((False, 0), (True, 4))),
    Recipe("quadratic", 0.35, 7),
    Recipe("quadratic", 1, 3),
    Recipe("exponential", 0.15, 4),
    Recipe("exponential", 0.5, 7, ((False, 0), (True, 0))),
    Recipe("exponential", 1, 4),
    Recipe("knee", 0.8, 8),
    Recipe("1 mode", 1, 7, on_logarithms=False),
    Recipe("2 modes", 1, 14, on_logarithms=False),
    Recipe(RATIONAL, 1, 8),
    Recipe(RATIONAL, 0.25, 8),
    Recipe(RATIONAL, 0.125, 8),
    Recipe(MATERN, 0.45, 10),
)
# The polynomial's terms and the exponentials in each form. A mode is a pair of exponentials.
FORMS = {
    "constant": (1, 0),
    "line": (2, 0),
    "quadratic": (3, 0),
    "exponential": (1, 1),
    "knee": (2, 1),
    "1 mode": (1, 2),
    "2 modes": (2, 4),
}
# Each backtest holds out this share of the span, but at least so many rows and at most this share.
_CUTS = ((0.06, 1, 0.12), (0.18, 2, 0.25), (0.4, 3, 0.45))
# The ratios and the smoother cost most, and skip the deepest backtest.
_COSTLY_CUTS = 3
# The smoother's rows are averaged in about this many bins, which grow away from the edge.
_BINS = 28
# A logarithm may lose this share of the rows, at the far end, where they reach zero.
_MOST_LOST = 0.3


class Trial(NamedTuple):
    """One member. Its ``values``, on plain y, are at the held-out rows and then at the points.

    ``leverage`` is its standard error over the ``noise``, which is that at the edge, and ``spread``
    that among its ratios. ``form`` is (share, size, is_anchored, damping).
    """

    member: Member
    form: tuple[float, float, float, float]
    values: Array
    leverage: Array
    spread: Array
    presence: Array
    noise: float


@dataclass(frozen=True)
class EdgeRows:
    """The rows at one edge, the axes to try with the first row of each, and where each cut stops.

    ``even`` is the pair of axes on whose x the rows are most evenly spaced.
    """

    rows: TargetRows
    side: int
    frames: list[Frame]
    starts: Array
    even: Frame
    stops: Array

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
        """Yield each recipe with its number of rows, unless that repeats another's."""
        n, seen = len(self.x), set()
        for recipe in RECIPES:
            length = min(max(round(recipe.share * n), recipe.fewest), n)
            if (key := (recipe.kind, length, recipe.variants)) not in seen:
                seen.add(key)
                yield recipe, length

    def windows(self, frame: int, length: int) -> list[tuple[Frame, int, int]]:
        """Return the costly fits' (axes, start, stop), counted in the order of rising x."""
        n, stops = len(self.x), self.stops[:_COSTLY_CUTS].tolist()
        parts = [(max(stop - length, int(self.starts[frame])), stop) for stop in stops]
        parts = parts if self.side > 0 else [(n - stop, n - start) for start, stop in parts]
        return [(self.frames[frame], start, stop) for start, stop in parts]

    def rational_windows(self) -> list[tuple[Frame, int, int]]:
        lengths = [length for recipe, length in self.recipes() if recipe.kind == RATIONAL]
        return [
            w
            for k, size in product(range(len(self.frames)), lengths)
            for w in self.windows(k, size)
        ]

    def edge_slope(self, frame: Frame) -> float:
        """Return what turns a fit's noise into y's units, at the edge."""
        is_relative = frame.y_side and self.rows.bars is None
        return abs(self.y[-1] - frame.y_zero) if is_relative else 1.0


def edge_rows(rows: TargetRows, side: int, zeros: tuple[float | None, float | None]) -> EdgeRows:
    x, y, n = rows.x[::side], rows.y[::side], len(rows.x)
    most_lost = int(_MOST_LOST * n) if n >= 8 else 0
    choices = []
    for values, zero in zip((x, y), zeros, strict=True):
        sign, start = log_side(values, zero)
        choices.append([(0, 0)] + [(sign, start)] * bool(sign and start <= most_lost))
    pairs = list(product(*choices))
    frames = [Frame(zeros[0] or 0.0, a, zeros[1] or 0.0, b) for (a, _), (b, _) in pairs]
    starts = np.array([max(a, b) for (_, a), (_, b) in pairs])

    def unevenness(frame: Frame) -> float:
        # The margin leaves rows at random on plain axes, unless they favour the logarithm clearly.
        place = frame.place(x)
        return np.std(
            (place - place[0]) / (place[-1] - place[0]) - np.linspace(0, 1, n)
        ) + 0.03 * abs(frame.x_side)

    even = min(
        (f for f, start in zip(frames, starts, strict=True) if not (start or f.y_side)),
        key=unevenness,
    )
    depth = edge_depth(even.place(x), side)
    held = [
        max(min(held_out(depth, share).sum(), int(most * n)), few) for share, few, most in _CUTS
    ]
    return EdgeRows(rows, side, frames, starts, even, np.maximum(n - np.array([0, *held]), 2))


def run_trials(edges: list[EdgeRows], ranked: Ranked, points: list[Array]) -> list[list[Trial]]:
    """Try every recipe at each edge. One form is fitted to all their windows at once, for speed."""
    trials: list[list[Trial]] = [[] for _ in edges]
    tables = [_OnAxes(edge, np.append(edge.x, at)) for edge, at in zip(edges, points, strict=True)]
    for recipe, length in edges[0].recipes():
        if recipe.kind not in FORMS:
            for found, table in zip(trials, tables, strict=True):
                edge = table.edge
                for k in range(len(edge.frames)):
                    if recipe.kind == RATIONAL:
                        searched = [ranked[key] for key in edge.windows(k, length)]
                        found.append(_try_ratios(edge, searched, table.points))
                    else:
                        found.append(_try_smoother(edge, k, length, table.points))
            continue
        n_powers, n_rates = FORMS[recipe.kind]
        if length >= n_powers + 2 * n_rates + bool(n_rates):
            windows = [table.cut(recipe, length) for table in tables]
            t, y, root = (np.concatenate([each[k] for each in windows]) for k in range(3))
            fit, start = fit_modes(t, y, root, n_powers, n_rates), 0
            for found, table, own in zip(trials, tables, windows, strict=True):
                found += table.trials(
                    recipe, own, fit.part(slice(start, start := start + len(own.t)))
                )
    return trials


class _Windows(NamedTuple):
    """Arrays are (axes, cut, row). A window's t is u less its ``origin``, over its ``span``."""

    t: Array
    y: Array
    root: Array
    origin: Array
    span: Array


class _OnAxes:
    """An edge's rows, and the ``points`` that begin with them, on each pair of axes."""

    def __init__(self, edge: EdgeRows, points: Array) -> None:
        self.edge, self.points, frames, n = edge, points, edge.frames, len(edge.x)
        self.u = np.array([frame.place(points) for frame in frames])
        self.v = np.array([logarithm(edge.y, frame.y_zero, frame.y_side) for frame in frames])
        self.root = np.tile(np.sqrt(edge.weight), (len(frames), 1))
        if edge.rows.bars is not None:  # stated bars are in y's units
            self.root *= [np.abs(edge.y - f.y_zero) if f.y_side else np.ones(n) for f in frames]
        self.whole = (self.u[:, n - 1] - self.u[range(len(frames)), edge.starts])[:, None, None]
        self.presence = [frame.presence(points[n:], edge.x[-1]) for frame in frames]

    def cut(self, recipe: Recipe, length: int) -> _Windows:
        which = np.arange(len(self.u) if recipe.on_logarithms else 1)[:, None, None]
        wanted = self.edge.stops[:, None] + np.arange(-length, 0)
        index = np.maximum(wanted, self.edge.starts[which])
        u = self.u[which, index]
        origin, span = u[..., -1:], u[..., -1:] - u[..., :1]
        span = np.where(span == 0, self.whole[: len(u)], span)
        root = self.root[which, index] * (index == wanted)
        return _Windows((u - origin) / span, self.v[which, index], root, origin, span)

    def trials(self, recipe: Recipe, windows: _Windows, fit: ModesFit) -> Iterator[Trial]:
        edge, (n_axes, _, length), first = self.edge, windows.t.shape, self.edge.stops[-1]
        size, n = fit.factor.shape[-1], len(edge.x)
        t = (self.u[:n_axes, None, first:] - windows.origin) / windows.span
        counts, leverage = (windows.root > 0).sum(axis=-1), fit.leverage(t[:, 0, n - first :])
        noise = np.sqrt(fit.rss[:, 0] / np.maximum(counts[:, 0] - size, 1))
        observed = length + (edge.rows.n - n) * edge.weight[-length:].sum() / edge.weight.sum()
        ends = zip(edge.frames, windows.origin[:, 0, 0], windows.span[:, 0, 0], strict=False)
        frames = [replace(axes, centre=origin, half=span) for axes, origin, span in ends]
        for is_anchored, damping in recipe.variants:
            modes = replace(
                fit.modes, damping=damping * (windows.span / self.whole[:n_axes])[..., 0]
            )
            if is_anchored:
                modes = modes.shifted(windows.y[..., -1] - modes.predict(0 * windows.span)[..., 0])
            values = np.where(counts[..., None] < size, np.nan, modes.predict(t))
            for k, frame in enumerate(frames):
                (plain, slope), at_edge = frame.backward(values[k]), edge.edge_slope(frame)
                name = "damped " * bool(damping) + recipe.kind
                yield Trial(
                    Member(name, round(observed), frame, modes.take((k, 0)), 0.0),
                    (counts[k, 0] / n, size, is_anchored, damping),
                    plain,
                    leverage[k] * slope[0, n - first :] / at_edge,
                    0 * leverage[k],
                    self.presence[k],
                    noise[k] * at_edge,
                )


def _try_ratios(edge: EdgeRows, searched: list, points: Array) -> Trial:
    members = [
        Member(RATIONAL, round(w.curve.n), w.frame, w.average(ranking, edge.side), 0.0)
        for w, ranking in searched
    ]
    window, n = searched[0][0], len(edge.x)
    fit = members[0].fit
    assert isinstance(fit, RatioAverage)
    value, error, spread = fit.predict_with_errors(window.frame.place(points[n:]))
    slope = window.frame.backward(value)[1]
    form = len(window.curve.x) / n, fit.members[0].size, 0, 0
    return _trial(edge, members, form, points, slope * error, slope * spread, fit.noise * fit.scale)


def _try_smoother(edge: EdgeRows, frame: int, length: int, points: Array) -> Trial:
    axes, start, stop = edge.windows(frame, length)[0]
    window, length, n = cut_window(edge.rows, slice(start, stop), axes), stop - start, len(edge.x)
    kept = np.maximum(length - (n - edge.stops[:_COSTLY_CUTS]), 2)
    growing = np.rint(np.geomspace(_BINS / 4, _BINS / 4 + length, _BINS) - _BINS / 4)
    back = np.arange(length + 1) if length <= _BINS else growing.astype(int)
    starts = np.union1d(length - back, kept)[:-1]
    fits = window.smooth(starts, np.searchsorted(starts, kept), edge.side)
    members = [Member(MATERN, round(window.curve.n), window.frame, fit, 0.0) for fit in fits]
    value, error = fits[0].predict(window.frame.place(points[n:]))
    error *= window.frame.backward(value)[1]
    form = length / n, fits[0].kernels[0].order, 0, 0
    return _trial(edge, members, form, points, error, 0 * error, fits[0].noise * window.scale)


def _trial(
    edge: EdgeRows,
    by_cut: list[Member],
    form: tuple[float, float, float, float],
    points: Array,
    error: Array,
    spread: Array,
    noise: float,
) -> Trial:
    first, n = edge.stops[-1], len(edge.x)
    values, start = (
        np.full((len(edge.stops), len(points) - first), np.nan),
        edge.stops[_COSTLY_CUTS - 1],
    )
    for row, member in reversed(list(zip(values, by_cut, strict=False))):
        row[start - first :], presence = member.predict_past_edge(
            points[start:], edge.side, edge.x[-1]
        )
    noise *= edge.edge_slope(by_cut[0].frame)
    return Trial(by_cut[0], form, values, error / noise, spread, presence[n - start :], noise)
