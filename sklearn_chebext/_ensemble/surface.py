"""The ensemble for several columns: polynomials and Gaussian processes, on plain or log axes.

Each end of each column is held out in turn, and a member's weight at a point goes by its errors
at the edges that the point is past. Weights can differ by many powers of ten, so a gradual change
in them would still swap members suddenly. Each handover therefore blends whole predictions.

A choice of axes is an array ``side`` with an entry for each column and then y: 0 for a plain axis,
and for a logarithmic one the side of zero on which the values lie.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._lstsq.samples import prepare_samples
from .._lstsq.target_rows import Bars, TargetRows, profile_at
from .._lstsq.term_series import Backtested, TermSeries, fit_series
from .._polynomial.degree import degree_that_follows
from .._polynomial.pilot import fit_pilot
from .._utils.arrays import EPS, Array, chunks, geometric_mean, trimmed_mean
from .._utils.chebyshev import Terms
from .._utils.holdout import hold_out_edges
from .._utils.predictive import Predictive
from .curve import SHOWN_AT
from .gaussian_process import GaussianProcess, fit_table_process
from .members import LEAST_FACTOR, MATERN, NEAR_ZERO, logarithm

# A weight is 1 / (the error that the fit claims * the backtest's error to this power).
_ERROR_POWER = 2.0
# Noise hides the differences between fits. So inside, a weight also falls by a power of the error
# of single rows held out, which grows by this much with each row, up to a limit.
_EVIDENCE_A_ROW = 0.1
_MOST_EVIDENCE = 30
# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.2
# The shares of two errors in the standard error, beside the members' disagreement. More
# buys coverage with width.
_CLAIMED_SHARE = 0.7
_BACKTEST_SHARE = 0.5
# The degrees of freedom of the error's Student distribution: few, for heavy tails.
_FREEDOM = 3.0
# A logarithm has no value past its zero. So it is held once x is ``NEAR_ZERO`` of the way from the
# zero to the samples, and its members then fade out across this share of that way.
_FADE = 0.5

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

    def hold_off_zero(self, x: Array) -> tuple[Array, Array]:
        """Keep the points short of each logarithm's zero, and say how far that moved each.

        The move is a share of the way from that zero to the nearest sample.
        """
        held = x.copy()
        moved = np.zeros(x.shape[1])
        for column in np.flatnonzero(self.side[:-1]):
            side = self.side[column]
            to_samples = side * np.exp(side * self.centre[column] - self.half[column])
            shortfall = NEAR_ZERO - (x[column] - self.zero[column]) / to_samples
            held[column, shortfall > 0] = self.zero[column] + NEAR_ZERO * to_samples
            moved = np.maximum(moved, shortfall)
        return held, moved

    def plain_y(self, values: Array) -> tuple[Array, Array]:
        """Return values on the plain axis, and the slope of that map."""
        unscaled = self.centre[-1] + self.half[-1] * values
        side = self.side[-1]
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

    @property
    def kind(self) -> str:
        if isinstance(self.fit, TermSeries):
            return f"degree {self.fit.degree}, order {self.fit.order}"
        return MATERN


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
        centre = found.centre.copy()
        error = found.above.copy()
        for column in self.two_levels:
            low, high = self.span[:, column]
            along = (x[column] - low) / (high - low)
            off_level = np.flatnonzero(np.abs(along * (1 - along)) > 1e-12)
            if off_level.size:
                # Predict the same points at each level, and draw the line between the two.
                at_levels = np.tile(x[:, off_level], 2)
                at_levels[column] = np.repeat([low, high], len(off_level))
                at_low, at_high = self._mix(at_levels).centre.reshape(2, -1)
                gap = at_low + along[off_level] * (at_high - at_low) - found.centre[off_level]
                centre[off_level] += gap
                error[off_level] = np.hypot(error[off_level], gap / 2)
        return found._replace(centre=centre, below=error, above=error)

    def _mix(self, x: Array) -> Predictive:
        """Average the members, and estimate that average's error."""
        pieces = []
        for part in chunks(x.shape[1], 1):
            weighings, answers = self._weigh(x[:, part])
            blend = np.zeros((3, answers.shape[2]))
            for share, weight in weighings:
                counts = share != 0
                blend[:, counts] += share[counts] * _average(
                    weight[:, counts], answers[..., counts]
                )
            pieces.append(blend)
        centre, error, noise = self.scale * np.hstack(pieces)
        noise = noise * profile_at(self.bars, x)
        freedom = np.full(len(centre), _FREEDOM)
        noise_freedom = np.full(len(centre), max(self.n / 2, 1))
        return Predictive(self.offset + centre, error, error, noise, freedom, noise_freedom)

    def _weigh(self, x: Array) -> tuple[list[tuple[Array, Array]], Array]:
        """Return the ways to weigh the members, and the members' answers (field, member, point).

        Each way is its share of each point's prediction, and the weights (member, point).
        """
        # How far each point is past each edge, in depths of that edge's backtest: (edge, point).
        low, high = self.span[..., None]
        past = np.maximum(np.array([low - x, x - high]), 0)
        past = (past / self.depth[..., None]).reshape(-1, x.shape[1])
        outside = np.minimum(past.sum(axis=0), 1)

        answers = np.stack([self._answer(member, x, past) for member in self.members], axis=1)
        value, claimed, tested, _, _ = answers
        inner_error = np.array([[member.inner_error] for member in self.members])
        by_claims = -np.log(np.hypot(claimed, inner_error))
        by_claims[~np.isfinite(value)] = -np.inf
        by_edges = by_claims - _ERROR_POWER * np.log(np.hypot(tested, inner_error))
        by_rows = -min(_EVIDENCE_A_ROW * self.n, _MOST_EVIDENCE) * np.log(inner_error)

        # Just past an edge a large backtest error sets in gradually, or it would make a step.
        near_edges = by_claims - _ERROR_POWER * np.log(np.hypot(outside * tested, inner_error))
        ways = self._fade_logarithms([(1 - outside, near_edges + by_rows), (outside, by_edges)], x)
        return [(share, special.softmax(logs, axis=0)) for share, logs in ways], answers

    def _answer(self, member: SurfaceMember, x: Array, past: Array) -> Array:
        """Return a member's value, its claimed, backtest and held errors, and the noise."""
        x, moved = member.axes.hold_off_zero(x)
        value, error = member.fit.predict(member.axes.transform(x))
        value, slope = member.axes.plain_y(value)
        noise = member.fit.noise * np.where(member.is_relative, slope, member.axes.half[-1])

        # On log y, a fit that dives toward zero would claim no error, and seize the weight.
        _, slopes_at_ends = member.axes.plain_y(np.array([-1.0, 1.0]))
        slope = np.maximum(slope, slopes_at_ends.min())
        claimed = slope * error + 1e-3 * self.floor
        # A value that is held may be wrong by its whole size.
        held_error = np.minimum(moved / NEAR_ZERO, 1) * np.abs(value)
        # Each edge's backtest error grows in proportion to the distance past it.
        tested = np.sqrt(member.edge_error.ravel() ** 2 @ past**2)
        return np.array([value, claimed, tested, held_error, np.maximum(noise, self.floor)])

    def _fade_logarithms(
        self, ways: list[tuple[Array, Array]], x: Array
    ) -> list[tuple[Array, Array]]:
        """Past a logarithm's zero, hand each way's share over to the same way without it."""
        sides = np.array([member.axes.side[:-1] for member in self.members])
        for side in np.unique(sides, axis=0):
            is_on_axes = (sides == side).all(axis=1)
            _, moved = self.members[is_on_axes.argmax()].axes.hold_off_zero(x)
            if moved.any():
                gone = np.minimum(moved / _FADE, 1)
                penalty = np.where(is_on_axes, np.inf, 0)[:, None]
                kept = [(share * (1 - gone), logs) for share, logs in ways]
                ways = kept + [(share * gone, logs - penalty) for share, logs in ways]
        return ways

    def describe(self) -> list[tuple[object, ...]]:
        """Return the rows of ``candidates_``, by their weight just past two opposite corners."""
        weighings, _ = self._weigh(self.span.T * SHOWN_AT)
        shares = np.sum([share * weight for share, weight in weighings], axis=0).mean(axis=1)
        rows: list[tuple[object, ...]] = []
        for k in np.argsort(-shares, kind="stable"):
            member = self.members[k]
            on_log_x = bool(member.axes.side[:-1].any())
            on_log_y = bool(member.axes.side[-1])
            error = member.edge_error.mean() * self.scale
            rows.append(("all", member.kind, self.n, on_log_x, on_log_y, error, shares[k]))
        return rows


def _average(weight: Array, answers: Array) -> Array:
    """Return the members' average, its standard error, and the noise."""
    value, claimed, tested, held_error, noise = np.where(weight > 0, answers, 1.0)
    centre = trimmed_mean(value, weight, _TRIM)
    # Flatter weights let lighter members have a say in the disagreement.
    flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
    errors = [
        _CLAIMED_SHARE * geometric_mean(weight, claimed),
        _BACKTEST_SHARE * geometric_mean(weight, tested),
        trimmed_mean(np.abs(value - centre), flatter, 0.05),
        trimmed_mean(held_error, weight, _TRIM),
    ]
    return np.array([centre, np.hypot.reduce(errors), geometric_mean(weight, noise)])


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
    """Return the best few of: no logarithms, those of the columns, that of y, and all."""
    log_sides = table.log_sides
    if not log_sides.any():
        return [log_sides]

    def score(side: Array) -> float:
        return min(map(_score, table.members(side, _SCOUTING_TERMS, with_process=False)))

    is_column = np.arange(len(log_sides)) < len(log_sides) - 1
    choices = np.unique([log_sides * is_on for is_on in (0, is_column, ~is_column, 1)], axis=0)
    return sorted(choices, key=score)[:_BEST_AXES]
