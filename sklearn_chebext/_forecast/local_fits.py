"""Polynomials and smoothed levels of the last few samples. Each is a filter of its window."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .origins import MOST_STEPS
from .settings import LONGEST_WINDOW, Forecasts, Method, Setup

# Each level is an exponentially weighted mean with this mean age, in samples.
_AGES = np.array([0, 1, 3, 8])
# The share of the long-run slope that each kind follows.
_SLOPE_SHARES = {"level": 0.0, "level and half slope": 0.5, "level and slope": 1.0}
_LEVELS = [
    Method(kind, 2 * age + 1, int(share > 0))
    for kind, share in _SLOPE_SHARES.items()
    for age in _AGES.tolist()
]
_LEVELS[0] = Method("last value", 1, 0)

Methods = tuple[Method, ...]


class LocalFits:
    """Forecasts at some ``steps`` from the windows behind some ``origins``, for any values.

    ``lengths`` are the windows to try, shortest first. ``lags`` is the time of each sample of the
    longest since its origin, (origin, lag). Where samples run out, it repeats that of the first.
    """

    def __init__(self, times: Array, origins: Array, steps: Array, setup: Setup) -> None:
        self.origins = origins
        self.steps = steps
        self.setup = setup
        self.lengths = _window_lengths(len(times), setup)
        index = origins[:, None] - np.arange(self.lengths[-1])
        self.lags = times.take(index, mode="clip") - times[origins, None]
        self.shortfall = np.minimum(index, 0)

    def forecast(self, values: Array, stride: int, highest_degree: int) -> Iterator[Forecasts]:
        """Yield the levels, and then the fits of the longest window and of every ``stride``-th.

        ``values`` come from ``look_back``.
        """
        setup = self.setup
        if setup.is_free:
            yield _LEVELS, self._levels(values)
        shorter_fits: Methods = (Method("fit", 1, 0),)
        shorter_block = np.zeros((1, *values.shape[:2], len(self.steps)))
        for length in self.lengths[::-stride][::-1]:
            fits, chords = _methods(length, setup.window, setup.degree, highest_degree)
            block = self._window(values[..., :length], fits, chords)
            # At origins too early for a window, the fits of the next shorter one stand in.
            early = slice(self.origins.searchsorted(length - 1))
            block[: len(fits), :, early] = shorter_block[_stand_ins(fits, shorter_fits), :, early]
            yield fits + chords, block
            shorter_fits = fits
            shorter_block = block

    def _window(self, values: Array, fits: Methods, chords: Methods) -> Array:
        steps = self.steps
        length = values.shape[2]
        oldest_lag = self.lags[:, length - 1]
        out = np.empty((len(fits + chords), len(steps), *values.shape[:2]))
        has_gaps = np.any(oldest_lag + self.shortfall[:, length - 1] <= -length)
        if has_gaps or len(steps) > MOST_STEPS:
            # Times before the first go on evenly, which keeps the unused fits regular.
            lags = self.lags[:, :length] + self.shortfall[:, :length]
            to_coef, to_forecast = _filters(lags, fits, steps)
            coef = values.transpose(1, 0, 2) @ to_coef
            out[: len(fits)] = (coef[:, None] @ to_forecast).transpose(1, 3, 2, 0)
        else:  # all origins share one filter
            (to_coef,), (to_forecast,) = _even_filters(length, fits, tuple(steps))
            out[: len(fits)] = (
                to_forecast.swapaxes(1, 2) @ (values.reshape(-1, length) @ to_coef).T
            ).reshape(-1, *out.shape[1:])
        if chords:
            slope = values[..., -1] / np.minimum(oldest_lag, -1)
            damping = self.setup.priors.damping
            damped = damping * (1 - damping**steps) / (1 - damping)
            out[-2:] = np.multiply.outer([steps, damped], slope)
        return out.transpose(0, 2, 3, 1)

    def _levels(self, values: Array) -> Array:
        """Follow the long-run slope from a smoothed level, or half of it, as Theta does."""
        is_real, decay, totals, mean_lags, to_slope = self._level_filters
        level = ((values * is_real) @ decay / totals).transpose(2, 0, 1)[:-1, None]
        slope = np.einsum("sol,ol->so", values, to_slope)
        # A level belongs to the mean lag of its samples, so the slope runs from there.
        rise = slope * (self.steps[:, None, None] - mean_lags.T[:-1, None, None])
        out = np.concatenate([level + share * rise for share in _SLOPE_SHARES.values()])
        return np.ascontiguousarray(out).transpose(0, 2, 3, 1)

    @cached_property
    def _level_filters(self) -> tuple[Array, ...]:
        # One column of weights for each age, and a flat one for the least-squares slope.
        is_real = (self.shortfall == 0).astype(float)
        decay = np.append(_AGES / (_AGES + 1), 1) ** np.arange(self.lengths[-1])[:, None]
        totals = is_real @ decay
        mean_lags = (is_real * self.lags) @ decay / totals
        centred = is_real * (self.lags - mean_lags[:, -1:])
        to_slope = centred / np.maximum(np.sum(centred**2, axis=1, keepdims=True), 0.5)
        return is_real, decay, totals, mean_lags, to_slope


def _window_lengths(n_samples: int, setup: Setup) -> list[int]:
    if setup.window:
        return [min(setup.window, n_samples)]
    longest = min(n_samples, LONGEST_WINDOW)
    shortest = min(longest, 2 if setup.degree is None else setup.degree + 1)
    count = round(np.log(longest / shortest) / np.log(setup.priors.window_ratio)) + 1
    return sorted({longest, *map(round, np.geomspace(shortest, longest, count))})


@lru_cache(maxsize=256)
def _methods(
    length: int, fixed_window: int | None, fixed_degree: int | None, highest_degree: int
) -> tuple[Methods, Methods]:
    """Return the polynomials and the chords that are tried on one window.

    A "shifted" fit is moved to pass through the last sample. A "chord" goes on from that
    sample along the line from the window's first, and a "damped" one levels off.
    """
    if fixed_degree is None:
        # On equally spaced samples, a fit is well conditioned up to a degree of order sqrt(length).
        degrees = list(range(min(length - 1, int(2.6 * length**0.5), highest_degree) + 1))
        shifted = [1, 2]
    else:
        degrees = [min(fixed_degree, length - 1)]
        shifted = [] if fixed_window else degrees
    fits = [Method("fit", length, degree) for degree in degrees]
    fits += [Method("shifted", length, degree) for degree in shifted if degree < length - 1]
    chords = Method("chord", length, 1), Method("damped", length, 1)
    return tuple(fits), chords if fixed_degree is None and length > 1 else ()


@lru_cache(maxsize=256)
def _stand_ins(fits: Methods, shorter: Methods) -> list[int]:
    """For each fit, find the shorter one of the nearest degree below. A shifted one comes last."""
    return [
        max(
            (other.degree, place)
            for place, other in enumerate(shorter)
            if other.kind in ("fit", fit.kind) and other.degree <= fit.degree
        )[1]
        for fit in fits
    ]


@lru_cache(maxsize=256)
def _even_filters(length: int, fits: Methods, steps: tuple[float, ...]) -> tuple[Array, Array]:
    return _filters(-np.arange(length)[None], fits, np.array(steps))


def _filters(lags: Array, fits: Methods, steps: Array) -> tuple[Array, Array]:
    """Return the maps from samples to orthonormal coefficients, and from those to forecasts.

    They are (origin, lag, term) and (origin, fit, term, step).
    """
    degrees = np.array([[fit.degree] for fit in fits])
    top = degrees.max()
    # Map each window to [-1, 1], and orthonormalize the Chebyshev polynomials on its samples.
    half = np.maximum(-lags[:, -1:], 1) / 2
    q, r = np.linalg.qr(vandermonde(1 + lags / half, top).transpose(1, 2, 0))
    # Evaluate that basis at the origin and at the steps.
    ahead = vandermonde(1 + np.append(0, steps) / half, top).swapaxes(0, 1)
    values = np.linalg.solve(r.swapaxes(1, 2), ahead)[:, None]
    # A fit uses the basis up to its degree. A shifted one subtracts its value at the origin.
    is_used = np.arange(top + 1) <= degrees
    is_shifted = np.array([[[fit.kind == "shifted"]] for fit in fits])
    return q, is_used[..., None] * (values[..., 1:] - is_shifted * values[..., :1])
