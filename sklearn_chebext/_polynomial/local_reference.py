"""Continue the samples past an edge by an average of short fits, weighted by their backtests.

A *window* is the run of samples nearest to the edge. To backtest a window, it is moved inward
to end at a *cut*, fitted there, and tested on the samples that follow. Cut 0 is the edge itself,
and its fit is evaluated at the probes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._lstsq.runs import fit_runs
from .._lstsq.samples import Samples, span_map
from .._lstsq.solution import Basis, fit_all_degrees
from .._utils.arrays import Array
from .._utils.holdout import PROBES, held_out

# The cuts, on [-1, 1] with the edge at 1. More cuts steady the choice, and cost a fit each.
_CUTS = np.array([1, 0.84, 0.76, 0.68])
# The length that is tested after each cut.
_HELD_OUT = 0.16
# A power of the held-out error: higher trusts the best fit more, and averages less.
_SHARPNESS = 3
# Well above rounding, so that the last bits of exact fits do not decide among them.
_LEAST_ERROR = 1e-13
# The windows' lengths on [-1, 1] and their highest degrees. The whole interval is a window too,
# at every degree.
_LENGTHS = np.array([1.0, 0.5, 0.24, 0.12])
_HIGHEST_DEGREES = np.array([8, 5, 3, 1])
# More points steady a held-out error, at a cost for each target and degree.
_MOST_TEST_POINTS = 24


def continue_edge(samples: Samples, basis: Basis, side: int, cap: Array) -> tuple[Array, Array]:
    """Average fits of degree up to each target's ``cap``, on the left (-1) or the right (1).

    Return the average's values at the probes, (n_probes, n_targets), and the held-out error
    of its best member.
    """
    ordered, nearness = _toward_edge(samples, side)
    starts, stop, end = _place_windows(nearness)
    tested, share = _test_rows(ordered, stop[1:], end[1:])

    # Say where each cut's fit is evaluated, shape (column, cut, point). The probes are repeated to
    # fill their row.
    x = np.empty((len(samples.x), len(_CUTS), tested.shape[1]))
    x[:, 0] = side * PROBES[np.arange(tested.shape[1]) % len(PROBES)]
    x[:, 1:] = ordered.x[:, tested]
    if len(x) == 1:
        windows = _fit_windows(ordered, starts, stop, int(cap.max()), x[0])
    else:
        windows = _fit_table(ordered, basis, stop, int(cap.max()), x)

    # A member is one window at one degree. Keep its values at the probes, and its errors.
    values = []  # for each window, (degree, probe, target)
    errors = []  # for each window, (degree, cut, target)
    tested_y = ordered.y.T[tested]
    for fits in windows:
        values.append(fits[:, 0, : len(PROBES)].copy())
        misses = fits[:, 1:]
        misses -= tested_y  # in place, since there may be many targets
        errors.append((share[:, None] @ np.abs(misses, out=misses))[:, :, 0])

    # Weigh the members by their errors' geometric mean over the cuts, shape (member, target).
    degrees = np.concatenate([np.arange(len(fits)) for fits in values])
    log_error = np.log(np.concatenate(errors) + _LEAST_ERROR).mean(axis=1)
    log_error[degrees[:, None] > cap] = np.inf
    best = log_error.min(axis=0)
    weight = np.exp(_SHARPNESS * (best - log_error))
    averaged = np.einsum("kt,kpt->pt", weight / weight.sum(axis=0), np.concatenate(values))
    return averaged, np.exp(best)


def _toward_edge(samples: Samples, side: int) -> tuple[Samples, Array]:
    """Order sorted samples toward one edge, and say how near it each is, from -1 to 1."""
    if len(samples.x) == 1:
        ordered = samples.take(slice(None, None, side))
        if side < 0:  # BLAS needs positive strides
            ordered = replace(ordered, y=ordered.y.copy())
        return ordered, side * ordered.x[0]

    # Rank the rows of a table by their outermost column, of those with many distinct values.
    n_distinct = np.array([len(np.unique(column)) for column in samples.x])
    nearness = (side * samples.x[2 * n_distinct > n_distinct.max()]).max(axis=0)
    order = np.argsort(nearness.round(9), kind="stable")
    return samples.take(order), np.linspace(-1, 1, len(order))


def _place_windows(nearness: Array) -> tuple[Array, Array, Array]:
    """Return the rows at which the windows start and stop, and at which their tests end.

    The starts have shape (length, cut), and the others (cut,).
    """
    places = np.vstack([_CUTS, _CUTS + _HELD_OUT, _CUTS - _LENGTHS[:, None] - 2e-6])
    rows = len(nearness) - held_out((1 - nearness) / 2, (1 - places) / 2).sum(axis=-1)
    stop, end = rows[:2]
    starts = rows[2:]

    # Where the samples are sparse, still leave three or more to fit and one to test.
    stop[1:] = np.minimum(np.maximum(stop[1:], 3), stop[0] - 1)
    starts = np.where(stop - starts >= 3, starts, np.maximum(stop - 4, 0))
    return starts, stop, np.maximum(end, stop + 1)


def _test_rows(ordered: Samples, stop: Array, end: Array) -> tuple[Array, Array]:
    """Return the rows that test each cut, and their shares of its error, shape (cut, point).

    A cut that has fewer rows than the others is padded with rows of no share.
    """
    backward_step = (stop - end) // _MOST_TEST_POINTS
    n_points = min(max(*(end - stop), len(PROBES)), _MOST_TEST_POINTS)
    wanted = (end - 1)[:, None] + backward_step[:, None] * np.arange(n_points)
    tested = np.maximum(wanted, stop[:, None])
    weight = ordered.weights[tested] * (tested == wanted)
    return tested, weight / weight.sum(axis=1, keepdims=True)


def _fit_windows(
    ordered: Samples, starts: Array, stop: Array, top: int, x: Array
) -> Iterator[Array]:
    """Yield the fits of each window of one column at x, shape (degree, cut, point, target)."""
    yield fit_runs(ordered, np.zeros_like(stop), stop, top, x).predictions(top)
    degrees = np.minimum(_HIGHEST_DEGREES, top).tolist()
    short = fit_runs(ordered, starts, stop, max(degrees), x)
    for window, degree in enumerate(degrees):
        yield short.take(window).predictions(degree)


def _fit_table(ordered: Samples, basis: Basis, stop: Array, top: int, x: Array) -> Iterator[Array]:
    """Yield the same for several columns, whose one window is the whole table."""
    by_cut = [basis.predictions(x[:, 0], top)]
    for cut in range(1, len(stop)):
        # Fit the rows before the cut on their own span.
        rows = ordered.take(slice(stop[cut]))
        centre, half = span_map(np.array([rows.x.min(axis=1), rows.x.max(axis=1)]))
        local = replace(rows, x=(rows.x - centre) / half)
        degree = min(top, rows.terms.highest_degree(stop[cut] - 1))
        fits = fit_all_degrees(local, local.terms, degree)
        by_cut.append(fits.predictions((x[:, cut] - centre) / half, top))
    yield np.stack(by_cut, axis=1)
