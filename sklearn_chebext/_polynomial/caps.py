"""Give each column of a table a degree of its own: a *cap*, below the fit's total degree.

One degree suits few tables. A rough column asks for a high one, which a column with a few uneven
levels cannot bear.
"""

import numpy as np

from .._lstsq.solution import restrict
from .._utils.arrays import Array
from .degree import PilotFit
from .interactions import CAPPED_R2_TOLERANCE, choose_by_backtest
from .levels import supported_degrees
from .misfit import last_stable_degree, leave_one_out_squares


def degrees_by_column(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """Return each target's total degree, and its cap on each column, or None for no caps."""
    degrees = pilot.degree.copy()
    caps_by_target: list[Array | None] = [None] * len(degrees)
    is_open = ~pilot.spectrum.is_polynomial  # an exact polynomial keeps all its terms

    # With interactions, a backtest chooses the degrees, if it finds a fit that follows the samples.
    if pilot.samples.terms.order > 1:
        for target, (degree, caps) in choose_by_backtest(pilot, np.flatnonzero(is_open)).items():
            if not underfits(pilot, target, degree, caps):
                degrees[target] = degree
                caps_by_target[target] = caps
                is_open[target] = False

    # The other targets keep the pilot's degree, in each column as far as its levels support it.
    for degree in np.unique(degrees[is_open]).tolist():
        targets = np.flatnonzero(is_open & (degrees == degree))
        supported = supported_degrees(pilot, degree, targets)
        for target, caps in zip(targets.tolist(), supported, strict=True):
            if caps.min() < degree:
                # The highest term that is left multiplies the columns with the highest caps.
                highest_term = np.sort(caps)[-pilot.samples.terms.order :].sum()
                degrees[target] = min(degree, highest_term)
                caps_by_target[target] = caps
    return degrees, caps_by_target


def underfits(pilot: PilotFit, target: int, degree: int, caps: Array) -> bool:
    """Whether the capped fit's leave-one-out R² is clearly below the best uncapped fit's."""
    samples = pilot.samples
    targets = np.array([target])
    capped = restrict(pilot.basis, degree, caps)
    stable = last_stable_degree(pilot.basis, samples)
    least_squares = leave_one_out_squares(pilot.basis, samples, targets, stable).min()
    capped_squares = leave_one_out_squares(capped, samples, targets, capped.degree)[-1, 0]
    return bool(capped_squares > least_squares + CAPPED_R2_TOLERANCE * pilot.basis.rss[0, target])
