"""The rational extrapolator."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from ._base import fitting, quiet
from ._core import Array, chebyshev
from ._core.estimate.scatter import Belief, least_deviation
from ._core.pool.choosing import judged_belief
from ._core.pool.digest import digest
from ._core.rational import ensemble as ensembles
from ._core.rational.fitting import fit_ensembles, own_belief, spread_of_few
from ._core.rational.ratio import poles
from ._core.solve.compress import compress
from ._core.solve.samples import Samples
from ._curve_regressor import CurveRegressor, Part
from ._input import user_units
from ._input.columns import NUMBER
from ._input.training import (
    Points,
    place,
    read_training,
    require_one_column,
)
from ._limits import MAX_RATIONAL_DEGREE
from ._outliers import OUTLIERS_CONSTRAINT, Screening
from ._progress import Progress
from ._sklearn_private import StrOptions
from ._warnings import ExtrapolationWarning, warn, warn_of_misfit

# A pole's place is uncertain, so "at" begins at this share of the way to it.
_POLE_BEGINS = 0.98


class RationalExtrapolator(CurveRegressor):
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
    outliers : {"warn", "drop", "keep"}, default="warn"
        As in :class:`ChebyshevExtrapolator`.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    degree_ : (int, int), or ndarray of shape (n_targets, 2)
        The type of the best fit.
    poles_ : complex ndarray, or a list with one for each target
        The poles of the best fit, nearest first, in X's units. For dates and durations they
        are in days (months for calendar periods) since the start of ``domain_``.
    domain_ : ndarray of shape (1, 2)
        The samples' span. It gains a leading axis if gaps give the targets different spans.
    outliers_ : ndarray of int, or a list with one for each target
        The numbers of the rows that were found wild.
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

    __metadata_request__predict = {"return_std": True}

    _parameter_constraints: dict[str, Any] = OUTLIERS_CONSTRAINT | {
        "degree": [StrOptions({"auto"}), tuple, list],
        "verbose": ["verbose"],
        "nan_policy": [StrOptions({"raise", "omit"})],
    }

    def __init__(
        self,
        degree: str | tuple[int, int] = "auto",
        *,
        nan_policy: str = "raise",
        outliers: str = "warn",
        verbose: int = 0,
    ) -> None:
        self.degree = degree
        self.nan_policy = nan_policy
        self.outliers = outliers
        self.verbose = verbose

    @fitting
    def fit(self, X: Any, y: Any, sample_weight: Any = None, y_error: Any = None) -> Self:
        """Fit the ratio.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The sample points, in any order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 counts a row twice.
        y_error : float or array-like of shape (n_samples,) or like y, default=None
            The samples' standard deviations, in y's units. They weight the fit.

        Returns
        -------
        self
            The fitted estimator.
        """
        asked = self._fixed_type()
        blocks = read_training(self, X, y, sample_weight, y_error)
        require_one_column(self, len(blocks[0].columns))
        self._parts, screening = [], Screening(self.outliers, blocks)
        is_missed, progress = (
            np.zeros(len(screening.rows), bool),
            Progress(self, len(screening.rows)),
        )
        blocks = [
            b.select(some) for b in screening.drop(blocks) for some in in_batches(len(b.targets))
        ]
        for block in blocks:
            axes, x, rounding = place(block.columns, None)
            if self.outliers == "warn":
                screening.look(block, x)
            samples = block.samples(x, rounding)
            fixed = asked and _determined_type(asked, samples.totals["n_points"])
            models, is_missed[block.targets] = _fit_models(samples, fixed, block.largest_bar)
            progress.advance(len(block.targets))
            self._parts += [
                {"axes": axes, "model": model | {"targets": target}}
                for target, model in zip(block.targets[:, None], models, strict=True)
            ]
        self._report_outliers(screening)
        warn_of_misfit(is_missed, "No ratio was found that follows the samples")
        self._parts.sort(key=lambda part: part["model"]["targets"][0])
        types = [ensembles.leading_type(part["model"]["ensemble"]) for part in self._parts]
        self.degree_ = types[0] if self._y_is_1d else np.array(types)
        self.poles_ = self._per_target([_poles_in_units(part) for part in self._parts])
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

    def _values(self, part: Part, points: Points) -> Array:
        ensemble, x = part["model"]["ensemble"], points.x[0]
        for side, pole in zip((-1, 1), part["model"]["barriers"], strict=True):
            if (side * x).max() >= 1 + _POLE_BEGINS * (abs(pole) - 1):
                place = user_units.interval_from_unit(part["axes"][0], pole, pole)[0]
                warn(
                    f"Some rows are at or beyond a real pole near {place}, where the function is "
                    "singular and the prediction means nothing. Predict nearer the data.",
                    ExtrapolationWarning,
                )
        pieces = [ensembles.predict(ensemble, x[rows]) for rows in chebyshev.chunks(len(x), 16)]
        return np.concatenate(pieces)[None]

    def _belief(self, part: Part, points: Points) -> Belief:
        model, x = part["model"], points.x[0]
        if model["digests"]:
            return judged_belief(model["digests"], points.x)
        pieces = [
            own_belief(model["ensemble"], model["spread"], x[rows])
            for rows in chebyshev.chunks(len(x), 16)
        ]
        return Belief(*np.hstack(pieces)[:, None])

    @quiet
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Evaluate the fit, with a warning at or beyond a real pole.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Where to predict.
        return_std : bool, default=False
            Also return the standard deviation of a new observation about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """
        y, *std = self._evaluate(X, self._values, *[self._deviation] * bool(return_std))
        return (y, *std) if std else y


def _fit_models(
    samples: Samples, fixed: tuple[int, int] | None, bar: float | None
) -> tuple[list[dict[str, Any]], Array]:
    """Fit each target, and keep what its interval needs: rows for a pool, if they are enough."""
    floor, few = least_deviation(samples.totals, bar, True), compress(samples, n_stretches=256)
    digests = digest(samples, floor, few) if samples.x.size > 2 else None
    fits, is_missed = fit_ensembles(few, fixed)
    return [
        {
            "ensemble": ensemble,
            "barriers": ensembles.barriers(ensemble),
            "digests": digests and digests[k : k + 1],
            "spread": None if digests else spread_of_few(samples, ensemble, floor[k]),
        }
        for k, ensemble in enumerate(fits)
    ], is_missed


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


def _poles_in_units(part: Part) -> Array:
    roots = poles(part["model"]["ensemble"]["members"][0])
    roots = roots[np.lexsort((roots.imag, np.abs(roots - np.clip(roots.real, -1, 1))))]
    axis = part["axes"][0]
    is_number = axis["kind"] == NUMBER
    low, high = (axis["low"], axis["high"]) if is_number else user_units.float_domain(axis, None)[0]
    return low / 2 + high / 2 + (high / 2 - low / 2) * roots


def in_batches(n_targets: int) -> list[Array]:
    return np.array_split(np.arange(n_targets), -(-n_targets // 100))
