"""Pad an array by continuing its ends."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._forecaster import MAX_STEPS, ChebyshevForecaster
from ._validation.columns import as_array
from ._validation.training import read_targets


def pad(y: ArrayLike, pad_width: Any, *, axis: int = -1) -> Array:
    """Pad one axis as ``numpy.pad`` does, but with forecasts of both ends.

    A filter or a moving average of the padded array does not bend at the edges.

    Parameters
    ----------
    y : array-like
        Equally spaced samples along ``axis``. NaN and masked cells are gaps, and come out NaN.
    pad_width : int, (int, int), or such a pair for each axis
        The number of values to add at each end of ``axis``, or before and after. With a pair
        for each axis, or a dict of them by axis, the axes are padded in turn.
    axis : int, default=-1
        The axis to pad. Each series along it is forecast on its own.

    Returns
    -------
    ndarray
        The padded array: float32 if ``y`` is, else float64.

    Examples
    --------
    >>> from sklearn_chebext import pad
    >>> pad(range(1, 11), 2).round(9) + 0
    array([-1.,  0.,  1.,  2.,  3.,  4.,  5.,  6.,  7.,  8.,  9., 10., 11.,
           12.])
    """
    array = np.asanyarray(as_array(y, "y"))
    if isinstance(pad_width, dict) or (array.ndim > 1 and np.shape(pad_width) == (array.ndim, 2)):
        for index, pair in (
            pad_width.items() if isinstance(pad_width, dict) else enumerate(pad_width)
        ):
            array = pad(array, pair, axis=index)
        return array
    widths = np.ravel(pad_width)
    is_pair = widths.dtype.kind in "iu" and len(widths) in (1, 2)
    if not (is_pair and widths.min() >= 0 and widths.max() <= MAX_STEPS):
        raise ValueError(
            f"pad_width={pad_width!r} must be an integer from 0 to {MAX_STEPS}, a pair of "
            "them, or a pair for each axis."
        )
    data = np.moveaxis(array, axis, 0)
    if not data.size:
        raise ValueError(f"y has shape {np.shape(y)}, so there is nothing to continue.")
    table = data.reshape(len(data), -1)
    values, absent, _ = read_targets(table, len(table), True)
    middle = (values if absent is None else np.where(absent, np.nan, values)).T
    before, after = _continue(middle[::-1], widths[0])[::-1], _continue(middle, widths[-1])
    padded = np.concatenate([before, middle, after]).reshape(-1, *data.shape[1:])
    return np.moveaxis(padded, 0, axis).astype(np.float32 if data.dtype == np.float32 else float)


def _continue(table: Array, width: int) -> Array:
    if width == 0:
        return table[:0]
    steps = np.arange(len(table))[:, None]
    return ChebyshevForecaster(int(width)).fit(steps, table).forecast().values
