"""Intervals, bounds and enclosures of an estimator inside scikit-learn's wrappers."""

from typing import Any

import numpy as np

from ._utils.arrays import Array, quiet
from ._utils.ranges import to_farther_end
from ._wrappers.arithmetic import Range, rounded_outward
from ._wrappers.targets import invert_range
from ._wrappers.unwrapping import Unwrapped, as_columns, unwrap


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
    return _in_units_of_y(found, ends, needs_proof=False)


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
        If a transformer would make the range untrue, or a certified one unproved.
    """
    found = unwrap(estimator, X, "predict_enclosure")
    ends = found.model.predict_enclosure(found.X, confidence=confidence)
    return _in_units_of_y(found, ends, _may_be_certified(found.model))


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
        If a transformer would make the bound untrue, or a certified one unproved.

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
    bound = found.model.predict_bound(found.X, confidence=confidence)
    if not found.target_wrappers:
        return bound

    # Bring the range back to y's units, and measure it from the wrappers' prediction.
    bound = as_columns(bound)
    inner, outer = found.predict()
    ends = rounded_outward(inner - bound, inner + bound)
    ends = invert_range(found.y_transformers, ends, _may_be_certified(found.model))
    distance = to_farther_end(outer, ends.low, ends.high)
    return found.like_y(np.where(np.isnan(bound), np.nan, distance))


def _in_units_of_y(
    found: Unwrapped, ends: tuple[Array, Array], needs_proof: bool
) -> tuple[Array, Array]:
    if not found.target_wrappers:
        return ends
    inverted = invert_range(found.y_transformers, Range(*map(as_columns, ends)), needs_proof)
    return found.like_y(inverted.low), found.like_y(inverted.high)


def _may_be_certified(model: Any) -> bool:
    """A model that does not say is taken to be."""
    return bool(np.any(getattr(model, "certified_", True)))
