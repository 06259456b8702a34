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

# A flag replaces the day's value if that leaves under this share of the error of adding.
_AGAINST_REPLACING = 0.4
# A replaced value is the mean of this many of the last such days.
_RECENT_DAYS = 12
# A regressor coincides with a season if that leaves less than this share of its variance.
_COINCIDENT = 0.25
# Of an effect that the data cannot tell, this share counts as its standard error.
_UNKNOWN_SHARE = 0.7

SeasonFinder = Callable[[Series], tuple[float, ...]]


@dataclass(frozen=True)
class Effects:
    """What the regressors do to one series, compared with their recent values.

    The regressors were seen from ``low`` to ``high``. The terms are each of them and then each
    one's square; ``recent`` is the terms' recent mean. ``coef`` and its ``covariance`` are in
    units of ``scale``. If ``is_relative`` they apply to log y. Nothing has an effect at the
    ``zero_phases`` of a cycle, where the series is always 0.

    A flag in ``replacing`` gives its days a value of their own: the rows of that table are the
    regressor's number, the value and its deviation. ``unknown`` has the size that an effect which
    coincided with the season may have, and ``usual`` each regressor's mean at each phase. No effect
    takes the series below ``least``.
    """

    low: Array
    high: Array
    recent: Array
    coef: Array
    covariance: Array
    scale: float
    is_relative: bool
    zero_phases: Array
    replacing: Array | None = None
    usual: Array | None = None
    unknown: Array | None = None
    least: float = -np.inf

    def at(self, steps: Array, regressors: Array) -> tuple[Array, Array]:
        """Return the total effect and its standard error. ``regressors`` is (step, regressor)."""
        used = np.flatnonzero(self.coef)
        terms = (terms_of(regressors, self.low, self.high) - self.recent)[:, used]
        variance = np.sum(terms @ self.covariance[np.ix_(used, used)] * terms, axis=1)
        error = self.scale * np.sqrt(np.maximum(variance, 0))

        # What a regressor does outside the values that were seen is a guess.
        seen = terms_of(regressors.clip(self.low, self.high), self.low, self.high) - self.recent
        guessed = self.scale * np.abs(terms - seen[:, used]) @ np.abs(self.coef[used])
        error = np.hypot(error, _UNKNOWN_SHARE * guessed)
        is_open = ~_is_at(self.zero_phases, steps)
        return is_open * self.scale * (terms @ self.coef[used]), is_open * error

    def take_out(self, steps: Array, regressors: Array, y: Array) -> Array:
        effect, _ = self.at(steps, regressors)
        return y * np.exp(-effect) if self.is_relative else y - effect

    def put_back(
        self, steps: Array, regressors: Array, value: Array, scale: Array
    ) -> tuple[Array, Array]:
        """Return forecasts with the effects, and their errors' scales with the effects' errors."""
        effect, error = self.at(steps, regressors)
        if self.is_relative:
            value = np.exp(effect) * value
            scale = np.hypot(np.exp(effect) * scale, value * error)
        else:
            value = np.maximum(value + effect, np.minimum(value, self.least))
            scale = np.hypot(scale, error)

        is_open = ~_is_at(self.zero_phases, steps)
        if self.usual is not None and self.unknown is not None:
            apart = regressors - self.usual[np.nan_to_num(steps).astype(int) % len(self.usual)]
            scale = np.hypot(scale, is_open * _UNKNOWN_SHARE * (np.abs(apart) @ self.unknown))
        for number, own_value, deviation in [] if self.replacing is None else self.replacing:
            is_on = is_open & (regressors[:, int(number)] > 0)
            value = np.where(is_on, own_value, value)
            scale = np.where(is_on, deviation, scale)
        return value, scale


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
        # Days that a flag replaces say nothing of the rest, so give them their neighbours' values.
        season = round(max((each for each in seasons if each % 1 == 0), default=1))
        replacing, usual_y = _replacing_flags(steps[used], regressors[used], y[used], season)
        filled = y.copy()
        filled[used] = usual_y
        others = regressors.copy()
        others[:, replacing[:, 0].astype(int)] = 0
        effects = _fit(steps[used], others[used], filled[used], seasons, zero_phases)
        effects = replace(
            _with_unknown(effects, steps[used], others[used], filled[used], season),
            high=regressors[used].max(axis=0),
            replacing=replacing,
            least=0.0 if y.min() >= 0 else -np.inf,
        )
        if not (effects.coef.any() or replacing.size):
            return effects, series
        return effects, _averaged(series, steps, effects.take_out(steps, others, filled))

    # Effects can hide a season or feign one, so look for the seasons again without them.
    seasons = find_seasons(series)
    effects, rest = fit_beside(seasons)
    seasons_of_rest = find_seasons(rest)
    return (effects, rest) if seasons_of_rest == seasons else fit_beside(seasons_of_rest)


def _replacing_flags(steps: Array, regressors: Array, y: Array, season: int) -> tuple[Array, Array]:
    """Return ``Effects.replacing``, and y as it would have been without those flags.

    Each day of a flag is predicted from its other days in three ways: as the usual value plus a
    constant, as that times a constant, and as a constant.
    """
    found = []
    counts = regressors.sum(axis=0)
    is_flag = np.all((regressors == 0) | (regressors == 1), axis=0)
    for number in np.flatnonzero(is_flag & (counts >= 3) & (counts < len(y) / 4)):
        is_on = regressors[:, number] > 0
        own = y[is_on]

        # The usual value lies between the nearest days of the same phase without the flag.
        usual = np.full(len(y), np.nan)
        for phase in np.unique(steps[is_on] % season):
            is_alike = steps % season == phase
            if (is_off := is_alike & ~is_on).any():
                usual[is_alike] = np.interp(steps[is_alike], steps[is_off], y[is_off])
        usual = usual[is_on]
        by_adding = np.std(own - usual)
        by_multiplying = np.std(own - usual * own.sum() / usual.sum())
        if not np.std(own) < _AGAINST_REPLACING * by_adding or np.std(own) > 1.2 * by_multiplying:
            continue
        recent = own[-_RECENT_DAYS:]
        found.append([number, recent.mean(), recent.std(ddof=1) * np.sqrt(1 + 3 / len(recent))])
        y = y.copy()
        y[is_on] = usual
    return np.reshape(found, (-1, 3)), y


def _with_unknown(
    effects: Effects, steps: Array, regressors: Array, y: Array, season: int
) -> Effects:
    """Note the regressors that were dropped, but have so far kept time with the season."""
    phase = steps % season
    usual = np.zeros((season, regressors.shape[1]))
    np.add.at(usual, phase, regressors)
    usual /= np.maximum(np.bincount(phase, minlength=season), 1)[:, None]
    is_unknown = np.var(regressors - usual[phase], axis=0) < _COINCIDENT * regressors.var(axis=0)
    is_unknown &= effects.coef[: regressors.shape[1]] == 0
    if not is_unknown.any():
        return effects

    # All that y changes with such a regressor may be its effect.
    changes = np.diff(regressors, axis=0)
    sizes = np.abs(np.diff(y) @ changes) / np.sum(changes**2, axis=0)
    return replace(effects, usual=usual, unknown=np.where(is_unknown, sizes, 0))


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
        logs = np.log(y / scale)
        log_scale = 1 / np.exp(logs.mean())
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
