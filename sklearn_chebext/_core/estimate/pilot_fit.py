"""Choose the degree from the data, by how each degree continues past the edges.

Two references say where the function goes. The *smooth* one keeps of each coefficient the
share that is signal, and is the better one for an analytic function. The *local* one pools
short fits by their error on held-out rims, and stays sane on rough data. The smooth one
counts for less the more its own standard error exceeds that held-out error. The degree
chosen is the one whose fit lands nearest to the references.
"""

from dataclasses import dataclass

import numpy as np

from .. import Array
from ..solve.basis import Basis, fit_all_degrees
from ..solve.compress import compress
from ..solve.gaps import fill_gaps, fit_around_gaps
from ..solve.samples import Samples, on_own_span
from ..terms import Terms
from .edge_backtest import FEWEST_POINTS, PROBES, continue_edge, probe_points
from .spectrum import HIGHEST_DEGREE, Spectrum, read_spectrum

# More terms in the pilot fit allow higher degrees on many columns, at a cubic cost.
_MOST_TERMS = 400
# Enough to see the noise beyond a given degree; more cost time on several columns.
_DEGREES_PAST_GIVEN = 3
# Standard error over held-out error at which the two references count equally.
_EVEN_ODDS = 12
# How much of each reference's own error is a floor on a fit's distance from it. Higher floors
# flatten the choice toward low degrees.
_SMOOTH_FLOOR, _LOCAL_FLOOR = 0.5, 1


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    A target ``is_lost`` if its gaps are too wide for it to be fitted with the others.
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum
    degree: Array
    is_lost: Array


def highest_degree(terms: Terms, n_points: int) -> int:
    """Return the highest degree that is worth trying."""
    stable = min(HIGHEST_DEGREE, int(3 * np.sqrt(n_points / terms.n_columns)))
    return min(
        stable, terms.highest_degree(n_points), max(terms.highest_degree(_MOST_TERMS + 1), 1)
    )


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, and choose each one's degree unless one is ``given``."""
    samples = on_own_span(compressed := compress(samples))
    n_columns, n_points = samples.x.shape
    if samples.present is None:
        top = highest_degree(samples.terms, samples.totals["n_points"])
        if given is not None and n_columns > 1:
            top = min(top, given + _DEGREES_PAST_GIVEN)
        basis = fit_all_degrees(samples, top)
    else:
        counts, which = np.unique(samples.totals["n_points"], return_inverse=True)
        tops = np.array([highest_degree(samples.terms, count) for count in counts])
        basis = fit_around_gaps(samples, tops[which])
    spectrum = read_spectrum(basis, samples.totals)
    probes = probe_points(n_columns)
    fits = basis.predictions(probes, basis.degree)

    at_probes = basis.values_by_target(probes)
    share = np.where(basis.grades[:, None] <= spectrum.resolved + 4, spectrum.signal_share, 0)
    smooth_gap = _by_side(
        np.abs(fits - np.einsum("kpt,kt->pt", at_probes, share * basis.projection))
    )
    smooth_error = _by_side(spectrum.noise * np.sqrt(np.einsum("kpt,kt->pt", at_probes**2, share)))
    local_gap, local_error, trust = smooth_gap, np.zeros_like(smooth_error), np.float64(1)
    if given is None and n_columns < _MOST_TERMS and n_points >= FEWEST_POINTS:
        cap = np.minimum(spectrum.resolved + 1, basis.highest)
        filled = fill_gaps(samples, basis, cap)
        pooled, errors = zip(*(continue_edge(filled, basis, s, cap) for s in (-1, 1)), strict=True)
        local_gap, local_error = _by_side(np.abs(fits - np.vstack(pooled))), np.array(errors)
        trust = 1 / (1 + np.sqrt((smooth_error / local_error).prod(axis=0)) / _EVEN_ODDS)

    smooth = np.hypot(smooth_gap, _SMOOTH_FLOOR * smooth_error)
    blend = smooth**trust * np.hypot(local_gap, _LOCAL_FLOOR * local_error) ** (1 - trust)
    highest = np.minimum(spectrum.resolved + 2, spectrum.highest_usable)
    allowed = np.arange(basis.degree + 1)[:, None] <= highest
    degree = np.where(allowed, blend.prod(axis=1), np.inf).argmin(axis=0)
    degree = np.where(spectrum.is_polynomial, spectrum.resolved, degree)
    if n_columns == 1 and n_points == 2:  # two points mean their line
        degree = np.where(spectrum.is_polynomial, degree, basis.degree)

    return PilotFit(compressed, samples, basis, spectrum, degree, np.isnan(blend).any(axis=(0, 1)))


def _by_side(values: Array) -> Array:
    """Average (..., probe, target) over each side's probes."""
    return values.reshape(*values.shape[:-2], 2, len(PROBES), -1).mean(axis=-2)
