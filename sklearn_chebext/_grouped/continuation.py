"""What pooling adds past one edge of a curve, as tables that a saved model keeps."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .outline import TINY, Band, Outline, extend, widen

DOF = 4
"""Confidences other than 90% take the tails of Student's t with these degrees of freedom."""
# An estimator's own interval is unreliable on n rows, by a factor of exp(_FEW_ROWS / (n - 2)).
_FEW_ROWS = 4
# If the own guess differs from the pooled one, its error is taken as this multiple of the gap.
_GAPS = 4
# A curve is of its family up to the first unlikeness, and not from the second on.
_UNLIKE = (2.5, 6)


@dataclass(frozen=True)
class Continuation:
    """Each table has a column for each of the ``distances`` past the ``edge``.

    The prediction is ``pooled``, but for an ``own_share`` of the curve's own estimator.
    ``half_widths`` are those of the 90% interval, below and above.
    """

    side: int
    edge: float
    distances: Array
    pooled: Array
    own_share: Array
    half_widths: Array

    def centre(self, distances: Array, own: Array) -> Array:
        """Blend in the own estimator's predictions, where it has any."""
        pooled = extend(distances, self.distances, self.pooled)
        share = np.interp(distances, self.distances, self.own_share)
        return np.where(np.isfinite(own), pooled + share * (own - pooled), pooled)

    def spread(self, distances: Array, confidence: float) -> Array:
        """Return the half-widths below and above, as (2, point)."""
        return widen(distances, self.distances, self.half_widths) * relative_width(confidence)


def relative_width(confidence: float) -> float:
    """Return an interval's width over that at 90%."""
    return special.stdtrit(DOF, (1 + confidence) / 2) / special.stdtrit(DOF, 0.95)


def combine(target: Outline, bands: list[Band], side: int) -> Continuation:
    """Average the donors' forecasts, and then that average and the target's own.

    Each has the inverse of its variance as its weight. The donors' forecasts were tested and the
    own one was not, so a gap between them counts as an error of the own one. But a curve whose past
    is unlike its family's follows its own forecast.
    """
    # Tabulate each centre and its two half-widths, (3, distance), at the same distances.
    distances = np.unique(np.concatenate([band.distances for band in (target.own, *bands)]))
    own = target.own.at(distances)
    tables = np.array([band.at(distances) for band in bands])
    # Every band leaves the edge where the own estimator does.
    tables[:, 0, 0] = np.nan_to_num(own[0, 0], nan=target.y[-1])
    n_rows = len(target.x)
    is_answered = np.isfinite(own).all(axis=0) & (n_rows > 2)
    own[:, ~is_answered] = 0
    # None is narrower than the noise, which outlines have averaged away. Few rows overstate it, so
    # they take the donors' error one step ahead.
    noise = own[1:, 0].mean() if n_rows > _FEW_ROWS else bands[0].table[1, 1]
    tables[:, 1:] = np.maximum(tables[:, 1:], noise + 1e-12 * np.abs(target.y).max() + TINY)

    weights = special.softmax(-2 * np.log(tables[:, 1:].mean(axis=1)), axis=0)
    pooled = np.sum(weights[:, None] * tables, axis=0)
    scatter = np.sum(weights * np.abs(tables[:, 0] - pooled[0]), axis=0)

    gap = np.abs(own[0] - pooled[0])
    own_width = np.hypot(own[1:].mean(axis=0) * np.exp(_FEW_ROWS / max(n_rows - 2, 1)), _GAPS * gap)
    if_alike = 1 / (1 + (own_width / pooled[1:].mean(axis=0)) ** 2)
    unlike = np.interp(max(band.unlikeness for band in bands), _UNLIKE, [0, 1])
    share = is_answered * (unlike + (1 - unlike) * if_alike)

    # The interval widens by the forecasts' disagreement.
    disagreement = (1 - share) * np.hypot(scatter, 2 * share * gap)
    half_widths = np.hypot(share * own[1:] + (1 - share) * pooled[1:], 2 * disagreement)
    return Continuation(side, side * float(target.x[-1]), distances, pooled[0], share, half_widths)
