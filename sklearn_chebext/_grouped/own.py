"""Ask a curve's own estimator, through its public methods alone.

It may be any regressor, and may refuse some x, such as a negative one. Pooling then does without.
"""

from typing import Any

import numpy as np

from .._predict import predict_interval
from .._utils.arrays import Array
from .._utils.messages import silenced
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


def is_certified(estimator: Any, X: Any) -> bool:
    """Whether it, or the estimator inside its wrappers, has a certified enclosure."""
    try:
        with silenced():
            model = unwrap(estimator, X, "predict_enclosure").model
    except TypeError:
        return False
    return bool(np.all(getattr(model, "certified_", False)))
