"""Weigh the methods by their backtest errors, from a prior that favours the simple ones."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from . import season_tests
from .local_fits import LONGEST_WINDOW
from .method import POLYNOMIAL_KINDS, Method
from .origins import Outcomes, effective_count, recency
from .priors import Priors
from .settings import Setup

# A method this far below the best in log weight gets none: far ahead, a high degree can be so
# large that no trace of it is safe.
_LEAST_LOG_WEIGHT = -18


class Scoring(NamedTuple):
    """One way to score a backtest. The weights from several scorings are averaged.

    ``half_life`` is a share of the backtest. ``this_step`` and ``all_steps`` say how much an
    origin's evidence counts at the step in question, and at all steps together: more follows the
    backtest, and less the prior. A robust scoring takes the errors relative to the volatility, and
    averages their square roots, so that a few bad origins cannot hide an otherwise exact method.
    """

    half_life: float
    this_step: float
    all_steps: float
    is_robust: bool


def log_prior(methods: list[Method], times: Array, y: Array, zero: Array, setup: Setup) -> Array:
    """Return the log weights before any backtest, as (method, series)."""
    priors = setup.priors
    period = round(setup.longest_season)
    longest_window = min(len(times), LONGEST_WINDOW)
    prior, is_log, holds_season = _traits(tuple(methods), longest_window, period, priors)
    excess_strength = np.maximum(_season_strength(times, y, setup) - priors.strong_from, 0)
    prior = prior + holds_season * priors.sharp_season * excess_strength
    return np.where(is_log & np.isnan(zero[:, 0]), -np.inf, prior)


def _season_strength(times: Array, y: Array, setup: Setup) -> Array:
    """Return the strength of the longest season in each series."""
    if not setup.seasons:
        return np.zeros(len(y))
    if setup.priors.removes_shorter_seasons:
        # A weekly season must not get the credit for what the daily one explains.
        for shorter in setup.seasons[:-1]:
            _, y = season_tests.support(times, y, shorter)
    return season_tests.strength(times, y, setup.longest_season, setup.priors.peak_weight)


@lru_cache(maxsize=32)
def _traits(
    methods: tuple[Method, ...], longest_window: int, period: int, priors: Priors
) -> tuple[Array, Array, Array]:
    """Return columns: each method's prior, whether it is in logs, and if it can hold a season."""
    by_kind = dict(priors.by_kind)
    prior = [[_add_traits(by_kind[m.kind], m, longest_window, priors)] for m in methods]
    is_log = [[m.log] for m in methods]
    holds_season = [[m.harmonics >= period // 2 and not m.is_shrunk] for m in methods]
    return np.array(prior), np.array(is_log), np.array(holds_season)


def _add_traits(prior: float, method: Method, longest_window: int, priors: Priors) -> float:
    """Add what a method's pattern, scale, degree and window do to the log weight of its kind."""
    kind = method.kind
    has_pattern = method.harmonics > 0
    if has_pattern:
        prior += priors.pattern
    if method.log and has_pattern:
        prior += priors.logarithm + priors.pattern_in_logs
    elif method.log:
        prior += priors.logarithm

    if kind == "last value" and has_pattern:
        prior += priors.last_beside_pattern
    if kind.startswith("level"):
        prior += priors.log_age * math.log(method.window)
    if kind in POLYNOMIAL_KINDS:
        prior += priors.each_degree * (method.degree - 1) if method.degree else priors.mean
    if kind in (*POLYNOMIAL_KINDS, "chord", "damped"):
        prior += priors.log_window * math.log(method.window / longest_window)
    if kind == "chord" and method.window == longest_window:
        prior += priors.long_run_chord
    return prior


def fade_untested(weight: Array, methods: list[Method], steps: Array, last_tested: float) -> Array:
    """Past the last tested step, fade each polynomial's weight as fast as it outgrows a line."""
    if steps.max() <= last_tested:
        return weight
    excess_degree = [max(m.degree - 1, 0) if m.kind in POLYNOMIAL_KINDS else 0 for m in methods]
    weight = weight * np.minimum(last_tested / steps, 1) ** np.array(excess_degree)[:, None, None]
    # A fit in logarithms outgrows any polynomial, so it fades exponentially.
    decay = np.clip(4 * (steps / last_tested - 1), 0, 300)
    weight[[method.log for method in methods]] *= np.exp(-decay)
    return weight / weight.sum(axis=0)


def _scorings(setup: Setup) -> list[Scoring]:
    priors = setup.priors
    if not setup.season:
        rows = priors.scorings
    elif priors.distrusts_short_season and setup.longest_season <= priors.short_season:
        rows = priors.short_season_scorings
    else:
        rows = priors.seasonal_scorings
    return [Scoring(*row) for row in rows]


class Scorer:
    """Scores blocks of backtest forecasts against the outcomes, under all scorings at once."""

    def __init__(self, outcomes: Outcomes, setup: Setup) -> None:
        scorings = _scorings(setup)
        self.is_robust = np.array([scoring.is_robust for scoring in scorings])
        self.this_step = np.array([scoring.this_step for scoring in scorings])
        self.all_steps = np.array([scoring.all_steps for scoring in scorings])
        # (step, series, origin), since the origins of a block run fastest
        self.changes = np.ascontiguousarray(outcomes.changes.transpose(2, 0, 1))

        n_origins = len(outcomes.is_known)
        recent = np.array([recency(n_origins, scoring.half_life) for scoring in scorings]).T
        weight = recent[:, None] * outcomes.is_known[..., None]  # (origin, step, scoring)
        self.count = effective_count(weight)
        # A robust scoring averages roots of errors, so it divides by the root of the volatility.
        power = np.where(self.is_robust, 0.5, 0.0)
        weight = weight / outcomes.volatility[:, :-1, None, None] ** power
        weight /= np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
        # (step, series, origin, scoring)
        self.origin_weight = np.ascontiguousarray(weight.transpose(2, 0, 1, 3), np.float32)

    def losses(self, block: Array) -> Array:
        """Return the typical error as (method, series, step, scoring)."""
        # This is the inner loop of a fit, so it works in place and in single precision.
        errors = np.empty((len(block), *self.changes.shape), np.float32)
        np.subtract(block.transpose(0, 3, 1, 2), self.changes, out=errors, casting="same_kind")
        errors = np.abs(errors, out=errors).transpose(1, 2, 0, 3)  # (step, series, method, origin)
        plain = 0 if self.is_robust.all() else errors @ self.origin_weight
        robust = (np.sqrt(errors, out=errors) @ self.origin_weight) ** 2
        return np.where(self.is_robust, robust, plain).transpose(2, 1, 0, 3)

    def weigh(self, losses: Array, prior: Array, steps: Array) -> Array:
        """Return weights (method, series, step) that sum to 1 over the methods."""
        # The score is minus a log likelihood: the number of errors times the log of their size.
        losses = np.nan_to_num(losses.astype(float), nan=1e100, posinf=1e100)
        score = self.count * np.log(losses + 1e-15)
        # Pool the scores of all steps, the near ones most. An untested step has only that.
        is_tested = self.count[:, :1] > 0
        share = is_tested[:, 0] / steps
        pooled = np.tensordot(score, share / (share.sum() or 1), (2, 0))[:, :, None]
        score = np.where(is_tested, score, pooled)

        log_weight = prior[:, :, None, None] - self.this_step * score - self.all_steps * pooled
        log_weight -= log_weight.max(axis=0)
        weight = np.exp(np.maximum(log_weight, _LEAST_LOG_WEIGHT))
        weight = np.where(log_weight > _LEAST_LOG_WEIGHT, weight, 0)
        return (weight / weight.sum(axis=0)).mean(axis=-1)
