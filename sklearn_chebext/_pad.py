"""Pad an array by continuing its ends."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._forecast.settings import MAX_STEPS
from ._forecaster import ChebyshevForecaster
from ._input.columns import as_array
from ._input.misreadings import MOST_NAMED
from ._input.series import read_with_gaps
from ._utils.arrays import Array
from ._utils.messages import listed, silenced, warn


def pad(y: ArrayLike, pad_width: Any, *, axis: int = -1, season_length: Any = None) -> Array:
    """Pad one axis as ``numpy.pad`` does, but with forecasts of both ends.

    A filter or a moving average of the padded array does not bend at the edges. Values far off
    the rest of their series are named in a warning, and ignored. Where a series jumps to a new
    level, each end continues from its own.

    Parameters
    ----------
    y : array-like
        Equally spaced samples along ``axis``. NaN and masked cells are gaps, and come out NaN.
    pad_width : int, (int, int), or such a pair for each axis
        The number of values to add at each end of ``axis``, or before and after. With a pair
        for each axis, or a dict of them by axis, the axes are padded in turn.
    axis : int, default=-1
        The axis to pad. Each series along it is forecast on its own.
    season_length : float or tuple of float, default=None
        As in :class:`ChebyshevForecaster`. By default a season is searched for.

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
    if not array.size:
        raise ValueError(f"y has shape {array.shape}, so there is nothing to continue.")
    if isinstance(pad_width, dict):
        widths_by_axis = pad_width
    elif array.ndim > 1 and np.shape(pad_width) == (array.ndim, 2):
        widths_by_axis = dict(enumerate(pad_width))
    else:
        widths_by_axis = {axis: pad_width}
    padded = read_with_gaps(array.ravel(), array.size).reshape(array.shape)

    inside = list(map(slice, array.shape))  # where y lies in the padded array
    is_named = np.zeros(array.shape, bool)
    for index, widths in widths_by_axis.items():
        before, after = _read_widths(widths)
        data = padded.swapaxes(0, index)
        is_outlier = np.zeros(data.shape, bool)
        # The start is padded with a forecast of the reversed series.
        start = _continue(data[::-1], before, season_length, is_outlier[::-1])
        end = _continue(data, after, season_length, is_outlier)
        if (is_empty := np.isnan(data).all(axis=0)).any() and before + after:
            warn(
                f"y has no values in {is_empty.sum()} of its {is_empty.size} series along axis "
                f"{index}. Their padding is NaN."
            )
        padded = np.concatenate([start[::-1], data, end]).swapaxes(0, index)
        is_named |= is_outlier.swapaxes(0, index)[*inside]
        inside[index] = slice(before, before + array.shape[index])

    if named := [f"y{cell}" for cell in np.argwhere(is_named).tolist()]:
        warn(
            f"y is far off the rest at {listed(named, MOST_NAMED)}. Such values stay in the "
            "array, but the padding ignores them."
        )
    return padded.astype(np.float32 if array.dtype == np.float32 else float, order="C")


def _read_widths(pad_width: Any) -> tuple[int, int]:
    widths = np.ravel(pad_width)
    is_pair = widths.dtype.kind in "iu" and len(widths) in (1, 2)
    if not (is_pair and widths.min() >= 0 and widths.max() <= MAX_STEPS):
        raise ValueError(
            f"pad_width={pad_width!r} must be an integer from 0 to {MAX_STEPS}, a pair of "
            "them, or a pair for each axis."
        )
    return int(widths[0]), int(widths[-1])


def _continue(data: Array, width: int, seasons: Any, is_outlier: Array) -> Array:
    """Return what follows along the first axis, and mark the outlying cells in ``is_outlier``."""
    if width == 0:
        return data[:0]
    # The forecaster's warnings speak of its own parameters, and of rows that may be reversed.
    model = ChebyshevForecaster(width, season_length=seasons)
    with silenced():
        model.fit(np.arange(len(data))[:, None], data.reshape(len(data), -1))
    for rows, series in zip(model.outliers_, np.ndindex(data.shape[1:]), strict=True):
        is_outlier[rows, *series] = True
    return model.forecast().values.reshape(width, *data.shape[1:])
