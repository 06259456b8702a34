"""What is settled before a backtest starts: the parameters, the methods, and the tuned numbers.

``examples/training/forecaster.py`` writes those numbers to a table. A fitted model keeps its own
``Priors`` to backtest again with, so a new table does not change the forecasts of a saved model.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn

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


LONGEST_WINDOW = 512

# A plainer model gives way to another only if that has this much more log likelihood.
DECISIVE = 3.0
# A pattern that the data alone suggest is kept only if chance would feign it this rarely.
FALSE_ALARM = 1e-3

MAX_FORECAST_DEGREE = 30
MAX_SEASON = 10_000
MAX_WINDOW = 20_000
MAX_STEPS = 100_000


class Setup(NamedTuple):
    """The seasons of a series, and the window and degree if the user fixed them."""

    season: float | None = None
    window: int | None = None
    degree: int | None = None
    longer_seasons: tuple[float, ...] = ()
    priors: Priors = TRAINED

    @property
    def seasons(self) -> tuple[float, ...]:
        """All seasons, shortest first."""
        return (self.season, *self.longer_seasons) if self.season else ()

    @property
    def longest_season(self) -> float:
        return max(self.seasons, default=0)

    @property
    def is_free(self) -> bool:
        """Whether both the window and the degree are left to the backtest."""
        return self.window is None and self.degree is None


class Method(NamedTuple):
    """One way to forecast. The fields are the columns of the forecaster's ``fits_``.

    ``degree`` is that of a polynomial, or the order of an autoregression. A seasonal pattern with
    a value for each phase has as many ``harmonics`` as its season has steps.
    """

    kind: str
    window: int
    degree: int
    harmonics: int = 0
    season_window: int = 0
    log: bool = False
    is_shrunk: bool = False


Forecasts = tuple[Sequence[Method], Array]
"""Some methods, and the block of their forecasts."""


def read_seasons(season_length: Any) -> tuple[float, ...] | None:
    """Return the seasons that were given, shortest first, or None if they are to be found."""
    if season_length is None:
        return None
    given = season_length if isinstance(season_length, tuple | list) else [season_length]
    if not all(isinstance(n, Real) and (n == 1 or 2 <= float(n) <= MAX_SEASON) for n in given):
        raise ValueError(
            f"season_length={season_length!r} is too short to sample, or too long. Give "
            f"at least 2 and at most {MAX_SEASON}, or 1 for none."
        )
    return tuple(sorted(set(given) - {1}))


def read_limits(limits: Any) -> tuple[float, float]:
    """Return both limits as numbers."""
    with suppress(TypeError, ValueError):
        low, high = limits or (None, None)
        low = -np.inf if low is None else low
        high = np.inf if high is None else high
        if -np.inf <= low < high:  # which also refuses text
            return float(low), float(high)
    raise ValueError(f"limits={limits!r} must be (low, high), in that order; either may be None.")


def read_fixed_fit(
    window: int | str, degree: int | str, n_samples: int
) -> tuple[int | None, int | None]:
    """Return the window and the degree, with None for "auto"."""
    fixed_window = None if isinstance(window, str) else int(window)
    fixed_degree = None if isinstance(degree, str) else int(degree)
    longest = min(fixed_window or n_samples, n_samples)
    if fixed_degree is not None and fixed_degree >= longest:
        warn(
            f"{longest} samples in a window cannot determine degree={fixed_degree}, so degree "
            f"{longest - 1} is used instead. Lower degree, or widen the window."
        )
    return fixed_window, fixed_degree
