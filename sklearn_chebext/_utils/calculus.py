"""Derivatives and integrals of a curve that is known only by its values."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .arrays import Array

Curves = Callable[[Array], Array]
"""Maps 1-D x to values of shape (n_curves, n_points)."""

_NODES, _WEIGHTS = legendre.leggauss(8)
# A panel is halved until that changes its mean by less than this share of the curve's size, or
# until it has been halved so many times.
_TOLERANCE = 1e-7
_MOST_HALVINGS = 10


def differentiate(curves: Curves, x: Array, order: int, span: Array) -> Array:
    """Differentiate a local interpolant at each x. The span's ends may be corners."""
    # Rounding errors grow as 1 / radius^order, so higher orders take a wider window.
    first, last = span
    past = np.maximum(first - x, x - last).clip(min=0)
    radius = ((last - first) / 2 + past) * 1e-8 ** (1 / (order + 1)) / 2

    # Keep the window on x's own side of each end.
    centre = np.clip(x, first + radius, last - radius)
    centre = np.where(x > last, np.maximum(x, last + radius), centre)
    centre = np.where(x < first, np.minimum(x, first - radius), centre)

    # Interpolate at Chebyshev points. The values have shape (curve, point, node).
    nodes = chebyshev.chebpts1(order + 2)
    values = curves((centre[:, None] + radius[:, None] * nodes).ravel())
    values = values.reshape(-1, len(x), len(nodes))
    to_coef = np.linalg.inv(chebyshev.chebvander(nodes, order + 1))
    weights = chebyshev.chebval((x - centre) / radius, chebyshev.chebder(to_coef, order)).T
    return np.sum((values - values[..., :1]) * weights, axis=2) / radius**order


def integrate(curves: Curves, ends: Array, span: Array, scale: Array) -> Array:
    """Integrate between the two rows of ``ends``, by adaptive Gauss-Legendre quadrature.

    The curves may have a corner at the span's ends. ``scale`` is the size of each curve's features.
    """

    def means(panels: Array) -> Array:
        x = panels.mean(axis=0)[:, None] + (panels[1] - panels[0])[:, None] / 2 * _NODES
        return curves(x.ravel()).reshape(-1, *x.shape) @ _WEIGHTS / 2

    # Cut each range at the corners. A panel has its two ends, and the number of its range.
    low, high = np.sort(ends, axis=0)
    cuts = np.array([low, *np.clip(span[:, None], low, high), high])
    panels = np.array([cuts[:-1].ravel(), cuts[1:].ravel()])
    owner = np.tile(np.arange(len(low)), 3)[panels[0] < panels[1]]
    panels = panels[:, panels[0] < panels[1]]

    total = np.zeros((len(scale), len(low)))
    whole = means(panels) if owner.size else total[:, :0]
    for halvings in range(1, _MOST_HALVINGS + 1):
        if not owner.size:
            break
        middle = panels.mean(axis=0)
        halves = np.array([[panels[0], middle], [middle, panels[1]]])  # (end, half, panel)
        found = means(halves.reshape(2, -1)).reshape(len(scale), 2, -1)
        mean = found.mean(axis=1)

        # A narrow panel adds little to the error, so each halving doubles its allowance.
        size = scale[:, None] + np.abs(found[:, 1] - found[:, 0])
        is_open = (np.abs(mean - whole) > 2**halvings * _TOLERANCE * size).any(axis=0)
        is_open &= halvings < _MOST_HALVINGS
        np.add.at(total.T, owner[~is_open], (mean * (panels[1] - panels[0])).T[~is_open])

        panels = halves[..., is_open].reshape(2, -1)
        whole = found[..., is_open].reshape(len(scale), -1)
        owner = np.tile(owner[is_open], 2)
    return total * np.sign(ends[1] - ends[0])
