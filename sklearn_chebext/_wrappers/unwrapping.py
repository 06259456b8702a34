"""Find the estimator inside scikit-learn's wrappers that has a method."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._utils.arrays import Array
from .._utils.messages import silenced
from .features import transform
from .sampled_inverse import inverse
from .steps import is_skipped, single_steps

_WHO_HAS = {
    "predict_interval": "Every regressor of sklearn_chebext has it",
    "predict_bound": "The extrapolators have it, and ChebyshevForecaster has predict_interval",
    "predict_enclosure": "AutoExtrapolator and ChebyshevExtrapolator have it",
}


@dataclass
class Unwrapped:
    """The innermost ``model``, the ``X`` that reaches it, and the wrappers that transform its y."""

    model: Any
    X: Any
    target_wrappers: list[TransformedTargetRegressor] = field(default_factory=list)

    @property
    def y_transformers(self) -> list[Any]:
        """The transformers that y went through in fit, in that order."""
        return [step for each in self.target_wrappers for step in single_steps(each.transformer_)]

    def predict(self) -> tuple[Array, Array]:
        """Return the model's prediction, and the wrappers'. Each is (n_samples, n_targets)."""
        with silenced():
            inner = as_columns(self.model.predict(self.X))
        outer = inner
        for transformer in reversed(self.y_transformers):
            outer = inverse(transformer, outer)
        return inner, outer

    def like_y(self, columns: Array) -> Array:
        """Give the shape that the outermost target wrapper predicts."""
        was_1d = self.target_wrappers[0]._training_dim == 1
        return columns[:, 0] if was_1d else columns


def as_columns(values: Any) -> Array:
    """Return shape (n_samples, n_targets)."""
    return np.asarray(values, dtype=float).reshape(len(values), -1)


def unwrap(estimator: Any, X: Any, method: str) -> Unwrapped:
    """Take off wrappers, as their ``predict`` would, until an estimator has the method."""
    found = Unwrapped(estimator, X)
    with_own_predict = []
    while not hasattr(found.model, method):
        wrapper = found.model
        _take_off_one(found, method)
        if _has_own_predict(wrapper):
            with_own_predict.append(type(wrapper).__name__)

    # A subclass may do anything in its predict, so see that it made no difference.
    if with_own_predict:
        with silenced():
            theirs = as_columns(estimator.predict(deepcopy(X)))
        if not np.array_equal(theirs, found.predict()[1], equal_nan=True):
            raise TypeError(
                f"{with_own_predict[0]} changes the prediction in its own predict, so the range of "
                f"the estimator inside does not apply. Give it a {method} method."
            )
    return found


def _take_off_one(found: Unwrapped, method: str) -> None:
    wrapper = found.model
    if isinstance(wrapper, FrozenEstimator):
        found.model = wrapper.estimator
    elif isinstance(wrapper, Pipeline) and not is_skipped(wrapper.steps[-1][1]):
        check_is_fitted(wrapper)
        for _, step in wrapper.steps[:-1]:
            found.X = transform(step, found.X)
        found.model = wrapper.steps[-1][1]
    elif isinstance(wrapper, TransformedTargetRegressor):
        check_is_fitted(wrapper)
        found.target_wrappers.append(wrapper)
        found.model = wrapper.regressor_
    elif hasattr(wrapper, "refit") and hasattr(wrapper, "estimator"):  # a search of any kind
        if not wrapper.refit:
            raise ValueError(
                f"{type(wrapper).__name__} has refit=False, so it keeps no fitted model to ask for "
                f"{method}. Fit it with refit=True."
            )
        check_is_fitted(wrapper, "best_estimator_")
        found.model = wrapper.best_estimator_
    else:
        raise TypeError(
            f"{type(wrapper).__name__} has no {method}. {_WHO_HAS[method]}. It can be reached as "
            "the last step of a Pipeline, or in a search, a FrozenEstimator or a "
            "TransformedTargetRegressor. Other wrappers combine several fits, whose ranges do not "
            "carry over; for several targets, fit the regressor itself on a 2-D y."
        )


def _has_own_predict(wrapper: Any) -> bool:
    """Whether ``predict`` is defined outside scikit-learn."""
    definers = [kind for kind in type(wrapper).__mro__ if "predict" in vars(kind)]
    return bool(definers) and not definers[0].__module__.startswith("sklearn.")
