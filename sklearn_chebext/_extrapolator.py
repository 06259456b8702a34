"""The least-squares Chebyshev extrapolator."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from ._assumptions import Assumption, BandLimited, DampedModes
from ._base.calculus import CalculusMixin
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.polynomial import POLYNOMIAL_CONSTRAINTS
from ._base.stated import StatedParameters
from ._certify.contradictions import CONSISTENT
from ._input.axis import Axis, given_axes
from ._input.training import Block, place, place_on
from ._lstsq.samples import SMALL
from ._lstsq.solution import least_squares
from ._lstsq.stream import Stream
from ._polynomial.cut import cut_series, verdicts, without_refuted_premises
from ._polynomial.plan import Plan, Request, highest_allowed_degree, stream_size
from ._polynomial.sources import Source, add_chunk, fingerprints_of, on_common_bars
from ._utils.arrays import Array
from ._utils.chebyshev import MAX_DEGREE
from ._utils.messages import AssumptionWarning, Progress, warn
from ._utils.objects import requires
from ._utils.sklearn_private import Interval, StrOptions


def _check_domain(estimator: "ChebyshevExtrapolator") -> None:
    if estimator.domain is None:
        raise AttributeError(
            "partial_fit needs a domain, because it must scale every chunk alike before it has "
            f"seen them all. Use {type(estimator).__name__}(domain=(low, high)), with a range "
            "that holds all the X to come, or call fit on all rows."
        )


class ChebyshevExtrapolator(CalculusMixin, BaseExtrapolator):
    """Least-squares Chebyshev fit that extrapolates, and bounds its own error.

    By default the polynomial follows the samples, and a backtested ensemble goes on where they
    end. Name a ``degree``, or state ``rho``, ``Q`` and the noise, to get the polynomial everywhere.

    Several columns give an additive model, unless they may interact. Several targets each get
    what they would get alone. X may hold numbers, dates or durations.

    Parameters
    ----------
    degree : int, "auto" or "tightest", default="auto"
        "auto" is the paper's M* when ``rho``, ``noise_level`` and ``Q`` are all given, and
        is otherwise chosen from the data, for each column. "tightest" is the degree whose
        sharp bound just past the edge is least; it is often far better than M*.
    rho : float or "auto", default="auto"
        The function is analytic in the Bernstein ellipse ``rho`` around ``domain_``.
    noise_level : float or "auto", default="auto"
        The largest error of a sample, or the errors' standard deviation if ``noise`` is
        "gaussian". 0 means rounding only.
    Q : float or "auto", default="auto"
        In that ellipse, ``|f - c| <= Q`` for some constant c.
    noise : {"bounded", "gaussian"}, default="bounded"
        Bounded errors may be correlated in any way. Gaussian ones must be independent, and
        give a narrower bound that holds with a stated probability.
    domain : array-like of shape (2,) or (n_features, 2), default=None
        The interval that maps to [-1, 1], in X's units. It must hold the data. By default it
        spans the rows of positive weight.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether NaN, NA and NaT are errors or are left out. Masked cells always are left out.
    extrapolation : {"auto", "ensemble", "continue"}, default="auto"
        "continue" is the polynomial everywhere. "ensemble" is the polynomial where the samples
        support it, and an ensemble elsewhere, joined without a step; that curve obeys ``assume``.
        "auto" continues a named degree, an exact polynomial, and a fit whose constants were all
        stated and not refuted. Otherwise it is "ensemble".
    out_of_reach : {"warn", "raise", "nan", "ignore"}, default="warn"
        What a prediction or an interval does from ``reach_`` on. Where the ensemble predicts,
        "warn" warns only if the error may be as large as y's whole range.
    assume : assumption or list of them, default=None
        What you know of the function of one column, in your own units: :class:`ExponentialDecay`,
        :class:`PowerLawDecay`, :class:`Shape`, :class:`BandLimited` or :class:`DampedModes`. It
        stands in for ``rho`` and ``Q``. The last two also make ``degree="auto"`` mean "tightest".
    interaction_order : int, default=1
        The most columns in one term; ``degree`` is then the total degree. Above 1, f is taken
        to have no term in more columns, and ``|f - c| <= Q`` on the product of the ellipses.
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        ``fit`` names the rows that are far off a robust local trend. "drop" leaves them out of the
        prediction, and widens the ranges to cover them; that ends any certificate. "warn" fits
        them, and "keep" does not look. "auto" drops them unless a degree is named. Unless it is
        "keep", rows that an unset clock stamped are left out too.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,) or (n_targets, n_terms)
        The constant, then T1..TM of each column in turn, then any products, as in
        :class:`ChebyshevFeatures`; padded with zeros. They are those of the least-squares fit.
    degree_ : int or ndarray of shape (n_targets,)
        The degree used; with several columns, the highest.
    domain_ : ndarray of shape (n_features, 2)
        In X's units. It gains a leading axis if gaps give the targets different spans.
    rho_, Q_, noise_level_ : float or ndarray of shape (n_targets,)
        The constants as given, or as estimated if they were not given or were refuted.
    regime_ : {"oversampled", "undersampled"} or ndarray of shape (n_targets,)
        Oversampled means that the noise limits M*, and not the number of samples.
    reach_ : ndarray of shape (n_features, 2) or (n_targets, n_features, 2)
        Where the ellipse meets the axis, in X's units. From there on the polynomial need not
        converge, and its certified bound is ``inf``.
    certified_ : bool or ndarray of shape (n_targets,)
        True if the smoothness and the noise were both stated, and the data do not contradict
        them. The bound is then a theorem. Otherwise it is an estimate.
    outliers_ : ndarray of int, or a list with one for each target
        The numbers of the rows that were found to be outliers.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the fit's variation over the domain.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had any.

    See Also
    --------
    AutoExtrapolator : More accurate when nothing is known.
    ChebyshevForecaster : For long or rough time series.
    RationalExtrapolator : For curves with poles. Its bound is never certified.

    Notes
    -----
    The fit is linear in y, p(x) = w(x)·y. With e_n(x) its error on T_n, ::

        |f(x) - p(x)| <= 2Q sqrt(sum_n e_n(x)² / (rho^2n + rho^-2n)) + noise_level |w(x)|_1

    Data can refute the constants but never prove them: a certificate is as good as they are.

    References
    ----------
    L. Demanet and A. Townsend, "Stable extrapolation of analytic functions",
    arXiv:1605.09601.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import ChebyshevExtrapolator
    >>> X = np.linspace(-1, 1, 101)[:, None]
    >>> y = 1 / (1 + X[:, 0] ** 2)
    >>> model = ChebyshevExtrapolator("tightest", rho=2.3, Q=7.7, noise_level=1e-12).fit(X, y)
    >>> value, bound = model.predict([[1.05]], return_bound=True)
    >>> model.certified_, bool(abs(value[0] - 1 / (1 + 1.05**2)) <= bound[0] < 1e-5)
    (True, True)
    """

    _parameter_constraints = POLYNOMIAL_CONSTRAINTS | {
        "degree": [
            StrOptions({"auto", "tightest"}),
            Interval(Integral, 0, MAX_DEGREE, closed="both"),
        ]
    }

    def __init__(
        self,
        degree: int | str = "auto",
        *,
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
        self.degree = degree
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

    def _request(
        self,
        stated: StatedParameters,
        n_targets: int,
        axes: list[Axis],
        bar: float | None,
        n_rows: int = SMALL,
    ) -> Request:
        degree = (
            self.degree if isinstance(self.degree, str) else np.full(n_targets, int(self.degree))
        )
        highest = highest_allowed_degree(self._terms(), degree, n_rows)
        extrapolation = self._extrapolation(has_named_degree=self.degree != "auto")
        return stated.request(degree, highest, axes, bar, extrapolation)

    @fitting
    def fit(self, X: Any, y: Any, sample_weight: Any = None, y_error: Any = None) -> Self:
        """Fit the series, forgetting any earlier rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The sample points, in any order.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 counts a row twice.
        y_error : float or array-like of shape (n_samples,) or like y, default=None
            Error bars in y's units. They stand in for ``noise_level``, and weight the fit. They
            are limits if the noise is bounded and the fit certified, and else standard deviations.

        Returns
        -------
        self
            The fitted estimator.
        """
        stated = StatedParameters(self, y_error)
        blocks = stated.read(X, y, sample_weight, y_error)
        screen = self._screen(stated, blocks)
        progress = Progress(self, len(screen.rows))
        fitted = []
        sources = []
        for block in self._weighted(
            screen.sift(blocks), stated
        ):  # targets that lack the same rows are fitted together
            # Map the domain to [-1, 1], where f is analytic in a Bernstein ellipse.
            placed = place(block.columns, self.domain)
            samples = block.samples(placed, self._terms().order)

            # Choose the degree at which the series' tail, Q / rho^M, sinks to the noise. Whatever
            # the user left out is estimated from a pilot fit.
            n_targets, n_rows = block.y.shape
            request = self._request(stated, n_targets, placed.axes, block.largest_bar, n_rows)
            plan = Plan(samples, samples.totals, request)

            # Solve least squares in the Chebyshev basis, for all degrees at once.
            degree, depth = plan.system_size(samples)
            if self.domain is not None:  # leave space for rows that partial_fit may bring
                later_degree, later_depth = stream_size(samples.terms, request)
                degree = max(degree, later_degree)
                depth = max(depth, later_depth)
            solution = least_squares(samples, degree, depth)

            # Test the stated constants on the data. Then cut the series at the chosen degree,
            # and keep what its error bound needs.
            cuts = cut_series(solution, plan, verdicts(solution, plan))
            cuts = without_refuted_premises(cuts, solution, request)

            fitted += [(placed.axes, cut.among(block.targets)) for cut in cuts]
            if self.domain is not None:
                stream = Stream.start(solution, fingerprints_of(placed.x, block, request))
                sources.append(Source(block.targets, stream, block.largest_bar))
            progress.advance(len(block.targets))

        self._sources = sources
        self._stream_settings = self._settings(placed.axes, stated)
        self._outlier_policy = "drop" if screen.drops else "keep"
        self._store(fitted, stated, screen)
        if not isinstance(self.degree, str):
            self._warn_if_lowered(np.full(np.size(self.degree_), self.degree))
        elif not request.is_complete:
            self._warn_if_wide(blocks)
        return self

    @requires(_check_domain)
    @fitting
    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, y_error: Any = None) -> Self:
        """Add rows to those seen so far, in constant memory. Needs ``domain``.

        The coefficients use every row. Whatever is "auto" is chosen anew after each call,
        from at most 2048 rows picked by a hash of x, so the order of the chunks is immaterial.
        ``degree_`` stays below an int ``degree`` until the rows determine that degree.
        It does not look for outliers, but remembers any that ``fit`` dropped.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            More sample points, inside ``domain``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their samples.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 counts a row twice.
        y_error : float or array-like of shape (n_samples,) or like y, default=None
            Error bars in y's units. They stand in for ``noise_level``, and weight the fit. They
            are limits if the noise is bounded and the fit certified, and else standard deviations.

        Returns
        -------
        self
            The fitted estimator.
        """
        is_first = not self.__sklearn_is_fitted__()
        stated = StatedParameters(self, y_error)
        refused = [
            each for each in stated.assume if not isinstance(each, BandLimited | DampedModes)
        ]
        if refused:
            raise ValueError(
                f"partial_fit cannot assume {type(refused[0]).__name__}, which must be tested on "
                "all rows at once. Use fit."
            )
        blocks = stated.read(X, y, sample_weight, y_error, reset=is_first)
        if is_first:
            filled = [block for block in blocks if block.y.size]
            axes = given_axes(self.domain, filled[0].columns)
            self._sources = []
            self._stream_settings = self._settings(axes, stated)
            self._outlier_policy = "keep"
        else:
            axes = self._parts[0].axes
            self._check_same_stream(blocks, stated)
            if np.any(self.certified_) and not stated.can_certify_on(axes[0]):
                warn(
                    "The bound is no longer certified: this stream takes all months to be equally "
                    "long, but assume now counts elapsed time. Refit on all rows.",
                    AssumptionWarning,
                )

        # Add the rows to the streams. What was refuted stays so, until other constants are stated.
        verdict = np.full(sum(len(block.targets) for block in blocks), CONSISTENT)
        if not is_first and stated.summary == self._stated:
            verdict = self._in_order([part.predictor.model.verdict for part in self._parts]).copy()
        self._sources = [
            source for block in blocks for source in self._extend(stated, block, axes, verdict)
        ]

        # Fit each stream anew, by the steps of fit.
        fitted = []
        progress = Progress(self, len(verdict))
        for source in self._sources:
            targets = source.targets
            request = self._request(stated, len(targets), axes, source.bar)
            solution = source.stream.solution()
            plan = Plan(solution.samples, solution.totals, request)
            found = verdicts(solution, plan)
            # No later row undoes a contradiction, unless it rests on estimates that may change.
            if request.is_complete:
                found = np.where(verdict[targets] == CONSISTENT, found, verdict[targets])
            cuts = without_refuted_premises(cut_series(solution, plan, found), solution, request)
            fitted += [(axes, cut.among(targets)) for cut in cuts]
            progress.advance(len(targets))
        screen = self._screen(stated, blocks)
        if not is_first:  # the rows that fit left out are still left out
            screen.rows = [self.outliers_] if self._y_is_1d else self.outliers_
            screen.drops = self._outlier_policy == "drop"
            screen.is_reported = True
        self._store(fitted, stated, screen)
        return self

    def _settings(self, axes: list[Axis], stated: StatedParameters) -> tuple[Any, ...]:
        """Return what shapes a stream, and so must not change while it runs."""
        ends = [(axis.low, axis.high) for axis in axes]
        degree = self.degree if isinstance(self.degree, str) else int(self.degree)
        automatic = [given is None for given in (stated.rho, stated.Q, stated.noise_level)]
        order = self._terms().order
        return ends, degree, automatic, not stated.assume, order, not stated.has_bars

    def _check_same_stream(self, blocks: list[Block], stated: StatedParameters) -> None:
        n_targets = sum(len(block.targets) for block in blocks)
        if n_targets != np.size(self.degree_):
            raise ValueError(f"y has {n_targets} targets, but had {np.size(self.degree_)} before.")
        settings = self._stream_settings
        filled = [block for block in blocks if block.y.size]
        if filled:
            # A stream that began in calendar months goes on in them, whatever assume counts.
            pairs = zip(self._parts[0].axes, filled[0].columns, strict=True)
            columns = [axis.counted_alike(column) for axis, column in pairs]
            settings = self._settings(given_axes(self.domain, columns), stated)
        if not self._sources or settings != self._stream_settings:
            raise ValueError(
                'domain, degree, interaction_order, which constants are "auto", whether time '
                "counts in months, or whether y_error is given, changed since the last fit. Start "
                "again with fit, or on a clone."
            )

    def _extend(
        self, stated: StatedParameters, block: Block, axes: list[Axis], verdict: Array
    ) -> list[Source]:
        """Add a block's rows to its targets' streams, splitting those that it covers in part.

        Any contradiction that the rows hold on their own is written into ``verdict``.
        """
        shared = [source.of_targets(block.targets) for source in self._sources]
        earlier = [source for source in shared if source is not None]
        if not block.y.size:
            return earlier
        starts: list[tuple[Array, Stream | None, float | None]]
        starts = [(source.targets, source.stream, source.bar) for source in earlier]
        if not starts:
            starts = [(block.targets, None, block.largest_bar)]

        placed = place_on(axes, block.columns, self.domain)
        sources = []
        for targets, stream, bar in starts:
            rows = block.select(np.isin(block.targets, targets))
            if stream and bar and rows.bars is not None:
                stream, bar, rows = on_common_bars(stream, bar, rows)
            request = self._request(stated, len(targets), axes, bar)
            samples = rows.samples(placed, self._terms().order, bar)
            fingerprints = fingerprints_of(placed.x, rows, request)
            longer, found = add_chunk(stream, samples, fingerprints, request)
            verdict[targets] = np.where(verdict[targets] == CONSISTENT, found, verdict[targets])
            sources.append(Source(targets, longer, bar))
        return sources
