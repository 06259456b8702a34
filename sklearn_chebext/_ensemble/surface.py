"""The ensemble for several columns: polynomials and Gaussian processes, on plain or log axes.

Each end of each column is held out in turn, and a member's weight at a point goes by its errors
at the edges that the point is past. Weights can differ by many powers of ten, so a gradual change
in them would still swap members suddenly. Each handover therefore blends whole predictions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._lstsq.target_rows import Bars, profile_at
from .._lstsq.term_series import TermSeries
from .._utils.arrays import Array, chunks, geometric_mean, trimmed_mean
from .._utils.predictive import Predictive
from .curve import SHOWN_AT
from .gaussian_process import GaussianProcess
from .members import MATERN, logarithm

# A weight falls by these powers of the backtest's error and of the error that the fit claims.
# Higher ones average less.
_ERROR_POWER = 2.0
_CLAIM_POWER = 1.0
# Noise hides the differences between fits. So inside, a weight also falls by a power of the error
# of single rows held out, which grows by this much with each row, up to a limit.
_EVIDENCE_A_ROW = 0.1
_MOST_EVIDENCE = 30
# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.2
# The shares of three errors in the standard error. More buys coverage with width.
_CLAIMED_SHARE = 0.7
_BACKTEST_SHARE = 0.5
_DISAGREEMENT_SHARE = 1.0
# The degrees of freedom of the error's Student distribution: few, for heavy tails.
_FREEDOM = 3.0
# A logarithm has no value past its zero. So it is held once x is this share of the way from the
# zero to the samples, and its members then fade out across the second share of that way.
_NEAR_ZERO = 0.02
_FADE = 0.5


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
            shortfall = _NEAR_ZERO - (x[column] - self.zero[column]) / to_samples
            held[column, shortfall > 0] = self.zero[column] + _NEAR_ZERO * to_samples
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
        by_claims = -_CLAIM_POWER * np.log(np.hypot(claimed, inner_error))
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
        if member.is_relative:
            noise = member.fit.noise * slope
        else:
            noise = member.fit.noise * (member.axes.half[-1] + 0 * slope)

        # On log y, a fit that dives toward zero would claim no error, and seize the weight.
        _, slopes_at_ends = member.axes.plain_y(np.array([-1.0, 1.0]))
        slope = np.maximum(slope, slopes_at_ends.min())
        claimed = slope * error + 1e-3 * self.floor
        # A value that is held may be wrong by its whole size.
        held_error = np.minimum(moved / _NEAR_ZERO, 1) * np.abs(value)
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
        _DISAGREEMENT_SHARE * trimmed_mean(np.abs(value - centre), flatter, 0.05),
        trimmed_mean(held_error, weight, _TRIM),
    ]
    return np.array([centre, np.hypot.reduce(errors), geometric_mean(weight, noise)])
