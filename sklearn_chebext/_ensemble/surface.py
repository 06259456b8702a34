"""The ensemble for several columns: polynomials and Gaussian processes, on plain or log axes.

Each end of each column is held out in turn, and a member's weight at a point goes by its errors
at the edges that the point is past. Weights can differ by many powers of ten, so a gradual change
in them would still swap members suddenly. Each handover therefore blends whole predictions.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._lstsq.samples import prepare_samples
from .._lstsq.target_rows import Bars, TargetRows, profile_at
from .._lstsq.term_series import Backtested, TermSeries, fit_series
from .._polynomial.degree import degree_that_follows, fit_pilot
from .._utils.arrays import EPS, Array, chunks, geometric_mean, trimmed_mean
from .._utils.chebyshev import Terms
from .._utils.holdout import EdgeHoldOuts, hold_out_edges
from .._utils.predictive import Predictive
from .curve import SHOWN_AT
from .gaussian_process import GaussianProcess, fit_table_process
from .members import LEAST_FACTOR, MATERN, NEAR_ZERO, logarithm

# A weight is 1 / (the error that the fit claims * the backtest's error²). Noise hides the
# differences between fits. So inside, it also falls by a power of the error of single rows held
# out, which grows by this much with each row, up to a limit.
_EVIDENCE_A_ROW = 0.1
_MOST_EVIDENCE = 30
# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.2
# The factors that turn the claimed and the backtest's error into scales of a Student distribution.
# More buys coverage with width.
_CLAIMED_SHARE = 0.7
_BACKTEST_SHARE = 0.5
# The degrees of freedom of the error's Student distribution: few, for heavy tails.
_DOF = 3.0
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
    """For each column, then y: the zero and side of any logarithm, and the map to [-1, 1].

    ``side`` is 0 for a plain axis, and otherwise the side of the zero on which the values lie.
    """

    zero: Array
    side: Array
    centre: Array
    half: Array

    def transform(self, table: Array) -> Array:
        """Map the first rows of a table of columns and y."""
        rows = list(map(logarithm, table, self.zero, self.side))
        return (np.array(rows) - self.centre[: len(rows), None]) / self.half[: len(rows), None]

    def hold_off_zero(self, x: Array) -> tuple[Array, Array]:
        """Keep the points short of each logarithm's zero, and say how far that moved each.

        The move is a share of the way from that zero to the nearest sample.
        """
        zero, side, centre, half = np.array([self.zero, self.side, self.centre, self.half])[
            :, :-1, None
        ]
        to_samples = side * np.exp(side * centre - half)
        shortfall = np.where(side, NEAR_ZERO - (x - zero) / to_samples, 0)
        held = np.where(shortfall > 0, zero + NEAR_ZERO * to_samples, x)
        return held, shortfall.max(axis=0, initial=0)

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

    def answer(self, x: Array, past: Array, floor: float) -> Array:
        """Return six rows, given how far each point is ``past`` each edge.

        They are the value, the error that the fit claims, that of its backtests at the edges and
        inside, how far the point was moved off a logarithm's zero, and the noise.
        """
        x, moved = self.axes.hold_off_zero(x)
        value, error = self.fit.predict(self.axes.transform(x))
        value, slope = self.axes.plain_y(value)
        noise = self.fit.noise * np.where(self.is_relative, slope, self.axes.half[-1])

        # On log y, a fit that dives toward zero would claim no error, and seize the weight.
        _, slopes_at_ends = self.axes.plain_y(np.array([-1.0, 1.0]))
        claimed = np.maximum(slope, slopes_at_ends.min()) * error + 1e-3 * floor
        # Each backtest's error is scaled by the distance past its edge.
        tested = np.sqrt(self.edge_error.ravel() ** 2 @ past**2)
        scatter = self.inner_error * np.linalg.norm(past, axis=0)
        return np.array([value, claimed, tested, scatter, moved, np.maximum(noise, floor)])


@dataclass(frozen=True)
class SurfaceEnsemble:
    """``span`` is each column's ends, and ``depth`` the mean depth of each held-out edge.

    ``two_levels`` numbers the columns that had only two values. The members' noise is multiplied
    by ``noise_factor``.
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
    noise_factor: float = 1.0

    def predict(self, x: Array) -> Predictive:
        """Return the predictive distribution at the points x, in y's units.

        Two levels cannot tell a line from any other curve. So between them the prediction is the
        line, and its distance from the members' own counts as error.
        """
        centre, error, noise = self._mix(x)
        own_centre = centre.copy()
        for column in self.two_levels:
            low, high = self.span[:, column]
            along = (x[column] - low) / (high - low)
            is_off = np.abs(along * (1 - along)) > 1e-12
            if is_off.any():
                # Predict the same points at each level, and draw the line between the two.
                at_levels = np.tile(x[:, is_off], 2)
                at_levels[column] = np.repeat([low, high], is_off.sum())
                at_low, at_high = self._mix(at_levels)[0].reshape(2, -1)
                gap = at_low + along[is_off] * (at_high - at_low) - own_centre[is_off]
                centre[is_off] += gap
                error[is_off] = np.hypot(error[is_off], gap / 2)
        noise *= self.noise_factor * profile_at(self.bars, x)
        dof = np.outer([_DOF, max(self.n / 2, 1)], np.ones(len(centre)))
        return Predictive(self.offset + centre, error, error, noise, *dof)

    def _mix(self, x: Array) -> Array:
        """Return the members' average, its standard error and the noise, shape (3, point)."""
        blend = np.zeros((3, x.shape[1]))
        for part in chunks(x.shape[1], 1):
            ways, answers = self._weigh(x[:, part])
            for share, logs in ways:
                rows = np.flatnonzero(share)
                if rows.size:
                    weight = special.softmax(logs[:, rows], axis=0)
                    blend[:, part.start + rows] += share[rows] * _average(
                        weight, answers[..., rows]
                    )
        return self.scale * blend

    def _weigh(self, x: Array) -> tuple[list[tuple[Array, Array]], Array]:
        """Return the ways to weigh the members, and the members' answers (field, member, point).

        Each way is its share of each point's prediction, and the log weights (member, point).
        """
        # How far each point is past each edge, in depths of that edge's backtest: (edge, point).
        low, high = self.span[..., None]
        past = np.maximum(np.vstack([low - x, x - high]), 0) / self.depth.reshape(-1, 1)
        outside = np.minimum(past.sum(axis=0), 1)

        answers = np.stack([member.answer(x, past, self.floor) for member in self.members], axis=1)
        value, claimed, tested, _, moved, _ = answers
        inner_error = np.array([[member.inner_error] for member in self.members])
        by_claims = np.where(np.isfinite(value), -np.log(np.hypot(claimed, inner_error)), -np.inf)
        by_rows = -min(_EVIDENCE_A_ROW * self.n, _MOST_EVIDENCE) * np.log(inner_error)
        # Just past an edge a large backtest error sets in gradually, or it would make a step.
        near, far = by_claims - 2 * np.log(np.hypot([outside * tested, tested], inner_error))

        # Past a logarithm's zero, each way hands its share over to the members without one.
        gone = np.minimum(moved.max(axis=0) / _FADE, 1)
        is_on_logs = np.array([[member.axes.side[:-1].any()] for member in self.members])
        ways = []
        for share, logs in ((1 - outside, near + by_rows), (outside, far)):
            ways += [
                (share * (1 - gone), logs),
                (share * gone, np.where(is_on_logs, -np.inf, logs)),
            ]
        return ways, answers

    def describe(self) -> list[tuple[object, ...]]:
        """Return the rows of ``candidates_``, by their weight just past two opposite corners."""
        ways, _ = self._weigh(self.span.T * SHOWN_AT)
        shares = np.sum([special.softmax(logs, axis=0) @ share / 2 for share, logs in ways], axis=0)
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
    value, _, _, _, moved, _ = answers = np.where(weight > 0, answers, 1.0)
    claimed, tested, scatter, noise = (geometric_mean(weight, answers[k]) for k in (1, 2, 3, 5))
    centre = trimmed_mean(value, weight, _TRIM)
    # A row held out at an edge is missed by its scatter too, as one held out inside is. The noise
    # covers that, and it does not grow with distance. Only the excess is the surface's own error.
    excess = np.sqrt(np.maximum(tested**2 - scatter**2, 0))
    # Flatter weights let lighter members have a say in the disagreement.
    flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
    disagreement = trimmed_mean(np.abs(value - centre), flatter, 0.05)
    # A value that is held short of a logarithm's zero may be wrong by its whole size.
    held = trimmed_mean(np.minimum(moved / NEAR_ZERO, 1) * np.abs(value), weight, _TRIM)
    # These are estimates of one error, and not parts of it that add up. So take the largest.
    errors = [_CLAIMED_SHARE * claimed, _BACKTEST_SHARE * excess, disagreement, held]
    return np.array([centre, np.max(errors, axis=0), noise])


def fit_surface(rows: TargetRows, x_zeros: list[float | None] | None = None) -> SurfaceEnsemble:
    """Logarithms are tried if ``x_zeros`` says where each column's 0 is."""
    edges = hold_out_edges(rows.x)
    choices = _possible_axes(rows, x_zeros, edges.levels)

    # Scout the choices of axes with small polynomials. The best get all kinds of member. Plain
    # axes keep at least their best scout, since only they give a value past a logarithm's zero.
    members = []
    if len(choices) > _BEST_AXES:
        scouts = [min(_fit_members(rows, edges, axes, True), key=_score) for axes in choices]
        scouts.sort(key=_score)
        choices = [scout.axes for scout in scouts[:_BEST_AXES]]
        members = [scout for scout in scouts[_BEST_AXES:] if not scout.axes.side.any()]
    for axes in choices:
        members += _fit_members(rows, edges, axes, False)

    # Keep the best overall, the best inside, every smoother, and the best on plain axes.
    members.sort(key=_score)
    inner_errors = [member.inner_error for member in members]
    best_inside = np.argsort(inner_errors, kind="stable")[: _MOST_MEMBERS // 3]
    best_plain = np.argmin([member.axes.side.any() for member in members])
    kept = [
        member
        for k, member in enumerate(members)
        if k < _MOST_MEMBERS or k in best_inside or member.kind == MATERN or k == best_plain
    ]
    ensemble = SurfaceEnsemble(
        members=kept,
        two_levels=np.flatnonzero(edges.levels == 2),
        span=np.array([rows.x.min(axis=1), rows.x.max(axis=1)]),
        depth=edges.depth,
        n=len(rows.y),
        floor=rows.floor,
        offset=rows.offset,
        scale=rows.scale,
        bars=rows.bars,
    )
    return replace(ensemble, noise_factor=_noise_factor(ensemble, rows))


def _noise_factor(ensemble: SurfaceEnsemble, rows: TargetRows) -> float:
    """Return how much more the repeats at one x scatter than the members' noise says.

    The members see only the means. Those may be much smoother than their repeats, as when the same
    subjects are measured at each x. The two variances are pooled by their degrees of freedom.
    """
    if not rows.pure_error:
        return 1.0
    _, _, noise = ensemble._mix(rows.x[:, :_PROBED_ROWS]) / ensemble.scale
    squares = rows.pure_error / np.mean(noise**2) + len(rows.y)
    return float(np.sqrt(np.fmax(squares / rows.n, 1)))


def _score(member: SurfaceMember) -> float:
    """Lower is better. The edges count twice as much as the inside."""
    return np.log(member.edge_error).mean() + np.log(member.inner_error) / 2


def _possible_axes(
    rows: TargetRows, x_zeros: list[float | None] | None, levels: Array
) -> list[Axes]:
    """List the axes with no logarithms, those of the columns, that of y, and all."""
    table = np.vstack([rows.x, rows.y])
    zero = np.full(len(table), np.nan)
    if x_zeros:
        zero[:] = np.array([*x_zeros, -rows.offset / rows.scale], float)

    # An axis may be logarithmic if its values keep to one side of zero and span a wide factor. A
    # column also needs more than two levels.
    sign = np.sign(table[:, 0] - zero)
    sizes = sign * (table.T - zero)
    nearest = sizes.min(axis=0)
    is_wide = (nearest > 1e-13) & (sizes.max(axis=0) > LEAST_FACTOR * nearest)
    log_sides = np.where(is_wide & np.append(levels > 2, True), sign, 0)

    choices = []
    is_column = np.arange(len(table)) < len(levels)
    for side in np.unique([log_sides * is_on for is_on in (0, is_column, ~is_column, 1)], axis=0):
        mapped = np.array(list(map(logarithm, table, zero, side)))
        half = np.ptp(mapped, axis=1) / 2
        centre = mapped.min(axis=1) + half
        choices.append(Axes(np.nan_to_num(zero), side, centre, np.where(half > 0, half, 1.0)))
    return choices


def _fit_members(
    rows: TargetRows, edges: EdgeHoldOuts, axes: Axes, is_scouting: bool
) -> list[SurfaceMember]:
    """Make the members on one choice of axes, with their backtests' errors on plain y."""
    mapped = axes.transform(np.vstack([rows.x, rows.y]))
    y = mapped[-1]
    weight = rows.weight
    is_relative = bool(axes.side[-1]) and rows.bars is None
    if axes.side[-1] and not is_relative:  # stated bars are in y's units
        weight = weight * (rows.y - axes.zero[-1]) ** 2
    between = axes.transform(np.array([_between_levels(column) for column in rows.x]))

    def mean_error(held: Array, residual: Array, otherwise: float) -> float:
        held = held[: len(residual)]  # a Gaussian process sees only the first rows
        predicted, _ = axes.plain_y(y[held] - residual)
        error = rows.weight[held] @ np.abs(predicted - rows.y[held]) / rows.weight[held].sum()
        return float(np.nan_to_num(error + rows.floor, nan=otherwise))

    members = []
    for fit, alone, by_edge in _backtests(mapped[:-1], y, weight, edges, is_scouting):
        inner_error = mean_error(np.arange(len(y)), alone, np.inf)
        # A row that is left out leaves others at its levels, so it says nothing of what a
        # polynomial does between them. Its own standard error there does.
        if isinstance(fit, TermSeries):
            value, error = fit.predict(between)
            _, slope = axes.plain_y(np.clip(value, -1, 1))
            inner_error = max(inner_error, float(np.mean(slope * error)))

        # An edge that could not be tested is given the inner error. A few rows may be hit by luck,
        # so add the standard error of their mean.
        edge_error = np.full(edges.depth.shape, inner_error)
        for place, held, residual in zip(edges.places, edges.rows, by_edge, strict=True):
            luck = inner_error / np.sqrt(len(held))
            edge_error[place] = np.hypot(mean_error(held, residual, inner_error), luck)
        members.append(SurfaceMember(axes, fit, is_relative, inner_error, edge_error))
    return members


def _between_levels(column: Array) -> Array:
    """Move the first rows halfway to a neighbouring level, if there are more than two levels."""
    levels = np.unique(column)
    first = column[:_PROBED_ROWS]
    below = np.searchsorted(levels[:-2], first)
    return (levels[below] + levels[below + 1]) / 2 if len(levels) > 2 else first


def _backtests(
    x: Array, y: Array, weight: Array, edges: EdgeHoldOuts, is_scouting: bool
) -> list[Backtested]:
    """Fit and backtest polynomials and, unless scouting, a Gaussian process."""
    n_columns, n_rows = x.shape
    series = partial(fit_series, x, y, weight, edges.rows)
    if x.shape == (1, 2):
        # Two points give their line. Nothing can test it, so it takes the constant's errors.
        constant, *_ = tested = series(1, 1, edges.caps)
        return [constant._replace(fit=replace(tested[-1].fit, noise=constant.fit.noise))]

    # Fit each affordable degree, for each order: the most columns that share one term.
    most_terms = _SCOUTING_TERMS if is_scouting else _MOST_TERMS
    affordable = min(most_terms, n_rows / _ROWS_A_TERM)
    tested = []
    for order in range(1, min(n_columns, 3) + 1):
        degree = min(Terms(n_columns, order).highest_degree(affordable), _HIGHEST_DEGREE)
        if order == 1:
            # A plane is worth trying even if it has more terms than the rows can afford.
            is_possible = n_columns + 2 <= min(n_rows, 4 * most_terms)
            tested += series(order, max(degree, int(is_possible)), edges.caps)
        elif degree >= order:
            tested += series(order, degree, edges.caps)[order:]  # lower degrees are of lower order
    if is_scouting:
        return tested

    # Add the sum of one polynomial for each column, with the degree that the column needs.
    samples = prepare_samples(x, y[None], weight, np.array([EPS]), EPS)
    (degree,), (caps,) = degree_that_follows(fit_pilot(samples))
    if caps is not None:
        tested += series(1, degree, np.minimum(caps, edges.caps))[-1:]
    some = slice(_PROCESS_ROWS)
    return [*tested, fit_table_process(x[:, some], y[some], weight[some], edges.rows)]
