"""Choose a degree for each column of a table whose columns interact."""

from itertools import product

import numpy as np

from .._lstsq.qr import by_qr
from .._lstsq.solution import orthonormalise
from .._lstsq.subsample import least_hashes
from .._lstsq.term_series import fit_series
from .._utils.arrays import Array
from .._utils.chebyshev import Terms
from .._utils.holdout import hold_out_edges
from .degree import PilotFit
from .misfit import R2_TOLERANCE, last_stable_degree, leave_one_out_squares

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


def degrees_by_column(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """Return each target's total degree, and its cap on each column's degree, or None for no caps.

    One total degree suits few tables: some columns bear a high degree, and others do not.
    """
    samples = pilot.samples
    subsample = samples.take(least_hashes(samples.x, _BACKTESTED_ROWS))
    degrees = pilot.degree.copy()
    caps_by_target: list[Array | None] = [None] * len(subsample.y)
    for target, y in enumerate(subsample.y):
        if pilot.spectrum.is_polynomial[target]:
            continue
        choice = _choose_degrees(subsample.x, y, subsample.weights, samples.terms.order)
        if choice is not None and not _underfits(pilot, target, *choice):
            degrees[target], caps_by_target[target] = choice
    return degrees, caps_by_target


def _underfits(pilot: PilotFit, target: int, degree: int, caps: Array) -> bool:
    """Whether the capped fit's leave-one-out R² is clearly below the best uncapped fit's."""
    samples = pilot.samples
    targets = np.array([target])
    capped = orthonormalise(by_qr(samples, degree, degree), caps)
    stable = last_stable_degree(pilot.basis, samples)
    least_squares = leave_one_out_squares(pilot.basis, samples, targets, stable).min()
    capped_squares = leave_one_out_squares(capped, samples, targets, capped.degree)[-1, 0]
    return bool(capped_squares > least_squares + R2_TOLERANCE * pilot.basis.rss[0, target])


def _choose_degrees(x: Array, y: Array, weight: Array, order: int) -> tuple[int, Array] | None:
    """Return the total degree, and each column's cap, that predict held-out edges best.

    ``x`` has shape (n_columns, n_rows). Return None if the rows are too few to choose.
    """
    edges = hold_out_edges(x, _FEWEST_LEVELS)
    most_terms = min(_MOST_TERMS, len(y) / _ROWS_A_TERM)
    top = min(Terms(len(x), order).highest_degree(most_terms), _HIGHEST_DEGREE)
    if top < 2 or not edges.rows:
        return None

    def backtest(caps: Array) -> tuple[float, int]:
        """Return the least mean error on the held-out edges, and the total degree that has it."""
        trials = fit_series(x, y, weight, edges.rows, order, top, caps)
        errors = []
        for trial in trials:
            by_edge = [
                np.average(abs(residuals), weights=weight[rows])
                for residuals, rows in zip(trial.by_edge, edges.rows, strict=True)
            ]
            errors.append(np.mean(by_edge))
        best = int(np.nan_to_num(errors, nan=np.inf).argmin())
        return float(errors[best]), trials[best].fit.degree

    def leave_one_out_error(caps: Array, degree: int) -> float:
        residuals = fit_series(x, y, weight, [], order, degree, caps)[-1].alone
        return float(np.average(abs(residuals), weights=weight))

    # Start with every column at the best total degree, as far as its distinct values allow.
    interpolating = edges.levels - 1
    highest_caps = np.where(edges.levels < _FEWEST_LEVELS, interpolating, edges.caps)
    _, degree = backtest(highest_caps)
    caps = np.minimum(degree, highest_caps)
    error, degree = backtest(caps)

    # Coordinate descent, in two sweeps: lower and then raise each column's cap while that helps.
    tested_columns = {column for _, column in edges.places}
    columns = sorted(tested_columns, key=lambda column: -edges.levels[column])
    for column, change in product(2 * columns, (-1, 1)):
        while 1 <= caps[column] + change <= highest_caps[column]:
            new_caps = caps.copy()
            new_caps[column] += change
            new_error, new_degree = backtest(new_caps)
            if not new_error < _GAIN * error:
                break
            caps = new_caps
            error = new_error
            degree = new_degree

    # The degree that interpolates a column's distinct values needs all of them, so no held-out
    # edge can test it. Where it is low enough, try it by leaving out single rows.
    is_candidate = (interpolating > caps) & (interpolating <= min(caps.max() + 2, top))
    for column in np.flatnonzero(is_candidate).tolist():
        new_caps = np.where(np.arange(len(x)) == column, interpolating, caps)
        new_degree = max(degree, int(new_caps[column]))
        new_error = leave_one_out_error(new_caps, new_degree)
        if new_error < _UNTESTED_GAIN * leave_one_out_error(caps, degree):
            caps = new_caps
            degree = new_degree
    return degree, caps
