"""Weigh the methods by their backtest errors, from a prior that favours the simple ones."""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .method import POLYNOMIAL_KINDS, Method
from .origins import Outcomes, effective_count, recency
from .settings import Setup

# A method this far below the best in log weight gets none: far ahead, a high degree can be so
# large that no trace of it is safe.
LEAST_LOG_WEIGHT = -18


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


class Scorer:
    """Scores blocks of backtest forecasts against the outcomes, under all scorings at once."""

    def __init__(self, outcomes: Outcomes, setup: Setup) -> None:
        rows = setup.priors.seasonal_scorings if setup.season else setup.priors.scorings
        scorings = [Scoring(*row) for row in rows]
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

    def scores(self, losses: Array, steps: Array) -> tuple[Array, Array]:
        """Return the scores at each step, shaped as the losses, and those of all steps pooled."""
        # The score is minus a log likelihood: the number of errors times the log of their size.
        losses = np.nan_to_num(losses.astype(float), nan=1e100, posinf=1e100)
        score = self.count * np.log(losses + 1e-15)
        # Pool the scores of all steps, the near ones most. An untested step has only that.
        is_tested = self.count[:, :1] > 0
        share = is_tested[:, 0] / steps
        pooled = np.tensordot(score, share / (share.sum() or 1), (2, 0))[:, :, None]
        return np.where(is_tested, score, pooled), pooled

    def weigh(self, losses: Array, prior: Array, steps: Array) -> Array:
        """Return weights (method, series, step) that sum to 1 over the methods."""
        score, pooled = self.scores(losses, steps)
        log_weight = prior[:, :, None, None] - self.this_step * score - self.all_steps * pooled
        log_weight -= log_weight.max(axis=0)
        weight = np.exp(np.maximum(log_weight, LEAST_LOG_WEIGHT))
        weight = np.where(log_weight > LEAST_LOG_WEIGHT, weight, 0)
        return (weight / weight.sum(axis=0)).mean(axis=-1)
