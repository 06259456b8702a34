"""The ensemble for several columns: polynomials and Gaussian processes, on plain or log axes.

Each end of each column is held out in turn, and a member's weight at a point goes by its errors
at the edges that the point is past.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._lstsq.bars import Bars, profile_at
from .._lstsq.target_rows import TargetRows
from .._lstsq.term_series import Backtested, TermSeries, fit_series
from .._utils.arrays import Array, chunks
from .._utils.averages import geometric_mean, trimmed_mean
from .._utils.chebyshev import Terms
from .._utils.holdout import MOST_COLUMNS, hold_out_edges
from .._utils.predictive import Predictive
from .curve import SHOWN_AT
from .gaussian_process import GaussianProcess, fit_table_process
from .members import LEAST_FACTOR, MATERN, logarithm

# More terms, rows and members gain accuracy on large tables, for time and saved size.
_MOST_TERMS, _HIGHEST_DEGREE, _PROCESS_ROWS, _MOST_MEMBERS = 300, 14, 600, 10
# Axes are compared with this few terms, and so many of the best are fitted in full.
_SCOUTING_TERMS, _BEST_FRAMES = 70, 2
# A polynomial needs this many rows a term.
_ROWS_A_TERM = 2.5
# Powers in a weight, of the backtest's error and of the fit's own: higher ones average less.
_ERROR_POWER, _CLAIM_POWER = 2.0, 1.0
# Noise hides the differences between fits, so inside, a row's worth of evidence counts this much.
_EVIDENCE_A_ROW = 0.1
_TRIM = 0.2
# The shares of claimed errors, the backtest's, and disagreement. More buys coverage with width.
_CLAIMED_SHARE, _BACKTEST_SHARE, _DISAGREEMENT_SHARE = 0.7, 0.5, 1.0
_FREEDOM = 3.0


@dataclass(frozen=True)
class Axes:
    """For each column, then y: the zero and side of any logarithm, and the map to [-1, 1]."""

    zero: Array
    side: Array
    centre: Array
    half: Array

    def transform(self, table: Array) -> Array:
        """Map the first rows of a table of columns and y."""
        rows = [logarithm(*row) for row in zip(table, self.zero, self.side, strict=False)]
        return (np.array(rows) - self.centre[: len(rows), None]) / self.half[: len(rows), None]

    def plain_y(self, values: Array) -> tuple[Array, Array]:
        """Return values on the plain axis, and the slope of that map."""
        unscaled, side = self.centre[-1] + self.half[-1] * values, self.side[-1]
        if not side:
            return unscaled, np.full(values.shape, self.half[-1])
        size = np.exp(side * unscaled)
        return self.zero[-1] + side * size, self.half[-1] * size


@dataclass(frozen=True)
class SurfaceMember:
    """``inner_error`` is that of single rows held out, and ``edge_error`` is (side, column)."""

    axes: Axes
    fit: TermSeries | GaussianProcess
    is_relative: bool
    inner_error: float
    edge_error: Array


@dataclass(frozen=True)
class SurfaceEnsemble:
    """``span`` is each column's ends, and ``depth`` the mean depth of each held-out edge.

    ``two_levels`` numbers the columns that had only two values.
    """

    members: list[SurfaceMember]
    two_levels: Array
    span: Array
    depth: Array
    n: int
    floor: float
    offset: float
    scale: float
    bars: Bars | None

    def predict(self, x: Array) -> Predictive:
        """Return the predictive distribution at the points x, in y's units.

        Two levels cannot tell a line from any other curve. So between them the prediction is the
        line, and its distance from the members' own counts as error.
        """
        found = self._mix(x)
        centre, error = found.centre.copy(), found.above.copy()
        for column in self.two_levels:
            low, high = self.span[:, column]
            share = (x[column] - low) / (high - low)
            if (off := np.flatnonzero(np.abs(share * (1 - share)) > 1e-12)).size:
                ends = np.tile(x[:, off], 2)
                ends[column] = np.repeat([low, high], len(off))
                first, second = self._mix(ends).centre.reshape(2, -1)
                gap = first + share[off] * (second - first) - found.centre[off]
                centre[off] += gap
                error[off] = np.hypot(error[off], gap / 2)
        return found._replace(centre=centre, below=error, above=error)

    def _mix(self, x: Array) -> Predictive:
        pieces = []
        for part in chunks(x.shape[1], 1):
            weight, (value, claimed, tested, noise) = self.weigh(x[:, part])
            centre = trimmed_mean(value, weight, _TRIM)
            flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
            parts = [
                _CLAIMED_SHARE * geometric_mean(weight, claimed),
                _BACKTEST_SHARE * geometric_mean(weight, tested),
                _DISAGREEMENT_SHARE * trimmed_mean(np.abs(value - centre), flatter, 0.05),
            ]
            pieces.append([centre, np.hypot.reduce(parts), geometric_mean(weight, noise)])
        centre, uncertainty, noise = self.scale * np.hstack(pieces)
        freedom = np.full(len(centre), _FREEDOM), np.full(len(centre), max(self.n / 2, 1))
        return Predictive(
            self.offset + centre,
            uncertainty,
            uncertainty,
            noise * profile_at(self.bars, x),
            *freedom,
        )

    def weigh(self, x: Array) -> tuple[Array, Array]:
        """Return the weights, and each member's value, claimed error, backtest error and noise."""
        past = np.maximum(np.array([self.span[0][:, None] - x, x - self.span[1][:, None]]), 0)
        past = (past / self.depth[..., None]).reshape(-1, x.shape[1])
        outside = np.minimum(past.sum(axis=0), 1)
        tables, logs = [], []
        for member in self.members:
            fit, axes = member.fit, member.axes
            mapped = axes.transform(x)
            is_valid = np.isfinite(mapped).all(axis=0)
            mapped = np.where(is_valid, mapped, 0)
            value, error = fit.predict(mapped)
            value, slope = axes.plain_y(value)
            noise = fit.noise * (slope if member.is_relative else axes.half[-1] + 0 * slope)
            claimed = slope * error + 1e-3 * self.floor
            tested = np.sqrt(member.edge_error.ravel() ** 2 @ past**2)
            inner = np.log(member.inner_error)
            logs.append(
                np.where(
                    is_valid & np.isfinite(value),
                    -_ERROR_POWER * np.log(np.hypot(tested, member.inner_error))
                    - _CLAIM_POWER * np.log(np.hypot(claimed, member.inner_error))
                    - (1 - outside) * min(_EVIDENCE_A_ROW * self.n, 30) * inner,
                    -np.inf,
                )
            )
            tables.append([value, claimed, tested, np.maximum(noise, self.floor)])
        weight = np.exp(np.array(logs) - np.max(logs, axis=0))
        return weight / weight.sum(axis=0), np.where(weight > 0, np.swapaxes(tables, 0, 1), 1.0)

    def describe(self) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = []
        corners = self.span.T * SHOWN_AT
        shares = self.weigh(corners)[0].mean(axis=1)
        for k in np.argsort(-shares, kind="stable"):
            member, fit = self.members[k], self.members[k].fit
            kind = (
                f"degree {fit.degree}, order {fit.order}" if isinstance(fit, TermSeries) else MATERN
            )
            logs = bool(member.axes.side[:-1].any()), bool(member.axes.side[-1])
            rows.append(
                ("all", kind, self.n, *logs, member.edge_error.mean() * self.scale, shares[k])
            )
        return rows


class _Table:
    """The rows, their held-out edges, and the fits to them on given axes."""

    def __init__(self, rows: TargetRows, zeros: list[float | None]) -> None:
        self.rows, self.table = rows, np.vstack([rows.x, rows.y])
        x, self.zero = rows.x, np.array([np.nan if zero is None else zero for zero in zeros])
        gaps = self.table - self.zero[:, None]
        side, sizes = np.sign(gaps[:, 0]), np.abs(gaps)
        self.edges = hold_out_edges(x)
        levels = np.append(self.edges.levels, 3)
        is_clear = np.all(side[:, None] * gaps > 1e-13, axis=1) & (levels > 2)
        self.sides = np.where(
            is_clear & (sizes.max(axis=1) > LEAST_FACTOR * sizes.min(axis=1)), side, 0
        )

    def axes(self, side: Array) -> Axes:
        axes = Axes(zero=np.nan_to_num(self.zero), side=side, centre=0 * side, half=1 + 0 * side)
        mapped = axes.transform(self.table)
        half = np.ptp(mapped, axis=1) / 2
        return replace(axes, centre=mapped.min(axis=1) + half, half=np.where(half > 0, half, 1.0))

    def members(self, side: Array, most_terms: int, with_process: bool) -> list[SurfaceMember]:
        axes, weight = self.axes(side), self.rows.weight
        table = axes.transform(self.table)
        x, y = table[:-1], table[-1]
        is_relative = bool(side[-1]) and self.rows.bars is None
        if side[-1] and not is_relative:  # stated bars are in y's units
            weight = weight * (self.table[-1] - self.zero[-1]) ** 2
        space, tested = min(most_terms, len(y) / _ROWS_A_TERM), []
        for order in range(1, min(len(x), 3) + 1):
            terms = Terms(len(x), order)
            top = min(terms.highest_degree(space), _HIGHEST_DEGREE)
            top = max(top, int(order == 1 and len(x) + 2 <= min(len(y), 4 * most_terms)))
            if order == 1 or top >= order:
                fits = fit_series(x, y, weight, self.edges.rows, order, top, self.edges.caps)
                tested += fits[order * (order > 1) :]
        if len(y) == 2 and len(x) == 1:  # two points mean their line, which nothing can test
            line = fit_series(x, y, weight, [], 1, 1, self.edges.caps)[-1]
            tested = [tested[0]._replace(fit=replace(line.fit, noise=tested[0].fit.noise))]
        elif with_process:
            some = slice(_PROCESS_ROWS)
            tested.append(fit_table_process(x[:, some], y[some], weight[some], self.edges.rows))
        return [self._member(axes, y, backtest, is_relative) for backtest in tested]

    def _member(self, axes: Axes, y: Array, tested: Backtested, is_relative: bool) -> SurfaceMember:
        def error(rows: Array, residual: Array) -> float:
            rows, floor = rows[: len(residual)], self.rows.floor
            missed = np.abs(axes.plain_y(y[rows] - residual)[0] - self.table[-1, rows])
            mean = np.average(missed, weights=self.rows.weight[rows]) if len(rows) else np.nan
            return float(mean + floor)

        inner = float(np.nan_to_num(error(np.arange(len(y)), tested.alone), nan=np.inf))
        by_edge = np.full(self.edges.depth.shape, inner)
        for place, rows, residual in zip(
            self.edges.places, self.edges.rows, tested.by_edge, strict=True
        ):
            by_edge[place] = np.nan_to_num(error(rows, residual), nan=inner)
        return SurfaceMember(
            axes=axes,
            fit=tested.fit,
            is_relative=is_relative,
            inner_error=inner,
            edge_error=by_edge,
        )


def _score(member: SurfaceMember) -> float:
    return float(np.log(member.edge_error).mean() + np.log(member.inner_error) / 2)


def fit_surface(rows: TargetRows, x_zeros: list[float | None] | None = None) -> SurfaceEnsemble:
    """Logarithms are tried if ``x_zeros`` says where each column's 0 is."""
    y_zero = None if x_zeros is None else -rows.offset / rows.scale
    table = _Table(rows, [*(x_zeros or [None] * len(rows.x)), y_zero])
    frames = _best_frames(table)
    members = [member for side in frames for member in table.members(side, _MOST_TERMS, True)]
    if all(side.any() for side in frames):  # a point may lie past a logarithm's zero
        members.append(min(table.members(0 * table.sides, _SCOUTING_TERMS, False), key=_score))
    needed = [k for k, member in enumerate(members) if isinstance(member.fit, GaussianProcess)]
    needed += [
        min(
            (k for k, member in enumerate(members) if not member.axes.side.any()),
            key=lambda k: _score(members[k]),
        )
    ]
    inner = np.argsort([member.inner_error for member in members], kind="stable")[
        : _MOST_MEMBERS // 3
    ]
    best = np.argsort([_score(member) for member in members], kind="stable")[:_MOST_MEMBERS]
    return SurfaceEnsemble(
        members=[members[k] for k in dict.fromkeys([*best, *inner, *needed])],
        two_levels=np.flatnonzero(table.edges.levels == 2),
        span=np.array([rows.x.min(axis=1), rows.x.max(axis=1)]),
        depth=table.edges.depth,
        n=len(rows.y),
        floor=rows.floor,
        offset=rows.offset,
        scale=rows.scale,
        bars=rows.bars,
    )


def _best_frames(table: _Table) -> list[Array]:
    """Switch logarithms on and off, one at a time, for as long as the backtests gain."""
    scores: dict[tuple[float, ...], float] = {}

    def score(side: Array) -> float:
        if tuple(side) not in scores:
            scores[tuple(side)] = min(map(_score, table.members(side, _SCOUTING_TERMS, False)))
        return scores[tuple(side)]

    if not table.sides.any():
        return [table.sides]
    is_x = np.arange(len(table.sides)) < len(table.sides) - 1
    best = min((table.sides * on for on in (0, is_x, ~is_x, 1)), key=score)
    for index in np.flatnonzero(table.sides)[:MOST_COLUMNS]:
        other = best.copy()
        other[index] = table.sides[index] - best[index]
        best = min(best, other, key=score)
    return [np.array(side) for side in sorted(scores, key=scores.__getitem__)[:_BEST_FRAMES]]
