"""The highest degree that each column's levels, its distinct values, support.

A fit's value is a weighted sum of the samples. The largest norm of those weights over the span is
its Lebesgue constant: the most by which it magnifies errors at the levels. The constant stays
small until the degree nears the number of evenly spread levels, but explodes much sooner if they
leave a wide gap. As in Lebesgue's lemma, the error between levels is about that constant times
the residuals, so a large constant is harmless if they are small.

The norm here is the Euclidean one, which is at most 1 at a level, and so measures only the gaps.
The usual sum of absolute weights would also limit a skewed column of many levels, for the worse.
"""

import numpy as np
from scipy.linalg import lapack

from .._lstsq.solution import restrict
from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .degree import PilotFit

# A degree with a Lebesgue constant up to this is always supported. It admits the interpolation
# of up to 7 evenly spaced levels, and degree 9 on 13 of them.
_SAFE_CONSTANT = 2.5
# On this many Chebyshev points for each degree, a polynomial shows its maximum to within 8%.
_POINTS_A_DEGREE = 4


def supported_degrees(pilot: PilotFit, degree: int, targets: Array) -> Array:
    """Return each column's cap in a fit of this total degree, shape (len(targets), n_columns).

    A column that needs no cap gets ``degree`` itself. No cap is below 1.
    """
    caps = np.full((len(targets), pilot.basis.n_columns), degree)
    if degree <= 1:
        return caps
    for column, x in enumerate(pilot.samples.x):
        levels = np.unique(x)
        if len(levels) <= 2:
            continue
        constants = lebesgue_constants(levels, min(degree, len(levels) - 1))
        is_safe = np.logical_and.accumulate(constants <= _SAFE_CONSTANT)
        if is_safe.all():
            continue
        safe = max(int(is_safe.sum()) - 1, 1)
        caps[:, column] = safe

        # Allow a higher degree if the residuals shrink by as much as the constant grows. The
        # degree that interpolates the levels leaves no residual to judge it by.
        allowance = _SAFE_CONSTANT * _residual(pilot, degree, column, safe)[targets]
        least_residual = np.sqrt(pilot.basis.rss[min(degree, pilot.basis.degree), targets])
        least_residual /= np.sqrt(pilot.samples.x.shape[1])
        for cap in range(safe + 1, min(degree, len(levels) - 2) + 1):
            if np.any(constants[cap] * least_residual <= allowance):  # else no fit can pass
                residual = _residual(pilot, degree, column, cap)[targets]
                caps[constants[cap] * residual <= allowance, column] = cap
    return caps


def lebesgue_constants(levels: Array, top: int) -> Array:
    """Return the Lebesgue constant of least squares on sorted levels, for each degree to ``top``.

    Where the levels cannot determine a degree in floating point, it is huge or NaN.
    """
    # Find the polynomials that are orthonormal on the levels, and evaluate them all over the span.
    unit = 2 * (levels - levels[0]) / (levels[-1] - levels[0]) - 1
    r = np.linalg.qr(vandermonde(unit, top).T, mode="r")
    inverse, is_singular = lapack.dtrtri(r)
    if is_singular:
        return np.append(lebesgue_constants(levels, top - 1), np.inf)
    grid = np.cos(np.linspace(0, np.pi, _POINTS_A_DEGREE * top + 1))
    on_grid = vandermonde(grid, top).T @ inverse

    # The sum of their squares, one over the Christoffel function, is the weights' squared norm.
    return np.sqrt(np.cumsum(on_grid**2, axis=1).max(axis=0))


def _residual(pilot: PilotFit, degree: int, column: int, cap: int) -> Array:
    """Return each target's residual standard deviation if just this column is capped."""
    caps = np.full(pilot.basis.n_columns, degree)
    caps[column] = cap
    capped = restrict(pilot.basis, degree, caps)
    freedom = max(pilot.samples.x.shape[1] - capped.counts[-1], 1)
    return np.sqrt(capped.rss[-1] / freedom)
