"""The rational extrapolator."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.formula import FormulaMixin
from ._input.columns import NUMBER
from ._input.training import Points, place, read_training, require_one_column
from ._predictors.rational import fit_ratios
from ._queries.part import Part
from ._queries.statement import Statement
from ._queries.uncertainty import Estimated
from ._report.page import spell_at
from ._screen.policy import Screen
from ._utils.arrays import Array
from ._utils.messages import Progress, counted, extent, listed, warn, warn_of_misfit
from ._utils.sklearn_private import StrOptions

MAX_RATIONAL_DEGREE = 100


class RationalExtrapolator(FormulaMixin, BaseExtrapolator):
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
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        ``fit`` names the rows that are far off a robust local trend. "drop" leaves them out of the
        prediction, and widens the ranges to cover them. "warn" fits them, and "keep" does not look.
        "auto" drops them unless a degree is named. Unless it is "keep", rows that an unset clock
        stamped are left out too.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    degree_ : (int, int), or ndarray of shape (n_targets, 2)
        The type of the best fit.
    certified_ : bool or ndarray of shape (n_targets,)
        Always false: the bound and the range of a crossing are estimates.
    poles_ : complex ndarray, or a list with one for each target
        The poles of the best fit, nearest first, in X's units. For dates and durations they
        are in days (months for calendar periods) since the start of ``domain_``.
    domain_ : ndarray of shape (1, 2)
        The samples' span. It gains a leading axis if gaps give the targets different spans.
    outliers_ : ndarray of int, or a list with one for each target
        The numbers of the rows that were found to be outliers.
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

    _parameter_constraints = BaseExtrapolator._parameter_constraints | {
        "degree": [StrOptions({"auto"}), tuple, list]
    }

    def __init__(
        self,
        degree: str | tuple[int, int] = "auto",
        *,
        nan_policy: str = "raise",
        outliers: str = "auto",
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
        screen = Screen(self, sum(len(block.targets) for block in blocks), follows=True)
        is_missed = np.zeros(len(screen.rows), bool)
        progress = Progress(self, len(screen.rows))
        parts = []
        for block in screen.sift(blocks):  # targets that lack the same rows are fitted together
            placed = place(block.columns)
            samples = block.samples(placed)
            degrees = asked and _determined_type(asked, samples.totals.n_points)
            fits, is_missed[block.targets] = fit_ratios(samples, degrees, block.largest_bar)
            for target, predictor in zip(block.targets[:, None], fits, strict=True):
                parts.append(Part(placed.axes, target, predictor, Estimated()).screened(screen))
            progress.advance(len(fits))
        self._statement = Statement(has_bars=y_error is not None, gaussian=True)
        self._conclude(parts, screen)
        warn_of_misfit(is_missed, "No ratio was found that follows the samples")
        types = self._by_target(lambda part, _: part.predictor.ratios.leading_type())
        self.degree_ = types[0] if self._y_is_1d else np.array(types)
        self.poles_ = self._per_target(self._by_target(lambda part, _: _poles_in_units(part)))
        return self

    def _describe_fit(self) -> str:
        top, bottom = (extent(degrees, str) for degrees in np.reshape(self.degree_, (-1, 2)).T)
        text = f"a ratio of polynomials, of degree {top} over degree {bottom}"
        if any(len(part.predictor.ratios.members) > 1 for part in self._parts):
            text += ", averaged with the next best few"
        poles = [part.predictor.real_poles for part in self._parts]
        n_with_poles = np.isfinite(poles).any(axis=1).sum()
        if not n_with_poles:
            return text
        if len(poles) > 1:
            return f"{text}; a real pole in {counted(n_with_poles, 'target')}"
        places = spell_at(self._parts[0].axes[0], poles[0][np.isfinite(poles[0])].tolist())
        return f"{text}; it blows up near {listed(places)}"

    def _noise_deviation(self, part: Part, position: int) -> float:
        return part.predictor.ratios.noise * part.predictor.ratios.scale

    def _obstacle_to_certificate(self) -> str:
        return "A ratio is never certified."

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

    def _is_far(self, part: Part, points: Points) -> Array:
        part.predictor.warn_past_poles(points)
        return super()._is_far(part, points)


def _determined_type(asked: tuple[int, int], n_points: int) -> tuple[int, int]:
    """Lower the larger degree until the distinct x can determine the type."""
    top, bottom = asked
    while top + bottom >= n_points:
        if top > bottom:
            top -= 1
        else:
            bottom -= 1
    if (top, bottom) != asked:
        warn(
            f"The distinct x cannot determine degree={asked}, so degree {(top, bottom)} is used "
            "instead. Lower degree, or add samples."
        )
    return top, bottom


def _poles_in_units(part: Part) -> Array:
    """Return the leading ratio's poles in X's units, the nearest to the samples first."""
    roots = part.predictor.ratios.members[0].poles()
    roots = roots[np.lexsort((roots.imag, np.abs(roots - np.clip(roots.real, -1, 1))))]
    axis = part.axes[0]
    is_number = axis.kind == NUMBER
    low, high = (axis.low, axis.high) if is_number else axis.float_domain(None)[0]
    return low / 2 + high / 2 + (high / 2 - low / 2) * roots
