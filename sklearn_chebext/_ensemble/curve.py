"""Mix the members of a curve's ensemble at each point, and say how far the result may be off."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, chunks
from .members import MATERN, Member, answer
from .predictive import Bars, Predictive, geometric_mean, profile_at, trimmed_mean

# How much the spread of a member's ratios counts against it, beside its standard error.
_SPREAD_SHARE = 2.0
# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.32
# Errors past an edge have tails about as heavy as Student's with these degrees of freedom.
EDGE_FREEDOM = 2.0
# The standard error past an edge has three parts, fitted for a narrow 90% interval on real curves.
# Raising a share, or _SURPRISE, buys coverage with width. First, what the members claim:
_CLAIMED_SHARE = 0.6
# Then the backtest's error, times these powers of the distance and of the members' rows:
_BACKTEST_SHARE, _BACKTEST_POWERS = 2.45, np.array([0.345, -0.56])
# Last, claims and disagreement that are large beside the backtest's error foretell a change of
# shape. The powers are of their product, that error, the noise, the distance and the rows.
_SURPRISE, _SURPRISE_POWERS = 0.795, np.array([0.745, -0.55, 0.245, -1.67, -0.895])
# Those two set in over _ONSET spans, and the last counts distances below _NEAR alike.
_ONSET, _NEAR, _DISAGREEMENT_TRIM = 0.0055, 0.025, 0.1
BACKTESTED_SPANS = (0.08, 0.2)
"""Between these distances, many rows cease to be a reason for trust."""
_FAR_ROWS = 20
# One backtest of a random walk may be lucky, so this share of its drift is a floor.
_WANDER_SHARE = 0.9
# Beyond this log of the rows' nearest distance from x = 0, a fit on log x fades as x does.
_FADE_FROM = 3.0
# Inside, the edge's members take over across this share of the half-width, or the last step.
_HANDOVER = 0.06
# Inside, the standard error's share of the disagreement.
_INSIDE_SHARE = 1.5
# Weights are reported this far past an edge, in half-widths.
SHOWN_AT = 1.08


@dataclass(frozen=True)
class CurveEnsemble:
    """Members on the scaled y. ``x`` is the rows', and ``freedom`` that of the noise.

    ``wander`` is the variance that a random walk in the data gains over a unit of x.
    """

    left: list[Member]
    inside: list[Member]
    right: list[Member]
    x: Array
    floor: float
    freedom: float
    wander: float
    offset: float
    scale: float
    bars: Bars | None

    def predict(self, x: Array) -> Predictive:
        """Return the predictive distribution, in y's units."""
        parts = chunks(x.shape[1], 32)
        centre, error, noise, freedom = np.hstack([self._mix(x[0, part]) for part in parts])
        noise = self.scale * (noise * profile_at(self.bars, x))
        noise_freedom = np.full(len(centre), float(self.freedom))
        centre = self.offset + self.scale * centre
        return Predictive(centre, self.scale * error, noise, freedom, noise_freedom)

    def describe(self) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = []
        places = np.array([-SHOWN_AT]), self.x, np.array([SHOWN_AT])
        groups = self.left, self.inside, self.right
        for side, group, at in zip(("left", "inside", "right"), groups, places, strict=True):
            shares = weigh(group, at, self.floor)[0].mean(axis=1)
            for k in np.argsort(-shares, kind="stable"):
                member, error = group[k], group[k].error * self.scale
                logs = bool(member.frame.x_side), bool(member.frame.y_side)
                rows.append((side, member.kind, member.n_rows, *logs, error, shares[k]))
        return rows

    def _mix(self, x: Array) -> Array:
        rows, tables = self.x, np.zeros((4, len(x)))
        inner = np.ones(len(x))
        for side, edge, step in (
            (-1, rows[0], rows[1] - rows[0]),
            (1, rows[-1], rows[-1] - rows[-2]),
        ):
            half = (rows[-1] - rows[0]) / 2
            tenth = abs(rows[::-side][max(len(rows) // 10, 1)] - edge)
            width = min(max(min(_HANDOVER * half, tenth), step), half / 2)
            along = np.clip(1 + side * (x - edge) / width, 0, 1)
            share = along**2 * (3 - 2 * along)
            if (near := share > 0).any():
                tables[:, near] += share[near] * self._at_edge(side, x[near])
            inner -= share
        if (near := inner > 0).any():
            tables[:, near] += inner[near] * self._inside(x[near])
        return tables

    def _at_edge(self, side: int, x: Array) -> Array:
        members, rows = self.left if side < 0 else self.right, self.x
        weight, (value, error, spread, noise) = weigh(members, x, self.floor)
        centre = trimmed_mean(value, weight, _TRIM)
        flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
        disagreement = trimmed_mean(np.abs(value - centre), flatter, _DISAGREEMENT_TRIM)
        errors, distances, counts = (
            np.array([[getattr(c, name)] for c in members])
            for name in ("error", "distance", "n_rows")
        )
        measures = np.hypot(error, spread), errors + self.floor, distances, noise, counts
        claimed, backtest, reach, noise, count = (
            geometric_mean(weight, measure) for measure in measures
        )
        count = np.minimum(count, len(rows))
        past = np.maximum(side * (x - rows[-(side > 0)]), 0)
        spans = past / (rows[-1] - rows[0])
        count *= np.minimum(_FAR_ROWS / count, 1) ** np.interp(spans, BACKTESTED_SPANS, (0, 1))
        # On the scaled y, whose range is 2.
        logs = np.log([claimed * disagreement + 1e-300, backtest, noise, spans + _NEAR, count])
        surprise = _SURPRISE * np.exp(_SURPRISE_POWERS @ logs)
        tested = (
            _BACKTEST_SHARE * backtest * np.exp(_BACKTEST_POWERS @ np.log([past / reach, count]))
        )
        uncertainty = np.hypot(
            _CLAIMED_SHARE * claimed, np.hypot(tested, surprise) * spans / (spans + _ONSET)
        )
        uncertainty = np.maximum(uncertainty, _WANDER_SHARE * np.sqrt(self.wander * past))
        return np.array([centre, uncertainty, noise, np.full(len(x), EDGE_FREEDOM)])

    def _inside(self, x: Array) -> Array:
        members = self.inside
        weight, (value, error, spread, noise) = weigh(members, x, self.floor)
        centre = (weight * value).sum(axis=0)
        disagreement = (weight * (np.abs(value - centre) + spread)).sum(axis=0)
        uncertainty = np.hypot((weight * error).sum(axis=0), _INSIDE_SHARE * disagreement)
        in_gap = 0 * x
        if (smoother := members[-1]).kind == MATERN:
            # In a gap, a fit that is exact on both sides may still be wrong, as the smoother knows.
            rows, places = (smoother.frame.place(points) for points in (self.x, x))
            after = np.clip(np.searchsorted(rows, places), 1, len(rows) - 1)
            distance = np.minimum(places - rows[after - 1], rows[after] - places)
            in_gap = np.clip(
                distance / np.quantile(np.diff(rows), 0.75, method="lower") - 0.5, 0, 1
            )
            uncertainty = np.hypot(uncertainty, in_gap * np.hypot(error[-1], value[-1] - centre))
        freedom = 1 / (in_gap / EDGE_FREEDOM + (1 - in_gap) / min(self.freedom, len(self.x)))
        return np.array([centre, uncertainty, geometric_mean(weight, noise), freedom])


def weigh(members: list[Member], x: Array, floor: float) -> tuple[Array, Array]:
    """Return the weights (member, point), and the answers (field, member, point)."""
    answers = np.array([answer(c.frame, c.fit, x, c.is_relative, c.least_slope) for c in members])
    value, error, spread, noise = answers = answers.transpose(1, 0, 2)
    np.maximum(noise, floor, out=noise)
    claimed = np.hypot(error, _SPREAD_SHARE * spread) + 1e-3 * floor
    logs = np.array([c.log_weight for c in members])[:, None] - np.log(claimed)
    for row, frame in zip(logs, (c.frame for c in members), strict=True):
        if frame.x_side:  # fade out before the zero, where the logarithm ends
            past = np.maximum(-frame.x_side * frame.place(x) - 1, 0) * frame.half
            row -= np.maximum(past - _FADE_FROM, 0)
    is_usable = np.isfinite(logs) & np.isfinite(value)
    logs = np.where(is_usable, logs, -np.inf)
    weight = np.where(is_usable, np.exp(logs - logs.max(axis=0)), 0)
    return weight / weight.sum(axis=0), np.where(is_usable, answers, floor)
