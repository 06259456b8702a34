"""Constants from physics. Each assumption gives a Q for every rho."""

from typing import Any, TypedDict

import numpy as np

from .. import Array
from ..ellipse import growth
from .constants import Constants

# Any rho is valid, so these only set how finely the best is found.
_RATES = np.geomspace(1e-7, 25, 800)
_LARGEST_LOG_Q = 500


class Physics(TypedDict):
    """``speed`` is the highest angular frequency, or rate, in units of the domain's half-width."""

    amplitude: float
    speed: float
    is_damped: bool


def log_q(physics: Physics, rho: Any) -> Array:
    """Return log Q, rounded up. The ellipse reaches (rho - 1 / rho) / 2 off the axis.

    A band-limited function grows off the axis no faster than cosh (Duffin and Schaeffer), and a
    damped mode no faster than exp.
    """
    exponent = physics["speed"] * (rho - 1 / rho + 1e-15) / 2 * (1 + 1e-14)
    bend = 0 if physics["is_damped"] else np.log1p(np.expm1(-2 * exponent) / 2)
    return np.log(physics["amplitude"]) + exponent + bend + 1e-12


def best_rho(physics: Physics, degree: Any, distance: float) -> Array:
    """Return the rho whose series above ``degree`` is least, ``distance`` past the edge."""
    logs, ratio = log_q(physics, np.exp(_RATES)), np.log(growth(1 + distance)) - _RATES
    sizes = logs + np.multiply.outer(np.add(degree, 1), ratio) - np.log(-np.expm1(2 * ratio)) / 2
    is_usable = (ratio < 0) & (logs < np.log(physics["amplitude"]) + _LARGEST_LOG_Q)
    return np.exp(_RATES[np.where(is_usable, sizes, np.inf).argmin(axis=-1)])


def sinking_degree(physics: Physics, noise: Array) -> Array:
    """Return the least degree at which any rho brings the series down to the noise."""
    return ((log_q(physics, np.exp(_RATES)) - np.log(noise)[:, None]) / _RATES).min(axis=1)


def constants_from(
    physics: Physics, rho: Array, scale: Array, noise: Array, gaussian: bool
) -> Constants:
    """Return the constants on y over ``scale``."""
    return Constants(rho + 0 * scale, np.exp(log_q(physics, rho) - np.log(scale)), noise, gaussian)


def every_rho() -> Array:
    """Return a ladder of rho, as a column, on which to test an assumption."""
    return np.exp(_RATES[::12, None])


def largest_bend(physics: Physics, x: Array) -> Array:
    """Limit how far f at each point can be from the chord through its neighbours."""
    distinct, place = np.unique(x, return_inverse=True)
    steps = np.pad(np.diff(distinct, append=distinct[-1])[: max(len(distinct) - 1, 1)], 1, "edge")
    return physics["amplitude"] * physics["speed"] ** 2 * (steps[:-1] * steps[1:])[place] / 2
