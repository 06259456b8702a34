"""Draw whole future paths.

An error has two parts. The fresh part is a stream of shocks, about as large as the one-step error,
that fade as they did in the backtest. It makes a path move as the series does. The
rest of the forecast's spread is doubt about the level and the slope. That lasting part is drawn
once for each path, so it bends the path and does not shake it.

Student's t is a normal whose variance is itself drawn. That too is drawn once for each path, and
the lasting part takes up the difference. So each step has exactly the forecast's distribution.

A linear filter says how much of a shock is left at later steps. A backtest is too short to fit it
freely, so it is chosen from a list that runs from white noise through a random walk to a drift.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import signal, special

from .._utils.arrays import Array, chunks, interpolate_table
from .backtest import Backtest
from .model import FittedSeries
from .settings import LONGEST_WINDOW
from .spread import with_skew

# This many of the steps before a path count: for the correlation between series, and for the shocks
# since the end of a series that stopped early.
_PAST_STEPS = 300
# Shocks may be this many times the one-step error where the spread has room for them, since that
# error is itself an estimate, and varies with the level and the season.
_MOST_SHOCK_GROWTH = 1.4
# The level is in doubt even if the backtest does not show it. So of every step's variance the share
# 1 / (1 + n_samples / _LASTING_SAMPLES) is lasting. Without it the ranges of totals and peaks are
# too narrow on short series.
_LASTING_SAMPLES = 16
_NORMAL_GRID = np.linspace(-6, 6, 121)

# The ARMA(2, 1) filters, as the two polynomials of ``lfilter``: a random walk, and then the rest.
# At each step, ``memory`` is the share of the level that is kept, ``momentum`` that of the last
# change that is repeated, and ``undone`` that of the last shock that is taken back.
_FILTERS = [
    ([1, -undone], np.poly([memory, momentum]))
    for memory in (1, 0.97, 0.9, 0.8, 0.6, 0.3, 0)
    for momentum in (0, 0.3, 0.6, 0.85)
    for undone in (0, 0.25, 0.5, 0.7, 0.85, 0.95)
    if max(momentum, undone) <= memory and not (momentum and undone)
]
# What each filter leaves of a shock of 1, for as many steps as a backtest may go.
_RESPONSES = np.array(
    [signal.lfilter(*each, signal.unit_impulse(LONGEST_WINDOW)) for each in _FILTERS]
)
# Any filter but the random walk must lower the mean squared z score by this. So a short backtest
# does not promise that errors cancel.
_EVIDENCE = 0.5


def choose_filter(steps: Array, errors: Array, white_share: float) -> Any:
    """Return the filter that best explains one series' errors, (origin, step).

    ``white_share`` of the one-step variance is noise that the backtest has not seen.
    """
    # The slope of each step's error on the first step's is what is left of a shock by then: a local
    # projection (Jordà, 2005).
    is_known = np.isfinite(errors + errors[:, :1])
    errors = np.where(is_known, errors, 0)
    first_squares = errors[:, 0] ** 2 @ is_known + 1e-300
    response = (1 - white_share) * (errors[:, 0] @ errors) / first_squares
    precision = is_known.sum(axis=0) * first_squares / (np.sum(errors**2, axis=0) + 1e-300)
    offsets = _RESPONSES[:, steps.astype(int) - 1] - response
    misfit = offsets**2 @ precision / len(steps)
    misfit[1:] += _EVIDENCE
    return _FILTERS[misfit.argmin()]


class Paths:
    """The paths of one series about what a timeline ``found``, (field, step).

    They start ``n_earlier`` steps after the one that follows its last sample. ``errors`` are those
    of a backtest at its ``steps``, and ``least_lasting`` is the share that is never fresh.
    """

    def __init__(
        self,
        found: Array,
        steps: Array,
        errors: Array,
        scatter: float,
        least_lasting: float,
        n_earlier: int,
    ) -> None:
        self.found = found
        self.room = 1 - least_lasting
        _, scale, dof, *_ = found
        self.n_shocks = n_earlier + len(scale)

        # A step that is known exactly, such as a closed Sunday, says nothing about the shocks.
        first = np.argmax(scale > 0)
        first_scale = scale[first] + 1e-300
        # The scatter of single readings is white, and no backtest of their means has seen it.
        self.filter = choose_filter(steps, errors, min(scatter / first_scale, 1) ** 2)

        # Size the shocks by the first step's error, as a share of each step's variance.
        response = signal.lfilter(*self.filter, signal.unit_impulse(self.n_shocks))
        self.deviation = np.sqrt(np.cumsum(response**2))[n_earlier:]
        fresh_scale = _MOST_SHOCK_GROWTH * self.deviation / self.deviation[first]
        self.fresh_share = (fresh_scale / np.maximum(scale / first_scale, 1e-12)) ** 2

        # Quantiles are slow, so they are tabulated for degrees of freedom 1% apart.
        rounded, self.row_of_step = np.unique(np.log(dof).round(2), return_inverse=True)
        self.variances = np.array(list(map(_variances, np.exp(rounded))))

    def draw(self, normals: Array) -> Array:
        """Turn independent normals, (path, 3 + n_shocks or more), into paths, (path, step)."""
        value, scale, _, skew, down, up = self.found
        lasting, spread, reading = normals.T[:3]
        fresh = signal.lfilter(*self.filter, normals[:, -self.n_shocks :])[:, -len(value) :]

        # Each path has its own variance, in units of the squared scale.
        variance = interpolate_table(self.variances, _NORMAL_GRID, spread).T.take(
            self.row_of_step, 1
        )
        # The shocks keep the size that they have at the first step, so far as there is room.
        fresh_variance = np.minimum(variance[:, :1] * self.fresh_share, self.room * variance)
        fresh *= np.sqrt(fresh_variance) / self.deviation
        errors = fresh + np.sqrt(variance - fresh_variance) * lasting[:, None]
        paths = value + scale * with_skew(errors, skew)

        # Any lower reading of the samples, and any higher one, each gets a quarter of the paths.
        if down.any() or up.any():
            paths[special.ndtr(reading) < 0.25] += down
            paths[special.ndtr(reading) > 0.75] += up
        return paths


@lru_cache(maxsize=1024)
def _variances(dof: float) -> Array:
    """Return, at the quantiles ``_NORMAL_GRID``, the variances that make a normal Student's t."""
    return dof / special.chdtri(dof, special.ndtr(_NORMAL_GRID))


def paths_of(
    batch: FittedSeries, found: Array, side: int, n_earlier: int
) -> list[tuple[Paths, Array]]:
    """Backtest a batch toward one side. Return each series' paths, and one-step errors by age."""
    horizon = min(found.shape[2], max(batch.farthest_tested, 2))
    steps = np.unique(np.geomspace(1, horizon, 10).round())
    times, y = batch.toward(side)
    backtest = Backtest(times, y, steps, batch.setup)

    lasting = 1 / (1 + len(times) / _LASTING_SAMPLES)
    n_earlier = min(n_earlier, _PAST_STEPS)
    age = np.minimum(times[-1] + n_earlier - backtest.origin_times, _PAST_STEPS)
    return [
        (
            Paths(own, steps, errors, scatter, lasting, n_earlier),
            np.bincount(age, np.nan_to_num(errors[:, 0]), _PAST_STEPS + 1)[:-1],
        )
        for own, errors, scatter in zip(found, backtest.residuals, batch.scatter, strict=True)
    ]


def draw_together(members: list[tuple[Paths, Array]], n_paths: int, rng: Any) -> Iterator[Array]:
    """Yield blocks (series, path, step) of series that start together, and share some draws."""
    all_paths, first_errors = zip(*members, strict=True)
    # They are correlated as their n one-step errors were, times n / (n + 2), since a few errors
    # agree by chance. Any factor of that matrix gives the loadings on the shared draws.
    squares = np.sum(np.square(first_errors), axis=1, keepdims=True)
    counts = np.count_nonzero(first_errors, axis=1, keepdims=True)
    unit = first_errors / np.sqrt(squares + 2 * squares / counts.clip(1) + 1e-300)
    common = np.transpose(np.linalg.qr(unit.T, mode="r")) if len(unit) > 1 else unit[:, :0]
    own = np.sqrt(1 - np.sum(common**2, axis=1))

    n_draws = 3 + max(paths.n_shocks for paths in all_paths)
    for part in chunks(n_paths, len(own) * n_draws // 4, least=1):
        shape = part.stop - part.start, n_draws
        normals = own[:, None, None] * rng.standard_normal((len(own), *shape))
        normals += np.tensordot(common, rng.standard_normal((common.shape[1], *shape)), 1)
        yield np.array(list(map(Paths.draw, all_paths, normals)))
