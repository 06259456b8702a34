"""Weigh the methods by their backtest errors, from a prior that favours the simple ones.

The prior's table, ``Priors.by_trait``, has a row for each trait of a method, and a column for each
of a series. Every entry is multiplied by its two traits, and the products are added up.

``methods`` is here a table by column, as ``tabulate`` returns it.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .origins import Outcomes, Scaled, effective_count, recency
from .seasons import strength
from .settings import LONGEST_WINDOW, Method, Setup
from .spread import ROUNDING

# A method this far below the best in log weight gets none: far ahead, a high degree can be so
# large that no trace of it is safe.
LEAST_LOG_WEIGHT = -18


Columns = dict[str, Array]


@lru_cache(maxsize=32)
def tabulate(methods: tuple[Method, ...], n_samples: int) -> Columns:
    """Return the methods' fields, and how much each has of each trait but its kind."""
    fields = list(map(np.array, zip(*methods, strict=True)))
    kind, window, degree, harmonics, season_window, is_log, is_shrunk = fields
    longest = min(n_samples, LONGEST_WINDOW)
    has_pattern = harmonics > 0
    is_polynomial = np.isin(kind, ("fit", "shifted"))
    has_window = is_polynomial | np.isin(kind, ("chord", "damped"))
    return dict(zip(Method._fields, fields, strict=True)) | {
        "logarithm": is_log,
        "pattern": has_pattern,
        "pattern in logarithms": has_pattern & is_log,
        "pattern beside last value": has_pattern & (kind == "last value"),
        "shrunk pattern": is_shrunk,
        "log of harmonics": special.xlogy(has_pattern, harmonics),
        "log of pattern's window": special.xlogy(has_pattern, season_window / longest),
        "log of level's window": np.char.startswith(kind, "level") * np.log(window),
        "log of order": np.char.startswith(kind, "recurrence") * np.log1p(degree),
        "mean": is_polynomial & (degree == 0),
        "degree above 1": is_polynomial * np.maximum(degree - 1, 0),
        "log of window": has_window * np.log(window / longest),
        "longest chord": (kind == "chord") & (window == longest),
    }


def log_prior(methods: Columns, series: Scaled, setup: Setup) -> Array:
    """Return the log weights before any backtest, as (method, series)."""
    of_methods, of_series, sharpness = find_traits(methods, series, setup)
    table = [row for _, row in setup.priors.by_trait]
    prior = of_methods @ table @ of_series.T + setup.priors.sharp_season * sharpness
    return np.where(np.outer(methods["log"], np.isnan(series.zero)), -np.inf, prior)


def find_traits(methods: Columns, series: Scaled, setup: Setup) -> tuple[Array, Array, Array]:
    """Return the traits as (method, trait) and (series, trait), and the sharpness.

    That is (method, series): the season's excess strength, if the method can hold all of it.
    """
    of_season = np.array([strength(series.times, y, setup) for y in series.y])
    can_hold = (methods["harmonics"] >= round(setup.longest_season) // 2) & ~methods["is_shrunk"]
    sharpness = np.outer(can_hold, np.maximum(of_season - setup.priors.strong_from, 0))
    of_methods = [methods.get(name, methods["kind"] == name) for name, _ in setup.priors.by_trait]
    return np.transpose(of_methods), _series_traits(series.y, of_season), sharpness


def _series_traits(y: Array, season_strength: Array) -> Array:
    """All but the first are bounded, and near 0 for a short random walk."""
    n_samples = y.shape[1]
    changes = np.diff(y)
    travel = np.abs(changes).sum(axis=1) + ROUNDING
    traits = np.broadcast_arrays(
        1,
        np.tanh(np.log(n_samples / 60) / 2),
        # Differencing again shrinks a smooth series' changes, and enlarges a walk's by sqrt(2).
        np.abs(np.diff(changes)).sum(axis=1) / travel - np.sqrt(2),
        # The net change over the way travelled: 1 for a series that never turns back.
        np.abs(changes.sum(axis=1)) / travel,
        # The largest change over the range: 1 for a single step.
        np.abs(changes).max(axis=1, initial=0) / 2,
        # The mean change over the root mean square: 0.8 if they are normal, less if few are big.
        0.8 - travel / (np.sqrt(n_samples) * np.linalg.norm(changes, axis=1) + ROUNDING),
        np.tanh(season_strength / 2),
    )
    return np.column_stack(traits)


def fade_untested(weight: Array, methods: Columns, steps: Array, last_tested: float) -> Array:
    """Past the last tested step, fade each polynomial's weight as fast as it outgrows a line."""
    ratio = np.maximum(steps / last_tested, 1)
    weight = weight / ratio ** methods["degree above 1"][:, None, None]
    # A fit in logarithms outgrows any polynomial, so it fades exponentially.
    weight[methods["log"]] *= np.exp(-np.minimum(4 * (ratio - 1), 300))
    return weight / weight.sum(axis=0)


class Scorer:
    """Scores blocks of backtest forecasts against the outcomes, under all scorings at once.

    The weights from the scorings, which ``Priors`` describes, are averaged.
    """

    def __init__(self, outcomes: Outcomes, setup: Setup) -> None:
        scorings = setup.priors.seasonal_scorings if setup.season else setup.priors.scorings
        half_lives, self.this_step, self.all_steps, self.is_robust = np.transpose(scorings)
        self.steps = outcomes.steps
        # (step, series, origin), since the origins of a block run fastest
        self.changes = np.ascontiguousarray(outcomes.changes.transpose(2, 0, 1))

        weight = np.dstack([recency(outcomes.is_known, half_life) for half_life in half_lives])
        self.count = effective_count(weight)  # (step, scoring)
        # A robust scoring averages roots of errors, so it divides by the root of the volatility.
        weight = weight / outcomes.volatility[:, :-1, None, None] ** (self.is_robust / 2)
        weight /= weight.sum(axis=1, keepdims=True) + 1e-300
        # (step, series, origin, scoring)
        self.origin_weight = np.ascontiguousarray(weight.transpose(2, 0, 1, 3), np.float32)

    def losses(self, block: Array) -> Array:
        """Return the typical error as (method, series, step, scoring)."""
        # This is the inner loop of a fit, so it works in place and in single precision.
        errors = np.empty((len(block), *self.changes.shape), np.float32)
        np.subtract(block[:, :, :-1].transpose(0, 3, 1, 2), self.changes, out=errors)
        errors = np.abs(errors, out=errors).transpose(1, 2, 0, 3)  # (step, series, method, origin)
        plain = 0 if self.is_robust.all() else errors @ self.origin_weight
        robust = (np.sqrt(errors, out=errors) @ self.origin_weight) ** 2
        return np.where(self.is_robust, robust, plain).swapaxes(0, 2)

    def scores(self, losses: Array) -> tuple[Array, Array]:
        """Return the scores at each step, shaped as the losses, and those of all steps pooled."""
        # The score is minus a log likelihood: the number of errors times the log of their size.
        score = self.count * np.log(np.fmin(losses, 1e100, dtype=float) + 1e-15)
        # Pool the scores of all steps, the near ones most. An untested step has only that.
        is_tested = self.count[:, :1] > 0
        share = is_tested[:, 0] / self.steps
        pooled = (share / (share.sum() or 1) @ score)[:, :, None]
        return np.where(is_tested, score, pooled), pooled

    def weigh(self, losses: Array, prior: Array) -> Array:
        """Return weights (method, series, step) that sum to 1 over the methods."""
        score, pooled = self.scores(losses)
        log_weight = prior[:, :, None, None] - self.this_step * score - self.all_steps * pooled
        log_weight -= log_weight.max(axis=0)
        weight = np.exp(log_weight.clip(LEAST_LOG_WEIGHT)) * (log_weight > LEAST_LOG_WEIGHT)
        return (weight / weight.sum(axis=0)).mean(axis=-1)
