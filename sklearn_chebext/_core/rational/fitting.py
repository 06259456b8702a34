"""From prepared rows to each target's ensemble, and its interval."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from .. import Array, chebyshev
from ..estimate.edge_backtest import PROBES
from ..estimate.misfit import (
    R2_TOLERANCE,
    last_stable_degree,
    leave_one_out_squares,
    leaves_structure,
    misses_plateau,
)
from ..estimate.pilot_fit import PilotFit, fit_pilot
from ..estimate.scatter import Bars, Belief, keep_bars, profile_at
from ..estimate.spectrum import rounding_floor
from ..solve.samples import Samples, y_map
from .ensemble import Ensemble, ensemble_of, predict, predict_with_errors
from .ratio import Points, fit_insistently, leverage_factor, size_of
from .search import Curve, rank_ratios

# The shares of the leader's standard error and of a rim's error in an ensemble's own interval.
_STANDARD_SHARE, _RIM_SHARE = 0.8, 0.45
# More curves at once share the search's overhead, and take more memory.
_CELLS_AT_ONCE = 20_000


class OwnSpread(TypedDict):
    """An ensemble's interval where there is no pool to judge it, on the scaled y.

    ``rim_error`` is each side's held-out error, and ``inflation`` allows for correlated residuals.
    """

    scatter: float
    freedom: int
    rim_error: Array
    inflation: float
    bars: Bars | None


def fit_ensembles(samples: Samples, fixed: tuple[int, int] | None) -> tuple[list[Ensemble], Array]:
    """Fit each target, and mark those that are missed. The samples are few, and span [-1, 1]."""
    totals = samples.totals
    offset, scale = y_map(totals["low"], totals["high"])
    if fixed and fixed[0] < fixed[1]:  # such a ratio cannot absorb a constant
        samples, offset = replace(samples, y=samples.y + (offset / scale)[:, None]), 0 * offset
    x, root, n = samples.x[0], np.sqrt(samples.weights), totals["n_observations"]
    unexplained = samples.scatter + totals["total_weight"] * rounding_floor(totals) ** 2
    curves = [Curve(x, y, root, n[k], unexplained[k]) for k, y in enumerate(samples.y)]
    types, free = [fixed] * len(curves), []
    if fixed is None:
        pilot = fit_pilot(samples)
        types = [
            (degree, 0) if own else None
            for degree, own in zip(pilot.degree.tolist(), _is_settled(pilot), strict=True)
        ]
        # BIC alone would let in polynomials that explode on rough data.
        highest = np.minimum(pilot.degree + 1, pilot.spectrum.highest_usable)
        curves = [
            c._replace(highest_polynomial=top) for c, top in zip(curves, highest, strict=True)
        ]
        free = [k for k, own in enumerate(types) if own is None]
    found, size = {}, _CELLS_AT_ONCE // len(x) + 1
    for batch in (free[start : start + size] for start in range(0, len(free), size)):
        for k, ranking in zip(batch, rank_ratios([curves[k] for k in batch]), strict=True):
            found[k] = ensemble_of(curves[k], ranking, 0, float(offset[k]), float(scale[k]))
    for k, own in enumerate(types):
        if own is not None:
            found[k] = _of_one_type(curves[k], own, float(offset[k]), float(scale[k]))
    ensembles = [found[k] for k in range(len(curves))]
    return ensembles, np.zeros(len(curves), bool) if fixed else _misses(pilot, ensembles)


def _misses(pilot: PilotFit, ensembles: list[Ensemble]) -> Array:
    """Mark the targets that a polynomial, or their own neighbours, predict far better."""
    samples, basis = pilot.samples, pilot.basis

    def fit(x: Array) -> Array:
        return np.array([(predict(own, x) - own["offset"]) / own["scale"] for own in ensembles])

    squares = (fit(samples.x[0]) - samples.y) ** 2 @ samples.weights + samples.scatter
    is_missed = leaves_structure(samples, squares) | misses_plateau(samples, fit)
    allowed, stable = squares - R2_TOLERANCE * basis.rss[0], last_stable_degree(basis, samples)
    targets = np.flatnonzero(allowed > basis.rss[stable])
    best = leave_one_out_squares(basis, samples, targets, stable).min(axis=0)
    is_missed[targets] |= allowed[targets] > best
    return is_missed & ~pilot.spectrum.is_polynomial


def _is_settled(pilot: PilotFit) -> Array:
    """An exact parabola, or a line through two points, needs no rival."""
    return (pilot.spectrum.is_polynomial & (pilot.degree <= 2)) | (pilot.samples.x.size <= 2)


def _of_one_type(curve: Curve, degrees: tuple[int, int], offset: float, scale: float) -> Ensemble:
    points = Points(curve.x, curve.y, curve.root, chebyshev.vandermonde(curve.x, max(degrees)))
    ratio = fit_insistently(points, *degrees)
    spare, rss = curve.n - size_of(ratio), np.sum(points.residuals(ratio) ** 2) + curve.unexplained
    # An interpolant leaves no residual, so all that is known is y's own range.
    noise = float(np.sqrt(rss / spare if spare > 0 else np.sum(curve.root**2) / curve.n))
    factor = leverage_factor(points, ratio)
    return Ensemble(members=[ratio], factor=factor, noise=noise, offset=offset, scale=scale)


def spread_of_few(samples: Samples, ensemble: Ensemble, floor: float) -> OwnSpread:
    """One or two distinct x show nothing of the shape, so past them y's range is the error."""
    n = samples.totals["n_observations"].min()
    scatter = ensemble["noise"] * np.sqrt(n / samples.totals["noise_weight"])
    return OwnSpread(
        scatter=float(max(scatter, floor)),
        freedom=max(int(n) - samples.x.size, 1),
        rim_error=np.ones(2),
        inflation=1.0,
        bars=keep_bars(samples),
    )


def own_belief(ensemble: Ensemble, spread: OwnSpread, x: Array) -> Belief:
    """Add up the leader's standard error, the members' spread and the rim's error."""
    value, standard, disagreement = predict_with_errors(ensemble, x)
    past = np.maximum(np.abs(x) - 1, 0) / (PROBES.mean() - 1)
    rim = ensemble["scale"] * spread["rim_error"][(x > 0).astype(int)] * np.sqrt(past)
    doubt = np.hypot.reduce([_STANDARD_SHARE * standard, disagreement, _RIM_SHARE * rim])
    scatter = ensemble["scale"] * spread["scatter"] * profile_at(spread["bars"], x[None])
    freedom = np.full(len(x), spread["freedom"])
    return Belief(value, spread["inflation"] * doubt, scatter, freedom, freedom)
