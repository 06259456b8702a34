"""Fit rational functions of many types to many curves at once, and rank them.

A ratio p / q has *type* (m, n) if p has degree m and q has degree n. Both are Chebyshev series,
and q's first coefficient is fixed at 1. The types tried are the polynomials and those with m
near n.

Arrays have shape (curve, type, ...). ``coef`` holds p and q, padded with zeros, and has shape
(curve, type, 2, term). ``degrees`` holds (m, n) along its last axis.
"""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import vandermonde
from .._utils.holdout import PROBES
from .ratios import Ratio, RatioAverage

_HIGHEST_POLYNOMIAL = 24
# The types to try: the polynomials, and then for each n a few values of m - n.
_TYPES = np.array(
    [(m, 0) for m in range(_HIGHEST_POLYNOMIAL + 1)]
    + [(n + d, n) for n in range(1, 15) for d in (-2, -1, 0, 1, 2, 4) if n + d >= 0]
)
# Gauss-Newton steps for each n, types that are polished, and types that are averaged.
# More of each gain a little accuracy for their time.
_ROUNDS = 3
_FINALISTS = 12
_MOST_MEMBERS = 9
# A type that the user fixed has no rivals, and gets more steps, each tried at these lengths.
_FIXED_STEPS = 30
_FIXED_LENGTHS = 0.3 ** np.arange(10)
# The search stops after this many denominators that gain nothing.
_PATIENCE = 3
# A finalist is dropped if its residual sum of squares (RSS) is this many times the leader's.
_WORST_RSS_RATIO = 1e3
# Added to the Bayesian information criterion (BIC) for each unit of log standard error past an
# edge, and for a real pole just past it. More is safer from false poles, and worse near true ones.
_EDGE_PENALTY = 8
# Where a pole counts as just past the edge.
_NEAR_EDGE = np.linspace(1, 1.25, 14)
# A denominator that dips so sharply has a pole within a quarter of a step of the samples.
_SHARPEST_DIP = 5
# Neighbouring residuals more correlated than this count as fewer observations.
CORRELATED = 0.2
# More correlated than this, they leave structure for a higher type to find.
_UNFINISHED = 0.3


class Curve(NamedTuple):
    """Sorted samples on [-1, 1], from ``n`` observations.

    ``root`` is the square root of each weight. ``unexplained`` is the part of the residual sum of
    squares that no function can remove, such as the scatter of repeats.
    """

    x: Array
    y: Array
    root: Array
    n: float
    unexplained: float
    highest_polynomial: int = _HIGHEST_POLYNOMIAL


class Ranking(NamedTuple):
    """The finalists of one curve. ``score`` has a column for each side; lower is better.

    A fit's variance at x is the noise's times |factor @ jacobian(x)|². ``correlation`` is that of
    the neighbouring residuals of the type of least BIC.
    """

    coef: Array
    degrees: Array
    factors: Array
    rss: Array
    score: Array
    is_kept: Array
    correlation: float

    def average(self, curve: Curve, side: int, offset: float, scale: float) -> RatioAverage:
        """Take the best members for the left edge (-1), the right (1) or both (0)."""
        score = self.score[:, int(side > 0)] if side else self.score.mean(axis=1)
        order = np.argsort(score, kind="stable")
        best = order[self.is_kept[order]][:_MOST_MEMBERS]
        members = list(map(_ratio, self.coef[best], *self.degrees[best].T))
        size = members[0].size
        noise = float(np.sqrt(self.rss[best[0]] / max(curve.n - size, 1)))
        factor = self.factors[best[0], :size, :size].copy()
        return RatioAverage(members, factor, noise, offset, scale)


def _ratio(coef: Array, m: int, n: int) -> Ratio:
    return Ratio(coef[0, : m + 1], coef[1, : n + 1])


class _Batch(NamedTuple):
    """Curves padded to one length with rows of no weight.

    ``terms`` holds T_k at the samples, shape (curve, term, point), and ``fine_terms`` also at their
    midpoints. The rest is as in ``Curve``, with each number in a column of shape (curve, 1).
    """

    terms: Array
    fine_terms: Array
    y: Array
    root: Array
    n_points: Array
    n: Array
    unexplained: Array
    highest_polynomial: Array

    @classmethod
    def of(cls, curves: Sequence[Curve], highest: int) -> "_Batch":
        counts = np.array([[len(curve.x)] for curve in curves])
        index = np.arange(counts.max())
        # Each curve repeats its last row up to the common length.
        rows = counts.cumsum(axis=0) - np.maximum(counts - index, 1)
        x, y, root = np.hstack([curve[:3] for curve in curves])[:, rows]
        twice = x.repeat(2, axis=1)
        fine = vandermonde((twice[:, 1:] + twice[:, :-1]) / 2, highest).swapaxes(0, 1)
        numbers = np.array([curve[3:] for curve in curves]).T[..., None]
        return cls(fine[..., ::2].copy(), fine, y, root * (index < counts), counts, *numbers)

    def bic(self, rss: Array, degrees: Array, n_effective: Array) -> Array:
        """Return BIC, with the charge for each coefficient raised for small samples as in AICc."""
        size = degrees.sum(axis=-1) + 1
        charge = np.log(self.n) * self.n / np.maximum(self.n - size - 1, 1)
        return n_effective * np.log(rss) + size * charge

    def evaluate(self, coef: Array) -> tuple[Array, Array, Array]:
        """Return p / q and q at the samples, and the RSS, which is inf if a pole is among them."""
        used = slice(coef.shape[-1])
        fine_q = coef[:, :, 1] @ self.fine_terms[:, used]
        q = fine_q[..., ::2]
        values = coef[:, :, 0] @ self.terms[:, used] / q
        residual = (values - self.y[:, None]) * self.root[:, None]
        rss = np.einsum("ctp,ctp->ct", residual, residual) + self.unexplained
        return values, q, np.where(np.isnan(rss) | _has_pole(fine_q), np.inf, rss)

    def correlation(self, values: Array) -> Array:
        """Return the correlation of neighbouring residuals. Rounding counts as white noise."""
        residual = (values - self.y) * self.root
        squares = np.sum(residual**2 + (64 * EPS * self.root) ** 2, axis=1)
        return np.sum(residual[:, 1:] * residual[:, :-1], axis=1) / squares

    def allows(self, degrees: Array) -> Array:
        """Mark the types that leave each curve enough spare points to show a misfit."""
        m, n = degrees.T
        points = self.n_points
        # A polynomial needs one, but two points may have their line.
        for_polynomial = np.minimum(points - (points > 2), 3 * np.sqrt(points))
        for_polynomial = np.minimum(for_polynomial, self.highest_polynomial + 1)
        # On a short curve one spare point will do, if there are repeats to measure the noise by.
        with_repeats = np.where(points < 8, np.minimum(points - 1, self.n - points), 0)
        for_ratio = np.maximum(np.minimum(points - 2, 0.7 * points), with_repeats)
        return m + n < np.where(n, for_ratio, for_polynomial)


def _has_pole(q: Array) -> Array:
    """Whether a denominator, sampled along the last axis, reaches zero or dips sharply to it."""
    dips = q[..., :-2] * q[..., 2:] > _SHARPEST_DIP * q[..., 1:-1] ** 2
    return (q.min(axis=-1) <= 0) | dips.any(axis=-1)


def rank_ratios(curves: Sequence[Curve]) -> list[Ranking]:
    """Search each curve's types, and rank the best. Curves of like length cost least together."""
    batch = _Batch.of(curves, _HIGHEST_POLYNOMIAL)
    coef, rss, leader_values = _search(batch)
    correlation = batch.correlation(leader_values)
    each = np.arange(len(curves))[:, None]

    # Correlated residuals are worth fewer observations, and so justify fewer coefficients.
    # The effective number is that of a first-order autoregression.
    r = correlation[:, None]
    is_correlated = (r > CORRELATED) & (rss.min(axis=1, keepdims=True) > 2 * batch.unexplained)
    n_effective = np.where(is_correlated, np.maximum(batch.n * (1 - r) / (1 + r), 6), batch.n)

    # Choose finalists. Until a fit's error at the probes is known, charge that of a polynomial,
    # which is about T_m(probe) = exp(m arccosh(probe)) times the noise.
    growth = _EDGE_PENALTY * np.arccosh(PROBES.mean()) * _TYPES[:, 0]
    order = np.argsort(batch.bic(rss, _TYPES, n_effective) + growth, axis=1, kind="stable")
    finalists = order[:, :_FINALISTS]
    rss = rss[each, finalists]
    is_kept = rss < _WORST_RSS_RATIO * rss[:, :1]
    # Copies of the first finalist fill the places of those dropped, to keep the arrays regular.
    finalists = np.where(is_kept, finalists, order[:, :1])
    degrees = _TYPES[finalists]
    coef, rss, factors = _polish(batch, coef[each, finalists, :, : degrees.max() + 1], degrees)

    # Charge each for its mean standard error at the probes past an edge, and for a pole near it.
    bic = batch.bic(rss, degrees, n_effective)
    scores = []
    for side in (-1, 1):
        terms = vandermonde(side * np.append(PROBES, _NEAR_EDGE), degrees.max())
        p, q = np.moveaxis(coef @ terms, 2, 0)
        slopes = _jacobians(terms[None], p / q, 1 / q, degrees)[..., : len(PROBES)]
        error = np.linalg.norm(factors @ slopes, axis=2).mean(axis=2) * np.sqrt(rss / batch.n)
        scores.append(bic + _EDGE_PENALTY * (np.log(error) + _has_pole(q[..., len(PROBES) :])))
    return list(map(Ranking, coef, degrees, factors, rss, np.dstack(scores), is_kept, correlation))


def fit_type(curve: Curve, m: int, n: int, offset: float, scale: float) -> RatioAverage:
    """Fit the one type (m, n), by raising the denominator's degree one step at a time."""
    batch = _Batch.of([curve], max(m, n))
    coef = np.zeros((1, 2, 2, max(m, n) + 1))
    coef[..., 1, 0] = 1
    for k in range(n + 1):
        # Start twice: from the fit of type (m, k - 1), which has no pole among the samples, and
        # from where the Sanathanan-Koerner iteration takes that.
        for _ in range(_FIXED_STEPS // 3 if k else 1):
            q = np.abs(batch.evaluate(coef)[1][:, 1]) + EPS
            coef[:, 1:, :, : max(m, k) + 1] = _step(batch, batch.y, q, np.array([m]), k)

        # Polish until neither start improves, and keep the better.
        rss = np.array(np.inf)
        for _ in range(_FIXED_STEPS):
            previous = rss
            coef, rss, factors = _polish(batch, coef, np.full((1, 2, 2), (m, k)), _FIXED_LENGTHS)
            if not np.any(rss < previous * (1 - 1e-9)):
                break
        best = rss.argmin()
        coef[0] = coef[0, best]
    ratio = _ratio(coef[0, 0], m, n)
    # An interpolant leaves no residual, so all that is known is y's range.
    dof = curve.n - ratio.size
    noise = np.sqrt(rss.min() / dof if dof > 0 else np.sum(curve.root**2) / curve.n)
    return RatioAverage([ratio], factors[0, best], float(noise), offset, scale)


def _search(batch: _Batch) -> tuple[Array, Array, Array]:
    """Raise the denominator's degree n, for each curve as long as its BIC falls.

    Return ``coef`` and the RSS of each type, which is inf if no fit without a pole was found.
    Also return the values of the fit of least BIC.
    """
    is_allowed = batch.allows(_TYPES)
    best_coef = np.zeros((*is_allowed.shape, 2, _HIGHEST_POLYNOMIAL + 1))
    best_coef[..., 1, 0] = 1
    best_rss = np.full(is_allowed.shape, np.inf)
    leader_values = batch.y.copy()
    # ``batch``, ``least_bic`` (curve, n) and ``start_q`` shrink to the curves that are active.
    active = np.arange(len(batch.y))
    least_bic = np.full((len(active), len(_TYPES)), np.inf)
    start_q = np.ones(batch.y.shape)
    for n in count():
        kinds = np.flatnonzero((_TYPES[:, 1] == n) & is_allowed[active].any(axis=0))
        if not kinds.size:
            break
        degrees = _TYPES[kinds]
        cells = np.ix_(active, kinds)
        each = np.arange(len(active))
        values = batch.y
        q = start_q
        for _ in range(_ROUNDS if n else 1):
            coef = _step(batch, values, q, degrees[:, 0], n)
            all_values, all_q, rss = batch.evaluate(coef)
            rss[~is_allowed[cells]] = np.inf

            # Record the fits that this round improved.
            curve, kind = np.nonzero(rss < best_rss[cells])
            best_coef[active[curve], kinds[kind], :, : coef.shape[-1]] = coef[curve, kind]
            best_rss[cells] = np.minimum(rss, best_rss[cells])

            # The next round starts from the type of least BIC. If every type has a pole, it is a
            # Sanathanan-Koerner step with the denominator of a middle type.
            bic = batch.bic(rss, degrees, batch.n)
            least = bic.min(axis=1)
            pick = np.where(least < np.inf, bic.argmin(axis=1), min(2, len(kinds) - 1))
            values = np.where(least[:, None] < np.inf, all_values[each, pick], batch.y)
            q = np.abs(all_q[each, pick]) + EPS

            # The next degree starts from the best round.
            start_q = np.where((least < least_bic[:, n])[:, None], q, start_q)
            is_leader = least < least_bic.min(axis=1)
            leader_values[active[is_leader]] = values[is_leader]
            least_bic[:, n] = np.minimum(least, least_bic[:, n])

        # Stop on a plateau, but only once its RSS is within about twice that of the polynomials.
        of_ratios = least_bic[:, 1:]
        is_low = of_ratios.min(axis=1) < least_bic[:, 0] + batch.n[:, 0] * np.log(2)
        patience = _PATIENCE + (batch.correlation(leader_values[active]) > _UNFINISHED)
        goes_on = (n <= of_ratios.argmin(axis=1) + patience) | ~is_low
        if not goes_on.all():
            batch = _Batch(*(field[goes_on] for field in batch))
            active = active[goes_on]
            least_bic = least_bic[goes_on]
            start_q = start_q[goes_on]
    return best_coef, best_rss, leader_values


def _step(batch: _Batch, values: Array, q: Array, top_degrees: Array, n: int) -> Array:
    """Take a Gauss-Newton step to the types (m, n), for each m in ``top_degrees``.

    The step starts from a ratio with these ``values`` and denominator ``q``, both of shape
    (curve, point). With y itself as the values, it is the step of Sanathanan and Koerner (1963).
    """
    # The unknowns are q's n free coefficients and then p's. So a lower m is a leading block of the
    # system, and one QR factorisation serves them all.
    n_top = top_degrees[-1] + 1
    weight = batch.root / q
    columns = [
        batch.terms[:, 1 : n + 1] * (-values * weight)[:, None],
        batch.terms[:, :n_top] * weight[:, None],
        (((batch.y - values) * q + values) * weight)[:, None],
    ]
    factor = triangle(np.hstack(columns))

    # Zeroing the end of the right side solves a leading block alone.
    is_in_block = np.arange(n + n_top)[:, None] <= n + top_degrees
    solution = np.linalg.solve(factor[..., :-1], factor[..., -1:] * is_in_block).swapaxes(1, 2)
    coef = np.zeros((len(q), len(top_degrees), 2, max(n_top, n + 1)))
    coef[..., 0, :n_top] = solution[..., n:]
    coef[..., 1, 0] = 1
    coef[..., 1, 1 : n + 1] = solution[..., :n]
    return coef


def triangle(system: Array) -> Array:
    """Reduce least-squares systems by QR to [R | Qᵀb], shape (..., n_unknowns, n_unknowns + 1).

    ``system`` has shape (..., n_unknowns + 1, n_points), and its last row is the right side b.
    """
    if not np.isfinite(system).all():
        np.nan_to_num(system, copy=False)  # in place, since a caller may take residuals from it
    factor: Any = np.linalg.qr(system.swapaxes(-1, -2), mode="r")
    size = system.shape[-2] - 1
    factor = np.eye(size, factor.shape[-2]) @ factor  # too few points leave rows of zeros

    # Raise the pivots that are lost in rounding, so that R can always be inverted.
    diagonal = np.einsum("...ii->...i", factor[..., :size])  # a view
    pivots = np.abs(diagonal)
    least = EPS * pivots.max(axis=-1, keepdims=True) + 1e-300
    np.copyto(diagonal, least, where=~(pivots > least))
    return factor


def _free_coefficients(degrees: Array) -> tuple[tuple[Any, ...], Array]:
    """Index each type's free coefficients in ``coef``: p's, then q's, then padding.

    Also mark those that are no padding. That points at q's fixed first coefficient.
    """
    m = degrees[..., :1]
    last = degrees.sum(axis=-1, keepdims=True)
    slot = np.arange(last.max() + 1)
    is_of_q = slot > m
    is_free = slot <= last
    curve, kind, _ = np.indices(m.shape)
    return (curve, kind, is_of_q.astype(int), (slot - m * is_of_q) * is_free), is_free


def _jacobians(terms: Array, values: Array, weight: Array, degrees: Array) -> Array:
    """Differentiate p / q by its free coefficients, shape (curve, type, coefficient, point).

    ``weight`` is 1 / q, times any weight of the rows. All curves may share one set of ``terms``.
    """
    # The derivative is T_k / q for p's coefficients, and -T_k p / q² for q's.
    (curve, kind, series, term), _ = _free_coefficients(degrees)
    multipliers = np.stack([weight, -values * weight], axis=2)
    return terms[curve % len(terms), term] * multipliers[curve, kind, series]


def _polish(
    batch: _Batch, coef: Array, degrees: Array, lengths: Iterable[float] = (1, 0.3)
) -> tuple[Array, Array, Array]:
    """Take one Gauss-Newton step for each fit, at the best of ``lengths``, if any helps.

    Return ``coef``, the RSS, and the factors R⁻ᵀ of the coefficients' covariance.
    """
    values, q, rss = batch.evaluate(coef)
    root = batch.root[:, None]
    residual = (batch.y[:, None] - values) * root
    slopes = _jacobians(batch.terms, values, root / q, degrees)
    factor = triangle(np.concatenate([slopes, residual[:, :, None]], axis=2))

    # Invert each type's own block of R. The padding then takes no step.
    places, is_free = _free_coefficients(degrees)
    square = np.where(is_free[..., None, :], factor[..., :-1], np.eye(is_free.shape[-1]))
    inverse = np.linalg.inv(square) * is_free[..., None]
    step = np.zeros_like(coef)
    step[places] = (inverse @ factor[..., -1:])[..., 0]

    for trial in [coef + length * step for length in lengths]:
        trial_rss = batch.evaluate(trial)[2]
        coef = np.where((trial_rss < rss)[..., None, None], trial, coef)
        rss = np.minimum(rss, trial_rss)
    return coef, rss, inverse.swapaxes(-1, -2)
