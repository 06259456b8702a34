"""The error of the best ratios on held-out edges."""

import numpy as np

from ..estimate.edge_backtest import FEWEST_POINTS
from .ratio import Points, Ratio, has_pole_among, linearised, polish

_CUTS = (0.84, 0.72)


def rim_error(points: Points, members: list[Ratio], noise: float, side: int) -> float:
    """Refit the leading members without a rim, and measure their error on it."""
    n_points, excess = len(points.x), []
    for cut in _CUTS if n_points >= FEWEST_POINTS else ():
        n_out = int(np.clip(np.sum(side * points.x > cut + 1e-6), 1, n_points // 3))
        n_skipped = min(int(np.sum(side * points.x > cut + 0.16 + 1e-6)), n_out - 1)
        inner, rim = slice(n_out, None), slice(n_skipped, n_out)
        if side > 0:
            inner, rim = slice(n_points - n_out), slice(n_points - n_out, n_points - n_skipped)
        train, test = points.take(inner), points.take(rim)
        errors = np.array([test.residuals(_refit(train, ratio)) for ratio in members[:3]])
        squares = np.sum(np.median(errors, axis=0) ** 2 - noise**2)
        excess.append(np.sqrt(max(squares, 0) / np.sum(test.root**2)))
    return float(np.mean(excess)) if excess else 0.0


def _refit(points: Points, ratio: Ratio) -> Ratio:
    m, n = len(ratio["numerator"]) - 1, len(ratio["denominator"]) - 1
    fresh = linearised(points, m, n, ratio["denominator"], n_rounds=2)
    return polish(points, ratio if has_pole_among(points, fresh) else fresh, n_steps=2)
