"""What every estimator shares: all-or-nothing fits, a saved format, and scoring."""

from functools import wraps
from typing import Any, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._compat import FORMAT, from_saved, to_saved
from .._input.columns import absent_rows, read_columns
from .._input.record import Record
from .._input.training import read_targets, read_weights
from .._utils.arrays import Array, Method, quiet
from .._utils.messages import Text, silenced
from .._utils.objects import reduce_by_public_name
from .._utils.sklearn_private import validate_parameter_constraints


def fitting(method: Method) -> Method:
    """Check the parameters first, and put the estimator back as it was on any failure.

    The method must rebind attributes, and never change one in place.
    """

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            constraints = self._parameter_constraints
            parameters = {name: getattr(self, name) for name in constraints}
            validate_parameter_constraints(constraints, parameters, type(self).__name__)
            method(self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise
        self._format = FORMAT
        return self

    return cast(Method, quiet(wrapper))


class Estimator(BaseEstimator):
    """An estimator whose fitted objects are saved as plain dicts, with a format number."""

    __reduce_ex__ = reduce_by_public_name

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_format")

    def _with(self, **attributes: Any) -> Self:
        """Return a shallow copy. ``copy.copy`` would go through the saved format."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), **attributes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return to_saved(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_saved(state, type(self)))


class Regressor(RegressorMixin, Estimator):
    """A regressor of one target or several, any of which may have missing cells."""

    _y_is_1d: bool
    # None before the first fit, and in a model whose file did not count its rows.
    _training_record: Record | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = bool(self._omits_missing())
        return tags

    def _omits_missing(self) -> bool | None:
        """Whether NaN is left out; None where there is no ``nan_policy`` to point to."""
        return self.nan_policy == "omit" if hasattr(self, "nan_policy") else None

    def _omits_missing_y(self) -> bool | None:
        return self._omits_missing()

    def _target_names(self) -> Array | None:
        """Return the names of y's columns, if it had several with names."""
        names = self._training_record.y_names if self._training_record else []
        return np.array(names) if len(names) > 1 else None

    def _like_y(self, values: Any) -> Any:
        """Turn (n_targets, n_rows) into the shape of the ``y`` that was fitted."""
        return values[0] if self._y_is_1d else values.T

    def _per_target(self, values: Any) -> Any:
        """Drop the leading axis of targets after a fit on a 1-D ``y``."""
        if not self._y_is_1d:
            return values
        return values[0].item() if isinstance(values[0], np.generic) else values[0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R², averaged over the targets, leaving out the cells that ``fit`` would.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Test points.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            True values.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        float
            The coefficient of determination.
        """
        predicted = self.predict(X)
        n_rows = len(predicted)
        predicted = predicted.reshape(n_rows, -1).T
        truth, absent, _ = read_targets(y, n_rows, self._omits_missing_y())
        if len(truth) != len(predicted):
            raise ValueError(f"y has {len(truth)} targets, but {len(predicted)} were fitted.")
        weight = read_weights(sample_weight, n_rows, self._omits_missing())
        weight = np.ones(n_rows) if weight is None else weight
        present = np.ones(truth.shape, bool) if absent is None else ~absent
        present &= ~self._rows_without_x(X)
        if (is_blank := present & np.isnan(predicted)).any():
            raise ValueError(
                f'Row {is_blank.any(axis=0).argmax()} is out of reach, and out_of_reach="nan" '
                'leaves it no prediction to score. Score nearer the data, or use "ignore".'
            )
        scores = [
            r2_score(actual[rows], estimate[rows], sample_weight=weight[rows])
            for actual, estimate, rows in zip(truth, predicted, present, strict=True)
            if rows.any()
        ]
        if not scores:
            raise ValueError("No row has both an x and a y, so there is nothing to score.")
        return float(np.mean(scores))

    @quiet
    def summary(self) -> str:
        """Describe the fit in under 25 lines, for a terminal, a notebook or a report.

        It gives the rows and their span, the rows left out, any jumps, what was fitted, the noise,
        whether the fit is certified and on what, and how the range widens past the edge. Of many
        targets, series or columns, the table shows three.

        Returns
        -------
        str
            Plain text, in X's and y's names and units. Its wording may change between releases,
            so a program should read the fitted attributes instead.
        """
        check_is_fitted(self)
        with silenced():
            return self._summarise()

    def _summarise(self) -> Text:
        raise NotImplementedError

    def _rows_without_x(self, X: Any) -> Any:
        absent = absent_rows(read_columns(X), "X", self._omits_missing())
        return np.False_ if absent is None else absent
