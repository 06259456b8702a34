"""Weigh the methods by their backtest errors, from a prior that favours the simple ones.

The prior's table, ``Priors.by_trait``, has a row for each trait of a method, and a column for each
of a series. Every entry is multiplied by its two traits, and the products are added up.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .origins import Outcomes, effective_count, recency
from .seasons import strength, support
from .settings import LONGEST_WINDOW, POLYNOMIAL_KINDS, Method, Setup
from .spread import ROUNDING

# A method this far below the best in log weight gets none: far ahead, a high degree can be so
# large that no trace of it is safe.
LEAST_LOG_WEIGHT = -18


class Traits(NamedTuple):
    """What the prior knows about some methods and series."""

    of_methods: Array  # (method, row of ``by_trait``)
    of_series: Array  # (series, column of ``by_trait``)
    sharpness: Array  # (method, series): a season's excess strength, if the method can hold it
    is_possible: Array  # (method, series): false for logarithms of a series unfit for them


def find_traits(methods: list[Method], times: Array, y: Array, zero: Array, setup: Setup) -> Traits:
    """Describe the methods, and the scaled series ``y``."""
    names = tuple(name for name, _ in setup.priors.by_trait)
    longest_window = min(len(times), LONGEST_WINDOW)
    period = round(setup.longest_season)
    of_methods, is_log, holds_season = _method_table(tuple(methods), longest_window, period, names)
    of_season = _season_strength(times, y, setup)
    return Traits(
        of_methods=of_methods,
        of_series=_series_traits(y, of_season),
        sharpness=holds_season * np.maximum(of_season - setup.priors.strong_from, 0),
        is_possible=~(is_log & np.isnan(zero[:, 0])),
    )


def log_prior(traits: Traits, setup: Setup) -> Array:
    """Return the log weights before any backtest, as (method, series)."""
    table = np.array([row for _, row in setup.priors.by_trait])
    prior = traits.of_methods @ table @ traits.of_series.T
    prior += setup.priors.sharp_season * traits.sharpness
    return np.where(traits.is_possible, prior, -np.inf)


def _season_strength(times: Array, y: Array, setup: Setup) -> Array:
    """Return the strength of the longest season in each series."""
    if not setup.seasons:
        return np.zeros(len(y))
    # A weekly season must not get the credit for what the daily one explains.
    for shorter in setup.seasons[:-1]:
        _, y = support(times, y, shorter)
    return strength(times, y, setup.longest_season, setup.priors.peak_weight)


def _series_traits(y: Array, season_strength: Array) -> Array:
    """Return (series, trait). All but the first are bounded, and near 0 for a short random walk."""
    n_series, n_samples = y.shape
    changes = np.diff(y)
    travel = np.abs(changes).sum(axis=1) + ROUNDING
    length = np.full(n_series, np.tanh(math.log(n_samples / 60) / 2))
    # Differencing again shrinks a smooth series' changes, and enlarges a walk's by the root of 2.
    roughness = np.abs(np.diff(changes)).sum(axis=1) / travel - math.sqrt(2)
    # The net change as a share of the way travelled: 1 for a series that never turns back.
    steadiness = np.abs(changes.sum(axis=1)) / travel
    # The largest change as a share of the range: 1 for a single step.
    largest_change = np.abs(changes).max(axis=1, initial=0) / 2
    # The mean change is 0.8 of the root mean square if changes are normal, and less if few are big.
    spikiness = 0.8 - travel / (np.sqrt(n_samples * np.sum(changes**2, axis=1)) + ROUNDING)
    season = np.tanh(season_strength / 2)
    columns = [length, roughness, steadiness, largest_change, spikiness, season]
    return np.column_stack([np.ones(n_series), *columns])


@lru_cache(maxsize=32)
def _method_table(
    methods: tuple[Method, ...], longest_window: int, period: int, names: tuple[str, ...]
) -> tuple[Array, Array, Array]:
    """Return the named traits, and as columns whether each is in logs and can hold a season."""
    columns = {name: column for column, name in enumerate(names)}
    table = np.zeros((len(methods), len(names)))
    for row, method in zip(table, methods, strict=True):
        for name, amount in _method_traits(method, longest_window).items():
            row[columns[name]] = amount
    is_log = [[m.log] for m in methods]
    holds_season = [[m.harmonics >= period // 2 and not m.is_shrunk] for m in methods]
    return table, np.array(is_log), np.array(holds_season)


def _method_traits(method: Method, longest_window: int) -> dict[str, float]:
    """Return how much a method has of each trait: its kind, pattern, scale, degree and window."""
    kind = method.kind
    traits: dict[str, float] = {kind: 1, "logarithm": method.log}
    if method.harmonics:
        traits["pattern"] = 1
        traits["pattern in logarithms"] = method.log
        traits["pattern beside last value"] = kind == "last value"
        traits["shrunk pattern"] = method.is_shrunk
        traits["log of harmonics"] = math.log(method.harmonics)
        traits["log of pattern's window"] = math.log(method.season_window / longest_window)
    if kind.startswith("level"):
        traits["log of level's window"] = math.log(method.window)
    if kind.startswith("recurrence"):
        traits["log of order"] = math.log1p(method.degree)
    if kind in POLYNOMIAL_KINDS:
        traits["mean"] = method.degree == 0
        traits["degree above 1"] = max(method.degree - 1, 0)
    if kind in (*POLYNOMIAL_KINDS, "chord", "damped"):
        traits["log of window"] = math.log(method.window / longest_window)
    if kind == "chord":
        traits["longest chord"] = method.window == longest_window
    return traits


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
