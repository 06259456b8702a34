"""Combine the best ratios of one curve."""

from typing import TypedDict

import numpy as np

from .. import Array, chebyshev
from .ratio import Ratio, jacobian, poles, size_of
from .search import Curve, Ranking

# Each member's weight over that of the one before: lower trusts the ranking more.
_RANK_DECAY = 0.75
# The weight cut from each end of the members' values: more resists wild ones, and averages less.
_TRIM = 0.3


class Ensemble(TypedDict):
    """Ratios in order of merit. y is ``offset + scale *`` their trimmed mean.

    The leader's standard error is ``noise`` times |``factor`` @ its jacobian|.
    """

    members: list[Ratio]
    factor: Array
    noise: float
    offset: float
    scale: float


def ensemble_of(curve: Curve, ranking: Ranking, side: int, offset: float, scale: float) -> Ensemble:
    """Take the best members for one side, or for both."""
    best = ranking.best(side)
    members = [ranking.ratios[k] for k in best]
    noise = np.sqrt(ranking.rss[best[0]] / max(curve.n - size_of(members[0]), 1))
    factor = ranking.factors[best[0]].copy()
    return Ensemble(members=members, factor=factor, noise=float(noise), offset=offset, scale=scale)


def _rank_weights(n_members: int) -> Array:
    weight = _RANK_DECAY ** np.arange(n_members)
    return weight / weight.sum()


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average the middle of the values along the first axis: one wild value then does no harm."""
    order = np.argsort(values, axis=0)
    weight = weight[order] if weight.ndim == 1 else np.take_along_axis(weight, order, axis=0)
    upper = np.cumsum(weight, axis=0)
    share = np.clip(upper, trim, 1 - trim) - np.clip(upper - weight, trim, 1 - trim)
    ordered = np.take_along_axis(values, order, axis=0)
    return np.sum(ordered * share, axis=0, where=share > 1e-9) / share.sum(axis=0)


def _member_values(members: list[Ratio], x: Array) -> tuple[Array, Array]:
    """Return each member's values, and the terms at x."""
    series = [own for ratio in members for own in (ratio["numerator"], ratio["denominator"])]
    coef = np.zeros((len(series), max(map(len, series))))
    for row, own in zip(coef, series, strict=True):
        row[: len(own)] = own
    terms = chebyshev.vandermonde(x, coef.shape[1] - 1)
    sums = coef @ terms
    return sums[::2] / sums[1::2], terms


def predict(ensemble: Ensemble, x: Array) -> Array:
    values = _member_values(ensemble["members"], x)[0]
    middle = trimmed_mean(values, _rank_weights(len(values)), _TRIM)
    return ensemble["offset"] + ensemble["scale"] * middle


def predict_with_errors(ensemble: Ensemble, x: Array) -> tuple[Array, Array, Array]:
    """Return the values, the leader's standard error, and the members' spread."""
    (values, terms), scale = _member_values(ensemble["members"], x), ensemble["scale"]
    weight = _rank_weights(len(values))
    middle = trimmed_mean(values, weight, _TRIM)
    spread = trimmed_mean(np.abs(values - middle), weight, _TRIM)
    leverage = np.linalg.norm(ensemble["factor"] @ jacobian(terms, ensemble["members"][0]), axis=0)
    return ensemble["offset"] + scale * middle, scale * ensemble["noise"] * leverage, scale * spread


def barriers(ensemble: Ensemble) -> Array:
    """Return, for each side, the nearest real pole on which most members agree."""
    members = ensemble["members"]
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
    leader = ensemble["members"][0]
    top, bottom = len(leader["numerator"]) - 1, len(leader["denominator"]) - 1
    return max(top, bottom) if ensemble["offset"] else top, bottom
