"""The pool of one target, for one column or for several, and the pool as another fit's judge."""

from typing import Any, cast

import numpy as np

from .. import Array
from ..estimate.scatter import Belief, profile_at
from .building import Pool, fit_pool
from .digest import Digest, compressed
from .mixing import BACKTESTED_SPANS, pool_belief, weigh
from .surfaces import SurfacePool, fit_surface_pool, surface_belief, weigh_members

AnyPool = Pool | SurfacePool

# Weights are reported this far past an edge, in half-widths.
_SHOWN_AT = 1.08
# Plain axes keep a judgement the same under any shift, but leave more errors unforeseen.
# That matters most on few rows: these are counts of rows, and the doubt's widening at each.
_JUDGE_WIDENING = (35, 80), (1.85, 0.75)

# A fit beats its pool among the samples by this factor, on at least these degrees of freedom.
_BEATEN, _LEAST_FREEDOM = 2, 10


def fit_any_pool(rows: Digest, zeros: list[float | None] | None = None) -> AnyPool:
    """Logarithmic axes are tried if ``zeros`` says where each column's 0 is."""
    if rows["x"].ndim > 1:
        return fit_surface_pool(rows, zeros)
    if len(rows["x"]) < 3:  # too few for a window, but a table's candidates cope
        return fit_surface_pool(rows | {"x": rows["x"][None]})
    return fit_pool(compressed(rows), zeros[0] if zeros else None, logarithms=bool(zeros))


def belief(pool: AnyPool, x: Array) -> Belief:
    if "members" in pool:
        return surface_belief(cast(SurfacePool, pool), x)
    return pool_belief(cast(Pool, pool), x[0])


def judged_belief(digests: list[Digest], x: Array) -> Belief:
    """Judge another fit: its distance from the pool is nearly its error. One row a target."""
    own = Belief(*np.stack([belief(_plain_pool(rows), x) for rows in digests], axis=1))
    if len(x) > 1:
        return own
    # Few rows cannot tell noise from shape. Error bars do, so with them the count does not matter.
    counts = [[rows["n"] if rows["bars"] is None else np.inf] for rows in digests]
    widening = np.interp(counts, *_JUDGE_WIDENING)
    # Many rows earn a narrower interval only just past the edge.
    low, high = digests[0]["x"][[0, -1]]
    spans = np.maximum(low - x[0], x[0] - high) / (high - low)
    trust = np.interp(spans, (0, 0.01, *BACKTESTED_SPANS), (0, 1, 1, 0))
    return own._replace(doubt=np.maximum(widening, widening**trust) * own.doubt)


def beats_pool(digests: list[Digest], deviation: Array, freedom: Array) -> Array:
    """Mark the targets whose fit has a far smaller residual ``deviation`` than their pool's."""
    errors = [_late(rows)["error"] for rows in digests]
    return (freedom >= _LEAST_FREEDOM) & (np.array(errors) > _BEATEN * deviation)


def _plain_pool(rows: Digest) -> AnyPool:
    return _late(rows)["pool"]


def _late(rows: Any) -> Any:
    """Fit the pool on first use, and keep it with its rows. It is not saved."""
    if "late" not in rows:
        pool, x = fit_any_pool(rows), np.atleast_2d(rows["x"])
        own = belief(pool, x[:, :: x.shape[1] // 64 + 1])
        noise = own.scatter / profile_at(rows["bars"], x[:, :: x.shape[1] // 64 + 1])
        error = np.median(np.hypot(own.doubt, noise)) / rows["scale"]
        rows["late"] = {"pool": pool, "error": error}
    return rows["late"]


def describe(pool: AnyPool) -> dict[str, Array]:
    """Tabulate the candidates, heaviest first on each side."""
    rows = _members(cast(SurfacePool, pool)) if "members" in pool else _candidates(cast(Pool, pool))
    names = "side", "kind", "n_rows", "log_x", "log_y", "backtest_error", "weight"
    return {name: np.array(own) for name, own in zip(names, zip(*rows, strict=True), strict=True)}


def _candidates(pool: Pool) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    places = np.array([-_SHOWN_AT]), pool["x"], np.array([_SHOWN_AT])
    groups = pool["left"], pool["inside"], pool["right"]
    for side, group, at in zip(("left", "inside", "right"), groups, places, strict=True):
        shares = weigh(group, at, pool["floor"])[0].mean(axis=1)
        for k in np.argsort(-shares, kind="stable"):
            own, error = group[k], group[k]["error"] * pool["scale"]
            logs = bool(own["frame"]["x_side"]), bool(own["frame"]["y_side"])
            rows.append((side, own["kind"], own["n_rows"], *logs, error, shares[k]))
    return rows


def _members(pool: SurfacePool) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    corners = pool["span"].T * _SHOWN_AT
    shares = weigh_members(pool, corners)[0].mean(axis=1)
    for k in np.argsort(-shares, kind="stable"):
        own, fit = pool["members"][k], cast(dict[str, object], pool["members"][k]["fit"])
        kind = "Matérn" if "lengths" in fit else f"degree {fit['degree']}, order {fit['order']}"
        logs = bool(own["axes"]["side"][:-1].any()), bool(own["axes"]["side"][-1])
        rows.append(
            ("all", kind, pool["n"], *logs, own["face_error"].mean() * pool["scale"], shares[k])
        )
    return rows
