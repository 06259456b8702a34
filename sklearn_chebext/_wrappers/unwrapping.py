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
from .maps import maps_of, refusal, rounding_through, single_steps
from .steps import as_columns, inverse, transform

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
        of_x = rounding_through(self.x_transformers, "X")
        of_y = rounding_through(self.y_transformers, "y")
        if self.has_unscaled_bars:
            raise refusal(f"{BARS_ARE_UNSCALED} Transform y and its bars yourself.")
        is_rounded = np.any(of_x.relative) or np.any(of_y.relative)
        if is_rounded and hasattr(self.model, "_with_rounding"):
            return self.model._with_rounding(of_x, of_y, self.X)
        return self.model

    @property
    def has_unscaled_bars(self) -> bool:
        is_scaled = any(maps_of(each) != [] for each in self.y_transformers)
        return is_scaled and getattr(self.model, "_has_bars", False)

    @property
    def y_transformers(self) -> list[Any]:
        """The transformers that y went through in fit, in that order."""
        return [step for each in self.target_wrappers for step in single_steps(each.transformer_)]

    def predict(self) -> Array:
        """Return the wrappers' prediction, as (n_samples, n_targets)."""
        with silenced():
            values = as_columns(self.model.predict(self.X))
        for transformer in reversed(self.y_transformers):
            values = inverse(transformer, values)
        return values

    def like_y(self, columns: Array) -> Array:
        """Give the shape that the outermost target wrapper predicts."""
        was_1d = self.target_wrappers[0]._training_dim == 1
        return columns[:, 0] if was_1d else columns


def unwrap(estimator: Any, X: Any, method: str) -> Unwrapped:
    """Take off wrappers, as their ``predict`` would, until an estimator has the method.

    With no X, the transformers are only listed.
    """
    found = Unwrapped(estimator, X)
    subclass = None
    while _is_transparent(wrapper := found.model) or not hasattr(wrapper, method):
        found.model = _inside(found, method)
        definers = [kind for kind in type(wrapper).__mro__ if "predict" in vars(kind)]
        is_plain = all(kind.__module__.startswith("sklearn.") for kind in definers[:1])
        if not (is_plain or _is_transparent(wrapper)):
            subclass = type(wrapper)

    # A subclass may do anything in its predict, so see that it made no difference.
    if subclass and (X is None or not _predicts_alike(estimator, X, found)):
        raise TypeError(
            f"{subclass.__name__} changes the prediction in its own predict, so the range of "
            f"the estimator inside does not apply. Give it a {method} method."
        )
    return found


def _predicts_alike(estimator: Any, X: Any, found: Unwrapped) -> bool:
    with silenced():
        theirs = as_columns(estimator.predict(deepcopy(X)))
    return np.array_equal(theirs, found.predict(), equal_nan=True)


def _is_transparent(model: Any) -> bool:
    """Whether it only passes every call on, as a ``GroupedExtrapolator`` with no ids does."""
    is_grouped = hasattr(model, "id_column") and hasattr(model, "estimators_")
    return isinstance(model, FrozenEstimator) or (is_grouped and model.ids_ is None)


def _inside(found: Unwrapped, method: str) -> Any:
    """Return the estimator inside ``found.model``, and note what that wrapper does to X and y."""
    wrapper = found.model
    if isinstance(wrapper, FrozenEstimator):
        found.is_frozen = True
        return wrapper.estimator
    if _is_transparent(wrapper):
        return wrapper.estimators_[0]
    if isinstance(wrapper, Pipeline) and single_steps(wrapper[-1]):
        check_is_fitted(wrapper)
        for _, step in wrapper.steps[:-1]:
            found.x_transformers += single_steps(step)
            if found.X is not None:
                found.X = transform(step, found.X)
        return wrapper[-1]
    if isinstance(wrapper, TransformedTargetRegressor):
        check_is_fitted(wrapper)
        found.target_wrappers.append(wrapper)
        return wrapper.regressor_
    if hasattr(wrapper, "refit") and hasattr(wrapper, "estimator"):  # a search of any kind
        if not wrapper.refit:
            raise ValueError(
                f"{type(wrapper).__name__} has refit=False, so it keeps no fitted model to ask for "
                f"{method}. Fit it with refit=True."
            )
        check_is_fitted(wrapper, "best_estimator_")
        return wrapper.best_estimator_
    raise TypeError(
        f"{type(wrapper).__name__} has no {method}. Every regressor of sklearn_chebext has "
        "predict_interval and crossing. The extrapolators also have predict_bound and "
        "inverse_predict, and AutoExtrapolator and ChebyshevExtrapolator have predict_enclosure. "
        "They can be reached as the last step of a Pipeline, or in a search, a FrozenEstimator or "
        "a TransformedTargetRegressor. Other wrappers combine several fits, whose ranges do not "
        "carry over; for several targets, fit the regressor itself on a 2-D y."
    )
