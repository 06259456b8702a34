"""The extrapolator that needs to be told nothing."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np

from ._assumptions import Assumption
from ._base import fitting, quiet
from ._core import Array
from ._core.estimate.scatter import Belief, deviation, least_deviation, likely_bound
from ._core.fitting import fit_samples
from ._core.pool import choosing
from ._core.pool.digest import digest
from ._curve_regressor import CurveRegressor, Part
from ._input.axis import Axis, zero_on
from ._input.blocks import Block
from ._input.training import Points, check_confidence, place
from ._limits import MAX_DEGREE, MAX_TERMS, check_columns
from ._outliers import OUTLIERS_CONSTRAINT, Screening
from ._placed_model import model_enclosure, uncrossed
from ._progress import run_jobs
from ._sklearn_private import StrOptions
from ._statement import StatementMixin
from ._warnings import ExtrapolationWarning, warn

# With several columns the pool sees this many rows: more average more noise, and cost time.
_MOST_ROWS = 4096


class AutoExtrapolator(StatementMixin, CurveRegressor):
    """The most accurate extrapolator here, for when nothing is known of the function.

    For one column it pools rational and polynomial fits, on all rows and on those near each
    edge, on plain and logarithmic axes, with a smoother for rough data. For several it also
    chooses their interactions. The fits are weighed by how they predict held-out edges.

    Parameters
    ----------
    rho, Q, assume, noise_level, noise : object
        As in :class:`ChebyshevExtrapolator`. Given the smoothness and the noise of one column,
        the prediction is clipped to that estimator's enclosure, and the bound is certified.
    outliers : {"drop", "warn", "keep"}, default="drop"
        ``fit`` names the rows that are wildly off a robust fit and leaves them out, only names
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
        What was pooled, heaviest first on each ``side`` ("left", "inside" or "right"; "all" for
        several columns): ``kind``, ``n_rows``, ``log_x``, ``log_y``, ``backtest_error`` in y's
        units, and the ``weight`` just past the edge.
    certified_ : bool or ndarray of shape (n_targets,)
        Whether the bound is a theorem, given what was stated. Otherwise it is an estimate.
    outliers_ : ndarray of int, or a list with one for each target
        The numbers of the rows that were found wild.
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

    _parameter_constraints: dict[str, Any] = (
        StatementMixin._statement_constraints
        | OUTLIERS_CONSTRAINT
        | {
            "nan_policy": [StrOptions({"raise", "omit"})],
            "n_jobs": [Integral, None],
            "verbose": ["verbose"],
        }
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
        """Fit and backtest the pool.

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
        blocks = self._read(X, y, sample_weight, y_error)
        check_columns(self.n_features_in_)
        screening, statement = self._screening(blocks), self._note_statement(y_error)
        if self.n_features_in_ > 1 and (self.rho, self.Q) != ("auto", "auto"):
            warn(
                "rho and Q are not used with several columns, where a certificate must know which "
                "of them interact. State that with ChebyshevExtrapolator(interaction_order=...)."
            )
        parts, jobs = [], []
        for block in screening.drop(blocks):
            axes, x, rounding = place(block.columns, None)
            if self.outliers == "warn":
                screening.look(block, x)
            for target in range(len(block.targets)):
                part, job = self._prepare(block.select(np.array([target])), axes, x, rounding)
                parts.append(part)
                jobs.append(job)
        pools = run_jobs(self, jobs, "target")
        for part, pool in zip(parts, pools, strict=True):
            part["model"]["pool"] = pool
        self._parts = sorted(parts, key=lambda part: part["model"]["targets"][0])
        self.candidates_ = self._per_target(
            [choosing.describe(p["model"]["pool"]) for p in self._parts]
        )
        self._certify(screening, "bars" in statement)
        return self

    def _prepare(
        self, block: Block, axes: list[Axis], x: Array, rounding: float
    ) -> tuple[Part, Any]:
        """Fit any polynomial that the constants call for, and pose the pool's job."""
        highest = min(MAX_DEGREE, MAX_TERMS // len(axes))
        request = self._request("tightest", highest, axes, block.largest_bar)
        samples, checked = block.samples(x, rounding), None
        if request.can_be_contradicted and len(axes) == 1:
            rule = request if request.is_complete else replace(request, degree="auto")
            checked = fit_samples(samples, rule)[0][0] | {"digests": None}
        floor = least_deviation(samples.totals, request.noise, request.gaussian)
        job = partial(
            choosing.fit_any_pool,
            digest(samples, floor, most=_MOST_ROWS)[0],
            [zero_on(axis) for axis in axes],
        )
        return {"axes": axes, "model": {"targets": block.targets, "checked": checked}}, job

    def _certify(self, screening: Screening, has_bars: bool) -> None:
        """Keep the polynomials that certify their targets, and warn of what was contradicted."""
        checked = [part["model"]["checked"] for part in self._parts]
        verdict = np.array([own["verdict"][0] if own else 0 for own in checked])
        is_complete = np.array([bool(own and own["evidence"]) for own in checked])
        certified = is_complete & (verdict == 0) & ~screening.is_dropped
        for target in np.flatnonzero(~certified):
            self._parts[target]["model"]["checked"] = None
        self.certified_ = self._per_target(certified)
        if not verdict.any():
            self._report_outliers(screening)
            return
        self.outliers_ = self._per_target(screening.rows)
        self._warn_of_contradiction(verdict, has_bars, screening.message())

    def _bars_are_limits(self, part: Part) -> bool:
        checked = part["model"]["checked"]
        return checked is not None and not checked["certificate"]["gaussian"]

    def _judge(self, part: Part, points: Points, confidence: float = 0.95) -> tuple[Array, ...]:
        """Return the value, its bound, and the belief."""
        belief = Belief(*(own[None] for own in choosing.belief(part["model"]["pool"], points.x)))
        value, bound = belief.centre, likely_bound(belief.centre, belief)
        if (checked := part["model"]["checked"]) is not None:
            placed = {"axes": part["axes"], "model": checked}
            low, high = uncrossed(*model_enclosure(placed, points, 0.95))  # type: ignore[arg-type]
            value = np.fmin(np.fmax(value, low), high)
            if confidence != 0.95 and checked["certificate"]["gaussian"]:
                low, high = model_enclosure(placed, points, confidence)  # type: ignore[arg-type]
            bound = np.nextafter(np.maximum(value - low, high - value), np.inf)
            belief = belief._replace(centre=value)
        return value, np.where(np.isnan(bound), np.inf, bound), *belief

    def _value_and_belief(self, part: Part, points: Points) -> tuple[Array, ...]:
        value, _, *belief = self._judge(part, points)
        return value, *belief

    @quiet
    def predict(self, X: Any, return_bound: bool = False, return_std: bool = False) -> Any:
        """Evaluate the pool, with a warning where it may be off by y's whole range.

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
        y, bound, *tables = self._evaluate(X, self._judge)
        belief = Belief(*tables)
        ranges = self._like_y(
            np.array([[2 * part["model"]["pool"]["scale"]] for part in self._parts])
        )
        if (
            rows := np.flatnonzero(
                (np.minimum(belief.doubt, bound) > ranges).reshape(len(y), -1).any(axis=1)
            )
        ).size:
            warn(
                f"At {len(rows)} of {len(y)} rows, first row {rows[0]}, the error may be as large "
                "as y's whole range. Predict nearer the data.",
                ExtrapolationWarning,
            )
        others = [bound] * bool(return_bound) + [deviation(y, belief)] * bool(return_std)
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
        return self._evaluate(X, partial(self._judge, confidence=confidence))[1]
