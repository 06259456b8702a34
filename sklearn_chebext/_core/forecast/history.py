"""The samples behind each origin, and nothing after it."""

from dataclasses import dataclass

import numpy as np

from .. import Array


@dataclass(frozen=True)
class Window:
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
        return int(np.sum(self.origins < self.lags.shape[1] - 1))

    @property
    def duration(self) -> Array:
        """The time that each origin's real samples cover."""
        oldest = np.minimum(self.origins, self.lags.shape[1] - 1)
        return -self.lags[np.arange(len(oldest)) % len(self.lags), oldest]

    def newest(self, length: int) -> "Window":
        lags = self.lags[:, :length]
        if len(lags) > 1 and (lags == lags[0]).all():
            lags = lags[:1]
        return Window(self.values[..., :length], lags, self.origins)


def look_back(times: Array, y: Array, origins: Array, length: int) -> Window:
    index = origins[:, None] - np.arange(length)
    values = y.take(np.maximum(index, 0), axis=1)
    values -= y[:, origins, None]
    if times[-1] - times[0] == len(times) - 1:
        lags = -np.arange(length, dtype=float)[None]
    else:  # times before the first go on evenly, which keeps the unused fits regular
        lags = (times[np.maximum(index, 0)] + np.minimum(index, 0) - times[origins, None]) * 1.0
    return Window(values, lags, origins)


def apply(values: Array, matrices: Array) -> Array:
    """Multiply (series, origin, a) by one (a, b) matrix, or by one for each origin."""
    if len(matrices) == 1:
        return values @ matrices[0]
    return (values.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def bridge_gaps(times: Array, y: Array, origins: Array) -> tuple[Array, Array]:
    """Return y at every step, and the origins' places in it.

    An origin is a sample, so the line across a gap before it uses nothing after it.
    """
    steps = np.arange(times[0], times[-1] + 1)
    if len(steps) > len(times):
        y = np.array([np.interp(steps, times, series) for series in y])
    return y, times[origins] - times[0]


def at_steps(paths: Array, steps: Array) -> Array:
    """Read paths (step, candidate, series, origin) at any steps, joining and ending in lines."""
    last = len(paths) - 1
    below = np.minimum(steps.astype(int), last)
    out = paths[below]
    if np.any(steps != below):
        slope = paths[np.minimum(below + 1, last)] - paths[np.minimum(below, last - 1)]
        out += slope * (steps - below)[:, None, None, None]
    return out.transpose(1, 2, 3, 0)
