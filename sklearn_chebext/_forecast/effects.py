"""The effects of regressors: taken out of a series before its backtest, and put back after."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._input.repeats import average_repeats
from .._input.series import Series, Table
from .._utils.arrays import Array
from .._utils.messages import silenced
from . import calendar_effects
from .effect_fit import FEWEST_SAMPLES, regress

# Effects are fitted to this many of the last rows, which is over two years of hours.
_MOST_ROWS = 20_000
# Effects multiply, and do not add, only if that lowers the cost (-2 log likelihood) by this much.
_AGAINST_LOGS = 6.0
# A regressor gets a square if it has at least this many values.
_VALUES_FOR_SQUARE = 4

SeasonFinder = Callable[[Series], tuple[float, ...]]


@dataclass(frozen=True)
class Effects:
    """What the regressors do to one series, compared with their recent values.

    The regressors were seen from ``low`` to ``high``. The terms are each of them and then each
    one's square; ``recent`` is the terms' recent mean. ``coef`` and its ``covariance`` are in
    units of ``scale``. If ``is_relative`` they apply to log y. Nothing has an effect at the
    ``zero_phases`` of a cycle, where the series is always 0.
    """

    low: Array
    high: Array
    recent: Array
    coef: Array
    covariance: Array
    scale: float
    is_relative: bool
    zero_phases: Array

    def at(self, steps: Array, regressors: Array) -> tuple[Array, Array]:
        """Return the total effect and its standard error. ``regressors`` is (step, regressor)."""
        terms = terms_of(regressors, self.low, self.high) - self.recent
        terms[_is_at(self.zero_phases, steps)] = 0
        variance = np.sum(terms @ self.covariance * terms, axis=1)
        return self.scale * (terms @ self.coef), self.scale * np.sqrt(np.maximum(variance, 0))

    def take_out(self, steps: Array, regressors: Array, y: Array) -> Array:
        effect, _ = self.at(steps, regressors)
        return y * np.exp(-effect) if self.is_relative else y - effect

    def put_back(
        self, steps: Array, regressors: Array, value: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Return forecasts with the effects, and their errors' scales with the effects' errors."""
        effect, error = self.at(steps, regressors)
        if not self.is_relative:
            return value + effect, np.hypot(scale, error)
        factor = np.exp(effect)
        return factor * value, factor * np.hypot(scale, value * error)


def terms_of(regressors: Array, low: Array, high: Array) -> Array:
    """Scale the regressors to [-1, 1], and append their squares, which go on straight outside."""
    half = np.where(high > low, (high - low) / 2, np.inf)
    scaled = (regressors - (low + high) / 2) / half
    inside = scaled.clip(-1, 1)
    return np.hstack([scaled, inside * (2 * scaled - inside)])


def without_effects(
    table: Table, cycle: int | None, find_seasons: SeasonFinder
) -> tuple[Table, list[Effects]]:
    """Return a table's series with the effects taken out, and the effects in the targets' order.

    ``cycle`` is the length of any cycle in which some phases may be always 0.
    """
    assert table.regressors is not None and table.readings is not None
    readings = dict(zip(table.targets().tolist(), table.readings, strict=True))
    effects = {}
    all_series = []
    for series in table.series:
        rests = []
        for row, target in enumerate(series.targets.tolist()):
            has_value = ~np.isnan(readings[target])
            rows = table.row_steps[has_value], table.regressors[has_value]
            single = series.select(np.array([row]))
            effects[target], rest = _fit_series(
                single, *rows, readings[target][has_value], cycle, find_seasons
            )
            rests.append(rest)
        y = np.concatenate([rest.y for rest in rests])
        scatter = np.concatenate([rest.scatter for rest in rests])
        all_series.append(replace(series, y=y, scatter=scatter))
    return replace(table, series=all_series), [effects[target] for target in sorted(effects)]


def _fit_series(
    series: Series,
    steps: Array,
    regressors: Array,
    y: Array,
    cycle: int | None,
    find_seasons: SeasonFinder,
) -> tuple[Effects, Series]:
    """Fit one series' effects to its rows, whose steps may repeat. Also return what is left."""
    zero_phases = np.zeros(1, bool)
    if cycle:
        zero_phases = calendar_effects.zero_phases(series.steps, series.y, cycle)[0]
    if zero_phases.all():
        zero_phases = np.zeros(1, bool)
    used = np.flatnonzero(~_is_at(zero_phases, steps))[-_MOST_ROWS:]

    def fit_beside(seasons: tuple[float, ...]) -> tuple[Effects, Series]:
        effects = _fit(steps[used], regressors[used], y[used], seasons, zero_phases)
        if not effects.coef.any():
            return effects, series
        return effects, _averaged(series, steps, effects.take_out(steps, regressors, y))

    # Effects can hide a season or feign one, so look for the seasons again without them.
    seasons = find_seasons(series)
    effects, rest = fit_beside(seasons)
    seasons_of_rest = find_seasons(rest)
    return (effects, rest) if seasons_of_rest == seasons else fit_beside(seasons_of_rest)


def _fit(
    steps: Array, regressors: Array, y: Array, seasons: tuple[float, ...], zero_phases: Array
) -> Effects:
    low = regressors.min(axis=0)
    high = regressors.max(axis=0)
    terms = terms_of(regressors, low, high)
    n_terms = terms.shape[1]
    nothing = np.zeros(n_terms)
    effects = Effects(low, high, nothing, nothing, np.diag(nothing), 1.0, False, zero_phases)
    if len(y) < FEWEST_SAMPLES or np.ptp(y) == 0 or np.ptp(steps) == 0:
        return effects

    # Offer each regressor that varies, and the square of each that has enough values.
    n_values = np.array([len(np.unique(column)) for column in regressors.T])
    (offered,) = np.nonzero(np.append(n_values > 1, n_values >= _VALUES_FOR_SQUARE))
    if not offered.size:
        return effects
    scale = np.ptp(y)
    best = regress(steps, (y - y[-1]) / scale, terms[:, offered], seasons)

    # Try effects that multiply. Times the geometric mean, log y has a comparable likelihood.
    is_relative = False
    if y.min() > 0:
        logs = np.log(y)
        log_scale = scale / np.exp(logs.mean())
        relative = regress(steps, logs / log_scale, terms[:, offered], seasons)
        if relative.cost < best.cost - _AGAINST_LOGS:
            best = relative
            scale = log_scale
            is_relative = True

    coef = np.zeros(n_terms)
    coef[offered] = best.coef
    covariance = np.zeros((n_terms, n_terms))
    covariance[np.ix_(offered, offered)] = best.covariance
    recent = terms[-best.memory :].mean(axis=0)
    return Effects(low, high, recent, coef, covariance, float(scale), is_relative, zero_phases)


def _averaged(series: Series, steps: Array, y: Array) -> Series:
    """Give a series new readings, and average those at one step."""
    if len(steps) == len(series.steps):
        return replace(series, y=y[None])
    with silenced():  # any warning of these repeats was given when they were read
        means, _, scatter = average_repeats(y[None], None, np.append(True, np.diff(steps) > 0))
    return replace(series, y=means, scatter=scatter)


def _is_at(phases: Array, steps: Array) -> Array:
    """Mark the steps that fall on the marked phases of a cycle."""
    return phases[np.nan_to_num(steps).astype(int) % len(phases)] & (steps % 1 == 0)
