"""Give each method a log weight before any backtest, from its traits and those of the series.

``Priors.by_trait`` has a row for each trait of a method, and a column for each of a series. Every
entry is multiplied by its two traits, and the products are added up.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from . import season_tests
from .local_fits import LONGEST_WINDOW
from .method import POLYNOMIAL_KINDS, Method
from .settings import Setup

# Scaled series span 2, so a mean change below this is rounding.
_NO_CHANGE = 1e-12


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
    strength = _season_strength(times, y, setup)
    return Traits(
        of_methods=of_methods,
        of_series=_series_traits(y, strength),
        sharpness=holds_season * np.maximum(strength - setup.priors.strong_from, 0),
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
    if setup.priors.removes_shorter_seasons:
        # A weekly season must not get the credit for what the daily one explains.
        for shorter in setup.seasons[:-1]:
            _, y = season_tests.support(times, y, shorter)
    return season_tests.strength(times, y, setup.longest_season, setup.priors.peak_weight)


def _series_traits(y: Array, season_strength: Array) -> Array:
    """Return (series, trait). All but the first are bounded, and near 0 for a short random walk."""
    n_series, n_samples = y.shape
    changes = np.diff(y)
    travel = np.abs(changes).sum(axis=1) + _NO_CHANGE
    length = np.full(n_series, np.tanh(math.log(n_samples / 60) / 2))
    # Differencing again shrinks a smooth series' changes, and enlarges a walk's by the root of 2.
    roughness = np.abs(np.diff(changes)).sum(axis=1) / travel - math.sqrt(2)
    # The net change as a share of the way travelled: 1 for a series that never turns back.
    steadiness = np.abs(changes.sum(axis=1)) / travel
    # The largest change as a share of the range: 1 for a single step.
    largest_change = np.abs(changes).max(axis=1, initial=0) / 2
    # The mean change is 0.8 of the root mean square if changes are normal, and less if few are big.
    spikiness = 0.8 - travel / (np.sqrt(n_samples * np.sum(changes**2, axis=1)) + _NO_CHANGE)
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
