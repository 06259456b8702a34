"""The extrapolator that needs to be told nothing."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from ._assumptions import Assumption
from ._base.enclosures import BaseCertified
from ._base.estimator import fitting
from ._base.extrapolator import Part, uncrossed
from ._base.polynomial import MAX_TERMS, check_columns
from ._base.stated import StatedParameters
from ._certify.classes.feasible_set import ScaledAssumption
from ._certify.contradictions import CONSISTENT
from ._ensemble.reference import Ensemble, fit_ensemble
from ._lstsq.samples import Samples, stated_deviation
from ._lstsq.target_rows import target_rows
from ._polynomial.model import PolynomialModel, fit_polynomials, to_farther_end
from ._polynomial.plan import Request
from ._polynomial.trusted import longest_coarsely
from ._predictors.constraints import Constraints, fit_constraints
from ._uncertainty.crossing import Questions
from ._utils.arrays import Array, quiet
from ._utils.chebyshev import MAX_DEGREE
from ._utils.messages import AssumptionWarning, run_jobs, warn, warn_at_rows
from ._utils.predictive import Predictive
from ._validation.axis import Axis
from ._validation.outliers import OutlierScreen
from ._validation.training import Points, check_confidence, place

# With several columns the ensemble sees this many rows: more average more noise, and cost time.
_MOST_ROWS = 4096


@dataclass(frozen=True)
class AutoModel:
    """The ensemble of one target, what bends it to obey ``assume``, and what certifies it.

    ``noise_level`` is the one that was stated, and ``gaussian`` says what kind it is.
    """

    ensemble: Ensemble
    constraints: Constraints | None
    certified: PolynomialModel | None
    noise_level: float | None
    gaussian: bool

    @property
    def bars_are_limits(self) -> bool:
        return self.certified is not None and self.certified.bars_are_limits

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return self.constraints.nominal.assumptions if self.constraints else []

    def select(self, target: int) -> Self:
        return self

    def predictive(self, x: Array) -> Predictive:
        """Return the distribution before any enclosure cuts it, shape (1, n_points)."""
        found = self.ensemble.predict(x)
        return Predictive(
            *np.array(self.constraints.apply(found, x[0]) if self.constraints else found)[:, None]
        )

    def evaluate(self, points: Points, confidence: float = 0.95) -> tuple[Array, Predictive]:
        """Return the bound and the predictive distribution, whose centre is the prediction."""
        found = self.predictive(points.x)
        if self.certified is None:
            bound = found.likely_bound(found.centre)
            if self.constraints:
                bound = np.fmin(bound, to_farther_end(found.centre, *self.constraints.values))
            return np.where(np.isnan(bound), np.inf, bound), found
        low, high = uncrossed(*self.certified.enclosure(points, 0.95))
        found = found.within(low, high)
        if confidence != 0.95 and not self.bars_are_limits:
            low, high = self.certified.enclosure(points, confidence)
        return to_farther_end(found.centre, low, high), found

    def predict_with_distribution(self, points: Points) -> tuple[Array, ...]:
        found = self.evaluate(points)[1]
        return found.centre, *found

    def enclosure(self, points: Points, confidence: float) -> tuple[Array, Array]:
        if self.certified:
            return self.certified.enclosure(points, confidence)
        bound, found = self.evaluate(points)
        low, high = self.constraints.values if self.constraints else (-np.inf, np.inf)
        return np.fmax(found.centre - bound, low), np.fmin(found.centre + bound, high)

    def trusted_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        def guess(x: Array, ends: Array) -> Array:
            return np.clip(self.predictive(x[None]).centre[0], *ends)

        if self.certified:
            return self.certified.trusted_by_enclosure(axis, tolerance, guess)

        def bound(x: Array) -> Array:
            return self.evaluate(Points([axis], [], x[None]))[0][0]

        return longest_coarsely(bound, tolerance, np.array([-1, 1]))


class AutoExtrapolator(BaseCertified):
    """The most accurate extrapolator here, for when nothing is known of the function.

    For one column it fits dozens of small models at each edge: lines, decays, waves, ratios of
    polynomials and a smoother, on plain and logarithmic axes. A small trained network weighs them
    by how they predict held-out rows. For several columns it averages polynomials and Gaussian
    processes, and chooses their interactions.

    Parameters
    ----------
    rho, Q, assume, noise_level, noise : object
        As in :class:`ChebyshevExtrapolator`. The prediction obeys a decay or a :class:`Shape`.
        Given the noise level too, the bound is certified, and the prediction lies in the enclosure.
    outliers : {"drop", "warn", "keep"}, default="drop"
        ``fit`` names the rows that are far off a robust fit and leaves them out, only names
        them, or does not look. Dropping a row ends ``certified_``. Unless it is "keep", rows
        that an unset clock stamped 1970 are left out, with a warning.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether NaN, NA and NaT are errors or are left out. Masked cells always are left out.
    n_jobs : int, default=None
        The number of targets that joblib fits at once.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    candidates_ : dict of ndarray, or a list with one for each target
        The members, heaviest first on each ``side`` ("left", "inside" or "right"; "all" for
        several columns): ``kind``, ``n_rows``, ``log_x``, ``log_y``, ``backtest_error`` in y's
        units, and the ``weight`` just past the edge.
    certified_ : bool or ndarray of shape (n_targets,)
        Whether the bound is a theorem, given what was stated. Otherwise it is an estimate.
    noise_level_ : float or ndarray of shape (n_targets,)
        As given, or else estimated: the largest error of a sample, or the errors' standard
        deviation if ``noise`` is "gaussian".
    outliers_ : ndarray of int, or a list with one for each target
        The numbers of the rows that were found to be outliers.
    domain_ : ndarray of shape (n_features, 2)
        The samples' span. It gains a leading axis if gaps give the targets different spans.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had any.

    See Also
    --------
    ChebyshevExtrapolator : One polynomial, with coefficients, slopes and integrals.
    ChebyshevForecaster : For long or seasonal time series.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import AutoExtrapolator
    >>> X = np.arange(1.0, 41)[:, None]
    >>> model = AutoExtrapolator().fit(X, (5 / np.sqrt(X[:, 0])).round(5))
    >>> model.predict([[49]]).round(3)
    array([0.714])
    """

    __metadata_request__predict = {"return_bound": True, "return_std": True}

    _parameter_constraints = BaseCertified._parameter_constraints | {"n_jobs": [Integral, None]}

    def __init__(
        self,
        *,
        rho: float | str = "auto",
        Q: float | str = "auto",
        assume: Assumption | list[Assumption] | None = None,
        noise_level: float | str = "auto",
        noise: str = "bounded",
        outliers: str = "drop",
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rho = rho
        self.Q = Q
        self.assume = assume
        self.noise_level = noise_level
        self.noise = noise
        self.outliers = outliers
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fitting
    def fit(self, X: Any, y: Any, sample_weight: Any = None, y_error: Any = None) -> Self:
        """Fit and backtest the ensemble.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The sample points, in any order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 counts a row twice.
        y_error : float or array-like of shape (n_samples,) or like y, default=None
            Error bars, as in :meth:`ChebyshevExtrapolator.fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        stated = StatedParameters(self, y_error)
        blocks = stated.read(X, y, sample_weight, y_error)
        check_columns(self.n_features_in_)
        screen = OutlierScreen(self.outliers, blocks, stated.find_outliers)
        if self.n_features_in_ > 1 and (self.rho, self.Q) != ("auto", "auto"):
            warn(
                "rho and Q are not used with several columns, where a certificate must know which "
                "of them interact. State that with ChebyshevExtrapolator(interaction_order=...)."
            )
        jobs, prepared = [], {}
        for block in screen.drop(blocks):
            placed = place(block.columns)
            if self.outliers == "warn":
                screen.look(block, placed.x)
            highest = min(MAX_DEGREE, MAX_TERMS // len(placed.axes))
            request = stated.request("tightest", highest, placed.axes, block.largest_bar)
            for position, target in enumerate(block.targets.tolist()):
                samples = block.select(np.array([position])).samples(placed)
                floor = samples.totals.least_noise(request.noise, request.gaussian)
                (rows,) = target_rows(samples, floor, most=_MOST_ROWS)
                jobs.append(partial(fit_ensemble, rows, [axis.zero for axis in placed.axes]))
                prepared[target] = placed.axes, request, rows, _test_constants(samples, request)
        ensembles = dict(zip(prepared, run_jobs(self, jobs, "target"), strict=True))

        self._parts, verdict, tests, misfits = [], np.zeros(len(prepared), int), {}, []
        for target, (axes, request, rows, tested) in sorted(prepared.items()):
            verdict[target] = tested.verdict[0] if tested else CONSISTENT
            holds = request.can_certify and not (verdict[target] or screen.is_dropped[target])
            constraints = None
            if request.assumptions and not verdict[target]:
                constraints = fit_constraints(request.assumptions, rows, ensembles[target].predict)
                misfits += [target] * (
                    not holds and constraints.misses(rows, ensembles[target].predict)
                )
            model = AutoModel(
                ensembles[target],
                constraints,
                tested if holds else None,
                request.noise,
                request.gaussian,
            )
            self._parts.append(Part(axes, np.array([target]), model))
            tests[target] = tested, 0
        models = [part.model for part in self._parts]
        self.candidates_ = self._per_target([_tabulate(model.ensemble) for model in models])
        self.certified_ = self._per_target(np.array([bool(model.certified) for model in models]))
        self._report(screen, stated.contradiction(verdict, tests))
        if misfits:
            where = f" of targets {misfits}" * (len(models) > 1)
            warn(
                f"The samples{where} stray from assume={self.assume!r} by far more than their "
                "noise. The predictions obey it all the same, so check it, or leave it out.",
                AssumptionWarning,
            )
        return self

    @property
    def noise_level_(self) -> Any:
        """The noise level, as given or as estimated."""

        def level(part: Part, _: int) -> float:
            if part.model.noise_level is not None:
                return part.model.noise_level
            x = np.tile(np.linspace(-0.9, 0.9, 19), (len(part.axes), 1))
            deviation = np.median(part.model.ensemble.predict(x).noise)
            return float(deviation / stated_deviation(1.0, part.model.gaussian))

        return self._per_target(np.array(self._by_target(level)))

    def _cut_to_values(self, low: Array, high: Array) -> tuple[Array, Array]:
        limits = self._by_target(
            lambda part, _: getattr(part.model.constraints, "values", (-np.inf, np.inf))
        )
        least, most = np.transpose(limits)
        return np.clip(low, least, most), np.clip(high, least, most)

    def _one_target(self, part: Part, position: int) -> Questions:
        model = part.model
        constraints = model.constraints
        return Questions(
            part.axes[0], np.array([-1.0, 1.0]), model.predictive, model.certified, constraints
        )

    @quiet
    def predict(self, X: Any, return_bound: bool = False, return_std: bool = False) -> Any:
        """Evaluate the ensemble, with a warning where it may be off by y's whole range.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to predict. A certified model takes about 20 milliseconds a point.
        return_bound : bool, default=False
            Also return ``predict_bound(X)``. A Pipeline passes this keyword on.
        return_std : bool, default=False
            Also return the standard deviation of a new observation about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        bound : ndarray of the same shape
            Only if ``return_bound`` is true.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """

        def compute(model: AutoModel, points: Points) -> tuple[Array, ...]:
            bound, found = model.evaluate(points)
            is_unsure = (
                np.minimum((found.below + found.above) / 2, bound) > 2 * model.ensemble.scale
            )
            return found.centre, bound, found.deviation(found.centre), is_unsure

        y, bound, std, is_unsure = self._evaluate(X, compute)
        warn_at_rows(
            is_unsure, "the error may be as large as y's whole range. Predict nearer the data."
        )
        others = [bound] * bool(return_bound) + [std] * bool(return_std)
        return (y, *others) if others else y

    @quiet
    def predict_bound(self, X: Any, *, confidence: float = 0.95) -> Array:
        """Bound the distance between the prediction and the noise-free function.

        If ``certified_`` is true it is a theorem: the distance to the farther end of the
        enclosure. Otherwise it is an estimate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to bound the error.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that a certified bound holds at a point.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The bound.
        """
        check_confidence(confidence)
        return self._evaluate(X, lambda model, points: model.evaluate(points, confidence)[:1])[0]


def _test_constants(samples: Samples, request: Request) -> PolynomialModel | None:
    """Fit the polynomial that tests what was stated of one column, and may certify it."""
    if not request.can_be_contradicted or len(samples.x) > 1:
        return None
    rule = request if request.is_complete else replace(request, degree="auto")
    return replace(fit_polynomials(samples, rule)[0][1], references=None)


def _tabulate(ensemble: Ensemble) -> dict[str, Array]:
    names = "side", "kind", "n_rows", "log_x", "log_y", "backtest_error", "weight"
    columns = zip(*ensemble.describe(), strict=True)
    return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
