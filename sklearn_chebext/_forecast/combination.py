"""Weigh the members by their backtest errors, from a prior that favours the simple ones."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._utils.arrays import Array
from .local_fits import LONGEST
from .method import Method
from .settings import Setup

# Log weights before any backtest, by kind and by trait, fitted to real series. Raising one lets
# such members win on less evidence.
_KIND_PRIOR = {
    "last value": 3.8,
    "level": -1.2,
    "level and half slope": 1.9,
    "level and slope": -1.1,
    "fit": 0.0,
    "shifted": -3.0,
    "chord": -0.9,
    "damped": 1.1,
    "recurrence of levels": 1.1,
    "recurrence of changes": -4.1,
    "recurrence of accelerations": -4.0,
    "recurrence of seasonal changes": -2.0,
    "recurrence of seasonal levels": -0.5,
    "recurrence of changes over both seasons": -2.0,
    "recurrence of levels over the longer season": -0.5,
}
_LONG_RUN_CHORD, _MEAN, _EACH_DEGREE, _LOG_WINDOW, _LOG_AGE = 5.1, 1.9, -1.8, 0.75, 0.15
_PATTERN, _LOGARITHM, _PATTERN_IN_LOGS = -1.9, -5.9, 4.7
_LAST_BESIDE_PATTERN = -1.3
# A short backtest may never meet a season's peak. So a season this strong favours, by this much,
# the patterns that can hold all of it.
_STRONG_FROM, _SHARP_SEASON = 2.0, 7


class Scoring(NamedTuple):
    """One way to score a backtest; the scorings' weights are averaged.

    ``half_life`` is a share of the backtest. A ``robust`` scoring takes the errors relative to
    the volatility, and averages their square roots, so that a few bad origins cannot hide an
    otherwise exact member. The other two say how much an origin's evidence counts at the step
    in question, and at all steps together: more follows the backtest, and less the prior.
    """

    half_life: float
    this_step: float
    all_steps: float
    robust: bool


_SCORINGS = (Scoring(0.08, 0.02, 0.65, robust=True), Scoring(0.5, 0.25, 1.1, robust=True))
# A season's pattern is seen best where its swing is largest, which a robust scoring plays down.
_SEASONAL_SCORINGS = (
    Scoring(0.08, 0.02, 0.6, robust=True),
    Scoring(0.5, 0.4, 0.85, robust=True),
    Scoring(0.25, 0.04, 0.83, robust=False),
)
# A season this short has many patterns that fit a backtest by chance, so it is trusted less.
_SHORT_SEASON = 4
_SHORT_SEASON_SCORINGS = (
    Scoring(0.08, 0.09, 0.44, robust=True),
    Scoring(0.5, 0.34, 0.61, robust=True),
    Scoring(0.25, 0.085, 0.56, robust=False),
)


def log_prior(
    ensemble: list[Method], n_samples: int, has_logs: Array, period: int, strength: Array
) -> Array:
    """Return the log weights, (member, series), before any backtest.

    ``strength`` is the log of how much a season of this ``period`` cuts the changes' variance.
    """
    prior, is_log, is_whole = _traits(tuple(ensemble), min(n_samples, LONGEST), period)
    prior = prior + is_whole * _SHARP_SEASON * np.maximum(strength - _STRONG_FROM, 0)
    return np.where(is_log & ~has_logs, -np.inf, prior)


@lru_cache(maxsize=32)
def _traits(ensemble: tuple[Method, ...], longest: int, period: int) -> tuple[Array, Array, Array]:
    """Return columns: the prior, and whether it is in logarithms, or holds a whole season."""

    def value(kind: str, window: int, degree: int, harmonics: int, _: int, log: bool) -> float:
        prior = _KIND_PRIOR[kind] + _PATTERN * (harmonics > 0)
        prior += log * (_LOGARITHM + _PATTERN_IN_LOGS * (harmonics > 0))
        if kind == "last value" and harmonics:
            return prior + _LAST_BESIDE_PATTERN
        if kind.startswith("level"):
            return prior + _LOG_AGE * math.log(window)
        if kind in ("fit", "shifted"):
            prior += _EACH_DEGREE * (degree - 1) if degree else _MEAN
        elif kind not in ("chord", "damped"):
            return prior
        is_long_run = kind == "chord" and window == longest
        return prior + _LOG_WINDOW * math.log(window / longest) + _LONG_RUN_CHORD * is_long_run

    is_whole = np.array([[c.harmonics >= period // 2 and not c.is_shrunk] for c in ensemble])
    return (
        np.array([[value(*c[:6])] for c in ensemble]),
        np.array([[c.log] for c in ensemble]),
        is_whole,
    )


def temper(weight: Array, ensemble: list[Method], steps: Array, last_tested: float) -> Array:
    """Past the last tested step, fade each polynomial as fast as it outgrows a line.

    A fit in logarithms outgrows any polynomial, and fades faster still.
    """
    if steps.max() <= last_tested:
        return weight
    excess = [max(c.degree - 1, 0) * (c.kind in ("fit", "shifted")) for c in ensemble]
    weight = weight * np.minimum(last_tested / steps, 1) ** np.array(excess)[:, None, None]
    weight[[c.log for c in ensemble]] *= np.exp(-np.clip(4 * (steps / last_tested - 1), 0, 300))
    return weight / weight.sum(axis=0)


def recency(n_origins: int, share: float) -> Array:
    return 0.5 ** (np.arange(n_origins)[::-1] / max(share * n_origins, 8))


def effective_count(weight: Array) -> Array:
    """Return how many equal terms a weighted sum over the first axis is worth."""
    return weight.sum(axis=0) ** 2 / np.maximum((weight**2).sum(axis=0), 1e-300)


def volatility(y: Array, origins: Array) -> Array:
    """Return the typical change near each origin, so that volatile spells do not decide alone."""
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

    def __init__(self, truth: Array, is_known: Array, size: Array, setup: Setup) -> None:
        scorings: tuple[Scoring, ...] = _SEASONAL_SCORINGS if setup.season else _SCORINGS
        if 0 < setup.longest_season <= _SHORT_SEASON and setup.priors.distrusts_short_season:
            scorings = _SHORT_SEASON_SCORINGS
        recent = np.array([recency(len(is_known), scoring.half_life) for scoring in scorings]).T
        weight = recent[:, None] * is_known[..., None]
        self.truth = np.ascontiguousarray(truth.transpose(2, 0, 1))
        self.is_robust = np.array([scoring.robust for scoring in scorings])
        self.count = effective_count(weight)
        self.this_step, self.all_steps = np.array([scoring[1:3] for scoring in scorings]).T
        weight = weight / size[:, :, None, None] ** (self.is_robust / 2)
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        self.weight = np.ascontiguousarray(weight.transpose(2, 0, 1, 3), np.float32)

    def losses(self, block: Array) -> Array:
        """Return the typical error as (member, series, step, scoring)."""
        errors = np.empty((len(block), *self.truth.shape), np.float32)
        np.subtract(block.transpose(0, 3, 1, 2), self.truth, out=errors, casting="same_kind")
        errors = np.abs(errors, out=errors).transpose(1, 2, 0, 3)
        plain = 0 if self.is_robust.all() else errors @ self.weight
        robust = (np.sqrt(errors, out=errors) @ self.weight) ** 2
        return np.where(self.is_robust, robust, plain).transpose(2, 1, 0, 3)

    def weigh(self, losses: Array, prior: Array, steps: Array) -> Array:
        """Return weights (member, series, step) that sum to 1.

        A step goes by its own evidence, and by that of all steps, the near ones most.
        """
        losses = np.nan_to_num(losses.astype(float), nan=1e100, posinf=1e100)
        score = self.count * np.log(losses + 1e-15)
        is_tested = self.count[:, :1] > 0
        share = is_tested[:, 0] / steps
        shared = np.tensordot(score, share / (share.sum() or 1), (2, 0))[:, :, None]
        score = np.where(is_tested, score, shared)
        log_weight = prior[:, :, None, None] - self.this_step * score - self.all_steps * shared
        log_weight -= log_weight.max(axis=0)
        # Far ahead a high degree can be so large that no trace of it is safe.
        weight = np.where(log_weight > -18, np.exp(np.maximum(log_weight, -18)), 0)
        return (weight / weight.sum(axis=0)).mean(axis=-1)
