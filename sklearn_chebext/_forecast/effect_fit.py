"""Regress one series on some terms, beside a wandering level and its seasons.

This is a regression with ARIMA(1, 1, 1) errors, solved by generalised least squares. The errors'
two parameters come from a grid, by restricted likelihood (Harvey, "Forecasting, Structural Time
Series Models and the Kalman Filter", 1989). Terms are chosen by forward selection.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._utils.arrays import Array

# The variance of the level's step over that of the noise: from a fixed level to a random walk.
_WANDERINGS = (1e-5, 1e-3, 1e-2, 0.1, 0.5, 3.0, 100.0)
# The correlations of neighbouring errors that are tried on top of each.
_CORRELATIONS = (0.0, 0.4, 0.8)
# A season gets at most this many harmonics, which resolve the hours of a week. A longer one gets
# few, since the level follows the rest of it.
_MOST_HARMONICS = 30
_LONG_SEASON = 200
_LONG_HARMONICS = 6
# A column is a copy if the others leave less than this share of its sum of squares.
_COPY_SHARE = 1e-6
# Sums of squares below this share of y's are rounding.
_ROUNDING_SHARE = 1e-13
# A row loses weight if it misses by over this many mean misses, about 2.5 standard deviations.
_FAR_MISS = 3.0
_REWEIGHTINGS = 3
# The selection ends once this many further terms have not lowered the cost.
_PATIENCE = 6
# Fewer samples than this cannot tell an effect from a trend.
FEWEST_SAMPLES = 6


class Regression(NamedTuple):
    """Each term's coefficient, which is 0 if it was dropped, and their covariance.

    A lower ``cost`` is a likelier model. The level remembers about ``memory`` samples.
    """

    coef: Array
    covariance: Array
    cost: float
    memory: int


class _Choice(NamedTuple):
    """The terms that are kept. ``rest`` has all terms and then y, less the trend and seasons."""

    kept: list[int]
    rest: Array
    noise_variance: float
    cost: float

    def misses(self) -> Array:
        terms = self.rest[:, self.kept]
        y = self.rest[:, -1]
        return np.abs(y - terms @ np.linalg.lstsq(terms, y, rcond=None)[0])


def regress(steps: Array, y: Array, terms: Array, seasons: tuple[float, ...]) -> Regression:
    """Fit y to ``terms``, (sample, term). ``steps`` are sorted, and may repeat."""
    background = _trend_and_seasons(steps, seasons)
    n_background = background.shape[1]
    changes = np.diff(np.column_stack([background, terms, y]), axis=0)

    # Find the kind of errors under which the data are likeliest.
    trials = (
        (_choose(table, n_background).cost + log_determinant, wandering, table)
        for wandering, table, log_determinant in _whitened(changes, np.diff(steps))
    )
    cost, wandering, table = min(trials, key=lambda trial: trial[0])

    # Give less weight to outliers and jumps, by Huber's rule.
    choice = _choose(table, n_background)
    weight = np.ones(len(table))
    for _ in range(_REWEIGHTINGS):
        misses = choice.misses() / np.sqrt(weight)
        limit = _FAR_MISS * misses.mean() + np.finfo(float).tiny
        weight = limit / np.maximum(misses, limit)
        choice = _choose(table * np.sqrt(weight)[:, None], n_background)

    coef, covariance = _shrunk(choice)
    return Regression(coef, covariance, cost, memory=int(np.ceil(wandering**-0.5)))


def _trend_and_seasons(steps: Array, seasons: tuple[float, ...]) -> Array:
    """Return a line and the seasons' harmonics as independent columns, (sample, column)."""
    columns = [(steps - steps[0]).astype(float)]
    for season in seasons:
        most = _MOST_HARMONICS if season <= _LONG_SEASON else _LONG_HARMONICS
        # Leave most of the samples for the terms.
        for harmonic in range(1, min(int(season // 2), most, len(steps) // 5) + 1):
            angle = 2 * np.pi * harmonic * (steps % season) / season
            columns += [np.cos(angle), np.sin(angle)]
    table = np.column_stack(columns)
    triangle, order = linalg.qr(np.diff(table, axis=0), mode="r", pivoting=True)
    squares = np.diag(triangle) ** 2
    return table[:, order[: np.count_nonzero(squares > _COPY_SHARE)]]


def _whitened(changes: Array, gaps: Array) -> Iterator[tuple[float, Array, float]]:
    """Yield for each kind of errors its wandering, the table in which they are independent, and
    the log determinant of their covariance."""
    for wandering in _WANDERINGS:
        # A change holds the level's steps and two noises, one shared with each neighbour.
        bands = np.array([2 + wandering * gaps, np.full(len(gaps), -1.0)])
        factor = linalg.cholesky_banded(bands, lower=True)
        table = linalg.solve_banded((1, 0), factor, changes, check_finite=False)
        log_determinant = 2 * np.log(factor[0]).sum()

        # Take out the correlation that is left, as Prais and Winsten do.
        for correlation in _CORRELATIONS:
            fresh_share = 1 - correlation**2
            first = np.sqrt(fresh_share) * table[:1]
            others = table[1:] - correlation * table[:-1]
            yield wandering, np.vstack([first, others]), log_determinant - np.log(fresh_share)


def _choose(table: Array, n_background: int) -> _Choice:
    """Select terms. The table's columns are the trend and seasons, the terms, and y."""
    background = table[:, :n_background]
    given = table[:, n_background:]
    gram = background.T @ background
    rest = given - background @ np.linalg.solve(gram, background.T @ given)
    freedom = len(table) - n_background
    sizes = np.sum(given**2, axis=0)
    least_rss = _ROUNDING_SHARE * sizes[-1] + np.finfo(float).tiny

    # The best of p useless terms gains about 2 log p (Foster and George, 1994). Akaike adds 2.
    price = 2 + 2 * np.log(given.shape[1] - 1)

    # Add the term that explains most, and take it out of the others. Use up to half the freedom.
    # This is a pivoted Cholesky factorisation, so each step needs only one row of the products.
    with_y = rest[:, -1] @ rest
    squares = np.sum(rest[:, :-1] ** 2, axis=0)
    factor = np.empty((0, rest.shape[1]))
    order: list[int] = []
    rss = [max(with_y[-1], least_rss)]
    costs = [freedom * np.log(rss[0])]
    while len(order) < min((freedom - 1) // 2, int(np.argmin(costs)) + _PATIENCE):
        (usable,) = np.nonzero(squares > _COPY_SHARE * sizes[:-1])
        if not usable.size:
            break
        gains = with_y[usable] ** 2 / squares[usable]
        best = int(usable[np.argmax(gains >= (1 - _COPY_SHARE) * gains.max())])  # first of copies
        row = (rest[:, best] @ rest - factor[:, best] @ factor) / np.sqrt(squares[best])
        factor = np.vstack([factor, row])
        with_y = with_y - row[-1] * row
        squares = squares - row[:-1] ** 2
        order.append(best)

        # The cost is the likelihood and the price. Few samples raise the price, as in AICc.
        rss.append(max(with_y[-1], least_rss))
        inflation = freedom / max(freedom - len(order) - 2, 1)
        costs.append(freedom * np.log(rss[-1]) + price * len(order) * inflation)

    count = int(np.argmin(costs))
    cost = costs[count] + np.linalg.slogdet(gram)[1]
    return _Choice(order[:count], rest, rss[count] / (freedom - count), float(cost))


def _shrunk(choice: _Choice) -> tuple[Array, Array]:
    """Return the posterior mean and covariance. Each prior is as wide as the plain estimate."""
    n_terms = choice.rest.shape[1] - 1
    coef = np.zeros(n_terms)
    covariance = np.zeros((n_terms, n_terms))
    if choice.kept:
        terms = choice.rest[:, choice.kept]
        gram = terms.T @ terms
        projection = terms.T @ choice.rest[:, -1]
        prior_variance = np.linalg.solve(gram, projection) ** 2 + choice.noise_variance * 1e-12
        inverse = np.linalg.inv(gram + np.diag(choice.noise_variance / prior_variance))
        coef[choice.kept] = inverse @ projection
        covariance[np.ix_(choice.kept, choice.kept)] = choice.noise_variance * inverse
    return coef, covariance
