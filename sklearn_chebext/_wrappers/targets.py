"""Bring a range back through the transformers of y."""

from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from .._utils.arrays import Array
from .._utils.messages import warn_at_rows
from .maps import maps_of
from .sampled_inverse import sampled_inverse


def invert_range(transformers: list[Any], ends: Array) -> Array:
    """Undo the transformers, last first. ``ends`` has shape (2, n_samples, n_targets).

    NaN ends, as of a row without x, stay NaN.
    """
    is_absent = np.isnan(ends).any(axis=0)
    had_limit = np.isfinite(ends).any(axis=0)
    for transformer in reversed(transformers):
        maps = maps_of(transformer)
        if maps is None:
            ends = sampled_inverse(transformer, ends)
        for each in reversed(maps or []):
            ends = each.preimage(ends)
        if isinstance(transformer, FunctionTransformer):
            _require_inverse(transformer, ends.mean(axis=0))

    warn_at_rows(
        had_limit & np.isneginf(ends[0]) & np.isposinf(ends[1]),
        "nothing limits y, since the inverse of its transformer has a pole, or no finite value, "
        "in the range. Predict nearer the data.",
    )
    return np.where(is_absent, np.nan, ends)


def _require_inverse(transformer: FunctionTransformer, y: Array) -> None:
    """Raise if ``inverse_func`` is seen not to undo ``func`` at these values of y."""
    y = y[np.isfinite(y).all(axis=1)]
    if len(y) == 0:
        return
    # The functions are called directly, since the transformer's methods refuse infinities.
    back = y.copy()
    if transformer.func is not None:
        back = transformer.func(back, **(transformer.kw_args or {}))
    if transformer.inverse_func is not None:
        back = transformer.inverse_func(back, **(transformer.inv_kw_args or {}))
    back = np.reshape(np.asarray(back), y.shape)

    # The tolerances are those of scikit-learn's own check_inverse.
    if (np.isfinite(back) & ~np.isclose(back, y)).any():
        raise ValueError(
            "inverse_func does not undo func, so a range that came back through it would not be "
            "a range of y. Give the exact inverse."
        )
