"""Chebyshev terms as features."""

from functools import partial, reduce
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Estimator, fitting
from ._input.axis import intervals_from_unit
from ._input.columns import Column, absent_rows
from ._input.misreadings import check_reading
from ._input.training import (
    map_points,
    place,
    read_features,
    read_weights,
    unusable_rows,
)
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

# Larger outputs are refused, since they would exhaust the memory: this many cells take 4 GB.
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
        self._terms = tuple(map(int, (self.degree, self.interaction_order, self.include_bias)))
        degree, order, n_bias = self._terms
        count = n_bias + count_terms(len(columns), degree, order)
        if count > MAX_FEATURES:
            raise ValueError(
                f"degree={self.degree} and interaction_order={self.interaction_order} on "
                f"{len(columns)} columns give {count} features, beyond the limit of "
                f"{MAX_FEATURES}. Lower one of them."
            )
        if count == 0:
            raise ValueError("degree=0 with include_bias=False gives no features. Raise degree.")

        # Only the usable rows set the domain.
        weight = read_weights(sample_weight, len(columns[0].values), None)
        unusable = unusable_rows(columns, weight, None)
        if unusable is not None:
            columns = [column.take(~unusable) for column in columns]
        for column in columns:
            check_reading(column)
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
        n_rows = len(columns[0].values)
        if n_rows * self.n_features_out_ > MAX_CELLS_OUT:
            raise ValueError(
                f"{n_rows} rows of {self.n_features_out_} features are beyond the limit of "
                f"{MAX_CELLS_OUT} cells. Transform fewer rows at a time, or lower the degree."
            )

        # Map each column to [-1, 1]. One that was constant in training stays at the centre.
        absent = absent_rows(columns, "X", None)
        x = map_points(self._axes, columns, absent)
        if self.extrapolation == "error" and (is_outside := self._is_outside(columns, x)).any():
            index, row = np.argwhere(is_outside)[0]
            raise ValueError(
                f"Column {index} of X is outside domain_={self.domain_[index]}, first in row "
                f'{row}, and extrapolation="error". Widen domain, or choose another extrapolation.'
            )
        x[[axis.is_point for axis in self._axes]] = 0

        # The output is built with one row for each feature, and transposed at the end.
        degree, order, n_bias = self._terms
        is_float32 = all(column.precision == np.finfo(np.float32).eps for column in columns)
        out = np.empty((self.n_features_out_, x.shape[1]), np.float32 if is_float32 else float)
        out[:n_bias] = 1
        _fill_single_terms(out[n_bias:], x, degree, self.extrapolation)

        # Each later term is a product of those.
        terms = enumerate(list_terms(len(x), degree, order), n_bias)
        for index, term in islice(terms, len(x) * degree, None):
            factors = [out[n_bias + column * degree + k - 1] for column, k in term]
            reduce(partial(np.multiply, out=out[index]), factors)
        if absent is not None:
            out[:, absent] = np.nan
        return out.T

    def _clipped_rows(self, X: Any) -> Array:
        """Index the rows that ``transform`` moves onto the edge of the domain."""
        if self.extrapolation != "constant":
            return np.empty(0, int)
        columns = read_features(self, X, reset=False)
        x = map_points(self._axes, columns, absent_rows(columns, "X", True))
        return np.flatnonzero(self._is_outside(columns, x).any(axis=0))

    def _is_outside(self, columns: list[Column], x: Array) -> Array:
        """Mark the cells, mapped to x, that leave their domain by more than rounding."""
        pairs = zip(self._axes, columns, strict=True)
        edges = [[0 if axis.is_point else 1 + axis.rounding(column)] for axis, column in pairs]
        return np.abs(x) > edges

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
        degree, order, n_bias = self._terms
        terms = list_terms(len(names), degree, order)
        labels = [" ".join(f"T{k}({names[column]})" for column, k in term) for term in terms]
        return np.array(["1"] * n_bias + labels, object)


def _fill_single_terms(out: Array, x: Array, degree: int, extrapolation: str) -> None:
    """Write T_1 to T_degree of each column in turn into the first rows of ``out``.

    Past [-1, 1] each term goes on as it is, stays "constant", or follows its "linear" tangent.
    """
    k = np.arange(1, degree + 1)[:, None]
    for part in chunks(x.shape[1], 2):
        for column, points in enumerate(x[:, part]):
            rows = out[column * degree : (column + 1) * degree, part]
            inside = np.clip(points, -1, 1) if extrapolation in ("constant", "linear") else points
            if rows.dtype == float:
                fill_terms(inside, rows)
            else:  # the recurrence needs double precision
                rows[:] = vandermonde(inside, degree)[1:]
            if extrapolation == "linear":
                # Outward from either edge, the slope of T_k is k² times its value.
                past = np.flatnonzero(points != inside)
                rows[:, past] *= 1 + k**2 * (np.abs(points[past]) - 1)
