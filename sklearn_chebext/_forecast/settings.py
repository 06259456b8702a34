"""What is settled before a backtest starts: the parameters, and the description of a method."""

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.messages import warn
from .priors import TRAINED, Priors

LONGEST_WINDOW = 512

POLYNOMIAL_KINDS = ("fit", "shifted")

MAX_FORECAST_DEGREE = 30
MAX_SEASON = 10_000
MAX_WINDOW = 20_000
MAX_STEPS = 100_000
MAX_SIMULATED = 100_000_000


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
        if not self.season:
            return ()
        return (self.season, *self.longer_seasons)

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


def read_seasons(season_length: Any) -> tuple[float, ...] | None:
    """Return the seasons that were given, shortest first, or None if they are to be found."""
    if season_length is None:
        return None
    given = season_length if isinstance(season_length, tuple | list) else [season_length]
    for length in given:
        is_number = isinstance(length, Real)
        if not (is_number and (length == 1 or 2 <= length <= MAX_SEASON)):
            raise ValueError(
                f"season_length={season_length!r} is too short to sample, or too long. Give "
                f"at least 2 and at most {MAX_SEASON}, or 1 for none."
            )
    return tuple(sorted({length for length in given if length != 1}))


def read_limits(limits: Any, values: list[Array]) -> tuple[float, float]:
    """Return both limits as numbers, and warn if any of the values lie outside them."""
    if not limits:
        return -np.inf, np.inf
    message = f"limits={limits!r} must be (low, high), in that order; either may be None."
    if len(limits) != 2 or not all(isinstance(end, Real | None) for end in limits):
        raise ValueError(message)
    low = -np.inf if limits[0] is None else float(limits[0])
    high = np.inf if limits[1] is None else float(limits[1])
    if not low < high:
        raise ValueError(message)
    if any(y.min() < low or y.max() > high for y in values):
        warn(f"y has values outside limits={limits!r}. Check the limits.")
    return low, high


def check_path_count(n_paths: Any, n_steps: int, n_series: int) -> None:
    if not (isinstance(n_paths, Integral) and int(n_paths) >= 1):
        raise ValueError(f"n_paths={n_paths!r} must be a positive integer.")
    n_values = int(n_paths) * n_steps * n_series
    if n_values > MAX_SIMULATED:
        raise ValueError(
            f"n_paths={n_paths} with {n_steps} steps and {n_series} series makes {n_values:,} "
            f"values; the limit is {MAX_SIMULATED:,}. Lower n_paths or steps, or draw the paths "
            "in several calls."
        )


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
