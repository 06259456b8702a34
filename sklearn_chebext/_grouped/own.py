"""Ask a curve's own estimator, through its public methods alone.

It may be any regressor, and may refuse some x, such as a negative one. Pooling then does without.
"""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._estimate import Estimate
from .._predict import predict_interval
from .._utils.arrays import Array
from .._utils.messages import silenced
from .._wrappers.inversion import Conversion, wrapped_crossing
from .._wrappers.unwrapping import unwrap


def own_prediction(estimator: Any, X: Any) -> Array:
    """Return the prediction, or NaN."""
    try:
        with silenced():  # its doubts about far points say nothing of the pooled prediction
            return np.ravel(estimator.predict(X)).astype(float)
    except ValueError:
        return np.full(X.shape[0], np.nan)


def own_interval(estimator: Any, X: Any) -> Array:
    """Return the ends of the 90% interval, as (2, point), or NaN."""
    try:
        with silenced():
            return np.reshape(predict_interval(estimator, X, confidence=0.9), (2, -1))
    except (TypeError, ValueError):
        return np.full((2, X.shape[0]), np.nan)


def is_certified(estimator: Any) -> bool:
    """Whether it has a certified enclosure, which any wrappers are known to preserve."""
    try:
        found = unwrap(estimator, None, "predict_enclosure")
        return bool(np.all(getattr(found.allowing_for_rounding(), "certified_", False)))
    except (TypeError, ValueError):
        return False


def innermost(estimator: Any) -> Any:
    """Return the regressor inside any wrappers, whose attributes name the rows that it doubted."""
    try:
        return unwrap(estimator, None, "predict_interval").model
    except (TypeError, ValueError):
        return estimator


def is_frozen(estimator: Any) -> bool:
    """Whether the regressor inside its wrappers ignores ``fit``."""
    try:
        return unwrap(estimator, None, "predict_interval").is_frozen
    except (TypeError, ValueError):
        return isinstance(estimator, FrozenEstimator)


def own_crossing(estimator: Any, level: float, **question: Any) -> Estimate | None:
    """Return its crossing, or None if that cannot be reached or brought back to the user's X."""
    try:
        found = unwrap(estimator, None, "crossing")
        Conversion(found, "X")
        Conversion(found, "y")
    except (TypeError, ValueError):
        return None
    return Estimate(*(np.ravel(each)[0] for each in wrapped_crossing(found, level, **question)))
