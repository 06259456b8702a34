"""Fit the ensemble for several columns: choose the axes, fit on them, and keep the best members.

A choice of axes is an array ``side`` with an entry for each column and then y: 0 for a plain axis,
and for a logarithmic one the side of zero on which the values lie.
"""

from dataclasses import replace

import numpy as np

from .._lstsq.samples import prepare_samples
from .._lstsq.target_rows import TargetRows
from .._lstsq.term_series import Backtested, TermSeries, fit_series
from .._polynomial.degree import degree_that_follows
from .._polynomial.pilot import fit_pilot
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .._utils.holdout import MOST_COLUMNS, hold_out_edges
from .members import LEAST_FACTOR, MATERN
from .process_fitting import fit_table_process
from .surface import Axes, SurfaceEnsemble, SurfaceMember

# More terms, rows and members gain accuracy on large tables, for time and saved size.
_MOST_TERMS = 300
_HIGHEST_DEGREE = 14
_PROCESS_ROWS = 600
_MOST_MEMBERS = 10
# Choices of axes are compared with this few terms, and so many of the best are fitted in full.
_SCOUTING_TERMS = 70
_BEST_AXES = 2
# So many rows are enough to average a fit's standard error over.
_PROBED_ROWS = 128
# A polynomial needs this many rows a term.
_ROWS_A_TERM = 2.5


def fit_surface(rows: TargetRows, x_zeros: list[float | None] | None = None) -> SurfaceEnsemble:
    """Logarithms are tried if ``x_zeros`` says where each column's 0 is."""
    y_zero = None if x_zeros is None else -rows.offset / rows.scale
    table = _Table(rows, [*(x_zeros or [None] * len(rows.x)), y_zero])
    choices = _best_axes(table)
    members = []
    for side in choices:
        members += table.members(side, _MOST_TERMS, with_process=True)
    if all(side.any() for side in choices):
        # A point may lie past a logarithm's zero, where only a member on plain axes has a value.
        plain = table.members(0 * table.log_sides, _SCOUTING_TERMS, with_process=False)
        members.append(min(plain, key=_score))
    return SurfaceEnsemble(
        members=_worth_keeping(members),
        two_levels=np.flatnonzero(table.edges.levels == 2),
        span=np.array([rows.x.min(axis=1), rows.x.max(axis=1)]),
        depth=table.edges.depth,
        n=len(rows.y),
        floor=rows.floor,
        offset=rows.offset,
        scale=rows.scale,
        bars=rows.bars,
    )


class _Table:
    """The rows, their held-out edges, and the fits to them on given axes."""

    def __init__(self, rows: TargetRows, zeros: list[float | None]) -> None:
        self.rows = rows
        self.values = np.vstack([rows.x, rows.y])  # (each column and then y, row)
        self.zero = np.array([np.nan if zero is None else zero for zero in zeros])
        self.edges = hold_out_edges(rows.x)
        self.between = _between_levels(rows.x[:, :_PROBED_ROWS], rows.x)

        # An axis may be logarithmic if its values keep to one side of zero and span a wide
        # factor. A column also needs more than two levels.
        gaps = self.values - self.zero[:, None]
        side = np.sign(gaps[:, 0])
        sizes = np.abs(gaps)
        is_one_sided = np.all(side[:, None] * gaps > 1e-13, axis=1)
        is_wide = sizes.max(axis=1) > LEAST_FACTOR * sizes.min(axis=1)
        has_levels = np.append(self.edges.levels > 2, True)
        self.log_sides = np.where(is_one_sided & is_wide & has_levels, side, 0)

    def axes(self, side: Array) -> Axes:
        """Return the axes that take the chosen logarithms, and then map the rows to [-1, 1]."""
        axes = Axes(zero=np.nan_to_num(self.zero), side=side, centre=0 * side, half=1 + 0 * side)
        mapped = axes.transform(self.values)
        half = np.ptp(mapped, axis=1) / 2
        return replace(axes, centre=mapped.min(axis=1) + half, half=np.where(half > 0, half, 1.0))

    def members(self, side: Array, most_terms: int, *, with_process: bool) -> list[SurfaceMember]:
        """Fit and backtest polynomials, and perhaps a Gaussian process, on one choice of axes."""
        axes = self.axes(side)
        mapped = axes.transform(self.values)
        x = mapped[:-1]
        y = mapped[-1]
        weight = self.rows.weight
        is_relative = bool(side[-1]) and self.rows.bars is None
        if side[-1] and not is_relative:  # stated bars are in y's units
            weight = weight * (self.values[-1] - self.zero[-1]) ** 2

        tested = self._polynomials(x, y, weight, most_terms)
        if len(y) == 2 and len(x) == 1:
            # Two points give their line. Nothing can test it, so it takes the constant's errors.
            constant = tested[0]
            line = fit_series(x, y, weight, [], 1, 1, self.edges.caps)[-1]
            tested = [constant._replace(fit=replace(line.fit, noise=constant.fit.noise))]
        elif with_process:
            tested += self._by_column(x, y, weight)
            some = slice(_PROCESS_ROWS)
            tested.append(fit_table_process(x[:, some], y[some], weight[some], self.edges.rows))
        return [self._member(axes, x, y, backtest, is_relative) for backtest in tested]

    def _polynomials(self, x: Array, y: Array, weight: Array, most_terms: int) -> list[Backtested]:
        """Fit each affordable degree, for each order: the most columns that share one term."""
        n_columns = len(x)
        affordable_terms = min(most_terms, len(y) / _ROWS_A_TERM)
        tested = []
        for order in range(1, min(n_columns, 3) + 1):
            degree = min(Terms(n_columns, order).highest_degree(affordable_terms), _HIGHEST_DEGREE)
            if order == 1:
                # A plane is worth trying even if it has more terms than the rows can afford.
                plane_is_possible = n_columns + 2 <= min(len(y), 4 * most_terms)
                degree = max(degree, 1 if plane_is_possible else 0)
                tested += fit_series(x, y, weight, self.edges.rows, order, degree, self.edges.caps)
            elif degree >= order:
                fits = fit_series(x, y, weight, self.edges.rows, order, degree, self.edges.caps)
                tested += fits[order:]  # lower degrees repeat the fits of a lower order
        return tested

    def _by_column(self, x: Array, y: Array, weight: Array) -> list[Backtested]:
        """Fit the additive polynomial that gives each column the degree that it needs."""
        samples = prepare_samples(x, y[None], weight, np.array([EPS]), EPS)
        (degree,), (caps,) = degree_that_follows(fit_pilot(samples))
        if caps is None:
            return []
        return fit_series(
            x, y, weight, self.edges.rows, 1, degree, np.minimum(caps, self.edges.caps)
        )[-1:]

    def _member(
        self, axes: Axes, x: Array, y: Array, tested: Backtested, is_relative: bool
    ) -> SurfaceMember:
        def mean_error(rows: Array, residual: Array) -> float:
            """Return the mean miss on plain y, or NaN if no row was tested."""
            rows = rows[: len(residual)]  # a Gaussian process sees only the first rows
            if not len(rows):
                return np.nan
            predicted, _ = axes.plain_y(y[rows] - residual)
            missed = np.abs(predicted - self.values[-1, rows])
            return float(np.average(missed, weights=self.rows.weight[rows]) + self.rows.floor)

        inner_error = float(np.nan_to_num(mean_error(np.arange(len(y)), tested.alone), nan=np.inf))
        # A row that is left out leaves others at its levels, so it says nothing of what a
        # polynomial does between them. Its own standard error there does.
        if isinstance(tested.fit, TermSeries):
            value, error = tested.fit.predict(axes.transform(self.between))
            _, slope = axes.plain_y(np.clip(value, -1, 1))
            inner_error = max(inner_error, float(np.mean(slope * error)))

        # An edge that could not be tested is given the inner error.
        edge_error = np.full(self.edges.depth.shape, inner_error)
        backtests = zip(self.edges.places, self.edges.rows, tested.by_edge, strict=True)
        for place, rows, residual in backtests:
            error = np.nan_to_num(mean_error(rows, residual), nan=inner_error)
            # A few rows may be hit by luck, so add the standard error of their mean.
            edge_error[place] = np.hypot(error, inner_error / np.sqrt(len(rows)))
        return SurfaceMember(axes, tested.fit, is_relative, inner_error, edge_error)


def _between_levels(points: Array, x: Array) -> Array:
    """Move each point halfway to a neighbouring level, in each column of more than two levels."""
    moved = points.copy()
    for column, values in enumerate(x):
        levels = np.unique(values)
        if len(levels) > 2:
            below = np.minimum(np.searchsorted(levels, points[column]), len(levels) - 2)
            moved[column] = (levels[below] + levels[below + 1]) / 2
    return moved


def _score(member: SurfaceMember) -> float:
    """Lower is better. The edges count twice as much as the inside."""
    return float(np.log(member.edge_error).mean() + np.log(member.inner_error) / 2)


def _worth_keeping(members: list[SurfaceMember]) -> list[SurfaceMember]:
    """Keep the best overall, the best inside, every smoother, and the best on plain axes."""
    scores = [_score(member) for member in members]
    inner_errors = [member.inner_error for member in members]
    best = np.argsort(scores, kind="stable")[:_MOST_MEMBERS]
    best_inside = np.argsort(inner_errors, kind="stable")[: _MOST_MEMBERS // 3]
    smoothers = [k for k, member in enumerate(members) if member.kind == MATERN]
    plain = [k for k, member in enumerate(members) if not member.axes.side.any()]
    best_plain = min(plain, key=lambda k: scores[k])
    return [members[k] for k in dict.fromkeys([*best, *best_inside, *smoothers, best_plain])]


def _best_axes(table: _Table) -> list[Array]:
    """Return the best few choices of axes, by a greedy search with small polynomials."""
    log_sides = table.log_sides
    if not log_sides.any():
        return [log_sides]
    scores: dict[tuple[float, ...], float] = {}

    def score(side: Array) -> float:
        if tuple(side) not in scores:
            members = table.members(side, _SCOUTING_TERMS, with_process=False)
            scores[tuple(side)] = min(map(_score, members))
        return scores[tuple(side)]

    # Start from the best of no logarithms, those of the columns, that of y, and all.
    is_column = np.arange(len(log_sides)) < len(log_sides) - 1
    best = min((log_sides * is_on for is_on in (0, is_column, ~is_column, 1)), key=score)
    # Then switch each logarithm in turn, and keep the switch if the backtests gain.
    for index in np.flatnonzero(log_sides)[:MOST_COLUMNS]:
        switched = best.copy()
        switched[index] = log_sides[index] - best[index]
        best = min(best, switched, key=score)
    ranking = sorted(scores, key=lambda side: scores[side])
    return [np.array(side) for side in ranking[:_BEST_AXES]]
