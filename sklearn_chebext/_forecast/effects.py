"""The effects of regressors: taken out of a series before its backtest, and put back after.

The model is a regression beside a wandering level and the seasons, with ARIMA(1, 1, 1) errors,
solved by generalised least squares. The errors' two parameters come from a grid, by restricted
likelihood (Harvey, "Forecasting, Structural Time Series Models and the Kalman Filter", 1989).
Terms are chosen by forward selection.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._utils.arrays import Array
from .calendar_effects import is_at
from .patterns import waves
from .settings import DECISIVE

# The variance of the level's step over that of the noise: from a fixed level to a random walk.
_WANDERINGS = (1e-5, 1e-3, 1e-2, 0.1, 0.5, 3.0, 100.0)
# The correlations of neighbouring errors that are tried on top of each.
_CORRELATIONS = (0.0, 0.4, 0.8)
# A season gets at most this many harmonics, which resolve the hours of a week. A longer one gets
# a fifth as many, since the level follows the rest of it.
_MOST_HARMONICS = 30
# A column is a copy if the others leave less than this share of its sum of squares.
_COPY_SHARE = 1e-6
# A row loses weight if its residual is over this many times the mean size, about 2.5 sigma.
_HUBER_LIMIT = 3.0
# The selection ends once this many further terms have not lowered the cost.
_PATIENCE = 6
# Fewer samples than this cannot tell an effect from a trend.
_FEWEST_SAMPLES = 6


class Regression(NamedTuple):
    """Each term's coefficient, which is 0 if it was dropped, and their covariance.

    ``cost`` is -2 log likelihood. The level remembers about ``memory`` samples.
    """

    coef: Array
    covariance: Array
    cost: float = np.inf
    memory: int = 1


def regress(steps: Array, y: Array, terms: Array, seasons: tuple[float, ...]) -> Regression:
    """Fit y to those ``terms``, (sample, term), that are not 0. ``steps`` rise, and may repeat."""
    coef = np.zeros(terms.shape[1])
    covariance = np.diag(coef)
    offered = np.flatnonzero(terms.any(axis=0))
    if len(y) < _FEWEST_SAMPLES or not (offered.size and np.ptp(y) and np.ptp(steps)):
        return Regression(coef, covariance)
    background = _trend_and_seasons(steps, seasons)
    n_background = background.shape[1]
    changes = np.diff(np.column_stack([background, terms[:, offered], y]), axis=0)

    # Find the kind of errors under which the data are likeliest.
    trials = (
        (_select(table, n_background)[0] + log_determinant, wandering, table)
        for wandering, table, log_determinant in _whitened(changes, np.diff(steps))
    )
    cost, wandering, table = min(trials, key=lambda trial: trial[0])

    # Fit again with less weight on outliers and jumps, by Huber's rule.
    root_weight = np.ones(len(table))
    for _ in range(4):
        _, kept, rest, variance = _select(table * root_weight[:, None], n_background)
        design = rest[:, kept]
        plain = np.linalg.lstsq(design, rest[:, -1], rcond=None)[0]
        sizes = np.abs(rest[:, -1] - design @ plain) / root_weight
        limit = _HUBER_LIMIT * sizes.mean() + 1e-300
        root_weight = np.sqrt(limit / np.maximum(sizes, limit))

    # Take the posterior under priors that are each as wide as the plain estimate.
    gram = design.T @ design
    inverse = np.linalg.inv(gram + np.diag(variance / (plain**2 + 1e-12 * variance)))
    used = offered[kept]
    coef[used] = inverse @ gram @ plain
    covariance[np.ix_(used, used)] = variance * inverse
    return Regression(coef, covariance, cost, int(np.ceil(wandering**-0.5)))


def _trend_and_seasons(steps: Array, seasons: tuple[float, ...]) -> Array:
    """Return a line and the seasons' waves as independent columns, (sample, column)."""
    columns = [1.0 * steps - steps[0]]
    for season in seasons:
        most = _MOST_HARMONICS if season <= 200 else _MOST_HARMONICS // 5
        columns.append(waves(steps, (season,), min(most, len(steps) // 5)))  # leave most dof
    table = np.column_stack(columns)
    triangle, order = linalg.qr(np.diff(table, axis=0), mode="r", pivoting=True)
    return table[:, order[: np.sum(np.diag(triangle) ** 2 > _COPY_SHARE)]]


def _whitened(changes: Array, gaps: Array) -> Iterator[tuple[float, Array, float]]:
    """Yield for each kind of errors its wandering, the table in which they are independent, and
    the log determinant of their covariance."""
    for wandering in _WANDERINGS:
        # A change holds the level's steps and two noises, one shared with each neighbour.
        factor = linalg.cholesky_banded([2 + wandering * gaps, -np.ones(len(gaps))], lower=True)
        table = linalg.solve_banded((1, 0), factor, changes, check_finite=False)
        log_determinant = 2 * np.log(factor[0]).sum()

        # Take out the correlation that is left, as Cochrane and Orcutt do.
        before = np.insert(table[:-1], 0, 0, axis=0)
        for correlation in _CORRELATIONS:
            yield wandering, table - correlation * before, log_determinant


def _select(table: Array, n_background: int) -> tuple[float, list[int], Array, float]:
    """Select terms from a table whose columns are the trend and seasons, the terms, and y.

    Return the cost, the terms kept, the terms and y less the background, and the noise's variance.
    """
    background, given = np.hsplit(table, [n_background])
    gram = background.T @ background
    rest = given - background @ np.linalg.solve(gram, background.T @ given)
    dof = len(table) - n_background
    sizes = np.sum(given**2, axis=0)
    # The best of p useless terms gains about 2 log p (Foster and George, 1994). Akaike adds 2.
    price = 2 + 2 * np.log(len(sizes) - 1)

    # Add the term that explains most, and take it out of the others, with up to half of the dof.
    # This is a pivoted Cholesky factorisation, so each step needs only one row of the products.
    with_y = rest[:, -1] @ rest
    squares = np.sum(rest**2, axis=0)
    factor = rest[:0]
    order: list[int] = []
    trials = []
    while True:
        # The cost is the likelihood and the price. Few samples raise the price, as in AICc.
        count = len(order)
        rss = max(with_y[-1], 1e-13 * sizes[-1], 1e-300)  # any less is rounding
        cost = dof * np.log(rss) + price * count * dof / max(dof - count - 2, 1)
        trials.append((cost, count, rss / (dof - count)))
        cost, n_kept, variance = min(trials)
        usable = np.flatnonzero((squares > _COPY_SHARE * sizes)[:-1])
        if not usable.size or count >= min((dof - 1) // 2, n_kept + _PATIENCE):
            return cost + np.linalg.slogdet(gram)[1], order[:n_kept], rest, variance

        gains = with_y[usable] ** 2 / squares[usable]
        best = usable[np.argmax(gains >= (1 - _COPY_SHARE) * gains.max())]  # the first of copies
        row = (rest[:, best] @ rest - factor[:, best] @ factor) / np.sqrt(squares[best])
        factor = np.vstack([factor, row])
        with_y -= row[-1] * row
        squares -= row**2
        order.append(best)


# Effects are fitted to this many of the last rows, which is over two years of hours.
_MOST_ROWS = 20_000
# A flag replaces the day's value if that leaves under this share of the error of adding.
_AGAINST_REPLACING = 0.4
# A replaced value is the mean of this many of the last such days.
_RECENT_DAYS = 12
# A regressor coincides with a season if that leaves less than this share of its variance.
_COINCIDENT = 0.25
# Of an effect that the data cannot tell, this share counts as its standard error.
_UNKNOWN_SHARE = 0.7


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

    def terms(self, regressors: Array) -> Array:
        """Turn (row, regressor) into the terms, less their recent mean."""
        return _terms(regressors, self.low, self.high) - self.recent

    def total(self, terms: Array) -> tuple[Array, Array]:
        """Return the effect of each row of terms, and its standard error."""
        used = np.flatnonzero(self.coef)
        variance = np.sum(terms[:, used] @ self.covariance[used] * terms, axis=1)
        return self.scale * (terms @ self.coef), self.scale * np.sqrt(variance.clip(0))

    def replaced(self) -> dict[int, Array]:
        """Map the number of each replacing flag to its value and deviation."""
        return {} if self.replacing is None else {int(row[0]): row[1:] for row in self.replacing}

    def put_back(self, steps: Array, regressors: Array, forecasts: Array) -> Array:
        """Add the effects and their errors to ``forecasts``, a row of values and one of scales."""
        terms = self.terms(regressors)
        effect, error = self.total(terms)
        # What a regressor does outside the values that were seen is a guess.
        outside = terms - self.terms(regressors.clip(self.low, self.high))
        error = np.hypot(error, _UNKNOWN_SHARE * self.scale * np.abs(outside) @ np.abs(self.coef))
        if self.is_relative:
            value, scale = np.exp(effect) * forecasts
            error *= value
        else:
            value, scale = forecasts
            value = np.maximum(value + effect, np.minimum(value, self.least))
        if self.usual is not None:
            apart = regressors - self.usual[steps.astype(int) % len(self.usual)]
            error = np.hypot(error, _UNKNOWN_SHARE * np.abs(apart) @ self.unknown)

        found = np.array([value, np.hypot(scale, error)])
        for number, own in self.replaced().items():
            found[:, regressors[:, number] > 0] = own[:, None]
        return np.where(is_at(self.zero_phases, steps), forecasts, found)


def _terms(regressors: Array, low: Array, high: Array) -> Array:
    """Scale the regressors to [-1, 1], and append their squares, which go on straight outside."""
    scaled = (2 * regressors - low - high) / np.where(high > low, high - low, np.inf)
    inside = scaled.clip(-1, 1)
    return np.hstack([scaled, inside * (2 * scaled - inside)])


def without_effects(
    steps: Array, regressors: Array, y: Array, seasons: tuple[float, ...], zero_phases: Array
) -> tuple[Effects, Array]:
    """Fit the effects to some rows, whose steps may repeat, and return what is left of y too."""
    is_open = ~is_at(zero_phases, steps) & ~np.isnan(y)
    used = np.flatnonzero(is_open)[-_MOST_ROWS:]
    y = y.copy()
    effects, y[used] = _fit(steps[used], regressors[used], y[used], seasons, zero_phases)
    effect, _ = effects.total(effects.terms(regressors[is_open]))
    y[is_open] = y[is_open] * np.exp(-effect) if effects.is_relative else y[is_open] - effect
    return effects, y


def _fit(
    steps: Array, regressors: Array, y: Array, seasons: tuple[float, ...], zero_phases: Array
) -> tuple[Effects, Array]:
    """Return the effects, and y as it would have been without the flags that replace it."""
    least = 0.0 if y.min() >= 0 else -np.inf
    period = round(max((season for season in seasons if season % 1 == 0), default=1))
    replacing, y = _replacing_flags(steps, regressors, y, period)

    # Offer each other regressor, and the square of each that has more than three values.
    low = regressors.min(axis=0)
    high = regressors.max(axis=0)
    n_values = np.array([len(np.unique(column)) for column in regressors.T])
    n_values[replacing[:, 0].astype(int)] = 0
    terms = _terms(regressors, low, high) * np.append(n_values > 1, n_values > 3)
    scale = np.ptp(y) or 1
    best = regress(steps, (y - y[-1]) / scale, terms, seasons)

    # Try effects that multiply. Times the geometric mean, log y has a comparable likelihood.
    is_relative = False
    if y.min() > 0:
        logs = np.log(y / scale)
        log_scale = np.exp(-logs.mean())
        relative = regress(steps, logs / log_scale, terms, seasons)
        if is_relative := bool(relative.cost < best.cost - 2 * DECISIVE):
            best = relative
            scale = log_scale

    # A regressor that was dropped may just have kept time with the season. All that y changes with
    # it may then be its effect.
    phase = steps % period
    usual = np.transpose([np.bincount(phase, column, period) for column in regressors.T])
    usual = usual / np.bincount(phase, minlength=period).clip(1)[:, None]
    is_unknown = np.var(regressors - usual[phase], axis=0) < _COINCIDENT * regressors.var(axis=0)
    is_unknown &= (n_values > 1) & (best.coef[: len(low)] == 0)
    changes = np.diff(regressors, axis=0)
    unknown = np.where(is_unknown, np.abs(np.diff(y) @ changes) / np.sum(changes**2, axis=0), 0)

    recent = terms[-best.memory :].mean(axis=0)
    fitted = best.coef, best.covariance, float(scale), is_relative
    return Effects(low, high, recent, *fitted, zero_phases, replacing, usual, unknown, least), y


def _replacing_flags(steps: Array, regressors: Array, y: Array, period: int) -> tuple[Array, Array]:
    """Return ``Effects.replacing``, and y with the usual values on those days.

    Each day of a flag is predicted from its other days in three ways: as the usual value plus a
    constant, as that times a constant, and as a constant.
    """
    # Along ``place`` the phases follow one another, far apart, each in the order of time.
    place = steps + steps % period * 1e12
    order = np.argsort(place, kind="stable")
    counts = regressors.sum(axis=0)
    is_flag = np.isin(regressors, (0, 1)).all(axis=0)
    found = []
    for number in np.flatnonzero(is_flag & (counts >= 3) & (counts < len(y) / 4)):
        # The usual value lies between the nearest days of the same phase without the flag.
        is_on = regressors[:, number] > 0
        off = order[~is_on[order]]
        usual = np.interp(place[is_on], place[off], y[off])
        own = y[is_on]
        by_adding = np.std(own - usual)
        by_multiplying = np.std(own - usual * own.sum() / usual.sum())
        if own.std() < min(_AGAINST_REPLACING * by_adding, 1.2 * by_multiplying + 1e-300):
            recent = own[-_RECENT_DAYS:]
            found.append([number, recent.mean(), recent.std(ddof=1) * np.sqrt(1 + 3 / len(recent))])
            y = y.copy()
            y[is_on] = usual
    return np.reshape(found, (-1, 3)), y
