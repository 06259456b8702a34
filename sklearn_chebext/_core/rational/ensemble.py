"""Combine the best ratios, and say how far the result may be off."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from .. import Array, chebyshev
from ..estimate.edge_backtest import PROBES
from ..estimate.pilot_fit import PilotFit, fit_pilot
from ..estimate.scatter import Bars, Belief, keep_bars, profile_at
from ..estimate.spectrum import rounding_floor
from ..solve.compress import compress
from ..solve.samples import Samples, y_map
from .ratio import (
    Points,
    Ratio,
    evaluate,
    fit_insistently,
    poles,
    series_of,
    size_of,
)
from .rim import rim_error
from .search import HIGHEST_NUMERATOR, best_ratios, leverage, leverage_factor, residual_correlation

# Each member's weight over that of the one before: lower trusts the ranking more.
_RANK_DECAY = 0.75
# The weight cut from each end of the members' values: more resists wild ones, and averages less.
_TRIM = 0.3
# The interval's shares of the leader's standard error and of the rim's error: width for coverage.
_STANDARD_SHARE, _RIM_SHARE = 0.8, 0.45
# How much wider the interval is when the residuals are fully correlated.
_CORRELATION_WIDENING = 3


class Ensemble(TypedDict):
    """Ratios in order of merit. y is ``offset + scale *`` their trimmed mean.

    ``noise`` is per unit of weight and ``scatter`` per observation. ``rim_error`` is, for each
    side, the held-out error that the noise does not explain. ``inflation`` allows for correlated
    residuals. ``barriers`` are the nearest real poles on which most members agree.
    """

    members: list[Ratio]
    factor: Array
    noise: float
    scatter: float
    freedom: int
    rim_error: Array
    inflation: float
    barriers: Array
    offset: float
    scale: float
    bars: Bars | None


def fit_ensembles(
    samples: Samples, fixed: tuple[int, int] | None, stated: float = 0.0
) -> list[Ensemble]:
    """Fit each target; the samples must span [-1, 1]. ``stated`` is the noise's deviation."""
    bars = keep_bars(samples)
    samples, totals = compress(samples, n_stretches=256), samples.totals
    offset, scale = y_map(totals["low"], totals["high"])
    if fixed and fixed[0] < fixed[1]:  # such a ratio cannot absorb a constant
        samples, offset = replace(samples, y=samples.y + (offset / scale)[:, None]), 0 * offset
    polynomials = [] if fixed else _polynomial_degrees(fit_pilot(samples))
    highest = max(fixed or (HIGHEST_NUMERATOR, *map(max, polynomials)))
    x, total = samples.x[0], totals["total_weight"]
    terms, root = chebyshev.vandermonde(x, highest), np.sqrt(samples.weights)
    unexplained = samples.scatter + total * rounding_floor(totals) ** 2
    ensembles = []
    for k, y in enumerate(samples.y):
        points, n = Points(x, y, root, terms), int(totals["n_observations"][k])
        if fixed or len(polynomials[k]) == 1:
            members = [fit_insistently(points, *(fixed or (polynomials[k][0], 0)))]
        else:
            members = best_ratios(points, n, unexplained[k], polynomials[k])
        spare = n - size_of(members[0])
        rss = np.sum(points.residuals(members[0]) ** 2) + unexplained[k]
        # An interpolant leaves no residual, so all that is known is y's own range.
        noise = float(np.sqrt(rss / spare if spare > 0 else total / n))
        unit = float(np.sqrt(totals["noise_weight"] / n))
        noise = max(noise, unit * stated / scale[k])
        # Fitting pulls the residuals' correlation down by about the share of free coefficients.
        correlation = residual_correlation(points, members[0]) + size_of(members[0]) / len(x)
        ensembles.append(
            Ensemble(
                members=members,
                factor=leverage_factor(points, members[0]),
                noise=noise,
                scatter=noise / unit,
                freedom=max(spare, 1),
                rim_error=np.array([rim_error(points, members, noise, s) for s in (-1, 1)]),
                inflation=1 + _CORRELATION_WIDENING * float(np.clip(correlation, 0, 1)),
                barriers=_barriers(members),
                offset=float(offset[k]),
                scale=float(scale[k]),
                bars=bars,
            )
        )
    return ensembles


def _polynomial_degrees(pilot: PilotFit) -> list[list[int]]:
    """List each target's polynomial candidates; a list of one needs no rival.

    None is far above the degree that extrapolates best, since BIC alone would let in degrees
    that explode on rough data.
    """
    found, spectrum = [], pilot.spectrum
    for k, degree in enumerate(pilot.degree.tolist()):
        top = min(degree + 1, int(spectrum.highest_usable[k]))
        is_settled = (spectrum.is_polynomial[k] and degree <= 2) or pilot.samples.x.size <= 2
        rivals = {*range(min(4, top + 1)), *range(max(top - 3, 0), top + 1)}
        found.append([degree] if is_settled else sorted(rivals))
    return found


def _rank_weights(n_members: int) -> Array:
    weight = _RANK_DECAY ** np.arange(n_members)
    return weight / weight.sum()


def _trimmed_mean(values: Array) -> Array:
    """Average the middle of the members at each point: one wild member then does no harm."""
    order = np.argsort(values, axis=0)
    weight = _rank_weights(len(values))[order]
    upper = np.cumsum(weight, axis=0)
    share = np.clip(upper, _TRIM, 1 - _TRIM) - np.clip(upper - weight, _TRIM, 1 - _TRIM)
    ordered = np.take_along_axis(values, order, axis=0)
    return np.sum(ordered * share, axis=0, where=share > 1e-9) / share.sum(axis=0)


def _barriers(members: list[Ratio]) -> Array:
    nearest = np.full((len(members), 2), np.inf)
    for row, ratio in zip(nearest, members, strict=True):
        roots = poles(ratio)
        # Noise splits a double pole into a pair just off the axis.
        real = roots.real[np.abs(roots.imag) < 0.05 * (np.abs(roots.real) - 1)]
        row[:] = np.min(-real[real < 0], initial=np.inf), np.min(real[real > 0], initial=np.inf)
    order = np.argsort(nearest, axis=0)
    majority = (np.cumsum(_rank_weights(len(members))[order], axis=0) < 0.5).sum(axis=0)
    return np.take_along_axis(nearest, order, axis=0)[majority, [0, 1]] * [-1, 1]


def leading_type(ensemble: Ensemble) -> tuple[int, int]:
    """Return the type of the best member with the offset added to it."""
    top, bottom = (len(coef) - 1 for coef in series_of(ensemble["members"][0]))
    return max(top, bottom) if ensemble["offset"] else top, bottom


def predict(ensemble: Ensemble, x: Array) -> Array:
    middle = _trimmed_mean(np.array([evaluate(ratio, x) for ratio in ensemble["members"]]))
    return ensemble["offset"] + ensemble["scale"] * middle


def belief(ensemble: Ensemble, x: Array) -> Belief:
    """Add up the leader's standard error, the members' spread and the rim's error."""
    members = ensemble["members"]
    values = np.array([evaluate(ratio, x) for ratio in members])
    middle = _trimmed_mean(values)
    spread = _trimmed_mean(np.abs(values - middle))
    standard = ensemble["noise"] * leverage(members[0], ensemble["factor"], x)
    past = np.maximum(np.abs(x) - 1, 0) / (PROBES.mean() - 1)
    rim = ensemble["rim_error"][(x > 0).astype(int)] * np.sqrt(past)
    model_error = ensemble["inflation"] * np.hypot.reduce(
        [_STANDARD_SHARE * standard, spread, _RIM_SHARE * rim]
    )
    scale, scatter = ensemble["scale"], ensemble["scatter"] * profile_at(ensemble["bars"], x[None])
    freedom = np.full(len(x), ensemble["freedom"])
    return Belief(
        ensemble["offset"] + scale * middle, scale * model_error, scale * scatter, freedom
    )
