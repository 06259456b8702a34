"""What is settled before a backtest starts."""

from typing import NamedTuple

from .priors import TRAINED, Priors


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
