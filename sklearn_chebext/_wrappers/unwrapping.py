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
from .certificate import refusal, route_through
from .features import transform
from .maps import is_placeholder, single_steps
from .targets import inverse

_WHO_HAS = {
    "predict_interval": "Every regressor of sklearn_chebext has it",
    "predict_bound": "The extrapolators have it, and ChebyshevForecaster has predict_interval",
    "summary": "Every regressor of sklearn_chebext has it",
    "crossing": "Every regressor of sklearn_chebext has it",
    "inverse_predict": "The four extrapolators have it",
    "predict_enclosure": "AutoExtrapolator and ChebyshevExtrapolator have it",
}


BARS_ARE_UNSCALED = "y_error reached it as given, while y was transformed."


@dataclass
class Unwrapped:
    """The innermost ``model``, the ``X`` that reaches it, and what transforms its X and its y."""

    model: Any
    X: Any
    x_transformers: list[Any] = field(default_factory=list)
    target_wrappers: list[TransformedTargetRegressor] = field(default_factory=list)
    is_frozen: bool = False

    @property
    def is_certified(self) -> bool:
        """Whether any answer of the model is. One that does not say is taken to be."""
        return bool(np.any(getattr(self.model, "certified_", True)))

    def allowing_for_rounding(self) -> Any:
        """Return the model, with any certificate widened by the transformers' rounding.

        Raise if a transformer is not known to preserve that certificate.
        """
        if not self.is_certified:
            return self.model
        of_x = route_through(self.x_transformers, "X")
        of_y = route_through(self.y_transformers, "y")
        if of_y.maps and self.has_bars:
            raise refusal(f"{BARS_ARE_UNSCALED} Transform y and its bars yourself.")
        if not (of_x.maps or of_y.maps) or not hasattr(self.model, "_with_rounding"):
            return self.model
        return self.model._with_rounding(of_x.rounding, of_y.rounding, self.X)

    @property
    def has_bars(self) -> bool:
        return bool(getattr(self.model, "_has_bars", False))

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
    """Take off wrappers, as their ``predict`` would, until an estimator has the method.

    With no X, the transformers are only listed.
    """
    found = Unwrapped(estimator, X)
    with_own_predict = []
    while _is_transparent(found.model) or not hasattr(found.model, method):
        wrapper = found.model
        _take_off_one(found, method)
        if _has_own_predict(wrapper) and not _is_transparent(wrapper):
            with_own_predict.append(type(wrapper).__name__)

    # A subclass may do anything in its predict, so see that it made no difference.
    if with_own_predict and (X is None or not _predicts_alike(estimator, X, found)):
        raise TypeError(
            f"{with_own_predict[0]} changes the prediction in its own predict, so the range of "
            f"the estimator inside does not apply. Give it a {method} method."
        )
    return found


def _predicts_alike(estimator: Any, X: Any, found: Unwrapped) -> bool:
    with silenced():
        theirs = as_columns(estimator.predict(deepcopy(X)))
    return np.array_equal(theirs, found.predict()[1], equal_nan=True)


def _is_transparent(model: Any) -> bool:
    """Whether it only passes every call on, as a ``GroupedExtrapolator`` with no ids does."""
    is_grouped = hasattr(model, "id_column") and hasattr(model, "estimators_")
    return isinstance(model, FrozenEstimator) or (is_grouped and model.ids_ is None)


def _take_off_one(found: Unwrapped, method: str) -> None:
    wrapper = found.model
    if isinstance(wrapper, FrozenEstimator):
        found.model = wrapper.estimator
        found.is_frozen = True
    elif _is_transparent(wrapper):
        found.model = wrapper.estimators_[0]
    elif isinstance(wrapper, Pipeline) and not is_placeholder(wrapper.steps[-1][1]):
        check_is_fitted(wrapper)
        for _, step in wrapper.steps[:-1]:
            found.x_transformers += single_steps(step)
            if found.X is not None:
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
