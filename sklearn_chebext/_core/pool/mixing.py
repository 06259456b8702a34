"""Mix a pool's candidates at each point, and say how far the result may be off."""

import numpy as np

from .. import Array, chebyshev
from ..estimate.scatter import Belief, profile_at
from ..rational.ensemble import trimmed_mean
from .building import Pool
from .candidates import MATERN, Candidate, answer, place

# How much a candidate's members' spread counts against it, beside its standard error.
_SPREAD_SHARE = 2.0
# The weight cut from each end of the candidates' values: more resists wild ones, and averages less.
_TRIM = 0.32
# Errors past an edge have tails about as heavy as Student's with these degrees of freedom.
EDGE_FREEDOM = 2.0
# The doubt past an edge has three parts, fitted for the narrowest 90% interval on real curves.
# Raising a share, or _SURPRISE, buys coverage with width. First, what the candidates claim:
_CLAIMED_SHARE = 0.6
# Then the backtest's error, times these powers of the distance and of the candidates' rows:
_BACKTEST_SHARE, _BACKTEST_POWERS = 2.45, np.array([0.345, -0.56])
# Last, claims and disagreement that are large beside the backtest's error foretell a change of
# shape. The powers are of their product, that error, the noise, the distance and the rows.
_SURPRISE, _SURPRISE_POWERS = 0.795, np.array([0.745, -0.55, 0.245, -1.67, -0.895])
# Those two set in over _ONSET spans, and the last counts distances below _NEAR alike.
_ONSET, _NEAR, _DISAGREEMENT_TRIM = 0.0055, 0.025, 0.1
BACKTESTED_SPANS = (0.08, 0.2)
"""Between these distances, many rows cease to be a reason for trust."""
_FAR_ROWS = 20
# One backtest of a random walk may be lucky, so this share of its drift is a floor on the doubt.
_WANDER_SHARE = 0.9
# Beyond this log of the rows' nearest distance from x = 0, a fit on log x fades as x does.
_FADE_FROM = 3.0
# Inside, the edge's candidates take over across this share of the half-width, or the last step.
_HANDOVER = 0.06
# Inside, the doubt's share of the disagreement.
_INSIDE_SHARE = 1.5


def weigh(candidates: list[Candidate], x: Array, floor: float) -> tuple[Array, Array]:
    """Return the weights (candidate, point), and the answers (field, candidate, point)."""
    answers = np.array(
        [answer(c["frame"], c["fit"], x, c["is_relative"], c["least_slope"]) for c in candidates]
    )
    value, error, spread, noise = answers = answers.transpose(1, 0, 2)
    np.maximum(noise, floor, out=noise)
    own = np.hypot(error, _SPREAD_SHARE * spread) + 1e-3 * floor
    logs = np.array([c["merit"] for c in candidates])[:, None] - np.log(own)
    for row, frame in zip(logs, (c["frame"] for c in candidates), strict=True):
        if frame["x_side"]:  # fade out before the zero, where the logarithm ends
            past = np.maximum(-frame["x_side"] * place(frame, x) - 1, 0) * frame["half"]
            row -= np.maximum(past - _FADE_FROM, 0)
    is_usable = np.isfinite(logs) & np.isfinite(value)
    logs = np.where(is_usable, logs, -np.inf)
    weight = np.where(is_usable, np.exp(logs - logs.max(axis=0)), 0)
    return weight / weight.sum(axis=0), np.where(is_usable, answers, floor)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))


def _at_edge(pool: Pool, side: int, x: Array) -> Array:
    candidates, rows = pool["left" if side < 0 else "right"], pool["x"]
    weight, (value, error, spread, noise) = weigh(candidates, x, pool["floor"])
    centre = trimmed_mean(value, weight, _TRIM)
    flatter = np.sqrt(weight) / np.sqrt(weight).sum(axis=0)
    disagreement = trimmed_mean(np.abs(value - centre), flatter, _DISAGREEMENT_TRIM)
    errors, distances, counts = (
        np.array([[c[name]] for c in candidates]) for name in ("error", "distance", "n_rows")
    )
    measures = np.hypot(error, spread), errors + pool["floor"], distances, noise, counts
    claimed, backtest, reach, noise, count = (geometric_mean(weight, own) for own in measures)
    count = np.minimum(count, len(rows))
    past = np.maximum(side * (x - rows[-(side > 0)]), 0)
    spans = past / (rows[-1] - rows[0])
    count *= np.minimum(_FAR_ROWS / count, 1) ** np.interp(spans, BACKTESTED_SPANS, (0, 1))
    # On the scaled y, whose range is 2.
    logs = np.log([claimed * disagreement + 1e-300, backtest, noise, spans + _NEAR, count])
    surprise = _SURPRISE * np.exp(_SURPRISE_POWERS @ logs)
    tested = _BACKTEST_SHARE * backtest * np.exp(_BACKTEST_POWERS @ np.log([past / reach, count]))
    doubt = np.hypot(
        _CLAIMED_SHARE * claimed, np.hypot(tested, surprise) * spans / (spans + _ONSET)
    )
    doubt = np.maximum(doubt, _WANDER_SHARE * np.sqrt(pool["wander"] * past))
    return np.array([centre, doubt, noise, np.full(len(x), EDGE_FREEDOM)])


def _inside(pool: Pool, x: Array) -> Array:
    candidates = pool["inside"]
    weight, (value, error, spread, noise) = weigh(candidates, x, pool["floor"])
    centre = (weight * value).sum(axis=0)
    disagreement = (weight * (np.abs(value - centre) + spread)).sum(axis=0)
    doubt, in_gap = np.hypot((weight * error).sum(axis=0), _INSIDE_SHARE * disagreement), 0 * x
    if (smoother := candidates[-1])["kind"] == MATERN:
        # In a gap, a fit that is exact on both sides may still be wrong, as the smoother knows.
        rows, own = (place(smoother["frame"], points) for points in (pool["x"], x))
        after = np.clip(np.searchsorted(rows, own), 1, len(rows) - 1)
        distance = np.minimum(own - rows[after - 1], rows[after] - own)
        in_gap = np.clip(distance / np.quantile(np.diff(rows), 0.75, method="lower") - 0.5, 0, 1)
        doubt = np.hypot(doubt, in_gap * np.hypot(error[-1], value[-1] - centre))
    freedom = 1 / (in_gap / EDGE_FREEDOM + (1 - in_gap) / min(pool["freedom"], len(pool["x"])))
    return np.array([centre, doubt, geometric_mean(weight, noise), freedom])


def _mix(pool: Pool, x: Array) -> Array:
    rows, tables = pool["x"], np.zeros((4, len(x)))
    inner = np.ones(len(x))
    for side, edge, step in ((-1, rows[0], rows[1] - rows[0]), (1, rows[-1], rows[-1] - rows[-2])):
        half = (rows[-1] - rows[0]) / 2
        tenth = abs(rows[::-side][max(len(rows) // 10, 1)] - edge)
        width = min(max(min(_HANDOVER * half, tenth), step), half / 2)
        along = np.clip(1 + side * (x - edge) / width, 0, 1)
        share = along**2 * (3 - 2 * along)
        if (near := share > 0).any():
            tables[:, near] += share[near] * _at_edge(pool, side, x[near])
        inner -= share
    if (near := inner > 0).any():
        tables[:, near] += inner[near] * _inside(pool, x[near])
    return tables


def pool_belief(pool: Pool, x: Array) -> Belief:
    """Return the belief at 1-D x, in y's units."""
    parts = chebyshev.chunks(len(x), 32)
    centre, doubt, noise, freedom = np.hstack([_mix(pool, x[part]) for part in parts])
    scale, scatter = pool["scale"], noise * profile_at(pool["bars"], x[None])
    noise_freedom = np.full(len(x), float(pool["freedom"]))
    return Belief(
        pool["offset"] + scale * centre, scale * doubt, scale * scatter, freedom, noise_freedom
    )
