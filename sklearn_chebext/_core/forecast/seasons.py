"""The seasonal pattern at each origin, as harmonics fitted to the last few seasons."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import Array, chebyshev
from .history import Window, apply

_MOST_HARMONICS = 24


@dataclass(frozen=True)
class Profile:
    """``on_changes`` fits the differences of y, which a wandering level does not disturb."""

    length: int
    harmonics: int
    trend_degree: int
    on_changes: bool


def profiles(n_samples: int, season: float) -> list[Profile]:
    """List the patterns to try, shortest first; there are none with under one season."""
    every = min(int(season // 2), _MOST_HARMONICS)
    few = 3 if every > 4 else every
    found: dict[tuple[int, int, bool], Profile] = {}
    for n_seasons, harmonics, on_changes in (
        (1, every, True),
        (2, every, True),
        (4, every, True),
        (10, every, True),
        (10, few, False),
    ):
        length = min(n_samples, int(np.ceil(n_seasons * season)) + 1)
        if length > season:
            degree = int(np.clip(length // season, 1, 3))
            found[length, harmonics, on_changes] = Profile(length, harmonics, degree, on_changes)
    return list(found.values())


def waves(times: Array, season: float, harmonics: int) -> Array:
    """Return the cosines and sines along a new last axis, less any sine that samples miss."""
    angles = (2 * np.pi / season) * (times % season)[..., None] * np.arange(1, harmonics + 1)
    n_sines = harmonics - (2 * harmonics == season)
    return np.concatenate([np.cos(angles), np.sin(angles[..., :n_sines])], axis=-1)


def amplitudes(window: Window, season: float, profile: Profile) -> Array:
    """Fit the waves, in time since each origin; shape (n_series, n_origins, n_waves)."""
    lags = window.lags
    if len(lags) == 1 and lags[0, -1] == 1 - profile.length:
        return apply(window.values, _even_reader(season, profile))
    if len(lags) == 1:
        return apply(window.values, _reader(lags, season, profile))
    parts = chebyshev.chunks(len(lags), profile.length * profile.harmonics // 8 + 1, least=1)
    pieces = [apply(window.values[:, p], _reader(lags[p], season, profile)) for p in parts]
    return np.concatenate(pieces, axis=1)


@lru_cache(maxsize=16)
def _even_reader(season: float, profile: Profile) -> Array:
    return _reader(-np.arange(profile.length, dtype=float)[None], season, profile)


def _reader(lags: Array, season: float, profile: Profile) -> Array:
    trend = chebyshev.vandermonde(1 - 2 * lags / lags[:, -1:], profile.trend_degree)
    terms = np.concatenate([trend.transpose(1, 2, 0), waves(lags, season, profile.harmonics)], 2)
    n_waves = terms.shape[2] - len(trend)
    if profile.on_changes:
        terms = np.diff(terms[..., 1:], axis=1)
    size = np.linalg.norm(terms, axis=1, keepdims=True) + 1e-9
    terms /= size
    # A trace of ridge settles the phases that gaps leave unobserved.
    gram = terms.transpose(0, 2, 1) @ terms + 1e-13 * np.eye(terms.shape[2])
    reader = (terms @ np.linalg.inv(gram) / size)[..., -n_waves:]
    if profile.on_changes:
        reader = -np.diff(reader, axis=1, prepend=0, append=0)
    return reader
