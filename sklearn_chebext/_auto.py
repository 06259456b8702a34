"""The extrapolator that needs to be told nothing."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from ._assumptions import Assumption
from ._base.enclosures import EnclosureMixin
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.formula import FormulaMixin
from ._base.stated import STATED_CONSTRAINTS, StatedParameters
from ._base.summary import SummaryMixin
from ._certify.classes.feasible_set import ScaledAssumption
from ._certify.classes.shape import ShapeLimits
from ._ensemble.reference import Ensemble, fit_ensemble
from ._input.axis import Axis
from ._input.training import Block, place
from ._lstsq.samples import Samples, stated_deviation
from ._lstsq.target_rows import TargetRows, target_rows
from ._polynomial.cut import Cut, fit_polynomials
from ._polynomial.plan import MAX_TERMS, Request, check_columns
from ._predictors.constraints import fit_constraints
from ._predictors.ensemble import EnsemblePredictor
from ._queries.part import Part
from ._queries.uncertainty import choose_uncertainty
from ._report.facts import by_target, heaviest
from ._screen.jumps import NO_JUMPS, Jumps, warn_of_jumps
from ._screen.policy import Screen
from ._utils.arrays import Array, quiet
from ._utils.chebyshev import MAX_DEGREE
from ._utils.messages import run_jobs, warn
from ._utils.sklearn_private import StrOptions

# With several columns the ensemble sees this many rows: more average more noise, and cost time.
_MOST_ROWS = 4096


class _Target(NamedTuple):
    """One target, ready for its ensemble. ``tested`` is the polynomial that tests the premises.

    ``jump_rows`` follow the jumps that were found, and ``aligned`` has those taken out of ``rows``.
    """

    number: int
    axes: list[Axis]
    request: Request
    rows: TargetRows
    tested: Cut | None
    jump_rows: Array
    aligned: Jumps


class AutoExtrapolator(EnclosureMixin, FormulaMixin, SummaryMixin, BaseExtrapolator):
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
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        ``fit`` names the rows that are far off a robust local trend. "drop" leaves them out of the
        prediction, and widens the ranges to cover them; that ends any certificate. "warn" fits
        them, and "keep" does not look. "auto" drops them. Unless it is "keep", rows that an unset
        clock stamped are left out too.
    jumps : {"align", "warn", "keep"}, default="align"
        A jump is a sudden, lasting shift of level, such as a cleanup or a recharge, or a pause in
        a steady rise. "align" names it in a warning, and shifts the earlier rows to meet the
        latest, so that all inform the trend; among the samples the prediction still follows them.
        "warn" only names it, and "keep" does not look. Jumps that recur regularly are left alone.
        One column only. A certified fit never aligns. In others, ``assume`` holds between jumps.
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
    jumps_ : ndarray of int, or a list with one for each target
        The number of the first row after each jump.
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

    _parameter_constraints = {
        **BaseExtrapolator._parameter_constraints,
        **STATED_CONSTRAINTS,
        "jumps": [StrOptions({"align", "warn", "keep"})],
        "n_jobs": [Integral, None],
    }

    def __init__(
        self,
        *,
        rho: float | str = "auto",
        Q: float | str = "auto",
        assume: Assumption | list[Assumption] | None = None,
        noise_level: float | str = "auto",
        noise: str = "bounded",
        outliers: str = "auto",
        jumps: str = "align",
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
        self.jumps = jumps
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
        n_targets = sum(len(block.targets) for block in blocks)
        screen = Screen(self, n_targets, stated.search, all_jumps=self.jumps != "keep")
        if self.n_features_in_ > 1 and (self.rho, self.Q) != ("auto", "auto"):
            warn(
                "rho and Q are not used with several columns, where a certificate must know which "
                "of them interact. State that with ChebyshevExtrapolator(interaction_order=...)."
            )
        targets = []
        for block in screen.sift(blocks):
            targets += self._prepare(block, stated, screen)
        targets.sort(key=lambda target: target.number)

        # Fit the ensembles, which is nearly all of the work.
        jobs = [
            partial(fit_ensemble, target.rows, [axis.zero for axis in target.axes])
            for target in targets
        ]
        ensembles = run_jobs(self, jobs, "target")

        # Bend each to obey what was assumed, and certify it if that can be done.
        is_dropped = screen.is_dropped
        parts = [
            _finish(target, ensemble, is_dropped[target.number]).screened(screen, target.aligned)
            for target, ensemble in zip(targets, ensembles, strict=True)
        ]
        self._set_parts(parts)
        tests = [target.tested for target in targets if target.tested]
        statement = stated.tested_by(tests)
        self._report(screen, statement.contradiction(len(targets)))
        self._report_jumps(targets)
        self._statement = stated.with_straying(statement, self._straying(targets), len(targets))
        return self

    def _prepare(self, block: Block, stated: StatedParameters, screen: Screen) -> list[_Target]:
        """Choose each target's rows for the ensemble, and test on all rows what was stated."""
        placed = place(block.columns)
        highest = min(MAX_DEGREE, MAX_TERMS // len(placed.axes))
        request = stated.request("tightest", highest, placed.axes, block.largest_bar)
        targets = []
        for position, number in enumerate(block.targets.tolist()):
            single = block.select(np.array([position]))
            samples = single.samples(placed)
            found = screen.jumps(number, placed.axes)
            jump_rows = found.first_rows(placed.x[0], np.arange(block.n_rows)[block.rows])

            # A certificate is about the rows as given, so they stay as they are if it holds.
            tested = _test_premises(samples, request, number) if request.can_certify else None
            is_certified = tested and not (tested.is_refuted or screen.is_dropped[number])
            aligned = found if self.jumps == "align" and not is_certified else NO_JUMPS
            if aligned:
                y = single.y + aligned.still_to_come(placed.x[0])
                samples = replace(single, y=y).samples(placed)
            if not request.can_certify:
                tested = _test_premises(samples, request, number)

            floor = samples.totals.least_noise(request.noise, request.gaussian)
            (rows,) = target_rows(samples, floor, most=_MOST_ROWS)
            targets.append(_Target(number, placed.axes, request, rows, tested, jump_rows, aligned))
        return targets

    def _report_jumps(self, targets: list[_Target]) -> None:
        rows = [target.jump_rows for target in targets]
        self.jumps_ = self._per_target(rows)
        is_certified = any(
            len(target.jump_rows) and part.uncertainty.is_certified
            for target, part in zip(targets, self._parts, strict=True)
        )
        warn_of_jumps(rows, self.jumps, is_certified)

    def _straying(self, targets: list[_Target]) -> list[int]:
        straying = []
        for target, part in zip(targets, self._parts, strict=True):
            constraints = part.predictor.constraints
            if constraints is None or part.uncertainty.is_certified:
                continue
            if constraints.misses(target.rows, part.predictor.ensemble.predict):
                straying.append(target.number)
        return straying

    def _describe_fit(self) -> str:
        kinds = []
        weights = []
        for table in by_target(self.candidates_):
            rows = np.flatnonzero(np.isin(table["side"], ["right", "all"]))
            kinds += [_name_member(table, row) for row in rows.tolist()]
            weights += table["weight"][rows].tolist()
        text = "an ensemble of small models"
        if any(part.predictor.constraints for part in self._parts):
            text += ", bent to obey what was assumed"
        return f"{text}; past the edge the heaviest are {heaviest(kinds, np.array(weights))}"

    def _noise_deviation(self, part: Part, position: int) -> float:
        level = part.predictor.noise_level(len(part.axes))
        return float(stated_deviation(level, part.predictor.gaussian))

    def _obstacle_to_certificate(self) -> str:
        if self.n_features_in_ == 1:
            return ""
        return "With several columns, only ChebyshevExtrapolator can certify."

    @property
    def candidates_(self) -> Any:
        """The members of each target's ensemble. The first use fits the left edge."""
        tables = self._by_target(lambda part, _: quiet(_tabulate)(part.predictor.ensemble))
        return self._per_target(tables)

    @property
    def noise_level_(self) -> Any:
        """The noise level, as given or as estimated."""
        levels = self._by_target(lambda part, _: part.predictor.noise_level(len(part.axes)))
        return self._per_target(np.array(levels))


def _test_premises(samples: Samples, request: Request, target: int) -> Cut | None:
    """Fit the polynomial that tests what was stated of one column, and may certify it."""
    if not request.can_be_contradicted or len(samples.x) > 1:
        return None
    if not request.is_complete:
        request = replace(request, degree="auto")
    (cut,), _ = fit_polynomials(samples, request)
    return cut.among(np.array([target]))


def _finish(target: _Target, ensemble: Ensemble, has_dropped_rows: bool) -> Part:
    request = target.request
    is_refuted = target.tested is not None and target.tested.is_refuted
    constraints = None
    stated_limits = None
    if request.assumptions and not is_refuted:
        assumptions = request.assumptions
        if target.aligned:
            assumptions, stated_limits = _for_aligned_rows(assumptions, target.aligned)
        constraints = fit_constraints(assumptions, target.rows, ensemble.predict)
    predictor = EnsemblePredictor(
        ensemble,
        constraints,
        request.noise,
        request.gaussian,
        target.aligned or None,
        stated_limits,
        is_refuted=bool(request.assumptions) and is_refuted,
    )
    uncertainty = choose_uncertainty(predictor, target.tested, has_dropped_rows)
    return Part(target.axes, np.array([target.number]), predictor, uncertainty)


def _for_aligned_rows(
    assumptions: list[ScaledAssumption], jumps: Jumps
) -> tuple[list[ScaledAssumption], Array]:
    """Widen any limits on the values by how far rows were shifted. Also return them as stated."""
    shifts = jumps.still_to_come(np.append(jumps.starts, jumps.ends))
    widened: list[ScaledAssumption] = []
    low = -np.inf
    high = np.inf
    for each in assumptions:
        if isinstance(each, ShapeLimits):
            low = max(low, each.table[0, 0])
            high = min(high, each.table[0, 1])
            table = each.table.copy()
            table[0] += shifts.min(), shifts.max()
            each = ShapeLimits(table)
        widened.append(each)
    return widened, np.array([low, high])


def _name_member(candidates: dict[str, Array], row: int) -> str:
    """Name a member by its kind, and by any logarithmic axes."""
    axes = {
        (True, True): " on log-log axes",
        (True, False): " on log x",
        (False, True): " on log y",
    }
    logs = bool(candidates["log_x"][row]), bool(candidates["log_y"][row])
    kind = str(candidates["kind"][row])
    return ("polynomial" if kind.startswith("degree") else kind) + axes.get(logs, "")


def _tabulate(ensemble: Ensemble) -> dict[str, Array]:
    names = "side", "kind", "n_rows", "log_x", "log_y", "backtest_error", "weight"
    columns = zip(*ensemble.describe(), strict=True)
    return {name: np.array(column) for name, column in zip(names, columns, strict=True)}
