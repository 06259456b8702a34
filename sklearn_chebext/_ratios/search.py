"""Fit the types near the diagonal to many curves at once, and rank them.

One QR factorisation takes a Gauss-Newton step for all the numerators over one denominator's
degree, since they are its leading blocks. Arrays are (curve, type, ...).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import vandermonde
from .._utils.holdout import PROBES
from .average import Ratio, RatioAverage

_HIGHEST_DENOMINATOR = 14
_OFFSETS = np.array([-2, -1, 0, 1, 2, 4])
_HIGHEST_POLYNOMIAL = 24
# More steps for each denominator, and more finalists, gain a little accuracy for their time.
_ROUNDS, _FINALISTS, _MOST_MEMBERS = 3, 12, 9
# A type that the user fixed has no rivals, and gets more rounds, steps and step lengths.
_FIXED_ROUNDS, _FIXED_STEPS, _FIXED_SHARES = 10, 30, 0.3 ** np.arange(10)
# The search stops after this many denominators that gain nothing.
_PATIENCE = 3
_WORST_RSS_RATIO = 1e3
# What BIC is charged for a log of standard error past an edge, and for a real pole just past it:
# more gives up accuracy near true poles for safety from false ones.
_ERROR_PENALTY, _POLE_PENALTY = 8, 8
_LOG_GROWTH = float(np.arccosh(PROBES.mean()))
_NEAR_EDGE = np.linspace(1, 1.25, 14)
# A denominator that dips so sharply has a pole within a quarter of a step of the samples.
_SHARPEST_DIP = 5
# Residuals more correlated than this are rough, and leave structure for a higher type to find.
_ROUGH, _UNFINISHED = 0.2, 0.3


class Curve(NamedTuple):
    """Sorted samples on [-1, 1], from ``n`` observations.

    ``root`` is the weights' root, and ``unexplained`` the squares that no function can remove.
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
    """Curves padded with rows of no weight. ``between`` holds the terms between the samples."""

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
        n = self.n[:, None]
        return size * np.log(n) * n / np.maximum(n - size - 1, 1)

    def evaluate(self, top: Array, bottom: Array) -> tuple[Array, Array, Array]:
        """Return the values, the denominators, and the squares: inf with a pole among the rows."""
        q = bottom @ self.terms[:, : bottom.shape[-1]]
        values = top @ self.terms[:, : top.shape[-1]] / q
        residual = (values - self.y[:, None]) * self.root[:, None]
        rss = np.einsum("btp,btp->bt", residual, residual) + self.unexplained[:, None]
        if bottom.shape[-1] > 1:
            middle = bottom @ self.between[:, : bottom.shape[-1]]
            fine = np.empty((*q.shape[:2], 2 * q.shape[2] - 1))
            fine[..., ::2], fine[..., 1::2] = q, middle
            rss[_has_pole(fine)] = np.inf
        return values, q, np.where(np.isnan(rss), np.inf, rss)

    def correlation(self, values: Array) -> Array:
        """Return that of neighbouring residuals, with rounding counted as white noise."""
        residual = (values - self.y) * self.root
        squares = (residual**2).sum(axis=1) + (64 * EPS) ** 2 * (self.root**2).sum(axis=1)
        return (residual[:, 1:] * residual[:, :-1]).sum(axis=1) / squares


class _Fits(NamedTuple):
    top: Array
    bottom: Array
    degrees: Array
    rss: Array


def _has_pole(q: Array) -> Array:
    dips = q[..., :-2] * q[..., 2:] > _SHARPEST_DIP * q[..., 1:-1] ** 2
    return (q.min(axis=-1) <= 0) | dips.any(axis=-1)


def _batch(curves: Sequence[Curve], highest: int) -> _Batch:
    length = max(*(len(curve.x) for curve in curves), 2)
    x, y, root = np.ones((3, len(curves), length))
    for k, curve in enumerate(curves):
        count = len(curve.x)
        x[k, :count], y[k, :count], root[k, :count] = curve.x, curve.y, curve.root
        x[k, count:], root[k, count:] = curve.x[-1], 0
    return _Batch(
        vandermonde(x, highest).transpose(1, 0, 2),
        vandermonde((x[:, 1:] + x[:, :-1]) / 2, highest).transpose(1, 0, 2),
        y,
        root,
        *np.array(
            [
                (curve.n, len(curve.x), curve.unexplained, curve.highest_polynomial)
                for curve in curves
            ]
        ).T,
    )


def rank_ratios(curves: Sequence[Curve]) -> list[Ranking]:
    """Search each curve's types. Curves of like length cost least together."""
    batch = _batch(curves, _HIGHEST_POLYNOMIAL)
    return _rank(batch, _search(batch))


def fit_type(curve: Curve, m: int, n: int, offset: float, scale: float) -> RatioAverage:
    """Fit the one type (m, n), by also growing it from the lower types that have no pole."""
    batch, tops = _batch([curve], max(m, n)), np.array([m])
    top, bottom = _step(batch, batch.y, np.ones_like(batch.y), tops, 0)
    for k in range(n + 1):
        if k:
            fresh = top, bottom
            for _ in range(_FIXED_ROUNDS):
                fresh = _step(
                    batch, batch.y, np.abs(batch.evaluate(*fresh)[1][:, 0]) + EPS, tops, k
                )
            bottom = np.hstack([np.pad(bottom, ((0, 0), (0, 0), (0, 1))), fresh[1]])
            top = np.hstack([top, fresh[0]])
        degrees, before = np.full((1, top.shape[1], 2), (m, k)), np.array(np.inf)
        for _ in range(_FIXED_STEPS):
            top, bottom, rss, factors = _polish(batch, top, bottom, degrees, _FIXED_SHARES)
            if not np.any(rss < before * (1 - 1e-9)):
                break
            before = rss
        best = [int(rss.argmin())]
        top, bottom = top[:, best], bottom[:, best]
    ratio = Ratio(top[0, 0], bottom[0, 0])
    # An interpolant leaves no residual, so all that is known is y's range.
    spare = curve.n - ratio.size
    noise = np.sqrt(rss.min() / spare if spare > 0 else np.sum(curve.root**2) / curve.n)
    return RatioAverage([ratio], factors[0, best[0]], float(noise), offset, scale)


def triangle(system: Array) -> Array:
    """Factorise systems of shape (..., unknown, point), whose last row is the right side."""
    if not np.isfinite(system.sum()):
        system = np.nan_to_num(system, copy=False)
    factor: Any = np.linalg.qr(system.swapaxes(-1, -2), mode="r")
    size = system.shape[-2] - 1
    if factor.shape[-2] < size:
        factor = np.pad(
            factor, [(0, 0)] * (factor.ndim - 2) + [(0, size - factor.shape[-2]), (0, 0)]
        )
    factor, index = factor[..., :size, :], np.arange(size)
    diagonal = factor[..., index, index]
    least = EPS * np.abs(diagonal).max(axis=-1, keepdims=True) + 1e-300
    factor[..., index, index] = np.where(np.abs(diagonal) > least, diagonal, least)
    return factor


def _step(batch: _Batch, values: Array, q: Array, tops: Array, bottom: int) -> tuple[Array, Array]:
    """Linearise about ``values`` over q, and solve for each degree of the numerator.

    About y itself this is the step of Sanathanan and Koerner.
    """
    size, weight = bottom + tops[-1] + 1, batch.root / q
    system = np.empty((len(q), size + 1, q.shape[1]))
    np.multiply(batch.terms[:, 1 : bottom + 1], (-values * weight)[:, None], out=system[:, :bottom])
    np.multiply(batch.terms[:, : tops[-1] + 1], weight[:, None], out=system[:, bottom:-1])
    system[:, -1] = ((batch.y - values) * q + values) * weight
    factor = triangle(system)
    right = factor[..., -1:] * (np.arange(size)[:, None] <= bottom + tops)
    solution = np.linalg.solve(factor[..., :-1], right).swapaxes(1, 2)
    ones = np.ones((len(q), len(tops), 1))
    return solution[..., bottom:], np.concatenate([ones, solution[..., :bottom]], axis=2)


def _most_coefficients(batch: _Batch, bottom: int) -> Array:
    """Leave enough points to show a misfit; with repeats, which tell the noise, one will do."""
    points = batch.n_points
    if bottom == 0:
        space = np.maximum(np.minimum(points - 1, 3 * np.sqrt(points)), np.minimum(points, 2))
        return np.minimum(space, batch.highest_polynomial + 1)
    repeats = np.minimum(points - 1, batch.n - points) * (points < 8)
    return np.maximum(np.minimum(points - 2, 0.7 * points), repeats)


def _search(whole: _Batch) -> _Fits:
    """Raise the denominator's degree for as long as BIC gains."""
    count, tops = len(whole.y), np.arange(_HIGHEST_POLYNOMIAL + 1)
    most = len(tops) + _HIGHEST_DENOMINATOR * len(_OFFSETS)
    shape = count, most
    fits = _Fits(
        np.zeros((*shape, len(tops))),
        np.zeros((*shape, _HIGHEST_DENOMINATOR + 1)),
        np.zeros((most, 2), int),
        np.full(shape, np.inf),
    )
    fits.bottom[..., 0] = 1
    active, batch, start = np.arange(count), whole, np.ones(whole.y.shape)
    best, stalled, done = np.full(count, np.inf), np.zeros(count, int), 0
    for bottom in range(_HIGHEST_DENOMINATOR + 1):
        space = _most_coefficients(batch, bottom)
        if bottom:
            tops = bottom + _OFFSETS[_OFFSETS >= -bottom]
        tops = tops[tops + bottom < space.max()]
        if not tops.size:
            break
        kinds, rows = slice(done, done := done + len(tops)), np.arange(len(active))
        fits.degrees[kinds, 0], fits.degrees[kinds, 1] = tops, bottom
        values, q, least = batch.y, start, np.full(len(active), np.inf)
        kept_values, kept_q = values.copy(), q.copy()
        for _ in range(_ROUNDS if bottom else 1):
            top, under = _step(batch, values, q, tops, bottom)
            all_values, all_q, rss = batch.evaluate(top, under)
            rss[tops + bottom >= space[:, None]] = np.inf
            curve, kind = np.nonzero(rss < fits.rss[active, kinds])
            cells = active[curve], kinds.start + kind
            fits.top[(*cells, slice(top.shape[2]))] = top[curve, kind]
            fits.bottom[(*cells, slice(bottom + 1))] = under[curve, kind]
            fits.rss[cells] = rss[curve, kind]
            bic = batch.n[:, None] * np.log(rss) + batch.penalty(tops + bottom + 1)
            pick = bic.argmin(axis=1)
            is_free = np.isfinite(bic[rows, pick])[:, None]
            pick = np.where(is_free[:, 0], pick, min(2, len(tops) - 1))
            values = np.where(is_free, all_values[rows, pick], batch.y)
            q = np.abs(all_q[rows, pick]) + EPS
            better = bic[rows, pick] < least
            least[better], kept_values[better], kept_q[better] = (
                bic[rows, pick][better],
                values[better],
                q[better],
            )
        if bottom == 0:
            by_polynomial, is_white = least, batch.correlation(kept_values) < _UNFINISHED
            continue
        gains = least < best[active]
        best[active], stalled[active] = (
            np.minimum(best[active], least),
            (stalled[active] + 1) * ~gains,
        )
        is_best = least < np.minimum(by_polynomial[active], best[active] + 1e-9)
        is_white[active[is_best]] = batch.correlation(kept_values)[is_best] < _UNFINISHED
        # Stop on a plateau only once it is as low as the polynomials got.
        is_low = best[active] < by_polynomial[active] + batch.n * np.log(2)
        goes_on = (stalled[active] < _PATIENCE + ~is_white[active]) | ~is_low
        if not goes_on.all():
            active, batch = active[goes_on], batch.take(goes_on)
        start = kept_q[goes_on]
        if not len(active):
            break
    return _Fits(fits.top[:, :done], fits.bottom[:, :done], fits.degrees[:done], fits.rss[:, :done])


def _rank(batch: _Batch, fits: _Fits) -> list[Ranking]:
    """Polish the types of least BIC, and charge each for how it behaves past the edges."""
    curves, penalty = np.arange(len(batch.y))[:, None], batch.penalty(fits.degrees.sum(axis=1) + 1)
    leader = (batch.n[:, None] * np.log(fits.rss) + penalty).argmin(axis=1)[:, None]
    correlation = batch.correlation(
        batch.evaluate(fits.top[curves, leader], fits.bottom[curves, leader])[0][:, 0]
    )
    # Correlated residuals are worth fewer observations, and so buy fewer coefficients.
    is_rough = (correlation > _ROUGH) & (fits.rss.min(axis=1) > 2 * batch.unexplained)
    worth = np.maximum(batch.n * (1 - correlation) / (1 + correlation), 6)
    worth = np.where(is_rough, worth, batch.n)[:, None]
    # Until a fit's error past the edges is known, charge it as that of a polynomial.
    growth = _ERROR_PENALTY * _LOG_GROWTH * fits.degrees[:, 0]
    kinds = np.argsort(worth * np.log(fits.rss) + penalty + growth, axis=1, kind="stable")
    kinds = kinds[:, :_FINALISTS]
    rss = fits.rss[curves, kinds]
    is_in = rss < _WORST_RSS_RATIO * rss[:, :1]
    kinds = np.where(is_in, kinds, kinds[:, :1])
    degrees = fits.degrees[kinds]
    n_top, n_bottom = degrees.max(axis=(0, 1)) + 1
    top, bottom = fits.top[curves, kinds, :n_top], fits.bottom[curves, kinds, :n_bottom]
    top, bottom, rss, factors = _polish(batch, top, bottom, degrees)

    edges = vandermonde(
        np.outer([-1, 1], np.append(PROBES, _NEAR_EDGE)).ravel(), max(n_top, n_bottom)
    )
    q = bottom @ edges[:n_bottom]
    values = top @ edges[:n_top] / q
    probes = np.flatnonzero(np.arange(q.shape[2]) % (q.shape[2] // 2) < len(PROBES))
    slopes = _jacobians(edges[None, :, probes], values[..., probes], 1 / q[..., probes], degrees)
    error = np.linalg.norm(factors @ slopes, axis=2) * np.sqrt(rss / batch.n[:, None])[..., None]
    error = error.reshape(*rss.shape, 2, -1).mean(axis=3)
    is_near = _has_pole(q.reshape(*rss.shape, 2, -1)[..., len(PROBES) :])
    score = (worth * np.log(rss) + penalty[curves, kinds])[..., None]
    score = score + _ERROR_PENALTY * np.log(error) + _POLE_PENALTY * is_near
    rankings = []
    for k, chosen in enumerate(is_in):
        types = list(zip(np.flatnonzero(chosen).tolist(), degrees[k, chosen].tolist(), strict=True))
        ratios = [
            Ratio(numerator=top[k, j, : m + 1], denominator=bottom[k, j, : n + 1])
            for j, (m, n) in types
        ]
        squares = [factors[k, j, : m + n + 1, : m + n + 1] for j, (m, n) in types]
        rankings.append(
            Ranking(ratios, squares, score[k, chosen], rss[k, chosen], float(correlation[k]))
        )
    return rankings


def _layout(degrees: Array) -> tuple[Array, Array, Array]:
    """For each free coefficient, numerator first: its term, and if it is above or below."""
    index, top = np.arange(degrees.sum(axis=-1).max() + 1), degrees[..., :1]
    is_top, is_used = index <= top, index <= degrees.sum(axis=-1, keepdims=True)
    return np.where(is_top, index, index - top) * is_used, is_top, is_used & ~is_top


def _jacobians(terms: Array, values: Array, weight: Array, degrees: Array) -> Array:
    term, is_top, is_bottom = _layout(degrees)
    factors = np.stack([np.zeros_like(weight), weight, -values * weight], axis=2)
    curve, kind = np.indices(values.shape[:2])[..., None]
    slopes = terms[curve % len(terms), term]
    slopes *= factors[curve, kind, is_top + 2 * is_bottom]
    return slopes


def _polish(
    batch: _Batch, top: Array, bottom: Array, degrees: Array, shares: Iterable[float] = (1, 0.3)
) -> tuple[Array, ...]:
    """Take one Gauss-Newton step for each fit, where it helps."""
    values, q, rss = batch.evaluate(top, bottom)
    term, is_top, is_bottom = _layout(degrees)
    residual = (batch.y[:, None] - values) * batch.root[:, None]
    slopes = _jacobians(batch.terms, values, batch.root[:, None] / q, degrees)
    factor = triangle(np.concatenate([slopes, residual[:, :, None]], axis=2))
    is_used = is_top | is_bottom
    square = np.where(is_used[..., None], factor[..., :-1], np.eye(is_used.shape[2]))
    inverse = np.linalg.inv(square)
    step = (inverse @ (factor[..., -1] * is_used)[..., None])[..., 0]
    moves = []
    for coef, is_own in ((top, is_top), (bottom, is_bottom)):
        move, (curve, kind, place) = np.zeros_like(coef), np.nonzero(is_own)
        move[curve, kind, term[is_own]] = step[curve, kind, place]
        moves.append(move)
    trials = [(top + share * moves[0], bottom + share * moves[1]) for share in shares]
    for new_top, new_bottom in trials:
        new_rss = batch.evaluate(new_top, new_bottom)[2]
        helps = (new_rss < rss)[..., None]
        top, bottom = np.where(helps, new_top, top), np.where(helps, new_bottom, bottom)
        rss = np.minimum(rss, new_rss)
    return top, bottom, rss, inverse.swapaxes(-1, -2)
