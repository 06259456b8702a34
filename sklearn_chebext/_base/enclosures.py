"""The methods of the estimators that can certify: enclosures, and where a decay settles."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._estimate import Estimate
from .._input.axis import Axis
from .._input.columns import read_columns
from .._input.training import check_confidence
from .._queries.limit import find_limit
from .._queries.part import Part
from .._queries.uncertainty import Certified, uncrossed
from .._utils.arrays import EPS, Array, quiet
from .._utils.messages import ExtrapolationWarning, warn
from .._wrappers.maps import Rounding
from .extrapolator import ExtrapolatorMixin


class EnclosureMixin(ExtrapolatorMixin):
    """For an extrapolator that takes ``assume`` and a noise level."""

    def _with_rounding(self, of_x: Rounding, of_y: Rounding, X: Any) -> Self:
        """Return a copy whose certificates allow for the rounding of some transformers.

        X is what reaches the model now, if anything. Its type may differ from that at ``fit``.
        """
        precision = max(self._training_record.x_precision if self._training_record else 0, EPS)
        if X is not None:
            precision = max(precision, *(column.precision for column in read_columns(X)))
        parts = []
        most_moved = 0.0
        for part in self._parts:
            if isinstance(part.uncertainty, Certified):
                proof = part.uncertainty.proof
                moved = _moved_by(of_x, part.axes, precision, proof.x_rounding)
                proof = proof.with_rounding(moved, *map(np.max, of_y))
                part = replace(part, uncertainty=replace(part.uncertainty, proof=proof))
                most_moved = max(most_moved, moved)
            parts.append(part)

        # Two float types go through different maps. A point that is moved further than the samples
        # is not taken to be in order with them.
        return self._with(
            _parts=parts, _earlier_rounding=most_moved * (3 if precision > EPS else 1)
        )

    @quiet
    def predict_enclosure(self, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """Find the narrowest range that must hold the noise-free function.

        It lies inside ``predict`` ± ``predict_bound``, and need not be centred. It is certified
        exactly when ``certified_`` is true; otherwise it is the range of the estimated bound.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to enclose the function. Each point takes about 2 to 30 milliseconds.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that the range holds. Under decays and
            shapes alone, that is at all x at once. Otherwise it is at each point on its own.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the range. An end that nothing limits is infinite.
        """
        check_confidence(confidence)
        low, high = self._evaluate(X, lambda part, points: part.enclosure(points, confidence))
        return uncrossed(low, high)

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
        self._require_curve(".trusted_range")
        if not (isinstance(tolerance, Real) and tolerance > 0):
            raise ValueError(f"tolerance={tolerance!r} must be a positive number.")
        # Even an infinite tolerance does not admit an infinite bound.
        largest = min(float(tolerance), np.finfo(float).max)

        def trusted(part: Part) -> Array:
            low, high = part.uncertainty.trusted_range(part.predictor, part.axes[0], largest)
            if part.departures and part.departures[0] and low < high:
                low, high = part.departures[0].longest_clear(low, high, largest)
            if np.isnan(low):
                warn(f"The bound exceeds tolerance={tolerance} everywhere.", ExtrapolationWarning)
            return part.axes[0].interval(low, high)

        low, high = self._ask_each_target(trusted)
        return low, high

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
        check_confidence(confidence)
        return Estimate(*self._ask_each_target(lambda part: find_limit(part, confidence)))


def _moved_by(rounding: Rounding, axes: list[Axis], precision: float, own: float) -> float:
    """Return how far some transformers may have moved a sample, on the scale of [-1, 1]."""
    if not np.any(rounding.relative):
        return 0.0
    low, high = np.array([(axis.low, axis.high) for axis in axes], float).T
    size = np.maximum(np.abs(low), np.abs(high))
    half = np.where(low < high, high / 2 - low / 2, np.inf)

    # The fit's ``own`` allowance shows the float type too, even of a model that did not note it.
    precision = max(precision, own / np.max(size / half, initial=1))
    return float(precision * np.max((rounding.relative * size + rounding.absolute) / half))
