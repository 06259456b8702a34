"""The samples behind each origin, and nothing after it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Array

STENCIL = 6
"""The number of whole steps through which a path is interpolated."""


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
    padded = np.concatenate([y[:, ::-1], np.repeat(y[:, :1], length, axis=1)], axis=1)
    values = sliding_window_view(padded, length, axis=1)[:, len(times) - 1 - origins]
    values = np.subtract(values, y[:, origins, None], order="C")
    if times[-1] - times[0] == len(times) - 1:
        lags = -np.arange(length, dtype=float)[None]
    else:  # times before the first go on evenly, which keeps the unused fits regular
        index = origins[:, None] - np.arange(length)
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
    """Read paths (step, candidate, series, origin) at any steps; past their end, on a line."""
    last = len(paths) - 1
    out = paths[np.minimum(steps.astype(int), last)]
    if (past := steps > last).any():
        out[past] += np.multiply.outer(steps[past] - last, paths[-1] - paths[-2])
    if (between := ~past & (steps % 1 > 0)).any():
        first = np.clip(steps[between].astype(int) - 2, 0, last + 1 - STENCIL)
        nodes = np.arange(STENCIL)
        weights = np.vander(steps[between] - first, STENCIL) @ np.linalg.inv(np.vander(nodes))
        out[between] = np.einsum("sn,sn...->s...", weights, paths[first[:, None] + nodes])
    return out.transpose(1, 2, 3, 0)
