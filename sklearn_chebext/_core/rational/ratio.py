"""Least squares for a ratio of a given type, with no pole among the samples."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.polynomial.chebyshev import chebroots, chebtrim
from scipy.linalg import lapack

from .. import EPS, Array


class Ratio(TypedDict):
    """Chebyshev coefficients; the denominator's first is 1."""

    numerator: Array
    denominator: Array


@dataclass(frozen=True)
class Points:
    """Sorted samples. ``terms`` is their Vandermonde matrix, ``root`` the weights' root."""

    x: Array
    y: Array
    root: Array
    terms: Array

    def series(self, coef: Array) -> Array:
        return coef @ self.terms[: len(coef)]

    def residuals(self, ratio: Ratio) -> Array:
        fitted = self.series(ratio["numerator"]) / self.series(ratio["denominator"])
        return self.root * (self.y - fitted)


def size_of(ratio: Ratio) -> int:
    """Return the number of free coefficients."""
    return len(ratio["numerator"]) + len(ratio["denominator"]) - 1


def series_of(ratio: Ratio) -> tuple[Array, Array]:
    return ratio["numerator"], ratio["denominator"]


def poles(ratio: Ratio) -> Array:
    return chebroots(chebtrim(ratio["denominator"], 4 * EPS)).astype(complex)


def has_pole_among(points: Points, ratio: Ratio) -> bool:
    """Whether a pole is on the samples' interval, or so near that it could hide between two."""
    if not np.isfinite(ratio["denominator"]).all():
        return True
    roots, x = poles(ratio), points.x
    after = np.clip(np.searchsorted(x, roots.real), 1, len(x) - 1)
    distance = np.abs(roots - np.clip(roots.real, x[0], x[-1]))
    return bool(np.any(distance < (x[after] - x[after - 1]) / 4))


def jacobian(terms: Array, ratio: Ratio) -> Array:
    """Return the derivatives by each free coefficient, shape (n_free, n_points)."""
    p, q = (coef @ terms[: len(coef)] for coef in series_of(ratio))
    top, bottom = terms[: len(ratio["numerator"])], terms[1 : len(ratio["denominator"])]
    return np.vstack([top, bottom * (-p / q)]) / q


def linearised(points: Points, m: int, n: int, start: Array, n_rounds: int = 4) -> Ratio:
    """Minimise |p - y q| / q_previous, round after round (Sanathanan and Koerner)."""
    system = np.vstack([points.terms[: m + 1], points.terms[1 : n + 1] * -points.y, points.y])
    q = points.series(start)
    for _ in range(n_rounds if n else 1):
        solution = _solve(system * (points.root / q))
        denominator = np.append(1, solution[m + 1 :])
        previous, q = q, points.series(denominator)
        if np.abs(q / previous - 1).max() < 0.02:
            break
    return Ratio(numerator=solution[: m + 1], denominator=denominator)


def polish(points: Points, ratio: Ratio, n_steps: int = 6, tolerance: float = 1e-3) -> Ratio:
    """Take Gauss-Newton steps, halved until they help and keep the poles clear of the data."""
    residuals, split = points.residuals(ratio), len(ratio["numerator"])
    for _ in range(n_steps if len(ratio["denominator"]) > 1 else 0):
        step = _solve(np.vstack([jacobian(points.terms, ratio) * points.root, residuals]))
        rss = residuals @ residuals
        for share in 0.5 ** np.arange(n_steps):
            trial = Ratio(
                numerator=ratio["numerator"] + share * step[:split],
                denominator=ratio["denominator"] + share * np.append(0, step[split:]),
            )
            residuals = points.residuals(trial)
            if residuals @ residuals < rss and not has_pole_among(points, trial):
                break
        else:
            break
        ratio = trial
        if residuals @ residuals > rss * (1 - tolerance):
            break
    return ratio


def fit_insistently(points: Points, m: int, n: int) -> Ratio:
    """Fit type (m, n) whatever it takes, by also growing it from the pole-free lower types."""
    best = linearised(points, m, 0, np.ones(1))
    for k in range(1, n + 1):
        starts = [best | {"denominator": np.append(best["denominator"], 0)}]
        starts += [linearised(points, m, k, best["denominator"], n_rounds=10)]
        fits = [polish(points, s, 30, 1e-9) for s in starts if not has_pole_among(points, s)]
        best = min(fits, key=lambda ratio: np.sum(points.residuals(ratio) ** 2))
    return best


def leverage_factor(points: Points, ratio: Ratio) -> Array:
    """Return F such that the fit's variance at x is the noise's times |F jacobian(x)|²."""
    factor = np.linalg.qr((jacobian(points.terms, ratio) * points.root).T, mode="r")
    size = np.linalg.norm(factor, axis=0) + 1e-300
    return np.linalg.pinv((factor / size).T, 1e-14) / size


def _solve(system: Array) -> Array:
    """Solve least squares for the last row by the others. The argument is overwritten."""
    size = len(system) - 1
    factor = lapack.dgeqrf(system.T, overwrite_a=True)[0][:size]
    diagonal = np.abs(factor.diagonal())
    if len(factor) == size and diagonal.min() > 4 * EPS * diagonal.max():
        return lapack.dtrtrs(factor[:, :size], factor[:, size])[0]
    if not np.isfinite(factor).all():
        return np.full(size, np.nan)
    factor = np.triu(factor)
    return np.linalg.lstsq(factor[:, :size], factor[:, size], rcond=None)[0]
