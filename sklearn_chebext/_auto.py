"""The extrapolator that needs to be told nothing."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from ._arrays import Array
from ._assumptions import Assumption
from ._base import fitting, quiet
from ._base_chebyshev import MAX_TERMS, check_columns
from ._base_extrapolator import BaseExtrapolator, Part, uncrossed
from ._certify.contradictions import CONSISTENT
from ._chebyshev import MAX_DEGREE
from ._ensemble.predictive import Predictive
from ._ensemble.reference import Ensemble, fit_ensemble
from ._ensemble.rows import target_rows
from ._knowledge import KNOWLEDGE_CONSTRAINTS, Knowledge
from ._lstsq.samples import Samples
from ._messages import run_jobs, warn, warn_at_rows
from ._outliers import OutlierScreen
from ._polynomial.model import PolynomialModel, fit_polynomials
from ._polynomial.plan import Request
from ._validation.training import Points, check_confidence, place

# With several columns the ensemble sees this many rows: more average more noise, and cost time.
_MOST_ROWS = 4096


@dataclass(frozen=True)
class AutoModel:
    """The ensemble of one target, and the polynomial that certifies it if any does."""

    ensemble: Ensemble
    certified: PolynomialModel | None

    @property
    def bars_are_limits(self) -> bool:
        return self.certified is not None and self.certified.bars_are_limits

    def evaluate(self, points: Points, confidence: float = 0.95) -> tuple[Array, Predictive]:
        """Return the bound and the predictive distribution, whose centre is the prediction."""
        found = Predictive(*np.array(self.ensemble.predict(points.x))[:, None])
        if self.certified is None:
            bound = found.likely_bound(found.centre)
        else:
            low, high = uncrossed(*self.certified.enclosure(points, 0.95))
            found = found._replace(centre=np.fmin(np.fmax(found.centre, low), high))
            if confidence != 0.95 and not self.bars_are_limits:
                low, high = self.certified.enclosure(points, confidence)
            bound = np.nextafter(np.maximum(found.centre - low, high - found.centre), np.inf)
        return np.where(np.isnan(bound), np.inf, bound), found

    def predict_with_distribution(self, points: Points) -> tuple[Array, ...]:
        found = self.evaluate(points)[1]
        return found.centre, *found


class AutoExtrapolator(BaseExtrapolator):
    """The most accurate extrapolator here, for when nothing is known of the function.

    For one column it averages rational and polynomial fits, on all rows and on those near each
    edge, on plain and logarithmic axes, with a smoother for rough data. For several it also
    chooses their interactions. The fits are weighed by how they predict held-out edges.

    Parameters
    ----------
    rho, Q, assume, noise_level, noise : object
        As in :class:`ChebyshevExtrapolator`. Given the smoothness and the noise of one column,
        the prediction is clipped to that estimator's enclosure, and the bound is certified.
    outliers : {"drop", "warn", "keep"}, default="drop"
        ``fit`` names the rows that are far off a robust fit and leaves them out, only names
        them, or does not look. Dropping a row ends ``certified_``.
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

    _parameter_constraints = (
        BaseExtrapolator._parameter_constraints
        | KNOWLEDGE_CONSTRAINTS
        | {"n_jobs": [Integral, None]}
    )

    def __init__(
        self,
        *,
        rho: float | str = "auto",
        Q: float | str = "auto",
        assume: Assumption | None = None,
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
        knowledge = Knowledge(self, y_error)
        blocks = knowledge.read(X, y, sample_weight, y_error)
        check_columns(self.n_features_in_)
        screen = OutlierScreen(self.outliers, blocks, knowledge.find_outliers)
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
            request = knowledge.request("tightest", highest, placed.axes, block.largest_bar)
            for position, target in enumerate(block.targets.tolist()):
                samples = block.select(np.array([position])).samples(placed)
                floor = samples.totals.least_noise(request.noise, request.gaussian)
                (rows,) = target_rows(samples, floor, most=_MOST_ROWS)
                jobs.append(partial(fit_ensemble, rows, [axis.zero for axis in placed.axes]))
                prepared[target] = placed.axes, _test_constants(samples, request)
        ensembles = dict(zip(prepared, run_jobs(self, jobs, "target"), strict=True))

        self._parts, verdict = [], np.zeros(len(prepared), int)
        for target, (axes, tested) in sorted(prepared.items()):
            verdict[target] = tested.verdict[0] if tested else CONSISTENT
            holds = tested and tested.rows and not (verdict[target] or screen.is_dropped[target])
            model = AutoModel(ensembles[target], tested if holds else None)
            self._parts.append(Part(axes, np.array([target]), model))
        models = [part.model for part in self._parts]
        self.candidates_ = self._per_target([_tabulate(model.ensemble) for model in models])
        self.certified_ = self._per_target(np.array([bool(model.certified) for model in models]))
        self._report(screen, knowledge.contradiction(verdict))
        return self

    @quiet
    def predict(self, X: Any, return_bound: bool = False, return_std: bool = False) -> Any:
        """Evaluate the ensemble, with a warning where it may be off by y's whole range.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to predict. A certified model takes a few milliseconds a point.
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
            is_unsure = np.minimum(found.standard_error, bound) > 2 * model.ensemble.scale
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
