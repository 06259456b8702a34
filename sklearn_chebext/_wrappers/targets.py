"""Bring a range back through the transformers of y."""

from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from .._utils.arrays import Array
from .._utils.messages import warn_at_rows
from .arithmetic import Range
from .proved_inverse import proved_inverse
from .sampled_inverse import sampled_inverse


def invert_range(transformers: list[Any], ends: Range, needs_proof: bool) -> Range:
    """Undo the transformers, last first. NaN ends, as of a row without x, stay NaN."""
    is_absent = np.isnan(ends.low) | np.isnan(ends.high)
    had_limit = np.isfinite(ends.low) | np.isfinite(ends.high)

    for transformer in reversed(transformers):
        ends = _invert_one(transformer, ends, needs_proof)
        if isinstance(transformer, FunctionTransformer):
            _require_inverse(transformer, (ends.low + ends.high) / 2)

    warn_at_rows(
        had_limit & np.isneginf(ends.low) & np.isposinf(ends.high),
        "nothing limits y, since the inverse of its transformer has a pole, or no finite value, "
        "in the range. Predict nearer the data.",
    )
    return Range(np.where(is_absent, np.nan, ends.low), np.where(is_absent, np.nan, ends.high))


def _invert_one(transformer: Any, ends: Range, needs_proof: bool) -> Range:
    proved = proved_inverse(transformer, ends)
    if proved is not None:
        return proved
    # Sampling comes first, because a flaw that it finds is the more useful message.
    sampled = sampled_inverse(transformer, ends)
    if needs_proof:
        raise ValueError(
            f"The model is certified, but the inverse of y's {type(transformer).__name__} can only "
            "be sampled, which proves nothing. Use a scaler, PowerTransformer, or an inverse_func "
            "of arithmetic, powers, exponentials and logarithms that uses its argument once. For "
            "an estimate, call predict_interval."
        )
    return sampled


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
