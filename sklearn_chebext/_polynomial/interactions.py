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
_MOST_TERMS, _HIGHEST_DEGREE = 400, 20
_ROWS_A_TERM = 1.5
# A change of one column's degree must cut the error by this factor.
_GAIN = 0.99
# Holding out one of fewer levels leaves too few to fit a curve.
_FEWEST_LEVELS = 4
# A degree that no held-out edge can test must cut the leave-one-out error by this factor.
_UNTESTED_GAIN = 0.5
# More rows choose the degrees of interacting columns more surely, and more slowly.
_BACKTESTED_ROWS = 1024


def degrees_by_column(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """One total degree suits few tables: some columns bear a high degree, and others do not."""
    samples, degree, caps = pilot.samples, pilot.degree.copy(), []
    some = samples.take(least_hashes(samples.x, _BACKTESTED_ROWS))
    for target, y in enumerate(some.y):
        found = None
        if not pilot.spectrum.is_polynomial[target]:
            found = _choose_degrees(some.x, y, some.weights, samples.terms.order)
        if found:
            capped = orthonormalise(by_qr(samples, found[0], found[0]), found[1])
            one, stable = np.array([target]), last_stable_degree(pilot.basis, samples)
            best = leave_one_out_squares(pilot.basis, samples, one, stable).min()
            squares = leave_one_out_squares(capped, samples, one, capped.degree)[-1, 0]
            if squares > best + R2_TOLERANCE * pilot.basis.rss[0, target]:
                found = None
        degree[target] = found[0] if found else degree[target]
        caps.append(found[1] if found else None)
    return degree, caps


def _choose_degrees(x: Array, y: Array, weight: Array, order: int) -> tuple[int, Array] | None:
    """Return the total degree, and each column's highest, that predict held-out edges best."""
    edges, space = hold_out_edges(x, _FEWEST_LEVELS), min(_MOST_TERMS, len(y) / _ROWS_A_TERM)
    top = min(Terms(len(x), order).highest_degree(space), _HIGHEST_DEGREE)
    if top < 2 or not edges.rows:
        return None

    def best(caps: Array, top: int) -> tuple[float, int]:
        tested = fit_series(x, y, weight, edges.rows, order, top, caps)
        errors = [
            np.mean(
                [
                    np.average(abs(e), weights=weight[r])
                    for e, r in zip(t.by_edge, edges.rows, strict=True)
                ]
            )
            for t in tested
        ]
        least = int(np.nan_to_num(errors, nan=np.inf).argmin())
        return float(errors[least]), tested[least].fit.degree

    limits = np.where(edges.levels < _FEWEST_LEVELS, edges.levels - 1, edges.caps)
    caps = np.minimum(best(limits, top)[1], limits)
    error, degree = best(caps, top)
    columns = sorted({column for _, column in edges.places}, key=lambda c: -edges.levels[c])
    for column, change in product(2 * columns, (-1, 1)):
        while 1 <= caps[column] + change <= limits[column]:
            other = caps + change * (np.arange(len(x)) == column)
            if not (found := best(other, top))[0] < _GAIN * error:
                break
            caps, (error, degree) = other, found

    def leave_one_out(caps: Array, top: int) -> float:
        errors = fit_series(x, y, weight, [], order, top, caps)[-1].alone
        return float(np.average(abs(errors), weights=weight))

    for column in np.flatnonzero(
        (edges.levels - 1 > caps) & (edges.levels - 1 <= min(caps.max() + 2, top))
    ).tolist():
        other = np.where(np.arange(len(x)) == column, edges.levels - 1, caps)
        higher = max(degree, int(other[column]))
        if leave_one_out(other, higher) < _UNTESTED_GAIN * leave_one_out(caps, degree):
            caps, degree = other, higher
    return degree, caps
