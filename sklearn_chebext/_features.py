"""Chebyshev terms as features."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator, fitting
from ._utils.arrays import Array, chunks, quiet
from ._utils.chebyshev import (
    MAX_DEGREE,
    MAX_INTERACTION_ORDER,
    count_terms,
    fill_terms,
    list_terms,
    vandermonde,
)
from ._utils.sklearn_private import Interval, StrOptions, check_feature_names_in
from ._validation.axis import intervals_from_unit
from ._validation.columns import absent_rows
from ._validation.misreadings import warn_if_misread
from ._validation.training import (
    map_points,
    place,
    read_features,
    read_weights,
    unusable_rows,
)

MAX_CELLS_OUT = 5 * 10**8
MAX_FEATURES = 100_000


class ChebyshevFeatures(TransformerMixin, Estimator):
    """Chebyshev polynomials of each column, and their products.

    With the bias, or with an intercept in the next step, they span the same functions as
    ``PolynomialFeatures``, but stay well conditioned at high degree and at any offset. X may
    hold numbers, dates or durations.

    Parameters
    ----------
    degree : int, default=3
        The highest total degree.
    domain : array-like of shape (2,) or (n_features, 2), default=None
        The interval that maps to [-1, 1], in X's units. It must hold the training data. By
        default it spans the rows of positive weight.
    interaction_order : int, default=1
        The most columns in one product.
    include_bias : bool, default=True
        Whether the first feature is the constant 1. Unlike powers of x, the other features are
        not zero at the origin. For a fit through the origin, subtract the origin's features, as
        in ``transform(X) - transform([[0]])``, and fit no intercept.
    extrapolation : {"continue", "constant", "linear", "error"}, default="continue"
        Outside the domain each polynomial goes on, keeps its value at the edge, follows its
        tangent there, or raises an error.

    Attributes
    ----------
    domain_ : ndarray of shape (n_features, 2)
        In X's units.
    n_features_out_ : int
        The number of features.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had any.

    Notes
    -----
    The features are the constant, T1..TM of each column in turn, the products of two
    columns, those of three, and so on. A column that was constant in training gives constant
    features. A row with a masked cell gives NaN.

    Examples
    --------
    >>> from sklearn_chebext import ChebyshevFeatures
    >>> features = ChebyshevFeatures(2).fit([[0], [10]])
    >>> features.transform([[5], [15]])
    array([[ 1.,  0., -1.],
           [ 1.,  2.,  7.]])
    >>> features.get_feature_names_out(["t"]).tolist()
    ['1', 'T1(t)', 'T2(t)']
    """

    _parameter_constraints: dict[str, Any] = {
        "degree": [Interval(Integral, 0, MAX_DEGREE, closed="both")],
        "domain": ["array-like", None],
        "interaction_order": [Interval(Integral, 1, MAX_INTERACTION_ORDER, closed="both")],
        "include_bias": ["boolean"],
        "extrapolation": [StrOptions({"continue", "constant", "linear", "error"})],
    }

    def __init__(
        self,
        degree: int = 3,
        *,
        domain: Any = None,
        interaction_order: int = 1,
        include_bias: bool = True,
        extrapolation: str = "continue",
    ) -> None:
        self.degree = degree
        self.domain = domain
        self.interaction_order = interaction_order
        self.include_bias = include_bias
        self.extrapolation = extrapolation

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @fitting
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn each column's domain.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training points.
        y : object
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Rows of weight zero do not count toward the domain.

        Returns
        -------
        self
            The fitted transformer.
        """
        columns = read_features(self, X, reset=True)
        self._terms = (int(self.degree), int(self.interaction_order), int(self.include_bias))
        count = self._terms[2] + count_terms(len(columns), *self._terms[:2])
        if count > MAX_FEATURES:
            raise ValueError(
                f"degree={self.degree} and interaction_order={self.interaction_order} on "
                f"{len(columns)} columns give {count} features, beyond the limit of "
                f"{MAX_FEATURES}. Lower one of them."
            )
        if count == 0:
            raise ValueError("degree=0 with include_bias=False gives no features. Raise degree.")
        weight = read_weights(sample_weight, len(columns[0].values), None)
        if (unusable := unusable_rows(columns, weight, None)) is not None:
            columns = [column.take(~unusable) for column in columns]
        for column in columns:
            warn_if_misread(column)
        self._axes = place(columns, self.domain)[0]
        self.n_features_out_ = count
        return self

    @property
    def domain_(self) -> Array:
        """The interval of each column that maps to [-1, 1], in X's units."""
        check_is_fitted(self)
        return intervals_from_unit(self._axes, 1)

    @quiet
    def transform(self, X: Any) -> Array:
        """Evaluate the features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            float32 if X is, else float64.
        """
        columns = read_features(self, X, reset=False)
        if (n_rows := len(columns[0].values)) * self.n_features_out_ > MAX_CELLS_OUT:
            raise ValueError(
                f"{n_rows} rows of {self.n_features_out_} features are beyond the limit of "
                f"{MAX_CELLS_OUT} cells. Transform fewer rows at a time, or lower the degree."
            )
        absent = absent_rows(columns, "X", None)
        x = map_points(self._axes, columns, absent)
        for index, (axis, column) in enumerate(zip(self._axes, columns, strict=True)):
            if self.extrapolation == "error":
                edge = 0 if axis.is_point else 1 + axis.rounding(column)
                if (outside := np.abs(x[index]) > edge).any():
                    raise ValueError(
                        f"Column {index} of X is outside domain_={self.domain_[index]}, first in "
                        f'row {outside.argmax()}, and extrapolation="error". Widen domain, or '
                        "choose another extrapolation."
                    )
            if axis.is_point:
                x[index] = 0
        degree, order, bias = self._terms
        is_single = all(column.precision == np.finfo(np.float32).eps for column in columns)
        out = np.empty((self.n_features_out_, x.shape[1]), np.float32 if is_single else float)
        out[:bias] = 1
        _fill(out[bias:], x, degree, order, self.extrapolation)
        if absent is not None:
            out[:, absent] = np.nan
        return out.T

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``T1(x0) T2(x1)``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The columns' names; by default those seen in ``fit``, or x0, x1 and so on.

        Returns
        -------
        ndarray of str
            One name a feature.
        """
        check_is_fitted(self)
        names = check_feature_names_in(self, input_features)
        degree, order, bias = self._terms
        factors = list_terms(len(names), degree, order)
        labels = [" ".join(f"T{k}({names[column]})" for column, k in term) for term in factors]
        return np.array(["1"] * bias + labels, object)


def _fill(out: Array, x: Array, degree: int, order: int, outside: str) -> None:
    """Write all terms but the constant into the rows of ``out``.

    Past [-1, 1] each factor goes on as it is, stays "constant", or follows its "linear" tangent.
    """
    n_single = len(x) * degree
    k = np.arange(1, degree + 1)[:, None]
    for part in chunks(x.shape[1], 2) if degree else ():
        for column, points in enumerate(x[:, part]):
            rows = out[column * degree : (column + 1) * degree, part]
            inside = np.clip(points, -1, 1) if outside in ("constant", "linear") else points
            if rows.dtype == float:
                fill_terms(inside, rows)
            else:  # the recurrence needs double precision
                rows[:] = vandermonde(inside, degree)[1:]
            if outside == "linear" and (past := np.flatnonzero(points != inside)).size:
                rows[:, past] *= 1 + k**2 * (np.abs(points[past]) - 1)
    for index, term in enumerate(list_terms(len(x), degree, order)):
        if index >= n_single:
            factors = [out[column * degree + single - 1] for column, single in term]
            np.multiply(factors[0], factors[1], out=out[index])
            for factor in factors[2:]:
                out[index] *= factor
