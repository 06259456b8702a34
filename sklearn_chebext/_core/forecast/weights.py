"""Weigh the candidates by their backtest errors, from a prior that favours the simple ones."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import Array
from . import Candidate
from .local_fits import LONGEST

_LOG_PRIOR = {
    "last value": 2.5,
    "chord": -1.5,
    "damped": -1.0,
    "shifted": -2.0,
    "recurrence of levels": -1.0,
    "recurrence of changes": -1.0,
    "recurrence of accelerations": -2.0,
    "recurrence of seasonal changes": -2.0,
    "recurrence of seasonal levels": -2.0,
}
_LONG_RUN_SLOPE = 3.5


class Judge(NamedTuple):
    """One way to score a backtest; the judges' weights are averaged.

    ``half_life`` is a share of the backtest. A ``robust`` judge takes the errors relative to
    the volatility, and averages their square roots, so that a few bad origins cannot hide an
    otherwise exact candidate.
    """

    half_life: float
    sharpness: float
    robust: bool


_JUDGES = (Judge(0.08, 0.375, robust=True), Judge(0.5, 0.5, robust=True))
# A season's pattern is seen best where its swing is largest, which a robust judge plays down.
_SEASONAL_JUDGES = (*_JUDGES, Judge(0.25, 0.3, robust=False))


def log_prior(pool: list[Candidate], n_samples: int) -> Array:
    def value(candidate: Candidate) -> float:
        base = _LOG_PRIOR.get(candidate.kind, 0.0)
        if candidate.kind == "chord" and candidate.window == min(n_samples, LONGEST):
            base = _LONG_RUN_SLOPE
        elif candidate.kind in ("fit", "shifted"):
            base += 1 if candidate.degree == 0 else (1 - candidate.degree) / 2
        return base - (candidate.harmonics > 0)

    return np.array([value(candidate) for candidate in pool])


def temper(weight: Array, pool: list[Candidate], steps: Array, last_tested: float) -> Array:
    """Past the last tested step, fade each polynomial as fast as it outgrows a line."""
    excess = [max(c.degree - 1, 0) * (c.kind in ("fit", "shifted")) for c in pool]
    weight = weight * np.minimum(last_tested / steps, 1) ** np.array(excess)[:, None, None]
    return weight / weight.sum(axis=0)


def recency(n_origins: int, share: float) -> Array:
    return 0.5 ** (np.arange(n_origins)[::-1] / max(share * n_origins, 8))


def effective_count(weight: Array) -> Array:
    """Return how many equal terms a weighted sum over the first axis is worth."""
    return weight.sum(axis=0) ** 2 / np.maximum((weight**2).sum(axis=0), 1e-300)


def volatility(y: Array, origins: Array) -> Array:
    """Return the typical change near each origin, so that wild stretches do not decide alone."""
    if y.shape[1] == 1:
        return np.ones_like(y)
    changes, kernel = np.abs(np.diff(y)), np.exp(-np.abs(np.arange(-16, 17)) / 4)
    total = ndimage.correlate1d(changes, kernel, mode="constant")
    count = ndimage.correlate1d(np.ones(changes.shape[1]), kernel, mode="constant")
    local = (total / count)[:, np.minimum(origins, len(count) - 1)]
    # Two or three equal samples do not show that the series never moves.
    floor = np.where(changes.any(axis=1, keepdims=True) | (y.shape[1] > 3), 1e-12, 1.0)
    return local + 0.05 * local.mean(axis=1, keepdims=True) + floor


class Scorer:
    """Scores blocks of backtest forecasts against the truth, (series, origin, step)."""

    def __init__(self, truth: Array, is_known: Array, size: Array, is_seasonal: bool) -> None:
        judges = _SEASONAL_JUDGES if is_seasonal else _JUDGES
        recent = np.array([recency(len(is_known), judge.half_life) for judge in judges]).T
        weight = recent[:, None] * is_known[..., None]
        self.truth = np.ascontiguousarray(truth.transpose(2, 0, 1))
        self.is_robust = np.array([judge.robust for judge in judges])
        self.sharpness = effective_count(weight) * [judge.sharpness for judge in judges]
        weight = weight / size[:, :, None, None] ** (self.is_robust / 2)
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        self.weight = np.ascontiguousarray(weight.transpose(2, 0, 1, 3), np.float32)

    def losses(self, block: Array) -> Array:
        """Return the typical error as (candidate, series, step, judge)."""
        errors = np.empty((len(block), *self.truth.shape), np.float32)
        np.subtract(block.transpose(0, 3, 1, 2), self.truth, out=errors, casting="same_kind")
        errors = np.abs(errors, out=errors).transpose(1, 2, 0, 3)
        plain = 0 if self.is_robust.all() else errors @ self.weight
        robust = (np.sqrt(errors, out=errors) @ self.weight) ** 2
        return np.where(self.is_robust, robust, plain).transpose(2, 1, 0, 3)

    def weigh(self, losses: Array, prior: Array, steps: Array) -> Array:
        """Return weights (candidate, series, step) that sum to 1.

        A step goes half by its own evidence, and half by that of all steps, the near ones most.
        """
        losses = np.nan_to_num(losses.astype(float), nan=1e100, posinf=1e100)
        score = self.sharpness * np.log(losses + 1e-15)
        is_tested = self.sharpness[:, :1] > 0
        share = is_tested[:, 0] / steps
        shared = np.tensordot(score, share / (share.sum() or 1), (2, 0))[:, :, None]
        score = np.where(is_tested, score, shared)
        log_weight = prior[:, None, None, None] - (score + shared) / 2
        log_weight -= log_weight.max(axis=0)
        # Far ahead a high degree can be so large that no trace of it is safe.
        weight = np.where(log_weight > -18, np.exp(np.maximum(log_weight, -18)), 0)
        return (weight / weight.sum(axis=0)).mean(axis=-1)
