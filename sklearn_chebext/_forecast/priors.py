"""The forecaster's tuned numbers, which ``examples/training/forecaster.py`` writes to a table.

A fitted model backtests again for the steps that it has not stored. It keeps its own ``Priors``
for that, so a new table does not change the forecasts of a saved model.
"""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

Rows = tuple[tuple[float, ...], ...]
NamedRows = tuple[tuple[str, tuple[float, ...]], ...]
Scorings = tuple[tuple[float, float, float, bool], ...]
"""Ways to score a backtest, each (half_life, this_step, all_steps, is_robust).

``half_life`` is a share of the backtest. ``this_step`` and ``all_steps`` say how much an origin's
evidence counts at the step in question, and at all steps together: more follows the backtest, and
less the prior. A robust scoring takes the errors relative to the volatility, and averages their
square roots, so that a few bad origins cannot hide an otherwise exact method.
"""


@dataclass(frozen=True)
class Priors:
    """The numbers that training fits, and those that it takes as set."""

    # What each trait of a method adds to its log weight, by trait of the series (see
    # ``combination``).
    by_trait: NamedRows
    # A short backtest may never meet a season's peak. So each unit of a season's strength above
    # ``strong_from`` adds ``sharp_season`` for the patterns that can hold all of it.
    strong_from: float
    sharp_season: float

    # How the backtest is scored without a season.
    scorings: Scorings
    # A pattern is seen best where its swing is largest, so one of these scorings is not robust.
    seasonal_scorings: Scorings

    # The network that corrects the interval (see ``spread``). Without rows it changes nothing.
    spread_inputs: NamedRows
    spread_outputs: Rows

    # A standard deviation in typical errors: 1.48 if they are normal, but real tails are heavier.
    deviation_per_typical: float
    # The interval's shares of the methods' disagreement and of the last digit: width for coverage.
    disagreement_share: float
    digit_share: float
    # Equal readings are counted among this many of the last.
    quiet_samples: int
    # The power of the volatility by which old errors are rescaled: 1 would trust it fully.
    volatility_power: float
    # The half-life of an error, and the methods' warm-up, as shares of the backtest.
    error_half_life: float
    warm_up_share: float
    # Past the horizon an interval widens at least as this power of the step.
    least_growth_power: float

    # Each window is this many times longer than the one before.
    window_ratio: float
    # A damped trend keeps this share of its slope at each step.
    damping: float
    # The highest degree of a local fit, alone and beside a seasonal pattern.
    highest_degree: int
    highest_degree_beside_season: int
    # Where y spans a smaller factor, a logarithm is too near a line to be worth its time.
    least_factor_for_logs: float
    # A phase keeps its own value from this many typical details: lower keeps more noise too.
    clear_detail: float
    # A narrow peak holds little of a long season's variance, so it counts this many times over.
    peak_weight: float


def read_priors(text: str) -> Priors:
    """Return the priors in a table of JSON."""
    return Priors(**{name: _as_tuples(value) for name, value in json.loads(text).items()})


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


TRAINED = read_priors(files(__package__).joinpath("priors.json").read_text())
