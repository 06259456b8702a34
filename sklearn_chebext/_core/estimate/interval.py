"""The interval of a least-squares fit that has no pool to judge it.

That is a fit of one or two points, or one that was saved without its rows.
"""

from typing import TypedDict

import numpy as np

from .. import Array, chebyshev
from ..solve.basis import Basis
from ..solve.polynomial import Polynomial, evaluate
from ..solve.samples import RowTotals, Samples, span_map
from ..terms import terms_of
from .edge_backtest import PROBES, probe_points
from .plan import Plan
from .scatter import Bars, Belief, keep_bars, profile_at
from .spectrum import rounding_floor


class Spread(TypedDict):
    """The standard deviation of a new observation about a fit.

    Its square is ``scatter² + (gain |g(x)|)² + drift² distance``. The gain is ``inner_gain``
    among the samples, and near each edge turns into ``edge_gain``, shape (side, target).
    ``matrix`` holds the coefficients of the orthonormal functions g.
    """

    scatter: Array
    inner_gain: Array
    edge_gain: Array
    drift: Array
    freedom: Array
    span: Array
    matrix: Array
    bars: Bars | None


def measure_spread(
    basis: Basis,
    totals: RowTotals,
    degree: int,
    plan: Plan,
    targets: Array,
    samples: Samples | None,
) -> Spread:
    """Set the gains to match the next two degrees' terms."""
    total, n = totals["total_weight"], totals["n_observations"][targets]
    rank, ahead = basis.counts[degree], basis.counts[min(degree + 2, basis.degree)]
    projection, noise = (
        basis.projection[:, targets],
        plan.constants.noise[targets],
    )
    # An interpolant leaves no residual: its last term (y's size, for one sample) or the noise
    # level must do.
    unchecked = np.maximum(projection[rank - 1] ** 2 if degree else total, noise**2 * total / n)
    variance = np.where(n > rank, basis.rss[degree, targets] / np.maximum(n - rank, 1), unchecked)
    variance += rounding_floor(totals)[targets] ** 2 * total / n
    unit = totals["noise_weight"] / n  # of variance, for a noise of 1
    variance = np.maximum(variance, plan.least_deviation[targets] ** 2 * unit)

    centre, half = span_map(totals["span"])
    squares = basis.values(
        centre
        + half * probe_points(basis.n_columns) * (totals["span"][0] < totals["span"][1])[:, None]
    )
    squares = squares.reshape(len(squares), 2, len(PROBES)) ** 2
    length = np.sqrt(squares[:rank].sum(axis=0)).mean(axis=1)[:, None]
    omitted = squares[rank:ahead].mean(axis=2).T @ projection[rank:ahead] ** 2
    error, drift = np.sqrt(variance * length**2 + omitted), np.zeros_like(omitted)
    return Spread(
        scatter=np.sqrt(variance / unit),
        inner_gain=np.sqrt(variance),
        edge_gain=error / length,
        drift=drift,
        freedom=np.maximum(n - rank, 1),
        span=totals["span"],
        bars=keep_bars(samples),
        matrix=np.ascontiguousarray(basis.matrix[: basis.terms.size(degree), :rank]),
    )


def belief(polynomial: Polynomial, spread: Spread, x: Array) -> Belief:
    """Say where the curve and a new observation are, shape (n_targets, n_points)."""
    centre, half = span_map(spread["span"])
    own = (x - centre) / half
    outermost = np.take_along_axis(own, np.abs(own).argmax(axis=0)[None], axis=0)[0]
    side, past = (outermost > 0).astype(int), (np.abs(outermost) - 1) / (PROBES.mean() - 1)
    length = np.empty(x.shape[1])
    for part in chebyshev.chunks(x.shape[1], len(spread["matrix"])):
        functions = spread["matrix"].T @ terms_of(polynomial).design(
            x[:, part], polynomial["degree"]
        )
        length[part] = np.hypot.reduce(functions, axis=0)
    inner = spread["inner_gain"][:, None]
    gain = inner + np.clip(past + 1, 0, 1) * (spread["edge_gain"][side].T - inner)
    wander = spread["drift"][side].T * np.sqrt(np.maximum(past, 0))
    scale = polynomial["scale"][:, None]
    scatter = scale * spread["scatter"][:, None] * profile_at(spread["bars"], x)
    doubt, freedom = scale * np.hypot(gain * length, wander), spread["freedom"][:, None]
    freedom = np.broadcast_to(freedom, doubt.shape)
    return Belief(evaluate(polynomial, x), doubt, scatter, freedom, freedom)
