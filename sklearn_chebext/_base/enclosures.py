"""What the estimators that can certify share: enclosures, and the questions that they answer."""

from abc import abstractmethod
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._assumptions import check_positive
from .._estimate import Estimate, check_level, read_until
from .._polynomial.model import PolynomialModel
from .._uncertainty.crossing import Questions
from .._utils.arrays import Array, quiet
from .._utils.messages import ExtrapolationWarning, warn
from .._validation.axis import stack_exactly
from .._validation.training import Points, check_confidence, require_one_column
from .extrapolator import BaseExtrapolator, Part, uncrossed
from .stated import STATED_CONSTRAINTS


class BaseCertified(BaseExtrapolator):
    """An extrapolator that takes ``assume`` and a noise level."""

    _parameter_constraints = BaseExtrapolator._parameter_constraints | STATED_CONSTRAINTS
    certified_: Any

    @abstractmethod
    def _one_target(self, part: Part, position: int) -> Questions:
        """Return what answers for one target of one column."""

    def _check_points(self, model: Any, points: Points, absent: Array | None) -> None:
        values = points.columns[0].values
        check_positive(model.assumptions, values if absent is None else values[~absent], "X")

    @quiet
    def predict_enclosure(self, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """Find the narrowest range that must hold the noise-free function.

        It lies inside ``predict`` ± ``predict_bound``, and need not be centred. It is certified
        exactly when ``certified_`` is true; otherwise it is the range of the estimated bound.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to enclose the function. Each point takes about 20 milliseconds.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that the range holds. Under decays and
            shapes alone, that is at all x at once. Otherwise it is at each point on its own.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the range. An end that nothing limits is infinite.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        self._require_rows()
        low, high = self._evaluate(X, lambda model, points: model.enclosure(points, confidence))
        return uncrossed(low, high)

    def _require_rows(self) -> None:
        model = self._parts[0].model
        if (
            isinstance(model, PolynomialModel)
            and np.any(self.certified_)
            and not (model.rows or model.classes)
        ):
            raise ValueError(
                "This model was saved without the rows that an enclosure needs. Refit it."
            )

    @quiet
    def trusted_range(self, tolerance: float) -> tuple[Any, Any]:
        """Find the longest interval on which ``predict_bound`` is at most ``tolerance``.

        If ``certified_`` is true, the error is within the tolerance on all of it, between the
        samples too. For ``AutoExtrapolator``, a decay or a shape, the search ends ten spans past
        each edge. It takes a few seconds if certified, and may stop short where the bound stays
        near the tolerance.

        Parameters
        ----------
        tolerance : float
            The largest acceptable error, in y's units.

        Returns
        -------
        low, high : scalar or ndarray of shape (n_targets,)
            In X's units. NaN or NaT, with a warning, if the bound is nowhere so small.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".trusted_range")
        if not (isinstance(tolerance, Real) and tolerance > 0):
            raise ValueError(f"tolerance={tolerance!r} must be a positive number.")

        def trusted(part: Part, position: int) -> Array:
            largest = min(float(tolerance), np.finfo(float).max)
            low, high = part.model.select(position).trusted_range(part.axes[0], largest)
            if np.isnan(low):
                warn(f"The bound exceeds tolerance={tolerance} everywhere.", ExtrapolationWarning)
            return part.axes[0].interval(low, high)

        low, high = self._per_target_row(self._by_target(trusted))
        return low, high

    def _per_target_row(self, rows: list[Array]) -> Array:
        return rows[0] if self._y_is_1d else stack_exactly(rows).T

    @quiet
    def crossing(self, level: Any, *, until: Any = None, confidence: float = 0.9) -> Estimate:
        """Find the first x past the right edge at which the curve equals ``level``.

        If ``certified_`` is true, the range is a theorem: the function does not reach the level
        before ``low``, and has reached it by ``high``. Otherwise the range is an estimate.

        Parameters
        ----------
        level : float or array-like of shape (n_targets,)
            In y's units. The curve may reach it from either side.
        until : scalar, default=None
            How far to look, in X's units; by default ten times the samples' span. One that is
            left of the samples looks left.
        confidence : float, default=0.9
            The chance that the range holds the crossing. If the model is certified, it matters
            only with Gaussian noise.

        Returns
        -------
        Estimate
            ``(value, low, high)`` in X's units, each a scalar or of shape (n_targets,). What is
            not reached by ``until`` is infinite, or NaT for dates. If the level is ruled out that
            far, ``low`` is ``until``.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".crossing")
        check_confidence(confidence)
        self._require_rows()
        levels = check_level(level, np.size(self.certified_))
        end = read_until(until, self._parts[0].axes[0].kind)

        def answer(part: Part, position: int) -> Array:
            return self._one_target(part, position).crossing(
                levels[part.targets[position]], end, confidence
            )

        return Estimate(*self._per_target_row(self._by_target(answer)))

    @quiet
    def limit(self, *, confidence: float = 0.9) -> Estimate:
        """Find where a decay settles. It needs an ``ExponentialDecay`` or a ``PowerLawDecay``.

        The range is a theorem if ``certified_`` is true, and else rests on the estimated noise. One
        end is infinite, unless ``longest_time``, ``least_power`` or a ``Shape``'s values close it.

        Parameters
        ----------
        confidence : float, default=0.9
            With Gaussian or estimated noise, the chance that the range holds the limit.

        Returns
        -------
        Estimate
            ``(value, low, high)`` in y's units, each a float or of shape (n_targets,).
        """
        check_is_fitted(self)
        check_confidence(confidence)
        rows = self._by_target(
            lambda part, position: self._one_target(part, position).limit(confidence)
        )
        return Estimate(*self._per_target_row(rows))
