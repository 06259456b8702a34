"""Polynomial fits to the last few samples. Each is a linear filter of its window."""

from functools import lru_cache

import numpy as np

from .. import Array, chebyshev
from . import Candidate, Setup
from .history import Window, apply

LONGEST = 512
_WINDOW_RATIO = 1.6
_DAMPING = 0.85


def lengths(n_samples: int, setup: Setup) -> list[int]:
    """Return the windows to try, shortest first."""
    if setup.window is not None:
        return [min(setup.window, n_samples)]
    longest = min(n_samples, LONGEST)
    shortest = min(longest, 2 if setup.degree is None else setup.degree + 1)
    count = round(np.log(longest / shortest) / np.log(_WINDOW_RATIO)) + 1
    return sorted({longest, *np.geomspace(shortest, longest, count).round().astype(int).tolist()})


@lru_cache(maxsize=256)
def candidates(length: int, setup: Setup, highest: int) -> list[Candidate]:
    """List what is tried on one window.

    A "shifted" fit is moved to pass through the last sample. A "chord" goes on from that
    sample along the line from the window's first, and a "damped" one levels off.
    """
    if setup.degree is not None:
        degree = min(setup.degree, length - 1)
        plain = [Candidate("fit", length, degree)]
        can_shift = setup.window is None and degree < length - 1
        return plain + [Candidate("shifted", length, degree)] * can_shift
    top = min(length - 1, int(2.6 * np.sqrt(length)), highest)
    pool = [Candidate("fit", length, degree) for degree in range(top + 1)]
    pool += [Candidate("shifted", length, degree) for degree in (1, 2) if degree < length - 1]
    return pool + [Candidate(kind, length, 1) for kind in ("chord", "damped") if length > 1]


def forecast(window: Window, pool: list[Candidate], steps: Array) -> Array:
    """Return each candidate's change from the last sample."""
    fits = tuple(candidate for candidate in pool if candidate.kind in ("fit", "shifted"))
    lags = window.lags
    if len(lags) == 1 and lags[0, -1] == 1 - lags.shape[1] and len(steps) <= 64:
        reader, writer = _even_filters(lags.shape[1], fits, tuple(steps))
    else:
        reader, writer = _filters(lags, fits, steps)
    coef = apply(window.values, reader)
    out = np.empty((len(pool), len(steps), *coef.shape[:2]))
    if len(writer) == 1:
        rows = writer[0].transpose(0, 2, 1).reshape(-1, coef.shape[2])
        np.matmul(rows, coef.reshape(-1, coef.shape[2]).T, out[: len(fits)].reshape(len(rows), -1))
    else:
        out[: len(fits)] = (coef.transpose(1, 0, 2)[:, None] @ writer).transpose(1, 3, 2, 0)
    if len(pool) > len(fits):
        slope = -window.values[..., -1] / np.maximum(window.duration, 1)
        damped = _DAMPING * (1 - _DAMPING**steps) / (1 - _DAMPING)
        np.multiply.outer([steps, damped], slope, out=out[-2:])
    return out.transpose(0, 2, 3, 1)


@lru_cache(maxsize=256)
def _even_filters(
    length: int, fits: tuple[Candidate, ...], steps: tuple[float, ...]
) -> tuple[Array, Array]:
    return _filters(-np.arange(length, dtype=float)[None], fits, np.array(steps))


def _filters(lags: Array, fits: tuple[Candidate, ...], steps: Array) -> tuple[Array, Array]:
    """Return the maps from samples to orthonormal coefficients, and from those to forecasts."""
    top = max(fit.degree for fit in fits)
    half = np.maximum(-lags[:, -1:], 1) / 2
    q, r = np.linalg.qr(chebyshev.vandermonde(1 + lags / half, top).transpose(1, 2, 0))
    ahead = chebyshev.vandermonde(1 + np.append(0, steps) / half, top).transpose(1, 0, 2)
    values = np.linalg.solve(r.transpose(0, 2, 1), ahead)[:, None]
    used = np.arange(top + 1) <= np.array([[fit.degree] for fit in fits])
    shifted = np.array([fit.kind == "shifted" for fit in fits])[:, None, None]
    return q, used[..., None] * (values[..., 1:] - shifted * values[..., :1])
