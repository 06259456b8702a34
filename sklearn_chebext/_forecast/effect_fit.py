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
from .patterns import waves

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
