"""Tell from its values whether a function is analytic in an ellipse, and how large it gets.

``rounding`` is how far the points that f really gets may be from those asked for.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from .arrays import EPS, Array
from .chebyshev import boundary

Function = Callable[[Array], Array]
_NODES, _WEIGHTS = legendre.leggauss(32)
# From values at the nodes to about their last four Legendre coefficients.
_LAST_COEFFICIENTS = (legendre.legvander(_NODES, 31)[:, -4:] * _WEIGHTS[:, None]) * 30
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
# f's own relative error may be this large; more would let a weaker singularity pass for noise.
_NOISE = 1e-10
# A cell is split while f varies more than this on it, since growth hides a pole in proportion.
_GROWTH = 30
_SPLITS_FOR_GROWTH = 5
# The test gives up past these.
_MOST_SPLITS = 30
_MOST_CELLS = 30_000


def is_analytic(f: Function, rho: float, rounding: float) -> bool:
    """Apply Morera's test on cells that cover the ellipse, each to its own scale.

    The cells are rectangles in s, where z = cosh(s). They overlap the real axis, so that a branch
    cut cannot lie along an edge. False also means that the values could not tell.
    """
    # Re s runs from ``low`` to ``high``, and Im s round the circle. The odd offsets keep the
    # cells' edges off the axes. ``half`` holds a cell's half-width and half-height.
    low = -0.137 * min(np.log(rho), 1)
    high = np.log(rho)
    n_rings = int(np.ceil(high))
    n_sectors = 12
    half = complex((high - low) / (2 * n_rings), np.pi / n_sectors)
    rings = low + half.real * np.arange(1, 2 * n_rings, 2)
    sectors = np.arange(n_sectors) + 0.3183
    centres = np.add.outer(rings, 2j * half.imag * sectors).ravel()
    for splits in range(_MOST_SPLITS):
        # Sample f at Gauss-Legendre nodes round each cell, shape (n_cells, 4 sides, n_nodes).
        corners = _CORNERS.real * half.real + 1j * _CORNERS.imag * half.imag
        sides = (np.roll(corners, -1) - corners)[:, None] / 2
        path = corners[:, None] + sides * (1 + _NODES)
        z = np.cosh(centres[:, None, None] + path)
        values = f(z.ravel()).reshape(z.shape)
        if not np.isfinite(values).all():
            return False
        by_side = np.abs(values).max(axis=2)
        largest = by_side.max(axis=1) + 1e-290
        values = values / largest[:, None, None]

        # A cell is resolved if its last Legendre coefficients are down to the noise, which
        # includes how far the rounding of z has moved the values.
        unresolved = np.abs(values @ _LAST_COEFFICIENTS).max(axis=(1, 2))
        slope = np.abs(values - values[:, :1, :1]).max(axis=(1, 2))
        slope /= np.abs(z - z[:, :1, :1]).max(axis=(1, 2))
        moved = 32 * slope * (rounding + EPS * np.abs(z).max(axis=(1, 2)) * (1 + high))
        is_resolved = unresolved <= np.minimum(_NOISE + moved, 1e-3)
        if splits < _SPLITS_FOR_GROWTH:
            is_resolved &= by_side.max(axis=1) <= _GROWTH * by_side.min(axis=1)

        # If f is analytic in a cell, then f times any power of s integrates to zero round it.
        powers = (path / abs(half)) ** np.arange(4)[:, None, None] * sides * _WEIGHTS / abs(half)
        integrals = np.abs(np.einsum("csn,ksn->ck", values, powers)).max(axis=1)
        if np.any(is_resolved & (integrals > 4 * unresolved + moved + 64 * EPS)):
            return False

        # Split each unresolved cell in four.
        half /= 2
        centres = np.add.outer(centres[~is_resolved], corners / 2).ravel()
        if not 0 < len(centres) <= _MOST_CELLS:
            break
    return not len(centres)


def largest_modulus(f: Function, rho: float, rounding: float) -> float | None:
    """Sample the boundary until its Fourier series has converged, and round the maximum up."""
    for n_points in 2 ** np.arange(12, 21, 2):
        values = f(boundary(rho, 2 * np.pi * np.arange(n_points) / n_points))
        largest = float(np.abs(values).max())
        series = np.abs(np.fft.fft(values / (largest or 1.0)) / n_points)
        n = np.arange(1, n_points // 4)
        sizes = series[n] + series[-n]
        # The boundary moves at least (rho - 1 / rho) / 2 as fast as the angle.
        noise = 1e-12 + 4 * rounding * np.linalg.norm(n * sizes) / (rho - 1 / rho)
        if series[n_points // 4 : -n_points // 4].max() < noise < 1e-4:
            # Between samples, the modulus can rise by at most the curvature times half the
            # squared distance to the nearest sample.
            curvature = n**2.0 @ sizes
            return largest * float(1 + curvature * (np.pi / n_points) ** 2 / 2 + 1e3 * noise)
    return None
