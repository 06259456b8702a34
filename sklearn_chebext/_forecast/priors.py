"""The forecaster's tuned numbers.

A fitted model backtests again for the steps that it has not stored. It keeps its own ``Priors``
for that, so retuning the defaults here does not change the forecasts of a saved model.
"""

from dataclasses import dataclass

Scorings = tuple[tuple[float, float, float, bool], ...]
"""The fields of several ``combination.Scoring``, as plain tuples that a file can hold."""


@dataclass(frozen=True)
class Priors:
    """Numbers that were fitted to real series, and options that not every release had."""

    # Log weights before any backtest. Raising one lets such methods win on less evidence.
    by_kind: tuple[tuple[str, float], ...] = (
        ("last value", 3.8),
        ("level", -1.2),
        ("level and half slope", 1.9),
        ("level and slope", -1.1),
        ("fit", 0.0),
        ("shifted", -3.0),
        ("chord", -0.9),
        ("damped", 1.1),
        ("recurrence of levels", 1.1),
        ("recurrence of changes", -4.1),
        ("recurrence of accelerations", -4.0),
        ("recurrence of seasonal changes", -2.0),
        ("recurrence of seasonal levels", -0.5),
        ("recurrence of changes over both seasons", -2.0),
        ("recurrence of levels over the longer season", -0.5),
    )
    # What each trait of a method adds to its log weight.
    long_run_chord: float = 5.1
    mean: float = 1.9
    each_degree: float = -1.8
    log_window: float = 0.75
    log_age: float = 0.15
    pattern: float = -1.9
    logarithm: float = -5.9
    pattern_in_logs: float = 4.7
    last_beside_pattern: float = -1.3
    # A short backtest may never meet a season's peak. So each unit of a season's strength above
    # ``strong_from`` adds ``sharp_season`` for the patterns that can hold all of it.
    strong_from: float = 2.0
    sharp_season: float = 7

    # How the backtest is scored without a season.
    scorings: Scorings = ((0.08, 0.02, 0.65, True), (0.5, 0.25, 1.1, True))
    # A pattern is seen best where its swing is largest, so one of these scorings is not robust.
    seasonal_scorings: Scorings = (
        (0.08, 0.02, 0.6, True),
        (0.5, 0.4, 0.85, True),
        (0.25, 0.04, 0.83, False),
    )
    # A season this short has many patterns that fit a backtest by chance, so it is trusted less.
    short_season: int = 4
    short_season_scorings: Scorings = (
        (0.08, 0.09, 0.44, True),
        (0.5, 0.34, 0.61, True),
        (0.25, 0.085, 0.56, False),
    )

    # A standard deviation in typical errors: 1.48 if they are normal, but real tails are heavier.
    deviation_per_typical: float = 1.6
    # The interval's shares of the methods' disagreement and of the last digit: width for coverage.
    disagreement_share: float = 0.7
    digit_share: float = 0.45
    # Equal readings are counted among this many of the last.
    quiet_samples: int = 20
    # The power of the volatility by which old errors are rescaled: 1 would trust it fully.
    volatility_power: float = 0.75
    # The half-life of an error, and the methods' warm-up, as shares of the backtest.
    error_half_life: float = 0.1
    warm_up_share: float = 0.3
    # Past the horizon an interval widens at least as this power of the step.
    least_growth_power: float = 0.25

    # Each window is this many times longer than the one before.
    window_ratio: float = 1.6
    # A damped trend keeps this share of its slope at each step.
    damping: float = 0.85
    # The highest degree of a local fit, alone and beside a seasonal pattern.
    highest_degree: int = 12
    highest_degree_beside_season: int = 2
    # Where y spans a smaller factor, a logarithm is too near a line to be worth its time.
    least_factor_for_logs: float = 1.5
    # A phase keeps its own value from this many typical details: lower keeps more noise too.
    clear_detail: float = 5
    # A narrow peak holds little of a long season's variance, so it counts this many times over.
    peak_weight: float = 4

    # Whether the longest season's strength is measured with the shorter seasons taken out.
    removes_shorter_seasons: bool = True
    # Whether there are recurrences over the longest season, besides those over the shortest.
    recurs_over_longest_season: bool = True
    # Whether a short season has its own scorings.
    distrusts_short_season: bool = True
