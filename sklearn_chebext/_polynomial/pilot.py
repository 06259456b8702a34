"""A generous fit to a few rows, from which the degree and the constants are estimated."""

from dataclasses import dataclass

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis, fit_all_degrees
from .._lstsq.subsample import compress
from .._utils.chebyshev import Terms
from .spectrum import HIGHEST_DEGREE, Spectrum, read_spectrum

MOST_TERMS = 400
"""More terms allow higher degrees on many columns, at a cubic cost."""

# Enough to see the noise beyond a given degree; more cost time on several columns.
_DEGREES_PAST_GIVEN = 3


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    ``compressed`` holds the samples as they are on the domain, and ``samples`` the same with
    their span mapped to [-1, 1].
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum


def highest_degree(terms: Terms, n_points: int) -> int:
    """Return the highest degree that is worth trying."""
    stable = min(HIGHEST_DEGREE, int(3 * np.sqrt(n_points / terms.n_columns)))
    determined = terms.highest_degree(n_points)
    affordable = max(terms.highest_degree(MOST_TERMS + 1), 1)
    return min(stable, determined, affordable)


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, or on several columns only a little past a ``given`` degree."""
    compressed = compress(samples)
    samples = compressed.on_unit_span()
    top = highest_degree(samples.terms, samples.totals.n_points)
    if given is not None and len(samples.x) > 1:
        top = min(top, given + _DEGREES_PAST_GIVEN)
    basis = fit_all_degrees(samples, samples.terms, top, samples.pure_error)
    return PilotFit(compressed, samples, basis, read_spectrum(basis, samples.totals))
