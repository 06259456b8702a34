"""Pad an array by continuing its ends."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._forecast.settings import MAX_STEPS
from ._forecaster import ChebyshevForecaster
from ._input.columns import as_array
from ._input.misreadings import MOST_NAMED
from ._input.training import read_targets
from ._utils.arrays import Array
from ._utils.messages import silenced, warn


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
    if isinstance(pad_width, dict):
        widths_by_axis = pad_width
    elif array.ndim > 1 and np.shape(pad_width) == (array.ndim, 2):
        widths_by_axis = dict(enumerate(pad_width))
    else:
        widths_by_axis = {axis: pad_width}

    is_outlier = np.zeros(array.shape, bool)
    given = [slice(0, length) for length in array.shape]  # where y lies in the padded array
    for index, widths in widths_by_axis.items():
        before, after = _read_widths(widths)
        array, is_marked = _pad_axis(array, before, after, index, season_length)
        is_outlier |= is_marked[tuple(given)]
        given[index] = slice(given[index].start + before, given[index].stop + before)

    if is_outlier.any():
        cells = [f"y{cell.tolist()}" for cell in np.argwhere(is_outlier)[:MOST_NAMED]]
        more = ", ..." if is_outlier.sum() > MOST_NAMED else ""
        warn(
            f"y is far off the rest at {', '.join(cells)}{more}. Such values stay in the "
            "array, but the padding ignores them."
        )
    return array


def _read_widths(pad_width: Any) -> tuple[int, int]:
    widths = np.ravel(pad_width)
    is_pair = widths.dtype.kind in "iu" and len(widths) in (1, 2)
    if not (is_pair and widths.min() >= 0 and widths.max() <= MAX_STEPS):
        raise ValueError(
            f"pad_width={pad_width!r} must be an integer from 0 to {MAX_STEPS}, a pair of "
            "them, or a pair for each axis."
        )
    return int(widths[0]), int(widths[-1])


def _pad_axis(
    array: Array, before: int, after: int, axis: int, seasons: Any
) -> tuple[Array, Array]:
    """Return the padded array, and the outlying cells of the given one."""
    data = np.moveaxis(array, axis, 0)
    if not data.size:
        raise ValueError(f"y has shape {array.shape}, so there is nothing to continue.")
    table = data.reshape(len(data), -1)
    values, absent, _ = read_targets(table, len(table), True)
    if absent is not None:
        values = np.where(absent, np.nan, values)
    middle = values.T  # (sample, series)

    # The start is padded with a forecast of the reversed series.
    start, outliers_backward = _continue(middle[::-1], before, seasons)
    end, outliers_forward = _continue(middle, after, seasons)
    n_empty = 0 if absent is None else absent.all(axis=1).sum()
    if n_empty and (before or after):
        warn(
            f"y has no values in {n_empty} of its {len(values)} series along axis {axis}. "
            "Their padding is NaN."
        )

    padded = np.concatenate([start[::-1], middle, end]).reshape(-1, *data.shape[1:])
    padded = padded.astype(np.float32 if data.dtype == np.float32 else float)
    is_outlier = (outliers_backward[::-1] | outliers_forward).reshape(data.shape)
    return np.moveaxis(padded, 0, axis), np.moveaxis(is_outlier, 0, axis)


def _continue(table: Array, width: int, seasons: Any) -> tuple[Array, Array]:
    """Return the next rows of a table of series, and its outlying cells."""
    is_outlier = np.zeros(table.shape, bool)
    if width == 0:
        return table[:0], is_outlier
    # The forecaster's warnings speak of its own parameters, and of rows that may be reversed.
    with silenced():
        model = ChebyshevForecaster(width, season_length=seasons).fit(
            np.arange(len(table))[:, None], table
        )
    for series, rows in enumerate(model.outliers_):
        is_outlier[rows, series] = True
    return model.forecast().values, is_outlier
