"""Ask a curve's own estimator, through its public methods alone.

It may be any regressor, and may refuse some x, such as a negative one. Pooling then does without.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._estimate import Estimate
from .._predict import predict_interval
from .._utils.arrays import Array
from .._utils.messages import silenced
from .._wrappers.inversion import Conversion, wrapped_crossing
from .._wrappers.unwrapping import Unwrapped, unwrap


def own_prediction(estimator: Any, X: Any) -> Array:
    """Return the prediction, or NaN."""
    # Its doubts about far points say nothing of the pooled prediction.
    with silenced(), suppress(ValueError):
        return np.ravel(estimator.predict(X)).astype(float)
    return np.full(X.shape[0], np.nan)


def own_band(estimator: Any, X: Any) -> Array:
    """Return the prediction and the half-widths of its 90% interval, as (3, point), or NaN."""
    centre = own_prediction(estimator, X)
    low = high = np.nan
    with silenced(), suppress(TypeError, ValueError):
        low, high = np.reshape(predict_interval(estimator, X), (2, -1))
    return np.array([centre, centre - low, high - centre])


def is_certified(estimator: Any) -> bool:
    """Whether it has a certified enclosure, which any wrappers are known to preserve."""
    with suppress(TypeError, ValueError):
        model = unwrap(estimator, None, "predict_enclosure").allowing_for_rounding()
        return bool(np.all(getattr(model, "certified_", False)))
    return False


def unwrapped(estimator: Any) -> Unwrapped:
    """Find the regressor inside any wrappers, whose attributes name the rows that it doubted."""
    with suppress(TypeError, ValueError):
        return unwrap(estimator, None, "predict_interval")
    return Unwrapped(estimator, None, is_frozen=isinstance(estimator, FrozenEstimator))


def is_frozen(estimator: Any) -> bool:
    """Whether the regressor inside its wrappers ignores ``fit``."""
    return unwrapped(estimator).is_frozen


def own_crossing(estimator: Any, level: float, **question: Any) -> Estimate | None:
    """Return its crossing, or None if that cannot be reached or brought back to the user's X."""
    try:
        found = unwrap(estimator, None, "crossing")
        Conversion(found, "X")
        Conversion(found, "y")
    except (TypeError, ValueError):
        return None
    return Estimate(*(np.ravel(each)[0] for each in wrapped_crossing(found, level, **question)))
