"""The Chebyshev extrapolator with its degree chosen by cross-validation."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import clone, get_config
from sklearn.metrics import check_scoring, get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from ._assumptions import Assumption
from ._base.calculus import CalculusMixin
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.polynomial import POLYNOMIAL_CONSTRAINTS
from ._base.stated import StatedParameters
from ._extrapolator import ChebyshevExtrapolator
from ._input.columns import as_array, take_rows
from ._input.training import Block, place
from ._polynomial.cut import fit_polynomials, without_refuted_premises
from ._polynomial.pilot import highest_degree
from ._polynomial.plan import highest_allowed_degree
from ._polynomial.validation import best_degree, score_fold, tabulate_scores
from ._utils.arrays import Array
from ._utils.holdout import edge_folds, inner_folds
from ._utils.messages import run_jobs, silenced, warn
from ._utils.sklearn_private import StrOptions
from ._utils.text import counted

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

    _parameter_constraints = POLYNOMIAL_CONSTRAINTS | {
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
        stated = StatedParameters(self, y_error)
        blocks = stated.read(X, y, sample_weight, y_error)
        screen = self._screen(stated, blocks)
        uses = [
            use
            for block in self._weighted(screen.sift(blocks), stated)
            for use in self._by_use(block, stated)
        ]
        blocks = [block for block, _ in uses]
        placed = [place(block.columns, self.domain) for block in blocks]
        samples = [
            block.samples(placement, self._terms().order)
            for block, placement in zip(blocks, placed, strict=True)
        ]
        highest = [
            highest_degree(canonical.terms, canonical.totals.n_points) for canonical in samples
        ]
        degrees = self._candidates(max(highest))
        limit = highest_allowed_degree(self._terms(), degrees, blocks[0].n_rows)
        given = self._given_splits(X, y, groups, params)

        fitted = []
        chosen = np.empty(sum(len(block.targets) for block in blocks), int)
        scores: dict[int, Array] = {}
        for (block, tests_edges), (axes, x, _), canonical, top in zip(
            uses, placed, samples, highest, strict=True
        ):
            # Score every degree on the folds, and choose among those that the rows can bear.
            folds = self._folds(block, x, given, tests_edges)
            allowed = degrees <= (top if self.degrees is None else np.inf)
            if isinstance(self.scoring, str) and self.scoring in _POWERS:
                table, best = self._by_errors(block, folds, degrees, allowed)
            else:
                table, best = self._by_scorer(X, block, folds, degrees, allowed)
            scores |= dict(zip(block.targets, table.transpose(2, 0, 1), strict=True))
            chosen[block.targets] = best

            # Fit on all rows. A Gaussian bound must allow for the choice that y has made.
            extrapolation = self._extrapolation(has_named_degree=self.degrees is not None)
            request = stated.request(best, limit, axes, block.largest_bar, extrapolation)
            request = replace(request, n_choices=int(allowed.sum()))
            cuts, solution = fit_polynomials(canonical, request)
            cuts = without_refuted_premises(cuts, solution, request)
            fitted += [(axes, cut.among(block.targets)) for cut in cuts]

        self.cv_results_ = tabulate_scores(degrees, [scores[target] for target in sorted(scores)])
        by_target = self.cv_results_["mean_test_score_by_target"]
        places = (degrees[:, None] == chosen).argmax(axis=0)
        self.best_score_ = float(by_target[places, np.arange(len(chosen))].mean())
        self._store(fitted, stated, screen)
        if self.degrees is not None:
            self._warn_if_lowered(chosen)
        else:
            self._warn_if_wide(blocks)
        return self

    def _by_use(self, block: Block, stated: StatedParameters) -> list[tuple[Block, bool]]:
        """Split a block's targets by whether their default folds should test the edges."""
        if self.degrees is not None or self.cv is not None or self.extrapolation != "auto":
            return [(block, self.degrees is not None or self.extrapolation == "continue")]
        placed = place(block.columns, self.domain)
        limit = highest_allowed_degree(self._terms(), "auto", block.n_rows)
        request = stated.request(np.zeros(len(block.y), int), limit, placed.axes, block.largest_bar)
        if request.hands_over:
            return [(block, False)]
        cuts, _ = fit_polynomials(block.samples(placed, self._terms().order), request)
        return [(block.select(cut.targets), not cut.is_refuted) for cut in cuts]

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
        self, block: Block, folds: list[tuple[Array, Array]], degrees: Array, allowed: Array
    ) -> tuple[Array, Array]:
        """Return the scores, (fold, degree, target), and each target's best degree."""
        power, outer = _POWERS[self.scoring]
        order = self._terms().order
        jobs = [partial(score_fold, block, *fold, degrees, power, order) for fold in folds]
        results = run_jobs(self, jobs, "fold")

        # Each fold scaled y in its own way. Bring them to one scale, on which nothing overflows.
        scale = np.max([scale for _, scale in results], axis=0) if folds else 1.0
        losses = np.reshape(
            [(loss * (own_scale / scale) ** power) ** outer for loss, own_scale in results],
            (len(folds), len(degrees), len(block.targets)),
        )
        best = best_degree(degrees[allowed], losses[:, allowed], power * outer)
        return -losses * scale ** (power * outer), best

    def _by_scorer(
        self, X: Any, block: Block, folds: list[tuple[Array, Array]], degrees: Array, allowed: Array
    ) -> tuple[Array, Array]:
        """Do the same for a scorer, which needs a real estimator of each degree."""
        options = {"interaction_order": self.interaction_order, "outliers": "keep"}
        model = ChebyshevExtrapolator(out_of_reach="ignore", **options)  # type: ignore[arg-type]
        scorer = check_scoring(model, self.scoring)
        X = take_rows(as_array(X, "X"), np.arange(block.n_rows)[block.rows])
        jobs = [partial(_apply_scorer, model, scorer, X, block, fold, degrees) for fold in folds]
        results = run_jobs(self, jobs, "fold")
        scores = np.reshape(
            [table for table, _ in results], (len(folds), len(degrees), len(block.targets))
        )
        notes = {kind: text for _, said in results for kind, text in said.items()}

        # A degree that failed on any fold is passed over.
        mean = np.zeros(scores.shape[1:])
        if folds:
            mean = np.nan_to_num(scores.mean(axis=0), nan=-np.inf, neginf=-np.inf)
        best = mean[allowed].max(axis=0)
        failure = notes.get("failure", "The scores are not finite.")
        if np.isneginf(best).any():
            raise ValueError(
                f"scoring={self.scoring!r} gave no degree a score on every fold. {failure} "
                "Use another scoring, or folds with more rows to test."
            )
        is_lost = np.isneginf(mean).any(axis=1)
        if is_lost.any():
            warn(
                f"Degrees {degrees[is_lost].tolist()} could not be scored, and were passed "
                f"over. {failure}"
            )
        if "weights" in notes:
            warn(notes["weights"])
        shortfall = (best - scores)[:, allowed] / np.where(best, abs(best), 1)
        return scores, best_degree(degrees[allowed], shortfall, 1)

    def _candidates(self, highest: int) -> Array:
        if self.degrees is None:
            return np.arange(highest + 1)
        degrees = (
            np.asarray(self.degrees) if len(self.degrees) <= MAX_CV_DEGREE + 1 else np.empty(0)
        )
        is_list = degrees.ndim == 1 and degrees.size and degrees.dtype.kind in "iu"
        if not (is_list and degrees.min() >= 0 and degrees.max() <= MAX_CV_DEGREE):
            raise ValueError(
                f"degrees={self.degrees!r} must be a list of integers from 0 to the limit of "
                f"{MAX_CV_DEGREE}."
            )
        return degrees.astype(int)

    def _given_splits(
        self, X: Any, y: Any, groups: Any, params: dict[str, Any]
    ) -> list[tuple[Array, Array]] | None:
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

    def _folds(
        self, block: Block, x: Array, given: list[tuple[Array, Array]] | None, tests_edges: bool
    ) -> list[tuple[Array, Array]]:
        """Return the splits as positions among the block's rows."""
        if given is None:
            folds = edge_folds(x, self._terms()) if tests_edges else inner_folds(x)
            if not folds and np.ptp(x, axis=1).any():
                warn(
                    "X has too few distinct values to hold any out, so no degree was validated "
                    "and the one nearest to 1 is used. Give cv, or use ChebyshevExtrapolator."
                )
            return folds
        position = np.full(block.n_rows, -1)
        position[block.rows] = np.arange(block.y.shape[1])
        folds = []
        for number, split in enumerate(given):
            train, test = (found[found >= 0] for found in (position[rows] for rows in split))
            if not (len(train) and len(test)):
                raise ValueError(
                    f"Split {number} of cv has no usable row to {'test' if len(train) else 'fit'}:"
                    " all are missing or have no weight. Drop those rows, or leave cv=None."
                )
            folds.append((train, test))
        return folds


def _apply_scorer(
    model: Any, scorer: Any, X: Any, block: Block, fold: tuple[Array, Array], degrees: Array
) -> tuple[Array, dict[str, str]]:
    """Return the scores, NaN where the scorer failed, and what the user should be told."""
    train, test = (block.take(rows) for rows in fold)
    X_train, X_test = (take_rows(X, rows) for rows in fold)
    bars = 1.0 if test.bars is None else test.bars / test.bars.min()
    weight = (1.0 if test.weight is None else test.weight) / bars**2
    notes = {}

    def score(fitted: Any, y: Array) -> float:
        if np.ptp(weight):
            try:
                return scorer(fitted, X_test, y, sample_weight=weight)
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
                notes["weights"] = (
                    "The scorer takes no sample_weight, so its scores are unweighted."
                )
        return scorer(fitted, X_test, y)

    scores = np.full((len(degrees), len(block.y)), np.nan)
    for row, target in np.ndindex(scores.shape):
        with silenced():  # the final fit says what is worth saying
            fitted = clone(model).set_params(degree=int(degrees[row]))
            fitted.fit(X_train, train.y[target], train.weight, train.bars)
            try:
                scores[row, target] = score(fitted, test.y[target])
            except Exception as error:  # as in GridSearchCV
                notes["failure"] = f"The scorer raised {error!r}."
    return scores, notes
