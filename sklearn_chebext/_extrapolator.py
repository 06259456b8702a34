"""The least-squares Chebyshev extrapolator."""

from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from ._assumptions import Assumption, BandLimited, DampedModes
from ._base.calculus import CalculusMixin
from ._base.estimator import fitting
from ._base.extrapolator import BaseExtrapolator
from ._base.stated import CONSTANTS
from ._certify.contradictions import CONSISTENT
from ._input.axis import Axis, given_axes
from ._input.training import Block, Placement, place_on
from ._lstsq.samples import SMALL
from ._lstsq.solution import least_squares
from ._polynomial.cut import Cut, cut_series
from ._polynomial.plan import Plan, Request, check_size, stream_size
from ._polynomial.sources import Source, add_chunk
from ._screen.policy import Screen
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

    _parameter_constraints = CalculusMixin._parameter_constraints | {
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
        blocks = self._read(X, y, sample_weight, y_error)
        self._sources: list[Source] = []
        screen = self._fit_blocks(blocks, self._fit_block)
        self._stream_settings = self._settings(self._parts[0].axes)
        self._outlier_policy = "drop" if screen.drops else "keep"
        self._warn_of_degree(blocks, self.degree)
        return self

    def _fit_block(self, placed: Placement, block: Block, request: Request) -> list[Cut]:
        """Fit targets that lack the same rows, on a domain that is mapped to [-1, 1]."""
        check_size(request, block.n_rows)
        samples = block.samples(placed, request.terms.order)

        # Choose the degree at which the series' tail, Q / rho^M, sinks to the noise. Whatever the
        # user left out is estimated from a pilot fit.
        plan = Plan(samples, samples.totals, request)

        # Solve least squares in the Chebyshev basis, for all degrees at once. With a domain, leave
        # space for the rows that partial_fit may bring, unless this is a refit.
        if self.domain is None or request.verdict != CONSISTENT:
            solution = least_squares(samples, *plan.system_size())
        else:
            solution = least_squares(samples, *map(max, plan.system_size(), stream_size(request)))
            self._sources.append(Source.start(solution, placed.x, block, request))

        # Test the stated constants on the data. Then cut the series at the chosen degree, and keep
        # what its error bound needs.
        return cut_series(solution, plan, block.targets)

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
        earlier = None if is_first else self._statement
        blocks = self._read(X, y, sample_weight, y_error, reset=is_first)
        for each in self._statement.assume:
            if not isinstance(each, BandLimited | DampedModes):
                raise ValueError(
                    f"partial_fit cannot assume {type(each).__name__}, which must be tested on "
                    "all rows at once. Use fit."
                )
        n_targets = sum(len(block.targets) for block in blocks)
        screen = Screen(self, n_targets)
        verdicts = np.full(n_targets, CONSISTENT)
        if earlier is None:
            axes = given_axes(self.domain, blocks[0].columns)
            self._sources = []
            self._stream_settings = self._settings(axes)
            self._outlier_policy = "keep"
        else:
            axes = self._parts[0].axes
            self._check_same_stream(blocks, n_targets)
            # The rows that fit left out are still left out.
            screen.rows = [self.outliers_] if self._y_is_1d else self.outliers_
            screen.drops = self._outlier_policy == "drop"
            screen.is_reported = True
            # What was refuted stays so, until other constants are stated.
            if self._statement.repeats(earlier):
                verdicts[:] = self._by_target(lambda part, k: part.predictor.model.verdict[k])
        self._sources = [each for block in blocks for each in self._extend(block, axes, verdicts)]

        # Fit each stream anew.
        cuts: list[Cut] = []
        progress = Progress(self, n_targets)
        for source in self._sources:
            request = self._request(axes, source.bar)
            # No later row undoes a contradiction, unless it rests on estimates that may change.
            if request.is_complete:
                request = replace(request, verdict=verdicts[source.targets])
            cuts += self._fit_or_refit(Source.fit, source, request)
            progress.advance(len(source.targets))
        self._store(cuts, screen)
        return self

    def _settings(self, axes: list[Axis]) -> tuple[Any, ...]:
        """Return what shapes a stream, and so must not change while it runs."""
        ends = [(axis.low, axis.high) for axis in axes]
        automatic = [getattr(self, name) == "auto" for name in CONSTANTS]
        order = min(self.interaction_order, len(axes))
        return ends, self.degree, automatic, not self.assume, order, not self._has_bars

    def _check_same_stream(self, blocks: list[Block], n_targets: int) -> None:
        if n_targets != np.size(self.degree_):
            raise ValueError(f"y has {n_targets} targets, but had {np.size(self.degree_)} before.")
        axes = self._parts[0].axes
        # A stream that began in calendar months goes on in them, whatever assume counts.
        settings = [
            self._settings(
                given_axes(self.domain, list(map(Axis.counted_alike, axes, each.columns)))
            )
            for each in blocks
            if each.y.size
        ]
        if not self._sources or any(each != self._stream_settings for each in settings):
            raise ValueError(
                'domain, degree, interaction_order, which constants are "auto", whether time '
                "counts in months, or whether y_error is given, changed since the last fit. Start "
                "again with fit, or on a clone."
            )
        if np.any(self.certified_) and not self._statement.counts_time_as(axes[0]):
            warn(
                "The bound is no longer certified: this stream takes all months to be equally "
                "long, but assume now counts elapsed time. Refit on all rows.",
                AssumptionWarning,
            )

    def _extend(self, block: Block, axes: list[Axis], verdicts: Array) -> list[Source]:
        """Add a block's rows to its targets' streams, splitting those that it covers in part.

        Any contradiction that the rows hold on their own is written into ``verdicts``.
        """
        shared = [(each, np.isin(each.targets, block.targets)) for each in self._sources]
        earlier: list[Any] = [each.select(is_in) for each, is_in in shared if is_in.any()]
        if not block.y.size:
            return earlier
        placed = place_on(axes, block.columns, self.domain)
        request = self._request(axes, block.largest_bar)
        check_size(request, SMALL)
        sources = []
        for source in earlier or [None]:
            rows = block.select(np.isin(block.targets, source.targets)) if source else block
            longer, found = add_chunk(source, rows, placed, request)
            known = verdicts[rows.targets]
            verdicts[rows.targets] = np.where(known == CONSISTENT, found, known)
            sources.append(longer)
        return sources
