"""Forecasts of series at whole-number times, which may have gaps.

``y`` has shape (n_series, n_samples). An *origin* is the index of the last sample that a
forecast may use. A block of forecasts has shape (n_members, n_series, n_origins, n_steps);
in memory the origins run fastest, since that is the long axis.
"""

from typing import NamedTuple


class Member(NamedTuple):
    """One way to forecast. ``degree`` is the order of an autoregression.

    A pattern with a value for each phase has as many ``harmonics`` as its season has steps.
    """

    kind: str
    window: int
    degree: int
    harmonics: int = 0
    season_window: int = 0
    log: bool = False
    is_shrunk: bool = False


class Setup(NamedTuple):
    """What the user fixed; None is left to the backtest.

    A model that ``is_format_2`` keeps the members and priors that its forecasts were made with.
    """

    season: float | None = None
    window: int | None = None
    degree: int | None = None
    longer_seasons: tuple[float, ...] = ()
    is_format_2: bool = False

    @property
    def seasons(self) -> tuple[float, ...]:
        """All seasons, shortest first."""
        return (self.season, *self.longer_seasons) if self.season else ()

    @property
    def longest_season(self) -> float:
        return max(self.seasons, default=0)

    @property
    def is_free(self) -> bool:
        return self.window is None and self.degree is None
