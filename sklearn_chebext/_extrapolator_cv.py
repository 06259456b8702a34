"""The Chebyshev extrapolator with its degree chosen by cross-validation."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.metrics import check_scoring, get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from ._assumptions import Assumption
from ._base.calculus import CalculusMixin
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._extrapolator import ChebyshevExtrapolator
from ._input.columns import as_array, take_rows
from ._input.training import Block, Placement
from ._lstsq.samples import Samples
from ._polynomial.cut import Cut, fit_polynomials
from ._polynomial.degree import highest_degree
from ._polynomial.plan import Request, check_size
from ._polynomial.validation import best_degree, score_fold, score_weights, tabulate_scores
from ._utils.arrays import Array
from ._utils.holdout import edge_folds, inner_folds
from ._utils.messages import counted, run_jobs, silenced, warn
from ._utils.sklearn_private import StrOptions

Fold = tuple[Array, Array]
MAX_CV_DEGREE = 500
# Each measure's power of the errors, and of their mean.
_POWERS = {
    "neg_mean_squared_error": (2, 1.0),
    "neg_root_mean_squared_error": (2, 0.5),
    "neg_mean_absolute_error": (1, 1.0),
}


class ChebyshevExtrapolatorCV(CalculusMixin, BaseExtrapolator):
    """:class:`ChebyshevExtrapolator` with the degree chosen by cross-validation.

    One factorisation a fold scores every degree. The scores are those of ``GridSearchCV``,
    and the result has the bound and the interval, which ``GridSearchCV`` does not forward.

    Parameters
    ----------
    degrees : array-like of int, default=None
        The degrees to try. By default 0 to about 3 sqrt(n_samples), and at most 80.
    cv : int, splitter or iterable of (train, test), default=None
        By default the folds test what the polynomial is used for. If it is continued, or
        ``degrees`` is given, they are those of :class:`EdgeSplit` on all columns at once, where
        these leave enough to fit a curve. Otherwise every eleventh row is held out in turn. An int
        means ``KFold``, as elsewhere.
    n_jobs : int, default=None
        The number of folds that joblib scores at once.
    scoring : str, callable or None, default="neg_mean_squared_error"
        Any scorer, applied to each target. That one, "neg_root_mean_squared_error" and
        "neg_mean_absolute_error" are fast; the others fit every degree anew. A degree that
        cannot be scored is passed over, with a warning.
    rho, noise_level, Q, noise, domain, nan_policy, extrapolation, out_of_reach : object
        As in :class:`ChebyshevExtrapolator`. Giving ``degrees`` names the degree.
    assume, interaction_order, outliers : object
        As in :class:`ChebyshevExtrapolator`.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        ``params``, ``param_degree``, ``split<k>_test_score``, ``mean_test_score``,
        ``std_test_score`` and ``rank_test_score``, as in ``GridSearchCV``, averaged over the
        targets. ``mean_test_score_by_target`` has shape (n_degrees, n_targets).
    best_score_ : float
        The mean test score at ``degree_``, averaged over the targets.
    degree_ : int or ndarray of shape (n_targets,)
        Each target's best degree; the lowest of those that tie to rounding.
    coef_, domain_, rho_, Q_, noise_level_, regime_, reach_, outliers_ : object
        As in :class:`ChebyshevExtrapolator`.
    certified_ : bool or ndarray of shape (n_targets,)
        As in :class:`ChebyshevExtrapolator`.

    Notes
    -----
    The noise has a say in the degree. A certified Gaussian bound is therefore widened to hold
    for all the candidates at once.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import ChebyshevExtrapolatorCV
    >>> X = np.linspace(0, 1, 50)[:, None]
    >>> ChebyshevExtrapolatorCV(range(10)).fit(X, X[:, 0] ** 3).degree_
    3
    """

    __metadata_request__fit = {"groups": True}

    _parameter_constraints = CalculusMixin._parameter_constraints | {
        "degrees": ["array-like", None],
        "cv": ["cv_object"],
        "n_jobs": [Integral, None],
        "scoring": [StrOptions(set(get_scorer_names())), callable, None],
    }

    def __init__(
        self,
        degrees: Any = None,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        scoring: Any = "neg_mean_squared_error",
        rho: float | str = "auto",
        noise_level: float | str = "auto",
        Q: float | str = "auto",
        noise: str = "bounded",
        domain: Any = None,
        nan_policy: str = "raise",
        extrapolation: str = "auto",
        out_of_reach: str = "warn",
        assume: Assumption | list[Assumption] | None = None,
        interaction_order: int = 1,
        outliers: str = "auto",
        verbose: int = 0,
    ) -> None:
        self.degrees = degrees
        self.cv = cv
        self.n_jobs = n_jobs
        self.scoring = scoring
        self.rho = rho
        self.noise_level = noise_level
        self.Q = Q
        self.noise = noise
        self.domain = domain
        self.nan_policy = nan_policy
        self.extrapolation = extrapolation
        self.out_of_reach = out_of_reach
        self.assume = assume
        self.interaction_order = interaction_order
        self.outliers = outliers
        self.verbose = verbose

    @fitting
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        y_error: Any = None,
        *,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Score the degrees, then fit the best on all rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The sample points, in any order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies, for the fits and for their scores.
        y_error : float or array-like, default=None
            Error bars, as in :meth:`ChebyshevExtrapolator.fit`. They weight the scores too.
        groups : array-like of shape (n_samples,), default=None
            For a splitter that needs them.
        **params : dict
            With metadata routing enabled, whatever else the splitter requests.

        Returns
        -------
        self
            The fitted estimator.
        """
        blocks = self._read(X, y, sample_weight, y_error)
        splits = self._given_splits(X, y, groups, params)
        results = {}  # each target's scores by fold and degree, its candidates, and its choice

        def fit_block(placed: Placement, block: Block, request: Request) -> list[Cut]:
            # Score every degree on the folds.
            samples = block.samples(placed, request.terms.order)
            degrees = self._candidates(samples)
            check_size(replace(request, degree=degrees), block.n_rows)
            folds = _among(block, splits) if splits else self._own_folds(placed.x, request)
            if isinstance(self.scoring, str) and self.scoring in _POWERS:
                scores, best = self._by_errors(block, samples, folds, degrees)
            else:
                scores, best = self._by_scorer(X, block, folds, degrees)
            for k, target in enumerate(block.targets):
                results[target] = scores[..., k], degrees, best[k]

            # Fit on all rows. A Gaussian bound must allow for the choice that y has made.
            request = replace(request, degree=best, n_choices=len(degrees))
            return fit_polynomials(samples, request, block.targets)

        self._fit_blocks(blocks, fit_block)
        tables, candidates, chosen = zip(*map(results.get, sorted(results)), strict=True)
        degrees = max(candidates, key=len)
        self.cv_results_ = tabulate_scores(degrees, tables)
        by_target = self.cv_results_["mean_test_score_by_target"]
        places = (degrees[:, None] == chosen).argmax(axis=0)
        self.best_score_ = float(by_target[places, np.arange(len(chosen))].mean())
        self._warn_of_degree(blocks, np.array(chosen))
        return self

    def _describe_fit(self) -> str:
        candidates = counted(len(self.cv_results_["params"]), "degree")
        return f"{super()._describe_fit()}, chosen from {candidates} by cross-validation"

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of metadata, of which ``fit`` passes on what the splitter requests."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if not hasattr(self.cv, "split"):
            return router
        to_split = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=self.cv, method_mapping=to_split)

    def _by_errors(
        self, block: Block, samples: Samples, folds: list[Fold], degrees: Array
    ) -> tuple[Array, Array]:
        """Return the scores, (fold, degree, target), and each target's best degree."""
        power, outer = _POWERS[self.scoring]
        unit = samples.totals.scale  # in which nothing overflows
        job = partial(score_fold, block, degrees, power, samples.terms.order, unit)
        losses = run_jobs(self, [partial(job, fold) for fold in folds], "fold")
        table = np.reshape(losses, (-1, len(degrees), len(unit))) ** outer
        return -table * unit ** (power * outer), best_degree(degrees, table, power * outer)

    def _by_scorer(
        self, X: Any, block: Block, folds: list[Fold], degrees: Array
    ) -> tuple[Array, Array]:
        """Do the same for a scorer, which needs a real estimator of each degree."""
        X = take_rows(as_array(X, "X"), np.arange(block.n_rows)[block.rows])
        scorer = check_scoring(self, self.scoring)
        job = partial(_apply_scorer, scorer, X, block, degrees, self.interaction_order)
        results = run_jobs(self, [partial(job, fold) for fold in folds], "fold")
        scores = np.reshape([table for table, _ in results], (-1, len(degrees), len(block.y)))
        notes = " ".join(sorted({note for _, said in results for note in said})[:3])

        # A degree that failed on any fold is passed over.
        is_lost: Any = ~np.isfinite(scores).all(axis=0)
        if is_lost.all(axis=0).any():
            raise ValueError(
                f"scoring={self.scoring!r} gave no degree a score on every fold. Use another "
                f"scoring, or folds with more rows to test. {notes}"
            )
        if lost := degrees[is_lost.any(axis=1)].tolist():
            notes = f"Degrees {lost} could not be scored, and were passed over. {notes}"
        if notes:
            warn(notes)

        # The loss is the shortfall from the best mean score, relative to that score.
        best = np.where(is_lost, -np.inf, scores.sum(axis=0) / len(folds)).max(axis=0)
        return scores, best_degree(degrees, (best - scores) / np.where(best, abs(best), 1), 1)

    def _candidates(self, samples: Samples) -> Array:
        if self.degrees is None:
            return np.arange(highest_degree(samples.terms, samples.totals.n_points) + 1)
        allowed = range(MAX_CV_DEGREE + 1)
        is_list = 0 < len(self.degrees) <= len(allowed)
        if not (is_list and all(isinstance(k, Integral) and k in allowed for k in self.degrees)):
            raise ValueError(
                f"degrees={self.degrees!r} must be a list of integers from 0 to the limit of "
                f"{MAX_CV_DEGREE}."
            )
        return np.array(self.degrees, int)

    def _given_splits(
        self, X: Any, y: Any, groups: Any, params: dict[str, Any]
    ) -> list[Fold] | None:
        metadata = {"groups": groups}
        if get_config()["enable_metadata_routing"] and hasattr(self.cv, "split"):
            offered = params if groups is None else params | metadata
            metadata = process_routing(self, "fit", **offered).splitter.split
        elif params:
            raise TypeError(
                f"fit got {sorted(params)}, which need a splitter and metadata routing."
            )
        if self.cv is None:
            return None
        if splits := list(check_cv(self.cv).split(X, y, **metadata)):
            return splits
        raise ValueError("cv gave no splits. If it is a generator, pass list(cv) instead.")

    def _own_folds(self, x: Array, request: Request) -> list[Fold]:
        """Return folds that test what the polynomial will be used for."""
        is_inner = request.hands_over and self.degrees is None
        folds = inner_folds(x) if is_inner else edge_folds(x, request.terms)
        if not folds and np.ptp(x, axis=1).any():
            warn(
                "X has too few distinct values to hold any out, so no degree was validated "
                "and the one nearest to 1 is used. Give cv, or use ChebyshevExtrapolator."
            )
        return folds


def _among(block: Block, splits: list[Fold]) -> list[Fold]:
    """Restate splits of all rows as positions among a block's."""
    position = np.full(block.n_rows, -1)
    position[block.rows] = np.arange(block.y.shape[1])
    folds = []
    for number, split in enumerate(splits):
        train, test = (found[found >= 0] for found in (position[rows] for rows in split))
        if not (len(train) and len(test)):
            raise ValueError(
                f"Split {number} of cv has no usable row to {'test' if len(train) else 'fit'}:"
                " all are missing or have no weight. Drop those rows, or leave cv=None."
            )
        folds.append((train, test))
    return folds


def _apply_scorer(
    scorer: Any, X: Any, block: Block, degrees: Array, order: int, fold: Fold
) -> tuple[Array, set[str]]:
    """Return the scores, NaN where the scorer failed, and what the user should be told."""
    train, test = map(block.take, fold)
    X_train, X_test = (take_rows(X, rows) for rows in fold)
    weight = score_weights(test)
    notes = set()

    def score(fitted: Any, y: Array) -> float:
        if np.ptp(weight):
            try:
                return scorer(fitted, X_test, y, sample_weight=weight)
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
                notes.add("The scorer takes no sample_weight, so its scores are unweighted.")
        return scorer(fitted, X_test, y)

    scores = np.full((len(degrees), len(block.y)), np.nan)
    for row, target in np.ndindex(scores.shape):
        with silenced():  # the final fit says what is worth saying
            fitted = ChebyshevExtrapolator(
                int(degrees[row]), interaction_order=order, outliers="keep", out_of_reach="ignore"
            )
            fitted.fit(X_train, train.y[target], train.weight, train.bars)
            try:
                scores[row, target] = score(fitted, test.y[target])
            except Exception as error:  # as in GridSearchCV
                notes.add(f"The scorer raised {error!r}.")
    return scores, notes
