"""The samples behind each origin, and nothing after it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._utils.arrays import Array

STENCIL = 6
"""The number of whole steps through which a path is interpolated."""
# Each pass carries the pattern through one more season of gaps.
_BRIDGE_PASSES = 4


@dataclass(frozen=True)
class RecentSamples:
    """The last samples at each origin, newest first; the first sample fills any shortfall.

    ``values`` is (n_series, n_origins, length), less the newest sample. ``lags`` is the time
    since the origin, (n_origins, length), or one row if there are no gaps.
    """

    values: Array
    lags: Array
    origins: Array

    @property
    def n_early(self) -> int:
        """The number of origins, all at the start, that have too few samples."""
        return int(self.origins.searchsorted(self.lags.shape[1] - 1))

    @property
    def duration(self) -> Array:
        """The time that each origin's real samples cover."""
        oldest = np.minimum(self.origins, self.lags.shape[1] - 1)
        return -self.lags[np.arange(len(oldest)) % len(self.lags), oldest]

    def newest(self, length: int) -> "RecentSamples":
        lags = self.lags[:, :length]
        if len(lags) > 1 and (lags == lags[0]).all():
            lags = lags[:1]
        return RecentSamples(self.values[..., :length], lags, self.origins)


def look_back(times: Array, y: Array, origins: Array, length: int) -> RecentSamples:
    """Return the last ``length`` samples at each origin."""
    # Reverse the series, so that each window starts at its origin.
    padded = np.concatenate([y[:, ::-1], np.repeat(y[:, :1], length, axis=1)], axis=1)
    values = sliding_window_view(padded, length, axis=1)[:, len(times) - 1 - origins]
    values = np.subtract(values, y[:, origins, None], order="C")
    if times[-1] - times[0] == len(times) - 1:
        lags = -np.arange(length, dtype=float)[None]
    else:  # times before the first go on evenly, which keeps the unused fits regular
        index = origins[:, None] - np.arange(length)
        sample_times = times[np.maximum(index, 0)] + np.minimum(index, 0)
        lags = (sample_times - times[origins, None]).astype(float)
    return RecentSamples(values, lags, origins)


def apply(values: Array, matrices: Array) -> Array:
    """Multiply (series, origin, a) by one (a, b) matrix, or by one for each origin."""
    if len(matrices) == 1:
        return values @ matrices[0]
    return (values.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def bridge_gaps(times: Array, y: Array, origins: Array, period: int = 0) -> tuple[Array, Array]:
    """Return y at every step, and the origins' places in it.

    A gap gets a line, bent as the series was a ``period`` before. An origin is a sample, so the
    bridge across a gap before it uses nothing after it.
    """
    places = times - times[0]
    if places[-1] < len(times):
        return y, origins
    steps = np.arange(places[-1] + 1)
    full = np.array([np.interp(steps, places, series) for series in y])
    if not period:
        return full, places[origins]

    # Find the samples on both sides of each missing step that has a season before it.
    gaps = np.setdiff1d(steps, places, assume_unique=True)
    after = np.searchsorted(places, gaps)
    has_past = places[after - 1] >= period
    gaps = gaps[has_past]
    start = places[after - 1][has_past]
    stop = places[after][has_past]
    line = full[:, gaps]
    share = (gaps - start) / (stop - start)
    # Add how far the series was from its own chord one season earlier.
    for _ in range(_BRIDGE_PASSES):
        first = full[:, start - period]
        last = full[:, stop - period]
        full[:, gaps] = line + full[:, gaps - period] - first - share * (last - first)
    return full, places[origins]


def at_steps(paths: Array, steps: Array) -> Array:
    """Read paths (step, method, series, origin) at any steps, and return a block."""
    last = len(paths) - 1
    out = paths[np.minimum(steps.astype(int), last)]
    # Past its end a path goes on as a line.
    is_past = steps > last
    if is_past.any():
        out[is_past] += np.multiply.outer(steps[is_past] - last, paths[-1] - paths[-2])
    # Between whole steps, a polynomial interpolates the nearest ones.
    is_between = ~is_past & (steps % 1 > 0)
    if is_between.any():
        first = np.clip(steps[is_between].astype(int) - 2, 0, last + 1 - STENCIL)
        nodes = np.arange(STENCIL)
        weights = np.vander(steps[is_between] - first, STENCIL) @ np.linalg.inv(np.vander(nodes))
        out[is_between] = np.einsum("sn,sn...->s...", weights, paths[first[:, None] + nodes])
    return out.transpose(1, 2, 3, 0)
