"""The pool for several columns: polynomials and Gaussian processes, on plain or log axes.

Each face of the box is held out in turn, and a candidate's
weight at a point goes by its errors on the faces that the point is past.
"""

from typing import TypedDict, cast

import numpy as np

from .. import Array, chebyshev
from ..estimate.faces import MOST_COLUMNS, TermFit, Tested, find_faces, fit_series, predict_series
from ..estimate.scatter import Bars, Belief, profile_at
from ..rational.ensemble import trimmed_mean
from ..terms import Terms
from .building import LEAST_FACTOR
from .candidates import logarithm
from .digest import Digest
from .kriging import Kriging, fit_kriging, predict_kriging
from .mixing import geometric_mean

# More terms, rows and members gain accuracy on large tables, for time and saved size.
_MOST_TERMS, _HIGHEST_DEGREE, _KRIGING_ROWS, _MOST_MEMBERS = 300, 14, 600, 10
# Axes are compared with this few terms, and so many of the best are fitted in full.
_SCOUTING_TERMS, _BEST_FRAMES = 70, 2
# A polynomial needs this many rows a term.
_ROWS_A_TERM = 2.5
# Powers in a weight, of the backtest's error and of the fit's own: higher ones average less.
_ERROR_POWER, _CLAIM_POWER = 2.0, 1.0
# Noise hides the differences between fits, so inside, a row's worth of evidence counts this much.
_EVIDENCE_A_ROW = 0.1
_TRIM = 0.2
# The doubt's shares of the claimed errors, the backtest's, and disagreement: width for coverage.
_CLAIMED_SHARE, _BACKTEST_SHARE, _DISAGREEMENT_SHARE = 0.7, 0.5, 1.0
_FREEDOM = 3.0


class Axes(TypedDict):
    """For each column, then y: the zero and side of any logarithm, and the map to [-1, 1]."""

    zero: Array
    side: Array
    centre: Array
    half: Array


class Member(TypedDict):
    """``inner_error`` is that of single rows held out, and ``face_error`` is (side, column)."""

    axes: Axes
    fit: TermFit | Kriging
    is_relative: bool
    inner_error: float
    face_error: Array


class SurfacePool(TypedDict):
    """``span`` is each column's ends, and ``depth`` the mean depth of each face."""

    members: list[Member]
    span: Array
    depth: Array
    n: int
    floor: float
    offset: float
    scale: float
    bars: Bars | None


def _transformed(axes: Axes, table: Array) -> Array:
    """Map the first rows of a table of columns and y."""
    rows = [logarithm(*own) for own in zip(table, axes["zero"], axes["side"], strict=False)]
    return (np.array(rows) - axes["centre"][: len(rows), None]) / axes["half"][: len(rows), None]


def _plain_y(axes: Axes, values: Array) -> tuple[Array, Array]:
    """Return values on the plain axis, and the slope of that map."""
    own, side = axes["centre"][-1] + axes["half"][-1] * values, axes["side"][-1]
    if not side:
        return own, np.full(values.shape, axes["half"][-1])
    size = np.exp(side * own)
    return axes["zero"][-1] + side * size, axes["half"][-1] * size


class _Table:
    """The rows, their faces, and the fits to them on given axes."""

    def __init__(self, rows: Digest, zeros: list[float | None]) -> None:
        self.rows, self.table = rows, np.vstack([rows["x"], rows["y"]])
        x, self.zero = rows["x"], np.array([np.nan if own is None else own for own in zeros])
        gaps = self.table - self.zero[:, None]
        side, sizes = np.sign(gaps[:, 0]), np.abs(gaps)
        self.faces = find_faces(x)
        levels = np.append(self.faces.levels, 3)
        is_clear = np.all(side[:, None] * gaps > 1e-13, axis=1) & (levels > 2)
        self.sides = np.where(
            is_clear & (sizes.max(axis=1) > LEAST_FACTOR * sizes.min(axis=1)), side, 0
        )

    def axes(self, side: Array) -> Axes:
        axes = Axes(zero=np.nan_to_num(self.zero), side=side, centre=0 * side, half=1 + 0 * side)
        own = _transformed(axes, self.table)
        half = np.ptp(own, axis=1) / 2
        return axes | {"centre": own.min(axis=1) + half, "half": np.where(half > 0, half, 1.0)}

    def members(self, side: Array, most_terms: int, with_kriging: bool) -> list[Member]:
        axes, weight = self.axes(side), self.rows["weight"]
        table = _transformed(axes, self.table)
        x, y = table[:-1], table[-1]
        is_relative = bool(side[-1]) and self.rows["bars"] is None
        if side[-1] and not is_relative:  # stated bars are in y's units
            weight = weight * (self.table[-1] - self.zero[-1]) ** 2
        room, tested = min(most_terms, len(y) / _ROWS_A_TERM), []
        for order in range(1, min(len(x), 3) + 1):
            terms = Terms(len(x), order)
            top = min(terms.highest_degree(room), _HIGHEST_DEGREE)
            top = max(top, int(order == 1 and len(x) + 2 < min(len(y), 4 * most_terms)))
            if order == 1 or top >= order:
                fits = fit_series(x, y, weight, self.faces.rows, order, top, self.faces.caps)
                tested += fits[order * (order > 1) :]
        if len(y) == 2 and len(x) == 1:  # two points mean their line, which nothing can test
            line = fit_series(x, y, weight, [], 1, 1, self.faces.caps)[-1]
            tested = [tested[0]._replace(fit=line.fit | {"noise": tested[0].fit["noise"]})]
        elif with_kriging:
            some = slice(_KRIGING_ROWS)
            tested.append(fit_kriging(x[:, some], y[some], weight[some], self.faces.rows))
        return [self._member(axes, y, own, is_relative) for own in tested]

    def _member(self, axes: Axes, y: Array, tested: Tested, is_relative: bool) -> Member:
        def error(rows: Array, residual: Array) -> float:
            rows, floor = rows[: len(residual)], self.rows["floor"]
            missed = np.abs(_plain_y(axes, y[rows] - residual)[0] - self.table[-1, rows])
            mean = np.average(missed, weights=self.rows["weight"][rows]) if len(rows) else np.nan
            return float(mean + floor)

        inner = float(np.nan_to_num(error(np.arange(len(y)), tested.alone), nan=np.inf))
        by_face = np.full(self.faces.depth.shape, inner)
        for place, rows, residual in zip(
            self.faces.places, self.faces.rows, tested.by_face, strict=True
        ):
            by_face[place] = np.nan_to_num(error(rows, residual), nan=inner)
        return Member(
            axes=axes,
            fit=tested.fit,
            is_relative=is_relative,
            inner_error=inner,
            face_error=by_face,
        )


def _score(member: Member) -> float:
    return float(np.log(member["face_error"]).mean() + np.log(member["inner_error"]) / 2)


def fit_surface_pool(rows: Digest, x_zeros: list[float | None] | None = None) -> SurfacePool:
    """Logarithms are tried if ``x_zeros`` says where each column's 0 is."""
    y_zero = None if x_zeros is None else -rows["offset"] / rows["scale"]
    table = _Table(rows, [*(x_zeros or [None] * len(rows["x"])), y_zero])
    frames = _best_frames(table)
    members = [own for side in frames for own in table.members(side, _MOST_TERMS, True)]
    if all(side.any() for side in frames):  # a point may lie past a logarithm's zero
        members.append(min(table.members(0 * table.sides, _SCOUTING_TERMS, False), key=_score))
    needed = [k for k, own in enumerate(members) if "lengths" in own["fit"]]
    needed += [
        min(
            (k for k, own in enumerate(members) if not own["axes"]["side"].any()),
            key=lambda k: _score(members[k]),
        )
    ]
    inner = np.argsort([own["inner_error"] for own in members], kind="stable")[: _MOST_MEMBERS // 3]
    best = np.argsort([_score(own) for own in members], kind="stable")[:_MOST_MEMBERS]
    return SurfacePool(
        members=[members[k] for k in dict.fromkeys([*best, *inner, *needed])],
        span=np.array([rows["x"].min(axis=1), rows["x"].max(axis=1)]),
        depth=table.faces.depth,
        n=len(rows["y"]),
        floor=rows["floor"],
        offset=rows["offset"],
        scale=rows["scale"],
        bars=rows["bars"],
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


def weigh_members(pool: SurfacePool, x: Array) -> tuple[Array, Array]:
    """Return the weights, and each member's value, claimed error, backtest's error and noise."""
    past = np.maximum(np.array([pool["span"][0][:, None] - x, x - pool["span"][1][:, None]]), 0)
    past = (past / pool["depth"][..., None]).reshape(-1, x.shape[1])
    outside = np.minimum(past.sum(axis=0), 1)
    tables, logs = [], []
    for member in pool["members"]:
        fit, axes = member["fit"], member["axes"]
        own = _transformed(axes, x)
        is_valid = np.isfinite(own).all(axis=0)
        own = np.where(is_valid, own, 0)
        if "lengths" in fit:
            value, error = predict_kriging(cast(Kriging, fit), own)
        else:
            value, error = predict_series(cast(TermFit, fit), own)
        value, slope = _plain_y(axes, value)
        noise = fit["noise"] * (slope if member["is_relative"] else axes["half"][-1] + 0 * slope)
        claimed, tested = (
            slope * error + 1e-3 * pool["floor"],
            np.sqrt(member["face_error"].ravel() ** 2 @ past**2),
        )
        inner = np.log(member["inner_error"])
        logs.append(
            np.where(
                is_valid & np.isfinite(value),
                -_ERROR_POWER * np.log(np.hypot(tested, member["inner_error"]))
                - _CLAIM_POWER * np.log(np.hypot(claimed, member["inner_error"]))
                - (1 - outside) * min(_EVIDENCE_A_ROW * pool["n"], 30) * inner,
                -np.inf,
            )
        )
        tables.append([value, claimed, tested, np.maximum(noise, pool["floor"])])
    weight = np.exp(np.array(logs) - np.max(logs, axis=0))
    return weight / weight.sum(axis=0), np.where(weight > 0, np.swapaxes(tables, 0, 1), 1.0)


def surface_belief(pool: SurfacePool, x: Array) -> Belief:
    """Return the belief at the points x, in y's units."""
    pieces = []
    for part in chebyshev.chunks(x.shape[1], 1):
        weight, (value, claimed, tested, noise) = weigh_members(pool, x[:, part])
        centre = trimmed_mean(value, weight, _TRIM)
        flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
        parts = [
            _CLAIMED_SHARE * geometric_mean(weight, claimed),
            _BACKTEST_SHARE * geometric_mean(weight, tested),
            _DISAGREEMENT_SHARE * trimmed_mean(np.abs(value - centre), flatter, 0.05),
        ]
        pieces.append([centre, np.hypot.reduce(parts), geometric_mean(weight, noise)])
    centre, doubt, noise = pool["scale"] * np.hstack(pieces)
    freedom = np.full(len(centre), _FREEDOM), np.full(len(centre), max(pool["n"] / 2, 1))
    return Belief(pool["offset"] + centre, doubt, noise * profile_at(pool["bars"], x), *freedom)
