"""Find how long a surprise stays in a series, from the errors of its backtest.

Each step brings a fresh shock, as large as the one-step error. A linear filter says how much of
it is left at later steps. A backtest is too short to fit that filter freely, so it is chosen from
a list that runs from white noise through a random walk to a smooth drift.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, signal

from .._utils.arrays import Array


class Filter(NamedTuple):
    """An ARMA(2, 1) process, by the roots of its two polynomials."""

    memory: float  # the share of the level that is kept at each step
    momentum: float  # the share of the last change that is repeated
    undone: float  # the share of a shock that the next step takes back

    def apply(self, shocks: Array) -> Array:
        feedback = [1, -self.memory - self.momentum, self.memory * self.momentum]
        return signal.lfilter([1, -self.undone], feedback, shocks, axis=-1)

    def response(self, n_steps: int) -> Array:
        """Return what is left of a shock of 1 after 0, 1, 2, ... steps."""
        return self.apply(signal.unit_impulse(n_steps))

    def variance(self, n_steps: int) -> Array:
        """Return the variance at the steps 1 to ``n_steps``, for shocks of variance 1."""
        return np.cumsum(self.response(n_steps) ** 2)


_RANDOM_WALK = Filter(1, 0, 0)
_WHITE_NOISE = Filter(0, 0, 0)
_FILTERS = [_RANDOM_WALK, _WHITE_NOISE] + [
    Filter(memory, momentum, undone)
    for memory in (0.3, 0.6, 0.8, 0.9, 0.97, 1)
    for momentum in (0, 0.3, 0.6, 0.85)
    for undone in (0, 0.25, 0.5, 0.7, 0.85, 0.95)
    if momentum <= memory and undone < memory and not (momentum and undone)
]
# Any filter but the random walk must lower the misfit by this, over the number of origins. So a
# short backtest does not promise that errors cancel.
_EVIDENCE = 0.5


def choose_filter(steps: Array, errors: Array, white_share: float, scale: Array) -> Filter:
    """Return the filter that best explains one series' errors, of shape (origin, step).

    ``white_share`` of the one-step variance is noise that the backtest has not seen. ``scale`` is
    the forecast's at every step of the paths, starting with the first step after the samples.
    """
    seen, counts = _variogram(errors, white_share)
    is_used = (counts > 0) & (seen > 1e-12)
    if is_used.sum() < 3:
        return _WHITE_NOISE if white_share > 0.5 else _RANDOM_WALK
    # Weigh each pair by its count, and measure its misfit relative to its size (Cressie, 1985).
    weight = np.sqrt(counts[is_used] / counts[is_used].sum())
    by_filter, level, slope = _model_variograms(tuple(steps.astype(int).tolist()))

    # Fit each filter beside an error in the level and one in the slope, which are not fresh.
    misfit = np.empty(len(_FILTERS))
    for k, fresh in enumerate(by_filter):
        design = np.array([fresh, level, slope])[:, is_used] * weight / seen[is_used]
        misfit[k] = optimize.nnls(design.T, weight, maxiter=100)[1] ** 2
    misfit[1:] += _EVIDENCE / counts.max()

    # A filter is also wrong so far as it would spread wider than the forecast does.
    allowed = np.maximum.accumulate(scale[scale > 0]) ** 2
    if allowed.size:
        places, variances = _model_variances(len(allowed))
        excess = np.log(variances * allowed[0] / allowed[places]).clip(min=0)
        misfit += np.mean(excess**2, axis=1)
    return _FILTERS[np.argmin(misfit)]


def _variogram(errors: Array, white_share: float) -> tuple[Array, Array]:
    """Return the mean squared change of the error between all pairs of steps, and the counts.

    The pairs include step 0, where there is no error, and are ordered as in ``_between_pairs``.
    """
    errors = np.pad(errors, ((0, 0), (1, 0)))
    first, second = np.triu_indices(errors.shape[1], 1)
    changes = np.abs(errors[:, second] - errors[:, first])
    counts = np.isfinite(changes).sum(axis=0)
    # Squaring the mean absolute change resists outliers. Only the ratios matter.
    squares = (np.nansum(changes, axis=0) / np.maximum(counts, 1)) ** 2
    squares /= max(squares[0], 1e-300)
    white = np.where(first == 0, 1, 2)
    return (1 - white_share) * squares + white_share * white, counts


@lru_cache(maxsize=16)
def _model_variograms(steps: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the variograms of the filters, (filter, pair), of a level and of a slope."""
    at = np.array(steps)
    by_filter = []
    for each in _FILTERS:
        # The weight of each shock in the error at each step, (step, shock).
        loadings = linalg.toeplitz(each.response(at[-1]), np.zeros(at[-1]))[at - 1]
        by_filter.append(_between_pairs(loadings))
    level = _between_pairs(np.ones((len(at), 1)))
    return np.array(by_filter), level, _between_pairs(at[:, None])


def _between_pairs(loadings: Array) -> Array:
    """Return the variance of the change between all pairs of steps, step 0 included."""
    loadings = np.pad(loadings, ((1, 0), (0, 0)))
    first, second = np.triu_indices(len(loadings), 1)
    return np.sum((loadings[second] - loadings[first]) ** 2, axis=1)


@lru_cache(maxsize=16)
def _model_variances(n_steps: int) -> tuple[Array, Array]:
    """Return ten places along a path, and the filters' variances there, (filter, place)."""
    places = np.geomspace(1, n_steps, 10).round().astype(int) - 1
    return places, np.array([each.variance(n_steps)[places] for each in _FILTERS])
