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

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, optimize, signal, spatial, special

from .._utils.arrays import Array, chunks, interpolate_table
from .backtest import Backtest
from .model import FittedSeries
from .spread import with_skew

# This many of the steps before a path count: for the correlation between series, and for the shocks
# since the end of a series that stopped early.
_PAST_STEPS = 300
# Shocks may be this many times the one-step error where the spread has room for them, since that
# error is itself an estimate, and varies with the level and the season.
_MOST_SHOCK_GROWTH = 1.4
# The level is in doubt even if the backtest does not show it. So of every step's variance the share
# min(_LASTING_SAMPLES / n_samples, _MOST_LASTING) is lasting. Without it the ranges of totals and
# peaks are too narrow on short series.
_LASTING_SAMPLES = 20
_MOST_LASTING = 0.35
_NORMAL_GRID = np.linspace(-6, 6, 121)

# The ARMA(2, 1) filters, as the two polynomials of ``lfilter``: a random walk, white noise, and the
# rest. At each step, ``memory`` is the share of the level that is kept, ``momentum`` that of the
# last change that is repeated, and ``undone`` that of the last shock that is taken back.
FILTERS = [([1], [1, -1]), ([1], [1, 0])] + [
    ([1, -undone], np.poly([memory, momentum]))
    for memory in (0.3, 0.6, 0.8, 0.9, 0.97, 1)
    for momentum in (0, 0.3, 0.6, 0.85)
    for undone in (0, 0.25, 0.5, 0.7, 0.85, 0.95)
    if momentum <= memory and undone < memory and not (momentum and undone)
]
# Any filter but the random walk must lower the misfit by this, over the number of origins. So a
# short backtest does not promise that errors cancel.
_EVIDENCE = 0.5


@lru_cache(maxsize=2)
def _responses(n_steps: int) -> Array:
    """Return what each filter leaves of a shock of 1 after 0, 1, 2, ... steps."""
    return np.array([signal.lfilter(*each, signal.unit_impulse(n_steps)) for each in FILTERS])


@lru_cache(maxsize=16)
def _variograms(steps: tuple[int, ...]) -> Array:
    """Return the variance of the change between all pairs of steps, of which the first is 0.

    There is a row for each filter, and then for an error in the level and one in the slope.
    """
    # The weight of each shock in the error at each step, (step, shock).
    at = np.array(steps)
    loadings = [linalg.toeplitz(np.append(0, each), 0 * each)[at] for each in _responses(at[-1])]
    loadings += [at[:, None] > 0, at[:, None]]
    return np.array([spatial.distance.pdist(each, "sqeuclidean") for each in loadings])


def choose_filter(steps: Array, errors: Array, white_share: float, scale: Array) -> int:
    """Return the number of the filter that best explains one series' errors, (origin, step).

    ``white_share`` of the one-step variance is noise that the backtest has not seen. ``scale`` is
    the forecast's at every step of the paths, starting with the first step after the samples.
    """
    # Measure the errors' variogram. Squaring the mean absolute change resists outliers.
    *by_filter, level, slope = _variograms((0, *steps.astype(int)))
    errors = np.insert(errors, 0, 0, axis=1)
    first, second = np.triu_indices(errors.shape[1], 1)
    changes = np.abs(errors[:, second] - errors[:, first])
    counts = np.isfinite(changes).sum(axis=0)
    seen = (np.nansum(changes, axis=0) / counts.clip(1)) ** 2
    seen = (1 - white_share) * seen / (seen[0] + 1e-300) + white_share * by_filter[1]
    is_used = (counts > 0) & (seen > 1e-12)
    if is_used.sum() < 3:
        return int(white_share > 0.5)

    # Fit each filter beside errors in the level and the slope, which are not fresh. Weigh each pair
    # by its count, and measure its misfit relative to its size (Cressie, 1985).
    weight = np.sqrt(counts[is_used] / counts[is_used].sum())
    designs = np.stack(np.broadcast_arrays(by_filter, level, slope), axis=2)[:, is_used]
    designs *= (weight / seen[is_used])[:, None]
    misfit = np.array([optimize.nnls(design, weight, maxiter=100)[1] ** 2 for design in designs])
    misfit[1:] += _EVIDENCE / counts.max()

    # A filter is also wrong so far as it would spread wider than the forecast, at ten places.
    allowed = np.maximum.accumulate(scale[scale > 0]) ** 2
    if allowed.size:
        places = np.geomspace(1, len(allowed), 10).round().astype(int) - 1
        variances = np.cumsum(_responses(len(allowed)) ** 2, axis=1)[:, places]
        misfit += np.mean(np.log(variances * allowed[0] / allowed[places]).clip(0) ** 2, axis=1)
    return int(misfit.argmin())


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
        # The scatter of single readings is white, and no backtest of their means has seen it. Paths
        # that start late do not show how the spread grew from the first step.
        relative = scale / first_scale
        white_share = min(scatter / first_scale, 1) ** 2
        chosen = choose_filter(steps, errors, white_share, relative * (n_earlier == 0))
        self.filter = FILTERS[chosen]

        # Size the shocks by the first step's error, as a share of each step's variance.
        self.deviation = np.sqrt(np.cumsum(_responses(self.n_shocks)[chosen] ** 2))[n_earlier:]
        fresh_scale = _MOST_SHOCK_GROWTH * self.deviation / self.deviation[first]
        self.fresh_share = (fresh_scale / relative.clip(1e-12)) ** 2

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
    # Steps that are neighbours show what is noise.
    horizon = min(found.shape[2], max(batch.farthest_tested, 2))
    steps = np.geomspace(1, horizon, 10).round()
    steps = np.union1d(steps, np.minimum(steps + 1, horizon))
    times, y = batch.toward(side)
    backtest = Backtest(times, y, steps, batch.setup)

    lasting = min(_LASTING_SAMPLES / len(times), _MOST_LASTING)
    n_earlier = min(n_earlier, _PAST_STEPS)
    age = np.minimum(times[-1] + n_earlier - backtest.origin_times, _PAST_STEPS)
    return [
        (
            Paths(own, steps, errors, scatter, lasting, n_earlier),
            np.bincount(age, np.nan_to_num(errors[:, 0]), _PAST_STEPS + 1)[:-1],
        )
        for own, errors, scatter in zip(found, backtest.residuals, batch.scatter, strict=True)
    ]


def draw_together(members: list[tuple[Paths, Array]], n_paths: int, rng: Any) -> Array:
    """Return (series, path, step) for series that start together, and share part of their draws."""
    all_paths, first_errors = zip(*members, strict=True)
    common, own = _common_part(np.array(first_errors))
    n_draws = 3 + max(paths.n_shocks for paths in all_paths)
    blocks = []
    for part in chunks(n_paths, len(own) * n_draws // 8, least=1):
        shape = part.stop - part.start, n_draws
        normals = own[:, None, None] * rng.standard_normal((len(own), *shape))
        normals += np.tensordot(common, rng.standard_normal((common.shape[1], *shape)), 1)
        blocks.append(list(map(Paths.draw, all_paths, normals)))
    return np.hstack(blocks)


def _common_part(errors: Array) -> tuple[Array, Array]:
    """Return loadings on shared draws, and each series' own, from their one-step errors.

    Correlations are shrunk by the share of them that chance would give (Ledoit and Wolf, 2004).
    """
    unit = errors / (np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300)
    left, values, _ = np.linalg.svd(unit, full_matrices=False)
    # The sum of the squared correlations between different series, and what chance would give.
    seen = np.sum(values**4) - np.sum(unit**2)
    by_chance = np.sum(np.sum(unit**2, axis=0) ** 2) - np.sum(unit**4)
    kept = 0.0
    if seen > 1e-9:
        kept = max(1 - by_chance * (1 / seen - 1 / (len(unit) * (len(unit) - 1))), 0)
    common = (left * values * kept**0.5)[:, values * kept > 1e-6]
    return common, np.sqrt(np.maximum(1 - np.sum(common**2, axis=1), 0))
