"""What users know about their function, in their own units."""

import math
from dataclasses import dataclass
from typing import Any

from ._base import reduce_by_public_name
from ._certify.constants import Physics
from ._validation.axis import Axis, exact_length, is_duration, is_months

# With more periods than this in the domain, float64 cannot place a sample within one.
_MOST_SPEED = 1e12


@dataclass(frozen=True)
class BandLimited:
    """The function holds no wave faster than a known period, and stays near one level.

    Pass it as ``assume``. It suits tides, filtered sensors and vibration. Both statements are
    about all x, past and future, and not the samples' span alone. A trend or a step breaks them.

    Parameters
    ----------
    amplitude : float
        At all times, past and future, ``|f - c| <= amplitude`` for some level c.
    shortest_period : float or timedelta
        No wave in f has a shorter period. It is in X's units; for dates, a timedelta.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import BandLimited, ChebyshevExtrapolator
    >>> X = np.linspace(0, 12, 121)[:, None]
    >>> model = ChebyshevExtrapolator(assume=BandLimited(2, 6), noise_level=0.0005)
    >>> low, high = model.fit(X, np.sin(X[:, 0] / 2).round(3)).predict_enclosure([[12.2]])
    >>> model.certified_, bool(low[0] < np.sin(6.1) < high[0] < low[0] + 0.1)
    (True, True)
    """

    amplitude: float
    shortest_period: Any

    __reduce_ex__ = reduce_by_public_name

    def __post_init__(self) -> None:
        _check(self.amplitude, self.shortest_period, "shortest_period")


@dataclass(frozen=True)
class DampedModes:
    """The function is a sum of modes that do not grow, of known total size and greatest speed.

    Pass it as ``assume``. It suits cooling, discharge and ring-down. Precisely,
    f = c + sum of a_k exp(lambda_k (x - x0)), where x0 is the left end of ``domain_``, the a_k and
    lambda_k may be complex, and no lambda_k has a positive real part. Critical damping,
    x exp(-x), is not in the class, and near it the a_k are far larger than f.

    Parameters
    ----------
    amplitude : float
        The sum of all ``|a_k|`` is at most this. Where modes cancel, that is more than f's range.
    shortest_time : float or timedelta
        No ``1 / |lambda_k|`` is shorter. A plain decay's is its time constant tau; one that rings
        with period T has 1 / sqrt(1 / tau² + (2 pi / T)²). It is in X's units; for dates, a
        timedelta.

    Examples
    --------
    >>> from sklearn_chebext import DampedModes
    >>> DampedModes(80, 10)
    DampedModes(amplitude=80, shortest_time=10)
    """

    amplitude: float
    shortest_time: Any

    __reduce_ex__ = reduce_by_public_name

    def __post_init__(self) -> None:
        _check(self.amplitude, self.shortest_time, "shortest_time")


Assumption = BandLimited | DampedModes


def _check(amplitude: Any, length: Any, name: str) -> None:
    if is_duration(amplitude):
        raise ValueError(f"amplitude={amplitude!r} must be a number in y's units. It comes first.")
    exact_length(amplitude, "amplitude")
    exact_length(length, name)


def time_scale(assume: Assumption) -> tuple[Any, str]:
    name = "shortest_time" if isinstance(assume, DampedModes) else "shortest_period"
    return getattr(assume, name), name


def counts_months(assume: Assumption) -> bool:
    """Whether the assumption's time is in calendar months or years."""
    return is_months(time_scale(assume)[0])


def physics_on(axis: Axis, assume: Assumption) -> Physics:
    """Restate an assumption on [-1, 1]."""
    is_damped, (length, name) = isinstance(assume, DampedModes), time_scale(assume)
    count = axis.half_width_in(length, name)
    if count > _MOST_SPEED:
        raise ValueError(
            f"{name}={length!r} is vanishingly short beside X's span. Check its units."
        )
    speed = max(float(count) * (1 if is_damped else 2 * math.pi), 1e-100)
    return Physics(amplitude=float(assume.amplitude), speed=speed, is_damped=is_damped)
