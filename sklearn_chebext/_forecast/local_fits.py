"""Polynomials and smoothed levels of the last few samples. Each is a filter of its window."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .origins import MOST_STEPS, look_back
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
        self.lags = look_back(1.0 * times[None], origins, self.lengths[-1])[0]
        # Whether the window that ends at each lag spans a gap, at an origin that can use it.
        self.has_gaps = self.lags.min(axis=0) < -np.arange(self.lengths[-1])
        # How far a chord's slope carries, and a damped one's.
        damping = setup.priors.damping
        self.chord_steps = np.array([steps, damping * (1 - damping**steps) / (1 - damping)])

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
            if n_early := self.origins.searchsorted(length - 1):
                stand_ins = _stand_ins(fits, shorter_fits)
                block[: len(fits), :, :n_early] = shorter_block[stand_ins, :, :n_early]
            yield fits + chords, block
            shorter_fits = fits
            shorter_block = block

    def _window(self, values: Array, fits: Methods, chords: Methods) -> Array:
        steps = self.steps
        length = values.shape[2]
        lags = self.lags[:, :length]
        out = np.empty((len(fits + chords), len(steps), *values.shape[:2]))
        if self.has_gaps[length - 1] or len(steps) > 2 * MOST_STEPS:
            # Times before the first go on evenly, which keeps the unused fits regular.
            shortfall = np.minimum(self.origins[:, None] - np.arange(length), 0)
            to_coef, to_forecast = _filters(lags + shortfall, fits, steps)
            coef = values.swapaxes(0, 1) @ to_coef
            out[: len(fits)] = (coef[:, None] @ to_forecast).transpose(1, 3, 2, 0)
        else:  # all origins share one filter, which is worth keeping
            to_coef, to_forecast = _even_filters(length, fits, steps.tobytes())
            coef = (values @ to_coef).reshape(-1, to_coef.shape[1])
            np.matmul(to_forecast, coef.T, out[: len(fits)].reshape(len(to_forecast), -1))
        if chords:
            slope = values[..., -1] / np.minimum(lags[:, -1], -1)
            np.multiply.outer(self.chord_steps, slope, out=out[-2:])
        return out.transpose(0, 2, 3, 1)

    def _levels(self, values: Array) -> Array:
        """Follow the long-run slope from a smoothed level, or half of it, as Theta does."""
        means, mean_lags, centred, lag_squares = self._level_filters
        level = means(values).transpose(2, 0, 1)[:-1, None]
        slope = np.einsum("sol,ol->so", values, centred) / lag_squares
        # A level belongs to the mean lag of its samples, so the slope runs from there.
        rise = slope * (self.steps[:, None, None] - mean_lags.T[:-1, None, None])
        out = np.concatenate([level + share * rise for share in _SLOPE_SHARES.values()])
        return np.ascontiguousarray(out).transpose(0, 2, 3, 1)

    @cached_property
    def _level_filters(self) -> tuple[Any, ...]:
        # One column of weights for each age, and a flat one for the least-squares slope.
        ages = np.arange(self.lengths[-1])
        decay = np.append(_AGES / (_AGES + 1), 1) ** ages[:, None]
        totals = decay.cumsum(axis=0).take(self.origins, axis=0, mode="clip")

        def means(values: Array) -> Array:
            # Past the real samples a window repeats the first, which the sums must leave out.
            return (values @ decay - values[..., -1:] * (decay.sum(axis=0) - totals)) / totals

        mean_lags = means(self.lags)
        centred = self.lags - mean_lags[:, -1:]
        centred[ages > self.origins[:, None]] = 0
        return means, mean_lags, centred, np.maximum(np.einsum("ol,ol->o", centred, centred), 0.5)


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
def _even_filters(length: int, fits: Methods, steps: bytes) -> tuple[Array, Array]:
    """Return ``_filters`` for a window without gaps, as (lag, term) and (fit and step, term)."""
    (to_coef,), (to_forecast,) = _filters(-np.arange(length)[None], fits, np.frombuffer(steps))
    return to_coef, np.hstack(to_forecast).T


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
