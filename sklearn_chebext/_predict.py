"""Intervals, bounds and enclosures of an estimator inside scikit-learn's wrappers."""

from typing import Any

import numpy as np

from ._estimate import Estimate, read_readings, read_within
from ._utils.arrays import Array, quiet
from ._utils.messages import silenced, warn
from ._utils.ranges import to_farther_end
from ._wrappers.inversion import wrapped_crossing, wrapped_inverse
from ._wrappers.maps import rounded_outward
from ._wrappers.steps import as_columns, invert_range
from ._wrappers.unwrapping import BARS_ARE_UNSCALED, Unwrapped, unwrap


@quiet
def predict_interval(estimator: Any, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
    """Estimate where a new observation will fall, through pipelines and searches.

    Parameters
    ----------
    estimator : estimator
        A fitted one that has ``predict_interval``, inside any nesting of ``Pipeline``, a search,
        ``FrozenEstimator`` and ``TransformedTargetRegressor``.
    X : array-like of shape (n_samples, n_features)
        What ``estimator.predict`` takes.
    confidence : float, default=0.9
        The share of new observations that the interval aims to hold.

    Returns
    -------
    low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The ends of the interval, in y's own units. They are never certified.

    Raises
    ------
    TypeError
        If no estimator with the method can be reached.
    ValueError
        If a transformer would make the interval untrue, as one that clips X does.
    """
    found = unwrap(estimator, X, "predict_interval")
    ends = found.model.predict_interval(found.X, confidence=confidence)
    if found.has_unscaled_bars:
        warn(f"The interval holds only if y_error is in the model's units: {BARS_ARE_UNSCALED}")
    return _in_units_of_y(found, ends)


@quiet
def predict_enclosure(estimator: Any, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
    """Find a range that must hold the noise-free function, through pipelines and searches.

    It is certified if the innermost estimator is. That estimator's assumptions and noise level
    describe the X and y that it sees, after all transformers.

    Parameters
    ----------
    estimator : estimator
        A fitted one that has ``predict_enclosure``, inside any nesting of ``Pipeline``, a search,
        ``FrozenEstimator`` and ``TransformedTargetRegressor``.
    X : array-like of shape (n_samples, n_features)
        What ``estimator.predict`` takes.
    confidence : float, default=0.95
        With Gaussian noise, the least probability that the range holds.

    Returns
    -------
    low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The ends of the range, in y's own units. An end that nothing limits is infinite.

    Raises
    ------
    TypeError
        If no estimator with the method can be reached.
    ValueError
        If a transformer would make the range untrue, or is not known to preserve a certificate.
    """
    found = unwrap(estimator, X, "predict_enclosure")
    ends = found.allowing_for_rounding().predict_enclosure(found.X, confidence=confidence)
    return _in_units_of_y(found, ends)


@quiet
def predict_bound(estimator: Any, X: Any, *, confidence: float = 0.95) -> Array:
    """Bound the error of ``estimator.predict(X)``, through pipelines and searches.

    It is certified if the innermost estimator is. That estimator's assumptions and noise level
    describe the X and y that it sees, after all transformers.

    Parameters
    ----------
    estimator : estimator
        A fitted one that has ``predict_bound``, inside any nesting of ``Pipeline``, a search,
        ``FrozenEstimator`` and ``TransformedTargetRegressor``.
    X : array-like of shape (n_samples, n_features)
        What ``estimator.predict`` takes.
    confidence : float, default=0.95
        With Gaussian noise, the least probability that the bound holds at a point.

    Returns
    -------
    ndarray of shape (n_samples,) or (n_samples, n_targets)
        The most that the prediction is from the noise-free function, in y's own units. If y was
        transformed, that is the distance to the farther end of a lopsided range.

    Raises
    ------
    TypeError
        If no estimator with the method can be reached.
    ValueError
        If a transformer would make the bound untrue, or is not known to preserve a certificate.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_chebext import ChebyshevExtrapolator, predict_bound
    >>> X = np.linspace(-1, 1, 101)[:, None]
    >>> model = ChebyshevExtrapolator(rho=2.3, Q=7.7, noise_level=1e-6)
    >>> pipeline = make_pipeline(StandardScaler(), model).fit(X, 1 / (1 + X[:, 0] ** 2))
    >>> error = abs(pipeline.predict([[1.1]]) - 1 / (1 + 1.1**2))
    >>> error < predict_bound(pipeline, [[1.1]])
    array([ True])
    """
    found = unwrap(estimator, X, "predict_bound")
    model = found.allowing_for_rounding()
    own = model.predict_bound(found.X, confidence=confidence)
    if model is found.model and not found.target_wrappers:
        return own
    bound = as_columns(own)

    # Bring the range back to y's units, and measure it from the wrappers' prediction. A wider
    # certificate may cut the model's guess otherwise than the one that those wrappers use.
    with silenced():
        centre = as_columns(model.predict(found.X))
    ends = rounded_outward(np.array([centre - bound, centre + bound]))
    distance = to_farther_end(found.predict(), *invert_range(found.y_transformers, ends))
    distance = np.where(np.isnan(bound), np.nan, distance)
    return found.like_y(distance) if found.target_wrappers else distance.reshape(own.shape)


@quiet
def crossing(
    estimator: Any,
    level: Any,
    *,
    direction: str | None = None,
    until: Any = None,
    confidence: float = 0.9,
    as_frame: bool = False,
) -> Estimate | Any:
    """Find when the curve reaches a level, through pipelines and searches.

    The range is certified if the innermost estimator is.

    Parameters
    ----------
    estimator : estimator
        A fitted one that has ``crossing``, inside any nesting of ``Pipeline``, a search,
        ``FrozenEstimator`` and ``TransformedTargetRegressor``.
    level, direction, until, confidence, as_frame : object
        As in :meth:`AutoExtrapolator.crossing`, in the units of the X and y that you fitted.

    Returns
    -------
    Estimate or data frame
        ``(value, low, high)`` in those units of X.

    Raises
    ------
    TypeError
        If no estimator with the method can be reached.
    ValueError
        If a transformer cannot be undone, or is not known to preserve a certificate.
    """
    found = unwrap(estimator, None, "crossing")
    question: dict[str, Any] = {"direction": direction, "until": until, "confidence": confidence}
    if not (found.x_transformers or found.target_wrappers):
        return found.model.crossing(level, **question, as_frame=as_frame)
    answer = wrapped_crossing(found, level, **question)
    return found.model._crossing_frame(answer) if as_frame else Estimate(*answer)


@quiet
def inverse_predict(
    estimator: Any,
    y: Any,
    *,
    within: Any = None,
    y_error: Any = None,
    confidence: float = 0.9,
    as_frame: bool = False,
) -> Estimate | Any:
    """Find the x that gives each reading, through pipelines and searches.

    The ranges are certified if the innermost estimator is.

    Parameters
    ----------
    estimator : estimator
        A fitted one that has ``inverse_predict``, inside any nesting of ``Pipeline``, a search,
        ``FrozenEstimator`` and ``TransformedTargetRegressor``.
    y, within, y_error, confidence, as_frame : object
        As in :meth:`AutoExtrapolator.inverse_predict`, in the units of the X and y that you fitted.

    Returns
    -------
    Estimate or data frame
        ``(value, low, high)`` in those units of X.

    Raises
    ------
    TypeError
        If no estimator with the method can be reached.
    ValueError
        If a transformer cannot be undone, or is not known to preserve a certificate.
    """
    found = unwrap(estimator, None, "inverse_predict")
    answer = wrapped_inverse(found, read_readings(y, y_error), read_within(within), confidence)
    return found.model._crossing_frame(answer) if as_frame else Estimate(*answer)


def _in_units_of_y(found: Unwrapped, ends: tuple[Array, Array]) -> tuple[Array, Array]:
    if not found.target_wrappers:
        return ends
    low, high = invert_range(found.y_transformers, np.array([as_columns(end) for end in ends]))
    return found.like_y(low), found.like_y(high)
