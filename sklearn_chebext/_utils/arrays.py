"""The array conventions of the package, and helpers for long arrays and averages.

Below the estimators, x is on [-1, 1] with shape (n_columns, n_points), and y has shape
(n_targets, n_points), unless a function says otherwise.
"""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Method = TypeVar("Method", bound=Callable[..., Any])
EPS = float(np.finfo(float).eps)

CACHED_FLOATS = 2**17
"""About as many floats as a processor's cache holds."""
LONGEST_CHUNK = 2**14
"""The most points that one matrix product sums over, which limits its rounding."""


def chunks(n_points: int, n_rows: int, least: int = 256) -> Iterator[slice]:
    """Cut points into slices of which ``n_rows`` rows of floats stay in the cache."""
    # Where ``least`` allows, the size is a multiple of 8 floats, which is one cache line.
    size = max(least, min(CACHED_FLOATS // max(n_rows, 1) // 8 * 8, LONGEST_CHUNK))
    return (slice(start, min(start + size, n_points)) for start in range(0, n_points, size))


def column_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def smoothstep(t: Array) -> Array:
    """Rise from 0 at t = 0 to 1 at t = 1, with no slope at either."""
    t = np.clip(t, 0, 1)
    return t**2 * (3 - 2 * t)


def interpolate_table(table: Array, known: Array, wanted: Array) -> Array:
    """Interpolate linearly along the last axis, whose entries are at the rising x ``known``.

    The result stays level past either end.
    """
    below = known[1:].searchsorted(wanted, side="right")
    above = np.minimum(below + 1, len(known) - 1)
    share = np.interp(wanted, known, np.arange(len(known))) - below
    at_below = table[..., below]
    return at_below + share * (table[..., above] - at_below)


def quiet(method: Method) -> Method:
    """Silence numpy's floating-point warnings in a method: overflow is reported as ``inf``."""

    @wraps(method)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return cast(Method, wrapper)


def trimmed_mean(values: Array, weight: Array, trim: float) -> Array:
    """Average each column, less the share ``trim`` of the weight at each extreme.

    The weights must add up to 1.
    """
    order = values.argsort(axis=0)
    in_order = (order, np.arange(values.shape[1]))
    weight = weight[order] if weight.ndim == 1 else weight[in_order]
    # Each value owns a stretch of the cumulative weight, and counts for its part in the middle.
    upper = weight.cumsum(axis=0)
    share = np.maximum(np.minimum(upper, 1 - trim) - np.maximum(upper - weight, trim), 0)
    return (values[in_order] * share).sum(axis=0, where=share > 1e-9) / share.sum(axis=0)


def geometric_mean(weight: Array, values: Array) -> Array:
    return np.exp((weight * np.log(values + 1e-300)).sum(axis=0))
