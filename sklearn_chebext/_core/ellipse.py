"""The geometry of Bernstein ellipses."""

from typing import Any

import numpy as np

from . import Array


def growth(x: Any) -> Array:
    """Return z = |x| + sqrt(x² - 1), the rate at which T_n(x) grows; 1 inside [-1, 1]."""
    size = np.maximum(np.abs(x), 1.0)
    return size + np.sqrt(size - 1) * np.sqrt(size + 1)


def reach(rho: Any) -> Array:
    """Return where the ellipse meets the positive real axis."""
    return (rho + 1 / rho) / 2


def boundary(rho: Any, angle: Array) -> Array:
    """Return points of the ellipse, along a new last axis."""
    return reach(np.multiply.outer(rho, np.exp(1j * angle)))


def rho_through(point: Any) -> Array:
    """Return the parameter of the ellipse that passes through a complex point."""
    return growth((np.abs(point - 1) + np.abs(point + 1)) / 2)


def move(rho: Array, shift: Array, scale: Array) -> tuple[Array, Array]:
    """Map ellipses by ``shift + scale * z``, with one map a column.

    Return the largest ellipse that all the images hold, 1 if there is none, and the
    smallest that holds them all.
    """
    points = boundary(rho, np.linspace(0, np.pi, 65))[..., None] * scale + shift
    through = rho_through(points)
    holds_interval = reach(rho) > np.max((1 + np.abs(shift)) / scale)
    return np.where(holds_interval, through.min(axis=(-2, -1)), 1.0), through.max(axis=(-2, -1))
