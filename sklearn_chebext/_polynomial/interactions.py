"""Choose a degree for each column of a table whose columns interact, by backtests.

A search over the columns' caps tries many fits on held-out edges. The fit with the least error
there often owes it to luck. So the good fits are averaged past each edge, and the one chosen is
the nearest to that average.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .._lstsq.subsample import least_hashes
from .._lstsq.term_series import fit_series
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from .._utils.holdout import PROBES, EdgeHoldOuts, hold_out_edges
from .degree import PilotFit
from .levels import supported_degrees

CAPPED_R2_TOLERANCE = 0.1
"""The leave-one-out R² that caps may cost. Following rough tables more closely than this
extrapolates them about twice as badly."""
# More terms choose better on precise tables, and cost time.
_MOST_TERMS = 400
_HIGHEST_DEGREE = 20
# With fewer rows for each term, a fit with an edge held out would be nearly an interpolant.
_ROWS_A_TERM = 1.5
# A change of one column's degree must cut the error by this factor.
_GAIN = 0.99
# Of a column with fewer distinct values than this, holding out one leaves too few to fit a curve.
_FEWEST_LEVELS = 4
# A degree that no held-out edge can test must cut the leave-one-out error by this factor.
_UNTESTED_GAIN = 0.5
# More rows choose the degrees of interacting columns more surely, and more slowly.
_BACKTESTED_ROWS = 1024
# A fit's weight in the average is its held-out error to minus this power. 2 to 4 do about as well.
_WEIGHT_POWER = 3
# The share of a fit's own held-out error that is added to its distance from the average. Without
# it, a poor fit that happens to land near the average can win.
_OWN_ERROR_SHARE = 0.1


class _Trial(NamedTuple):
    """A fit that was backtested.

    ``errors`` holds its mean error on each held-out edge, and ``beyond`` its values past each.
    ``squares`` is its mean squared leave-one-out error.
    """

    degree: int
    caps: Array
    errors: Array
    beyond: list[Array]
    squares: float

    @property
    def error(self) -> float:
        return float(self.errors.mean())


def choose_by_backtest(pilot: PilotFit, targets: Array) -> dict[int, tuple[int, Array]]:
    """Return each target's total degree and caps, or nothing if the rows are too few to choose."""
    samples = pilot.samples.take(least_hashes(pilot.samples.x, _BACKTESTED_ROWS))
    edges = hold_out_edges(samples.x, _FEWEST_LEVELS)
    most_terms = min(_MOST_TERMS, samples.x.shape[1] / _ROWS_A_TERM)
    top = min(samples.terms.highest_degree(most_terms), _HIGHEST_DEGREE)
    if top < 2 or not edges.rows or not targets.size:
        return {}
    choices = {}
    for target, supported in zip(targets, supported_degrees(pilot, top, targets), strict=True):
        search = _Search(samples.x, samples.y[target], samples.weights, samples.terms, edges, top)
        choices[int(target)] = search.choose(supported)
    return choices


class _Search:
    """The fits tried for one target, up to total degree ``top``. x is (n_columns, n_rows)."""

    def __init__(
        self, x: Array, y: Array, weight: Array, terms: Terms, edges: EdgeHoldOuts, top: int
    ) -> None:
        self.x = x
        self.y = y
        self.weight = weight
        self.terms = terms
        self.edges = edges
        self.top = top
        self.trials: dict[tuple[int, ...], _Trial] = {}

        # Fits are compared at each edge's rows, moved out past that edge.
        moved = []
        for rows, (side, column) in zip(edges.rows, edges.places, strict=True):
            points = x[:, rows]
            points[column] = (2 * side - 1) * PROBES.mean()
            moved.append(points)
        self.terms_beyond = [terms.design(points, top) for points in moved]

    def choose(self, supported: Array) -> tuple[int, Array]:
        """Return the total degree and the caps, none of them above what is ``supported``."""
        levels = self.edges.levels
        interpolating = levels - 1
        testable = np.where(levels < _FEWEST_LEVELS, interpolating, self.edges.caps)
        self._descend(np.minimum(testable, supported))
        chosen = self._nearest_to_average()
        degree = chosen.degree
        caps = chosen.caps

        # The degree that interpolates a column's distinct values needs all of them, so no held-out
        # edge can test it. Where it is low enough, try it by leaving out single rows.
        highest = np.minimum(caps.max() + 2, supported)
        for column in np.flatnonzero((caps < interpolating) & (interpolating <= highest)):
            new_caps = caps.copy()
            new_caps[column] = interpolating[column]
            new_degree = max(degree, int(new_caps[column]))
            new_error = self._leave_one_out_error(new_caps, new_degree)
            if new_error < _UNTESTED_GAIN * self._leave_one_out_error(caps, degree):
                caps = new_caps
                degree = new_degree
        return degree, caps

    def _descend(self, highest_caps: Array) -> None:
        """Search for the caps with the least held-out error, which fills ``trials``."""
        # Start with every column at the best total degree.
        caps = np.minimum(max(self._backtest(highest_caps).degree, 1), highest_caps)
        error = self._backtest(caps).error

        # Coordinate descent, in two sweeps: lower and then raise each cap while that helps.
        tested_columns = {column for _, column in self.edges.places}
        columns = sorted(tested_columns, key=lambda column: -self.edges.levels[column])
        for column, change in product(2 * columns, (-1, 1)):
            while 1 <= caps[column] + change <= highest_caps[column]:
                new_caps = caps.copy()
                new_caps[column] += change
                new_error = self._backtest(new_caps).error
                if not new_error < _GAIN * error:
                    break
                caps = new_caps
                error = new_error

    def _backtest(self, caps: Array) -> _Trial:
        """Try every total degree within the caps, and return the best."""
        weight = self.weight
        edges = self.edges.rows
        trials = []
        for tested in fit_series(self.x, self.y, weight, edges, self.terms.order, self.top, caps):
            fit = tested.fit
            errors = [
                np.average(abs(residuals), weights=weight[rows])
                for residuals, rows in zip(tested.by_edge, edges, strict=True)
            ]
            trial = _Trial(
                degree=fit.degree,
                caps=np.minimum(caps, fit.degree),
                errors=np.maximum(np.nan_to_num(errors, nan=np.inf), EPS),
                beyond=[fit.coef @ design[fit.used] for design in self.terms_beyond],
                squares=float(np.average(tested.alone**2, weights=weight)),
            )
            # Different caps give the same fit at a low degree, and it must count only once.
            self.trials[trial.degree, *trial.caps.tolist()] = trial
            trials.append(trial)
        return min(trials, key=lambda trial: trial.error)

    def _nearest_to_average(self) -> _Trial:
        """Return the trial nearest to the average of all, of those that follow the samples."""
        trials = list(self.trials.values())
        errors = np.array([trial.errors for trial in trials])  # (trial, edge)
        weights = (errors.min(axis=0) / errors) ** _WEIGHT_POWER
        distances = np.empty_like(errors)
        for edge in range(errors.shape[1]):
            values = np.array([trial.beyond[edge] for trial in trials])  # (trial, point)
            average = np.average(values, axis=0, weights=weights[:, edge])
            distances[:, edge] = np.abs(values - average).mean(axis=1)
        cost = (distances + _OWN_ERROR_SHARE * errors).mean(axis=1)

        # The first trial is the constant, whose squares are y's variance.
        squares = np.array([trial.squares for trial in trials])
        is_following = squares <= squares.min() + CAPPED_R2_TOLERANCE * squares[0]
        return trials[np.where(is_following, cost, np.inf).argmin()]

    def _leave_one_out_error(self, caps: Array, degree: int) -> float:
        tested = fit_series(self.x, self.y, self.weight, [], self.terms.order, degree, caps)[-1]
        return float(np.average(abs(tested.alone), weights=self.weight))
