"""The extrapolator that needs to be told nothing."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from ._assumptions import Assumption
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.formula import FormulaMixin
from ._base.stated import StatedMixin
from ._certify.classes.shape import ShapeLimits
from ._ensemble.reference import Ensemble, fit_ensemble
from ._input.training import Block, place
from ._lstsq.samples import Samples, stated_deviation
from ._lstsq.target_rows import TargetRows, target_rows
from ._polynomial.cut import Cut, fit_polynomials
from ._polynomial.plan import Request
from ._predictors.constraints import fit_constraints
from ._predictors.ensemble import EnsemblePredictor
from ._predictors.protocol import NO_LIMITS
from ._queries.part import Part
from ._queries.uncertainty import choose_uncertainty
from ._report.page import by_target, heaviest
from ._screen.jumps import NO_JUMPS, Jumps, warn_of_jumps
from ._screen.policy import Screen
from ._utils.arrays import Array, quiet
from ._utils.messages import run_jobs, warn
from ._utils.sklearn_private import StrOptions

# With several columns the ensemble sees this many rows: more average more noise, and cost time.
_MOST_ROWS = 4096


class _Target(NamedTuple):
    """One target, ready for its ensemble. ``tested`` is the polynomial that tests the premises.

    ``jump_rows`` follow the jumps that were found, and ``aligned`` has those taken out of ``rows``.
    """

    number: int
    request: Request
    rows: TargetRows
    tested: Cut | None
    jump_rows: Array
    aligned: Jumps


class AutoExtrapolator(StatedMixin, FormulaMixin, BaseExtrapolator):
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

    _parameter_constraints = StatedMixin._parameter_constraints | {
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
        blocks = self._read(X, y, sample_weight, y_error)
        n_targets = sum(len(block.targets) for block in blocks)
        screen = Screen(self, n_targets, self._search, all_jumps=self.jumps != "keep")
        if self.n_features_in_ > 1 and (self.rho, self.Q) != ("auto", "auto"):
            warn(
                "rho and Q are not used with several columns, where a certificate must know which "
                "of them interact. State that with ChebyshevExtrapolator(interaction_order=...)."
            )
        targets = sorted(
            self._prepare(block.select(block.targets == number), screen)
            for block in screen.sift(blocks)
            for number in block.targets
        )

        # Fit the ensembles, which is nearly all of the work.
        jobs = [
            partial(fit_ensemble, target.rows, [axis.zero for axis in target.request.axes])
            for target in targets
        ]
        ensembles = run_jobs(self, jobs, "target")

        # Bend each to obey what was assumed, and certify it if that can be done.
        parts = []
        straying = []
        has_certified_jumps = False
        for target, ensemble, is_dropped in zip(targets, ensembles, screen.is_dropped, strict=True):
            number, request, rows, tested, jump_rows, aligned = target
            is_refuted = bool(tested and tested.is_refuted)
            if tested and is_refuted:
                self._note_refutation(tested)
            predictor = _bend(ensemble, request, rows, aligned, is_refuted)
            uncertainty = choose_uncertainty(predictor, tested, is_dropped)
            part = Part(request.axes, np.array([number]), predictor, uncertainty)
            parts.append(part.screened(screen, aligned))
            if uncertainty.is_certified:
                has_certified_jumps |= len(jump_rows) > 0
            elif predictor.constraints and predictor.constraints.misses(rows, ensemble.predict):
                straying.append(number)
        self._conclude(parts, screen)
        self._note_straying(straying)

        jumps = [target.jump_rows for target in targets]
        self.jumps_ = self._per_target(jumps)
        warn_of_jumps(jumps, self.jumps, has_certified_jumps)
        return self

    def _prepare(self, block: Block, screen: Screen) -> _Target:
        """Choose a lone target's rows for the ensemble, and test on all rows what was stated."""
        (number,) = block.targets.tolist()
        placed = place(block.columns)
        request = self._request(placed.axes, block.largest_bar)
        samples = block.samples(placed)
        found = screen.jumps(number, placed.axes)
        jump_rows = found.first_rows(placed.x[0], np.arange(block.n_rows)[block.rows])

        # A certificate is about the rows as given, so they stay as they are if it holds.
        tested = _test_premises(samples, request, block.targets) if request.can_certify else None
        is_certified = tested and not (tested.is_refuted or screen.is_dropped[number])
        aligned = found if self.jumps == "align" and not is_certified else NO_JUMPS
        if aligned:
            samples = replace(block, y=block.y + aligned.still_to_come(placed.x[0])).samples(placed)
        tested = tested or _test_premises(samples, request, block.targets)

        floor = samples.totals.least_noise(request.noise, request.gaussian)
        (rows,) = target_rows(samples, floor, most=_MOST_ROWS)
        return _Target(number, request, rows, tested, jump_rows, aligned)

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


def _test_premises(samples: Samples, request: Request, target: Array) -> Cut | None:
    """Fit the polynomial that tests what was stated of one column, and may certify it."""
    if not request.can_be_contradicted or len(samples.x) > 1:
        return None
    if request.is_complete:
        request = replace(request, degree="tightest")
    return fit_polynomials(samples, request, target)[0]


def _bend(
    ensemble: Ensemble, request: Request, rows: TargetRows, aligned: Jumps, is_refuted: bool
) -> EnsemblePredictor:
    """Make an ensemble obey the assumptions, unless they were refuted."""
    assumptions = list(request.assumptions)
    predictor = EnsemblePredictor(ensemble, None, request.noise, request.gaussian, aligned or None)
    if not assumptions:
        return predictor
    if is_refuted:
        return replace(predictor, is_refuted=True)

    # Limits on the values are about y as it was given. Widen them by how far rows were shifted.
    limits = None
    if aligned:
        shifts = aligned.still_to_come(np.append(aligned.starts, aligned.ends))
        limits = NO_LIMITS
        for k, each in enumerate(assumptions):
            if isinstance(each, ShapeLimits):
                limits = np.clip(limits, *each.table[0])
                table = each.table.copy()
                table[0] += shifts.min(), shifts.max()
                assumptions[k] = ShapeLimits(table)
    constraints = fit_constraints(assumptions, rows, ensemble.predict)
    return replace(predictor, bend=constraints, stated_limits=limits)


def _name_member(candidates: dict[str, Array], row: int) -> str:
    """Name a member by its kind, and by any logarithmic axes."""
    kind = str(candidates["kind"][row])
    axes = " and ".join(f"log {axis}" for axis in "xy" if candidates[f"log_{axis}"][row])
    return ("polynomial" if kind.startswith("degree") else kind) + (axes and f" on {axes}")


def _tabulate(ensemble: Ensemble) -> dict[str, Array]:
    names = "side", "kind", "n_rows", "log_x", "log_y", "backtest_error", "weight"
    columns = map(np.array, zip(*ensemble.describe(), strict=True))
    return dict(zip(names, columns, strict=True))
