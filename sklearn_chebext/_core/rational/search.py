"""Fit the types near the diagonal, and rank them."""

import numpy as np

from .. import EPS, Array, chebyshev
from ..estimate.edge_backtest import probe_points
from .ratio import Points, Ratio, fit_ratio, jacobian, linearised, poles, size_of

HIGHEST_DENOMINATOR = 14
_OFFSETS = (-2, -1, 0, 1, 2, 4)
HIGHEST_NUMERATOR = HIGHEST_DENOMINATOR + max(_OFFSETS)
_MOST_MEMBERS = 9
_WORST_RSS_RATIO = 100
_PATIENCE = 2
# What BIC is charged for a log of standard error past the edges, and for a real pole just past one:
# more gives up accuracy near true poles for safety from false ones.
_ERROR_PENALTY, _POLE_PENALTY = 4, 10


def leverage_factor(points: Points, ratio: Ratio) -> Array:
    """Return F such that the fit's variance at x is the noise's times |F jacobian(x)|²."""
    factor = np.linalg.qr((jacobian(points.terms, ratio) * points.root).T, mode="r")
    size = np.linalg.norm(factor, axis=0) + 1e-300
    return np.linalg.pinv((factor / size).T, 1e-14) / size


def leverage(ratio: Ratio, factor: Array, x: Array) -> Array:
    terms = chebyshev.vandermonde(x, max(len(ratio["numerator"]), len(ratio["denominator"])))
    return np.linalg.norm(factor @ jacobian(terms, ratio), axis=0)


def best_ratios(points: Points, n: int, unexplained: float, polynomials: list[int]) -> list[Ratio]:
    """Return the best few fits, best first.

    ``n`` counts the observations, and ``unexplained`` is the sum of squares that no function
    of x can remove.
    """

    def squares(ratio: Ratio) -> float:
        return float(np.sum(points.residuals(ratio) ** 2)) + unexplained

    def penalty(size: Array | int) -> Array:
        return size * np.log(n) * n / np.maximum(n - size - 1, 1)

    found = [linearised(points, degree, 0, np.ones(1)) for degree in polynomials]
    rss = [squares(ratio) for ratio in found]
    most = min(len(points.x) - 2, 0.7 * len(points.x))
    start, best, stalled = np.ones(1), np.inf, 0
    for bottom in range(1, HIGHEST_DENOMINATOR + 1):
        stalled += 1
        for top in (bottom + k for k in _OFFSETS if 0 <= bottom + k < most - bottom):
            ratio = fit_ratio(points, top, bottom, start)
            if ratio is None and len(start) > 1:
                ratio = fit_ratio(points, top, bottom, np.ones(1))
            if ratio is not None:
                found, rss, start = [*found, ratio], [*rss, squares(ratio)], ratio["denominator"]
                if (bic := n * np.log(rss[-1]) + penalty(size_of(ratio))) < best:
                    best, stalled = bic, 0
        # Stop on a plateau only once it is as low as the polynomials got.
        is_low = min(rss[len(polynomials) :], default=np.inf) < 2 * min(rss)
        closest = found[int(np.argmin(rss))]
        if stalled >= _PATIENCE and is_low and residual_correlation(points, closest) < 0.3:
            break

    penalties, logs = penalty(np.array([size_of(ratio) for ratio in found])), np.log(rss)
    # Correlated residuals are worth fewer observations, and so buy fewer coefficients.
    correlation = residual_correlation(points, found[int(np.argmin(n * logs + penalties))])
    is_rough = correlation > 0.2 and min(rss) > 2 * unexplained
    worth = max(n * (1 - correlation) / (1 + correlation), 6) if is_rough else n
    score = worth * logs + penalties
    near = np.argsort(score)[: 2 * _MOST_MEMBERS]
    near = near[logs[near] < logs[near[0]] + np.log(_WORST_RSS_RATIO)]
    score = score[near] + [_instability(points, found[k], rss[k] / n) for k in near]
    return [found[k] for k in near[np.argsort(score)[:_MOST_MEMBERS]]]


def residual_correlation(points: Points, ratio: Ratio) -> float:
    """Return the correlation of neighbouring residuals, with rounding counted as white noise."""
    residuals = points.residuals(ratio)
    rounding = (64 * EPS) ** 2 * (points.root @ points.root)
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + rounding))


def _instability(points: Points, ratio: Ratio, variance: float) -> float:
    """Penalise a large standard error past the edges, and a real pole just past one."""
    error = np.sqrt(variance) * leverage(ratio, leverage_factor(points, ratio), probe_points(1)[0])
    roots = poles(ratio)
    is_near = (np.abs(roots.imag) < 0.02) & (np.abs(roots.real) > 1) & (np.abs(roots.real) < 1.25)
    return (
        _ERROR_PENALTY * float(np.log(error.reshape(2, -1).mean(axis=1)).mean())
        + _POLE_PENALTY * is_near.any()
    )
