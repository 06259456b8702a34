"""Polynomials and smoothed levels of the last few samples. Each is a filter of its window."""

from functools import lru_cache

import numpy as np

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .history import History, apply
from .method import Method
from .settings import Setup

LONGEST = 512
_WINDOW_RATIO = 1.6
_DAMPING = 0.85
# Each level is an exponentially weighted mean with this mean age, in samples.
_AGES = np.array([0, 1, 3, 8])
_LEVEL_KINDS = {"level": 0.0, "level and half slope": 0.5, "level and slope": 1.0}
LEVELS = [
    Method(kind, 2 * age + 1, int(share > 0))
    for kind, share in _LEVEL_KINDS.items()
    for age in _AGES.tolist()
]
LEVELS[0] = Method("last value", 1, 0)


def levels(window: History, steps: Array) -> Array:
    """Follow the long-run slope from a smoothed level, or half of it, as the theta method does."""
    length, lags = window.values.shape[2], window.lags
    # Past the real samples a window repeats the first, which the sums must leave out.
    last, rows = np.minimum(window.origins, length - 1), np.arange(len(window.origins)) % len(lags)
    memory = (_AGES / (_AGES + 1)) ** np.arange(length)[:, None]
    filters = np.concatenate(
        [
            np.broadcast_to(memory, (*lags.shape, len(_AGES))),
            np.stack([0 * lags + 1, lags], axis=2),
        ],
        axis=2,
    )
    totals, moments = (np.cumsum(terms, axis=1) for terms in (filters, filters * lags[..., None]))
    padding = totals[rows, -1] - totals[rows, last]
    sums = apply(window.values, filters) - window.values[..., -1:] * padding
    totals, moments = totals[rows, last], moments[rows, last]
    mean_lag = totals[:, -1] / totals[:, -2]
    slope = (sums[..., -1] - mean_lag * sums[..., -2]) / np.maximum(
        moments[:, -1] - mean_lag * totals[:, -1], 0.5
    )
    level = (sums / np.where(totals, totals, 1))[..., :-2].transpose(2, 0, 1)
    age = -(moments[:, :-2] / totals[:, :-2]).T
    out = np.empty((len(_LEVEL_KINDS), len(_AGES), len(steps), *slope.shape))
    shares = np.array(list(_LEVEL_KINDS.values()))[:, None, None, None, None]
    np.multiply(shares, slope * (age[:, None, None] + steps[:, None, None]), out=out)
    out += level[:, None]
    return out.reshape(-1, *out.shape[2:]).transpose(0, 2, 3, 1)


def lengths(n_samples: int, setup: Setup) -> list[int]:
    """Return the windows to try, shortest first."""
    if setup.window is not None:
        return [min(setup.window, n_samples)]
    longest = min(n_samples, LONGEST)
    shortest = min(longest, 2 if setup.degree is None else setup.degree + 1)
    count = round(np.log(longest / shortest) / np.log(_WINDOW_RATIO)) + 1
    return sorted({longest, *np.geomspace(shortest, longest, count).round().astype(int).tolist()})


@lru_cache(maxsize=256)
def members(length: int, setup: Setup, highest: int) -> list[Method]:
    """List what is tried on one window.

    A "shifted" fit is moved to pass through the last sample. A "chord" goes on from that
    sample along the line from the window's first, and a "damped" one levels off.
    """
    if setup.degree is not None:
        degree = min(setup.degree, length - 1)
        plain = [Method("fit", length, degree)]
        can_shift = setup.window is None and degree < length - 1
        return plain + [Method("shifted", length, degree)] * can_shift
    top = min(length - 1, int(2.6 * np.sqrt(length)), highest)
    ensemble = [Method("fit", length, degree) for degree in range(top + 1)]
    ensemble += [Method("shifted", length, degree) for degree in (1, 2) if degree < length - 1]
    return ensemble + [Method(kind, length, 1) for kind in ("chord", "damped") if length > 1]


def forecast(window: History, ensemble: list[Method], steps: Array) -> Array:
    """Return each member's change from the last sample."""
    fits = tuple(member for member in ensemble if member.kind in ("fit", "shifted"))
    lags = window.lags
    if len(lags) == 1 and lags[0, -1] == 1 - lags.shape[1] and len(steps) <= 64:
        reader, writer = _even_filters(lags.shape[1], fits, tuple(steps))
    else:
        reader, writer = _filters(lags, fits, steps)
    coef = apply(window.values, reader)
    out = np.empty((len(ensemble), len(steps), *coef.shape[:2]))
    if len(writer) == 1:
        rows = writer[0].transpose(0, 2, 1).reshape(-1, coef.shape[2])
        np.matmul(rows, coef.reshape(-1, coef.shape[2]).T, out[: len(fits)].reshape(len(rows), -1))
    else:
        out[: len(fits)] = (coef.transpose(1, 0, 2)[:, None] @ writer).transpose(1, 3, 2, 0)
    if len(ensemble) > len(fits):
        slope = -window.values[..., -1] / np.maximum(window.duration, 1)
        damped = _DAMPING * (1 - _DAMPING**steps) / (1 - _DAMPING)
        np.multiply.outer([steps, damped], slope, out=out[-2:])
    return out.transpose(0, 2, 3, 1)


@lru_cache(maxsize=256)
def _even_filters(
    length: int, fits: tuple[Method, ...], steps: tuple[float, ...]
) -> tuple[Array, Array]:
    return _filters(-np.arange(length, dtype=float)[None], fits, np.array(steps))


def _filters(lags: Array, fits: tuple[Method, ...], steps: Array) -> tuple[Array, Array]:
    """Return the maps from samples to orthonormal coefficients, and from those to forecasts."""
    top = max(fit.degree for fit in fits)
    half = np.maximum(-lags[:, -1:], 1) / 2
    q, r = np.linalg.qr(vandermonde(1 + lags / half, top).transpose(1, 2, 0))
    ahead = vandermonde(1 + np.append(0, steps) / half, top).transpose(1, 0, 2)
    values = np.linalg.solve(r.transpose(0, 2, 1), ahead)[:, None]
    used = np.arange(top + 1) <= np.array([[fit.degree] for fit in fits])
    shifted = np.array([fit.kind == "shifted" for fit in fits])[:, None, None]
    return q, used[..., None] * (values[..., 1:] - shifted * values[..., :1])
