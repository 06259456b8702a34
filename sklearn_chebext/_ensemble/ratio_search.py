"""Fit rational functions of many types to many curves at once, and rank them.

A ratio p / q has *type* (m, n) if p has degree m and q has degree n. Both are Chebyshev series,
and q's first coefficient is fixed at 1. The types tried are the polynomials and those with m
near n. In names, ``top`` holds the coefficients of p and ``bottom`` those of q.

For one n, a single QR factorisation takes a Gauss-Newton step for every m, since the smaller
systems are leading blocks of the largest. Arrays have shape (n_curves, n_types, ...).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import vandermonde
from .._utils.holdout import PROBES
from .ratios import Ratio, RatioAverage

_HIGHEST_DENOMINATOR = 14
# The values of m - n that are tried.
_OFFSETS = np.array([-2, -1, 0, 1, 2, 4])
_HIGHEST_POLYNOMIAL = 24
# Gauss-Newton steps for each n, types that are polished, and types that are averaged.
# More of each gain a little accuracy for their time.
_ROUNDS = 3
_FINALISTS = 12
_MOST_MEMBERS = 9
# A type that the user fixed has no rivals, and gets more rounds, steps and step lengths.
_FIXED_ROUNDS = 10
_FIXED_STEPS = 30
_FIXED_STEP_LENGTHS = 0.3 ** np.arange(10)
# The search stops after this many denominators that gain nothing.
_PATIENCE = 3
# A finalist is dropped if its residual sum of squares (RSS) is this many times the leader's.
_WORST_RSS_RATIO = 1e3
# Added to the Bayesian information criterion (BIC) for each unit of log standard error past an
# edge, and for a real pole just past it. More is safer from false poles, and worse near true ones.
_ERROR_PENALTY = 8
_POLE_PENALTY = 8
# The log of the factor by which one more degree raises a polynomial's error at the probes.
_LOG_GROWTH = float(np.arccosh(PROBES.mean()))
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

    A fit's variance at x is the noise's times |factor @ jacobian(x)|².
    """

    ratios: list[Ratio]
    factors: list[Array]
    score: Array
    rss: Array
    correlation: float

    def best(self, side: int = 0) -> Array:
        """Index the members for the left edge (-1), the right (1) or both (0), best first."""
        score = self.score.mean(axis=1) if side == 0 else self.score[:, int(side > 0)]
        return np.argsort(score, kind="stable")[:_MOST_MEMBERS]

    def average(self, curve: Curve, side: int, offset: float, scale: float) -> RatioAverage:
        """Take the best members for one side, or for both."""
        best = self.best(side)
        members = [self.ratios[k] for k in best]
        noise = float(np.sqrt(self.rss[best[0]] / max(curve.n - members[0].size, 1)))
        return RatioAverage(members, self.factors[best[0]].copy(), noise, offset, scale)


@dataclass(frozen=True)
class _Batch:
    """Curves padded to one length with rows of no weight; the first axis runs over curves.

    ``terms`` holds T_k at the samples, shape (n_curves, n_terms, n_points), and ``between`` holds
    T_k at the midpoints of neighbouring samples. The other fields are those of ``Curve``.
    """

    terms: Array
    between: Array
    y: Array
    root: Array
    n: Array
    n_points: Array
    unexplained: Array
    highest_polynomial: Array

    def take(self, curves: Array) -> "_Batch":
        return _Batch(*(field[curves] for field in vars(self).values()))

    def penalty(self, size: Array) -> Array:
        """Return BIC's charge for ``size`` coefficients, raised for small samples as in AICc."""
        n = self.n[:, None]
        return size * np.log(n) * n / np.maximum(n - size - 1, 1)

    def evaluate(self, top: Array, bottom: Array) -> tuple[Array, Array, Array]:
        """Return p / q and q at the samples, and the RSS, which is inf if a pole is among them."""
        q = bottom @ self.terms[:, : bottom.shape[-1]]
        values = top @ self.terms[:, : top.shape[-1]] / q
        residual = (values - self.y[:, None]) * self.root[:, None]
        rss = np.einsum("btp,btp->bt", residual, residual) + self.unexplained[:, None]
        if bottom.shape[-1] > 1:
            middle = bottom @ self.between[:, : bottom.shape[-1]]
            fine = np.empty((*q.shape[:2], 2 * q.shape[2] - 1))
            fine[..., ::2] = q
            fine[..., 1::2] = middle
            rss[_has_pole(fine)] = np.inf
        return values, q, np.where(np.isnan(rss), np.inf, rss)

    def correlation(self, values: Array) -> Array:
        """Return the correlation of neighbouring residuals. Rounding counts as white noise."""
        residual = (values - self.y) * self.root
        squares = (residual**2).sum(axis=1) + (64 * EPS) ** 2 * (self.root**2).sum(axis=1)
        return (residual[:, 1:] * residual[:, :-1]).sum(axis=1) / squares


class _Fits(NamedTuple):
    """The best fit so far of each curve and type. ``degrees`` holds (m, n), shape (n_types, 2)."""

    top: Array
    bottom: Array
    degrees: Array
    rss: Array


def _has_pole(q: Array) -> Array:
    """Whether a denominator, sampled along the last axis, reaches zero or dips sharply to it."""
    dips = q[..., :-2] * q[..., 2:] > _SHARPEST_DIP * q[..., 1:-1] ** 2
    return (q.min(axis=-1) <= 0) | dips.any(axis=-1)


def _batch(curves: Sequence[Curve], highest: int) -> _Batch:
    length = max(*(len(curve.x) for curve in curves), 2)
    x, y, root = np.ones((3, len(curves), length))
    for k, curve in enumerate(curves):
        count = len(curve.x)
        x[k, :count] = curve.x
        y[k, :count] = curve.y
        root[k, :count] = curve.root
        x[k, count:] = curve.x[-1]
        root[k, count:] = 0
    n, n_points, unexplained, highest_polynomial = np.array(
        [(curve.n, len(curve.x), curve.unexplained, curve.highest_polynomial) for curve in curves]
    ).T
    return _Batch(
        terms=vandermonde(x, highest).transpose(1, 0, 2),
        between=vandermonde((x[:, 1:] + x[:, :-1]) / 2, highest).transpose(1, 0, 2),
        y=y,
        root=root,
        n=n,
        n_points=n_points,
        unexplained=unexplained,
        highest_polynomial=highest_polynomial,
    )


def rank_ratios(curves: Sequence[Curve]) -> list[Ranking]:
    """Search each curve's types. Curves of like length cost least together."""
    batch = _batch(curves, _HIGHEST_POLYNOMIAL)
    return _rank(batch, _search(batch))


def fit_type(curve: Curve, m: int, n: int, offset: float, scale: float) -> RatioAverage:
    """Fit the one type (m, n), by raising the denominator's degree one step at a time."""
    batch = _batch([curve], max(m, n))
    top_degrees = np.array([m])
    top, bottom = _step(batch, batch.y, np.ones_like(batch.y), top_degrees, 0)
    for k in range(n + 1):
        if k:
            # Start twice: from the fit of type (m, k - 1), which has no pole among the samples,
            # and from the Sanathanan-Koerner iteration.
            new_top = top
            new_bottom = bottom
            for _ in range(_FIXED_ROUNDS):
                q = np.abs(batch.evaluate(new_top, new_bottom)[1][:, 0]) + EPS
                new_top, new_bottom = _step(batch, batch.y, q, top_degrees, k)
            bottom = np.hstack([np.pad(bottom, ((0, 0), (0, 0), (0, 1))), new_bottom])
            top = np.hstack([top, new_top])

        # Polish until neither start improves, and keep the better.
        degrees = np.full((1, top.shape[1], 2), (m, k))
        previous_rss = np.array(np.inf)
        for _ in range(_FIXED_STEPS):
            top, bottom, rss, factors = _polish(batch, top, bottom, degrees, _FIXED_STEP_LENGTHS)
            if not np.any(rss < previous_rss * (1 - 1e-9)):
                break
            previous_rss = rss
        best = [int(rss.argmin())]
        top = top[:, best]
        bottom = bottom[:, best]
    ratio = Ratio(top[0, 0], bottom[0, 0])
    # An interpolant leaves no residual, so all that is known is y's range.
    spare = curve.n - ratio.size
    noise = np.sqrt(rss.min() / spare if spare > 0 else np.sum(curve.root**2) / curve.n)
    return RatioAverage([ratio], factors[0, best[0]], float(noise), offset, scale)


def triangle(system: Array) -> Array:
    """Reduce least-squares systems by QR to [R | Qᵀb], shape (..., n_unknowns, n_unknowns + 1).

    ``system`` has shape (..., n_unknowns + 1, n_points), and its last row is the right side b.
    """
    factor: Any = np.linalg.qr(system.swapaxes(-1, -2), mode="r")
    if not np.isfinite(factor).all():
        np.nan_to_num(system, copy=False)  # in place, since a caller may take residuals from it
        factor = np.linalg.qr(system.swapaxes(-1, -2), mode="r")
    size = system.shape[-2] - 1
    if factor.shape[-2] < size:
        missing_rows = (0, size - factor.shape[-2])
        factor = np.pad(factor, [(0, 0)] * (factor.ndim - 2) + [missing_rows, (0, 0)])
    factor = factor[..., :size, :]

    # Raise the pivots that are lost in rounding, so that R can always be inverted.
    diagonal = np.einsum("...ii->...i", factor[..., :size])  # a view
    pivots = np.abs(diagonal)
    least = EPS * pivots.max(axis=-1, keepdims=True) + 1e-300
    np.copyto(diagonal, least, where=~(pivots > least))
    return factor


def _step(
    batch: _Batch, values: Array, q: Array, top_degrees: Array, n: int
) -> tuple[Array, Array]:
    """Take a Gauss-Newton step to the types (m, n), for each m in ``top_degrees``.

    The step starts from a ratio with these ``values`` and denominator ``q``, both of shape
    (n_curves, n_points). With y itself as the values, it is the step of Sanathanan and Koerner
    (1963). Return the new ``top`` and ``bottom``.
    """
    # The unknowns are q's n free coefficients and then p's, so a lower m is a leading block.
    n_top = top_degrees[-1] + 1
    size = n + n_top
    weight = batch.root / q
    system = np.empty((len(q), size + 1, q.shape[1]))
    np.multiply(batch.terms[:, 1 : n + 1], (-values * weight)[:, None], out=system[:, :n])
    np.multiply(batch.terms[:, :n_top], weight[:, None], out=system[:, n:-1])
    system[:, -1] = ((batch.y - values) * q + values) * weight
    factor = triangle(system)

    # Zeroing the end of the right side solves a leading block alone.
    is_in_block = np.arange(size)[:, None] <= n + top_degrees
    solution = np.linalg.solve(factor[..., :-1], factor[..., -1:] * is_in_block).swapaxes(1, 2)
    ones = np.ones((len(q), len(top_degrees), 1))
    return solution[..., n:], np.concatenate([ones, solution[..., :n]], axis=2)


def _most_coefficients(batch: _Batch, n: int) -> Array:
    """Return how many coefficients each curve allows a type whose denominator has degree n.

    Enough points must be spare to show a misfit. On a short curve one will do, if there are
    repeats to measure the noise by.
    """
    points = batch.n_points
    if n == 0:
        most = np.maximum(np.minimum(points - 1, 3 * np.sqrt(points)), np.minimum(points, 2))
        return np.minimum(most, batch.highest_polynomial + 1)
    with_repeats = np.where(points < 8, np.minimum(points - 1, batch.n - points), 0)
    return np.maximum(np.minimum(points - 2, 0.7 * points), with_repeats)


def _search(batch: _Batch) -> _Fits:
    """Raise the denominator's degree n, for each curve as long as its BIC falls."""
    n_curves = len(batch.y)
    top_degrees = np.arange(_HIGHEST_POLYNOMIAL + 1)
    most_types = len(top_degrees) + _HIGHEST_DENOMINATOR * len(_OFFSETS)
    fits = _Fits(
        top=np.zeros((n_curves, most_types, len(top_degrees))),
        bottom=np.zeros((n_curves, most_types, _HIGHEST_DENOMINATOR + 1)),
        degrees=np.zeros((most_types, 2), int),
        rss=np.full((n_curves, most_types), np.inf),
    )
    fits.bottom[..., 0] = 1
    n_types = 0
    # ``batch`` and ``start_q`` shrink to the curves that are still active.
    active = np.arange(n_curves)
    start_q = np.ones(batch.y.shape)
    ratio_bic = np.full(n_curves, np.inf)
    n_stalls = np.zeros(n_curves, int)
    for n in range(_HIGHEST_DENOMINATOR + 1):
        if n:
            top_degrees = n + _OFFSETS[_OFFSETS >= -n]
        top_degrees = top_degrees[top_degrees + n < _most_coefficients(batch, n).max()]
        if not top_degrees.size:
            break
        types = slice(n_types, n_types + len(top_degrees))
        n_types = types.stop
        fits.degrees[types, 0] = top_degrees
        fits.degrees[types, 1] = n
        bic, values, q = _fit_denominator(batch, start_q, fits, active, types)
        is_white_now = batch.correlation(values) < _UNFINISHED
        if n == 0:
            polynomial_bic = bic
            is_white = is_white_now
            continue

        # Count the degrees since the last gain, and note if the best fit leaves white noise.
        n_stalls[active] = np.where(bic < ratio_bic[active], 0, n_stalls[active] + 1)
        ratio_bic[active] = np.minimum(ratio_bic[active], bic)
        is_best = bic < np.minimum(polynomial_bic[active], ratio_bic[active] + 1e-9)
        is_white[active[is_best]] = is_white_now[is_best]

        # Stop on a plateau only once its RSS is within about twice that of the polynomials.
        is_low = ratio_bic[active] < polynomial_bic[active] + batch.n * np.log(2)
        patience = np.where(is_white[active], _PATIENCE, _PATIENCE + 1)
        goes_on = (n_stalls[active] < patience) | ~is_low
        if not goes_on.all():
            active = active[goes_on]
            batch = batch.take(goes_on)
        start_q = q[goes_on]
        if not len(active):
            break
    return _Fits(
        fits.top[:, :n_types],
        fits.bottom[:, :n_types],
        fits.degrees[:n_types],
        fits.rss[:, :n_types],
    )


def _fit_denominator(
    batch: _Batch, q: Array, fits: _Fits, active: Array, types: slice
) -> tuple[Array, Array, Array]:
    """Fit ``types`` that share a denominator's degree, starting from the denominator ``q``.

    The results go into the rows ``active`` of ``fits``. Return each curve's least BIC, with
    that fit's values and denominator at the samples.
    """
    top_degrees = fits.degrees[types, 0]
    n = int(fits.degrees[types.start, 1])
    is_too_large = top_degrees + n >= _most_coefficients(batch, n)[:, None]
    curves = np.arange(len(active))
    values = batch.y
    best_bic = np.full(len(active), np.inf)
    best_values = values.copy()
    best_q = q.copy()
    for _ in range(_ROUNDS if n else 1):
        top, bottom = _step(batch, values, q, top_degrees, n)
        all_values, all_q, rss = batch.evaluate(top, bottom)
        rss[is_too_large] = np.inf

        # Record the fits that this round improved.
        curve, kind = np.nonzero(rss < fits.rss[active, types])
        row = active[curve]
        column = types.start + kind
        fits.top[row, column, : top.shape[2]] = top[curve, kind]
        fits.bottom[row, column, : n + 1] = bottom[curve, kind]
        fits.rss[row, column] = rss[curve, kind]

        # The next round starts from the type of least BIC. If every type has a pole, it is a
        # Sanathanan-Koerner step with the denominator of a middle type.
        bic = batch.n[:, None] * np.log(rss) + batch.penalty(top_degrees + n + 1)
        pick = bic.argmin(axis=1)
        is_pole_free = np.isfinite(bic[curves, pick])
        pick = np.where(is_pole_free, pick, min(2, len(top_degrees) - 1))
        values = np.where(is_pole_free[:, None], all_values[curves, pick], batch.y)
        q = np.abs(all_q[curves, pick]) + EPS

        picked_bic = bic[curves, pick]
        is_better = picked_bic < best_bic
        best_bic[is_better] = picked_bic[is_better]
        best_values[is_better] = values[is_better]
        best_q[is_better] = q[is_better]
    return best_bic, best_values, best_q


def _rank(batch: _Batch, fits: _Fits) -> list[Ranking]:
    """Polish the types of least BIC, and charge each for how it behaves past the edges."""
    curves = np.arange(len(batch.y))[:, None]
    penalty = batch.penalty(fits.degrees.sum(axis=1) + 1)
    leader = (batch.n[:, None] * np.log(fits.rss) + penalty).argmin(axis=1)[:, None]
    leader_values = batch.evaluate(fits.top[curves, leader], fits.bottom[curves, leader])[0]
    correlation = batch.correlation(leader_values[:, 0])

    # Correlated residuals are worth fewer observations, and so justify fewer coefficients.
    # The effective number is that of a first-order autoregression.
    is_correlated = (correlation > CORRELATED) & (fits.rss.min(axis=1) > 2 * batch.unexplained)
    n_effective = np.maximum(batch.n * (1 - correlation) / (1 + correlation), 6)
    n_effective = np.where(is_correlated, n_effective, batch.n)[:, None]

    # Choose finalists. Until a fit's error past the edges is known, charge that of a polynomial.
    growth = _ERROR_PENALTY * _LOG_GROWTH * fits.degrees[:, 0]
    finalists = np.argsort(n_effective * np.log(fits.rss) + penalty + growth, axis=1, kind="stable")
    finalists = finalists[:, :_FINALISTS]
    rss = fits.rss[curves, finalists]
    is_kept = rss < _WORST_RSS_RATIO * rss[:, :1]
    # Copies of the first finalist fill the places of those dropped, to keep the arrays regular.
    finalists = np.where(is_kept, finalists, finalists[:, :1])

    degrees = fits.degrees[finalists]
    n_top, n_bottom = degrees.max(axis=(0, 1)) + 1
    top = fits.top[curves, finalists, :n_top]
    bottom = fits.bottom[curves, finalists, :n_bottom]
    top, bottom, rss, factors = _polish(batch, top, bottom, degrees)

    noise = np.sqrt(rss / batch.n[:, None])
    error, has_near_pole = _past_edges(top, bottom, degrees, factors, noise)
    bic = n_effective * np.log(rss) + penalty[curves, finalists]
    score = bic[..., None] + _ERROR_PENALTY * np.log(error) + _POLE_PENALTY * has_near_pole
    rankings = []
    for k, chosen in enumerate(is_kept):
        types = list(zip(np.flatnonzero(chosen).tolist(), degrees[k, chosen].tolist(), strict=True))
        ratios = [
            Ratio(numerator=top[k, j, : m + 1], denominator=bottom[k, j, : n + 1])
            for j, (m, n) in types
        ]
        own_factors = [factors[k, j, : m + n + 1, : m + n + 1] for j, (m, n) in types]
        rankings.append(
            Ranking(ratios, own_factors, score[k, chosen], rss[k, chosen], float(correlation[k]))
        )
    return rankings


def _past_edges(
    top: Array, bottom: Array, degrees: Array, factors: Array, noise: Array
) -> tuple[Array, Array]:
    """Return each fit's mean standard error at the probes, and whether it has a pole near by.

    Both have shape (n_curves, n_types, 2), for the left edge and the right.
    """
    n_top = top.shape[2]
    n_bottom = bottom.shape[2]
    one_side = np.append(PROBES, _NEAR_EDGE)
    terms = vandermonde(np.outer([-1, 1], one_side).ravel(), max(n_top, n_bottom))
    q = bottom @ terms[:n_bottom]
    values = top @ terms[:n_top] / q

    probes = np.flatnonzero(np.arange(q.shape[2]) % len(one_side) < len(PROBES))
    slopes = _jacobians(terms[None, :, probes], values[..., probes], 1 / q[..., probes], degrees)
    error = np.linalg.norm(factors @ slopes, axis=2) * noise[..., None]
    by_side = (*noise.shape, 2, -1)
    return error.reshape(by_side).mean(axis=3), _has_pole(q.reshape(by_side)[..., len(PROBES) :])


def _layout(degrees: Array) -> tuple[Array, Array, Array]:
    """List each type's free coefficients: p's, then q's, then padding up to the largest type.

    Return the degree of each one's term, whether it is p's, and whether it is q's.
    """
    index = np.arange(degrees.sum(axis=-1).max() + 1)
    m = degrees[..., :1]
    is_top = index <= m
    is_used = index <= degrees.sum(axis=-1, keepdims=True)
    return np.where(is_top, index, index - m) * is_used, is_top, is_used & ~is_top


def _jacobians(terms: Array, values: Array, weight: Array, degrees: Array) -> Array:
    """Differentiate p / q by its free coefficients, shape (n_curves, n_types, n_free, n_points).

    ``weight`` is 1 / q, times any weight of the rows. All curves may share one set of ``terms``.
    """
    term, is_top, is_bottom = _layout(degrees)
    # The derivative is 0 for padding, T_k / q for p's coefficients, and -T_k p / q² for q's.
    multipliers = np.stack([np.zeros_like(weight), weight, -values * weight], axis=2)
    curve, kind = np.indices(values.shape[:2])[..., None]
    slopes = terms[curve % len(terms), term]
    slopes *= multipliers[curve, kind, is_top + 2 * is_bottom]
    return slopes


def _polish(
    batch: _Batch, top: Array, bottom: Array, degrees: Array, lengths: Iterable[float] = (1, 0.3)
) -> tuple[Array, ...]:
    """Take one Gauss-Newton step for each fit, at the best of ``lengths``, if any helps.

    Return ``top``, ``bottom``, the RSS, and the factors R⁻ᵀ of the coefficients' covariance.
    """
    values, q, rss = batch.evaluate(top, bottom)
    term, is_top, is_bottom = _layout(degrees)
    residual = (batch.y[:, None] - values) * batch.root[:, None]
    slopes = _jacobians(batch.terms, values, batch.root[:, None] / q, degrees)
    factor = triangle(np.concatenate([slopes, residual[:, :, None]], axis=2))

    # Rows of the identity stand in for the padding, which then takes no step.
    is_used = is_top | is_bottom
    square = np.where(is_used[..., None], factor[..., :-1], np.eye(is_used.shape[2]))
    inverse = np.linalg.inv(square)
    step = (inverse @ (factor[..., -1] * is_used)[..., None])[..., 0]

    # Put the step's entries back at their places in p and q.
    moves = []
    for coef, is_own in ((top, is_top), (bottom, is_bottom)):
        curve, kind, place = np.nonzero(is_own)
        move = np.zeros_like(coef)
        move[curve, kind, term[is_own]] = step[curve, kind, place]
        moves.append(move)
    top_move, bottom_move = moves

    trials = [(top + length * top_move, bottom + length * bottom_move) for length in lengths]
    for new_top, new_bottom in trials:
        new_rss = batch.evaluate(new_top, new_bottom)[2]
        helps = (new_rss < rss)[..., None]
        top = np.where(helps, new_top, top)
        bottom = np.where(helps, new_bottom, bottom)
        rss = np.minimum(rss, new_rss)
    return top, bottom, rss, inverse.swapaxes(-1, -2)
