"""What is settled before a backtest starts: the parameters, and the description of a method."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn
from .priors import TRAINED, Priors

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
