"""The rational extrapolator."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, Self, TypedDict

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._base import Regressor, fitting, quiet
from ._core import Array, chebyshev
from ._core.rational import ensemble as ensembles
from ._core.rational.ensemble import Ensemble
from ._core.rational.ratio import poles
from ._core.solve.samples import prepare_samples
from ._input import user_units
from ._input.axis import Axis
from ._input.columns import NUMBER, absent_rows
from ._input.training import (
    check_confidence,
    map_points,
    place,
    read_features,
    read_training,
    require_one_column,
)
from ._limits import MAX_RATIONAL_DEGREE
from ._sklearn_private import StrOptions
from ._warnings import ExtrapolationWarning, warn


class _Target(TypedDict):
    axis: Axis
    ensemble: Ensemble


class RationalExtrapolator(Regressor):
    """Least-squares ratio of two Chebyshev series, which can see past the Bernstein ellipse.

    It takes exactly one column, of numbers, dates or durations, and never has a pole among
    the samples.

    Parameters
    ----------
    degree : "auto" or (int, int), default="auto"
        The degrees of the numerator and the denominator. "auto" ranks the types near the
        diagonal, and polynomials, by BIC, and predicts a trimmed mean of the best few.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether NaN, NA and NaT are errors or are left out. Masked cells always are left out.

    Attributes
    ----------
    degree_ : (int, int), or ndarray of shape (n_targets, 2)
        The type of the best fit.
    poles_ : complex ndarray, or a list with one for each target
        The poles of the best fit, nearest first, in X's units. For dates and durations they
        are in days (months for calendar periods) since the start of ``domain_``.
    domain_ : ndarray of shape (1, 2)
        The samples' span. It gains a leading axis if gaps give the targets different spans.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The column's name, if X had one.

    See Also
    --------
    ChebyshevExtrapolator : A polynomial fit, with an error bound.

    Notes
    -----
    There is no certified bound. The bound of a polynomial fit rests on its being linear in y,
    and this fit is not. Past the ellipse no method can have one: functions that agree on the
    samples to any tolerance differ there without limit. The gain here comes from real functions
    being kinder than the worst case, which data cannot prove.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import RationalExtrapolator
    >>> X = np.linspace(-1, 1, 200)[:, None]
    >>> model = RationalExtrapolator().fit(X, 1 / (1 + 25 * X[:, 0] ** 2))
    >>> np.abs(model.poles_).round(6), (1 / model.predict([[2]])).round(3)
    (array([0.2, 0.2]), array([101.]))
    """

    __module__ = "sklearn_chebext"

    _parameter_constraints: dict[str, Any] = {
        "degree": [StrOptions({"auto"}), tuple, list],
        "nan_policy": [StrOptions({"raise", "omit"})],
    }

    def __init__(
        self, degree: str | tuple[int, int] = "auto", *, nan_policy: str = "raise"
    ) -> None:
        self.degree = degree
        self.nan_policy = nan_policy

    @fitting
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the ratio.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The sample points, in any order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 counts a row twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        asked = self._fixed_type()
        blocks = read_training(self, X, y, sample_weight)
        require_one_column(self, len(blocks[0].columns))
        found = {}
        for block in blocks:
            axes, x, rounding = place(block.columns, None)
            samples = prepare_samples(x, block.y, block.weight, block.y_precision, rounding)
            fixed = asked and _determined_type(asked, samples.totals["n_points"])
            for k, ensemble in zip(
                block.targets, ensembles.fit_ensembles(samples, fixed), strict=True
            ):
                found[k] = _Target(axis=axes[0], ensemble=ensemble)
        self._targets = [found[k] for k in sorted(found)]
        types = [ensembles.leading_type(target["ensemble"]) for target in self._targets]
        self.degree_ = types[0] if self._y_is_1d else np.array(types)
        self.poles_ = self._per_target([_poles_in_units(target) for target in self._targets])
        return self

    def _fixed_type(self) -> tuple[int, int] | None:
        if isinstance(self.degree, str):
            return None
        in_range = [isinstance(k, Integral) and 0 <= k <= MAX_RATIONAL_DEGREE for k in self.degree]
        if in_range != [True, True]:
            raise ValueError(
                f"degree={self.degree!r} must be (numerator, denominator), two integers from 0 "
                f"to the limit of {MAX_RATIONAL_DEGREE}."
            )
        return int(self.degree[0]), int(self.degree[1])

    @property
    def domain_(self) -> Array:
        """The samples' span."""
        check_is_fitted(self)
        return user_units.domains([[target["axis"]] for target in self._targets])

    def _evaluate(self, X: Any, *values: Callable[[Ensemble, Array], Array]) -> list[Array]:
        """Compute each of ``values`` for all targets, and warn of any pole that was passed."""
        columns = read_features(self, X, reset=False)
        absent = absent_rows(columns, "X", self._omits_missing())
        tables = np.empty((len(values), len(self._targets), len(columns[0].values)))
        passed = []
        for k, target in enumerate(self._targets):
            x, ensemble = map_points([target["axis"]], columns, absent)[0], target["ensemble"]
            for part in chebyshev.chunks(len(x), 16):
                tables[:, k, part] = [value(ensemble, x[part]) for value in values]
            for side, pole in zip((-1, 1), ensemble["barriers"], strict=True):
                # A pole's place is uncertain, so "at" begins a little before it.
                if (side * x).max() >= 1 + 0.98 * (abs(pole) - 1):
                    passed.append(user_units.interval_from_unit(target["axis"], pole, pole)[0])
        if passed:
            warn(
                f"Some rows are at or beyond a real pole near {passed[0]}, where the function is "
                "singular and the prediction means nothing. Predict nearer the data.",
                ExtrapolationWarning,
            )
        if absent is not None:
            tables[..., absent] = np.nan
        return [self._like_y(table) for table in tables]

    @quiet
    def predict(self, X: Any) -> Array:
        """Evaluate the fit, with a warning at or beyond a real pole.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Where to predict.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        return self._evaluate(X, ensembles.predict)[0]

    @quiet
    def predict_interval(self, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
        """Estimate where a new observation will fall, allowing for the error on held-out edges.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Where to predict.
        confidence : float, default=0.9
            The share of new observations that the interval aims to hold.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the interval.
        """
        check_confidence(confidence)
        radius = partial(ensembles.half_width, confidence=confidence)
        y, half = self._evaluate(X, ensembles.predict, radius)
        return y - half, y + half


def _determined_type(asked: tuple[int, int], n_points: int) -> tuple[int, int]:
    """Lower the larger degree until the distinct x can determine the type."""
    top, bottom = asked
    while top + bottom >= n_points:
        top, bottom = (top - 1, bottom) if top > bottom else (top, bottom - 1)
    if (top, bottom) != asked:
        warn(
            f"The distinct x cannot determine degree={asked}, so degree {(top, bottom)} is used "
            "instead. Lower degree, or add samples."
        )
    return top, bottom


def _poles_in_units(target: _Target) -> Array:
    roots = poles(target["ensemble"]["members"][0])
    roots = roots[np.lexsort((roots.imag, np.abs(roots - np.clip(roots.real, -1, 1))))]
    axis = target["axis"]
    is_number = axis["kind"] == NUMBER
    low, high = (axis["low"], axis["high"]) if is_number else user_units.float_domain(axis, None)[0]
    return low / 2 + high / 2 + (high / 2 - low / 2) * roots
