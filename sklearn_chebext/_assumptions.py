"""What users know about their function, in their own units."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ._certify.classes.decay import Decay
from ._certify.classes.feasible_set import ScaledAssumption
from ._certify.classes.shape import ShapeLimits, outwards
from ._certify.premises import SpeedLimit
from ._input.axis import Axis, exact_length, is_duration, is_months
from ._input.columns import AWARE, NAIVE, NUMBER
from ._utils.arrays import Array
from ._utils.objects import reduce_by_public_name

# With more periods than this in the domain, float64 cannot place a sample within one.
_MOST_SPEED = 1e12


@dataclass(frozen=True)
class Assumption:
    """What ``assume`` takes. ``_time_name`` names the parameter that is a length along x."""

    _time_name: ClassVar[str] = ""

    __reduce_ex__ = reduce_by_public_name

    @property
    def _time(self) -> Any:
        return getattr(self, self._time_name, None)


@dataclass(frozen=True)
class BandLimited(Assumption):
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

    _time_name = "shortest_period"

    def __post_init__(self) -> None:
        _check_amplitude_and_time(self)


@dataclass(frozen=True)
class DampedModes(Assumption):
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

    _time_name = "shortest_time"

    def __post_init__(self) -> None:
        _check_amplitude_and_time(self)


@dataclass(frozen=True)
class ExponentialDecay(Assumption):
    """The function only decays toward a level, from above or from below.

    Pass it as ``assume``. It suits cooling, discharge and creep, and needs no amplitude.
    Precisely, f = c + terms a exp(-x / time), with any number of terms whose a all have one sign.

    Parameters
    ----------
    longest_time : float or timedelta, default=None
        No time constant is longer. It is in X's units; for dates, a timedelta. Without it a
        straight line is a decay too, so one end of ``limit()`` is infinite.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import AutoExtrapolator, ExponentialDecay
    >>> X = np.arange(31.0)[:, None]
    >>> y = (20 + 70 * np.exp(-X[:, 0] / 12)).round(2)
    >>> model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=0.005).fit(X, y)
    >>> np.round(model.predict_enclosure([[45]]), 2).ravel()
    array([21.64, 21.65])
    """

    longest_time: Any = None

    _time_name = "longest_time"

    def __post_init__(self) -> None:
        if self.longest_time is not None:
            exact_length(self.longest_time, "longest_time")


@dataclass(frozen=True)
class PowerLawDecay(Assumption):
    """The function only decays toward a level, as powers of x do.

    Pass it as ``assume``. It suits learning curves and the convergence of a method. Precisely,
    f = c + terms a x**-power, with any number of terms whose a all have one sign, for x > 0.

    Parameters
    ----------
    least_power : float, default=None
        No power is smaller. Without it a logarithm is a decay too, so one end of ``limit()`` is
        infinite.

    Examples
    --------
    >>> from sklearn_chebext import PowerLawDecay
    >>> PowerLawDecay(least_power=0.2)
    PowerLawDecay(least_power=0.2)
    """

    least_power: float | None = None

    def __post_init__(self) -> None:
        power = self.least_power
        if not (power is None or (_is_number(power) and 0 < power < np.inf)):
            raise ValueError(f"least_power={power!r} must be a positive number, or None.")


@dataclass(frozen=True)
class Shape(Assumption):
    """The function, its slope or its curvature stays within limits.

    Pass it as ``assume``. Each limit is a pair (low, high), and either end may be None. They must
    hold from the samples to the point that is asked for.

    Parameters
    ----------
    values : pair of float, default=None
        Limits on f, in y's units. ``(0, 1)`` suits an accuracy.
    slope : pair of float, default=None
        Limits on its first derivative. ``(0, None)`` says that it never falls.
    curvature : pair of float, default=None
        Limits on its second derivative. ``(0, None)`` says that it is convex.
    per : timedelta, default=None
        The unit of x in ``slope`` and ``curvature``. Dates and durations need it.

    Examples
    --------
    >>> from sklearn_chebext import Shape
    >>> Shape(slope=(0, None))
    Shape(values=None, slope=(0, None), curvature=None, per=None)
    """

    values: Any = None
    slope: Any = None
    curvature: Any = None
    per: Any = None

    _time_name = "per"

    def __post_init__(self) -> None:
        if not np.isfinite(_table(self)).any():
            raise ValueError(
                "Shape limits nothing. Give values, slope or curvature, as in slope=(0, None)."
            )
        if self.per is not None:
            exact_length(self.per, "per")
            if not is_duration(self.per):
                raise ValueError(
                    f"per={self.per!r} must be a timedelta. If X holds numbers, leave it out."
                )


def _check_amplitude_and_time(assume: BandLimited | DampedModes) -> None:
    amplitude = assume.amplitude
    if is_duration(amplitude):
        raise ValueError(f"amplitude={amplitude!r} must be a number in y's units. It comes first.")
    exact_length(amplitude, "amplitude")
    exact_length(assume._time, assume._time_name)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def _table(shape: Shape) -> Array:
    """Return the (low, high) of the values, the slope and the curvature; open ends are infinite."""
    table = []
    for name in ("values", "slope", "curvature"):
        pair = getattr(shape, name)
        ends = np.array([None, None] if pair is None else pair, object)
        if ends.shape != (2,) or not all(end is None or _is_number(end) for end in ends):
            raise ValueError(f"{name}={pair!r} must be (low, high), each a number or None.")
        low, high = ends
        low = -np.inf if low is None else low
        high = np.inf if high is None else high
        if not (low <= high and low < np.inf and high > -np.inf):
            raise ValueError(f"{name}={pair!r} must have low <= high, with None for an open end.")
        table.append((low, high))
    return np.array(table, float)


def as_list(assume: Any) -> list[Assumption]:
    """Read an ``assume`` parameter."""
    if assume is None:
        return []
    found = list(assume) if isinstance(assume, list | tuple) else [assume]
    if not all(isinstance(each, Assumption) for each in found):
        raise ValueError(
            f"assume={assume!r} must be a BandLimited, DampedModes, ExponentialDecay, "
            "PowerLawDecay or Shape, or a list of them."
        )
    return found


def counts_months(assume: Assumption) -> bool:
    """Whether the assumption's time is in calendar months or years."""
    return is_months(assume._time)


def restate(assume: Any, axis: Axis) -> ScaledAssumption:
    """Restate an assumption for x on [-1, 1]."""
    length = assume._time
    name = assume._time_name
    # The domain's half-width, in units of the assumption's own length of time.
    half_width = None if length is None else axis.half_width_in(length, name)
    if half_width is not None and half_width > _MOST_SPEED and name != "per":
        raise ValueError(
            f"{name}={length!r} is vanishingly short beside X's span. Check its units."
        )
    if isinstance(assume, Shape):
        return _shape_limits(assume, axis, half_width)
    if isinstance(assume, ExponentialDecay):
        return Decay(_least_rate(half_width), None)
    if isinstance(assume, PowerLawDecay):
        if axis.kind in (NAIVE, AWARE):
            raise ValueError(
                "PowerLawDecay needs x > 0, and dates have no zero. Give X as the time elapsed."
            )
        if axis.low <= 0:
            raise ValueError(
                "PowerLawDecay needs x > 0, but X or domain reaches 0 or below. Drop those rows, "
                "or any scaler that centres X."
            )
        return Decay(_least_rate(assume.least_power), -2.0 if axis.zero is None else axis.zero)

    # A speed is the largest rate, or angular frequency, on [-1, 1].
    is_damped = isinstance(assume, DampedModes)
    speed = float(half_width or 0) * (1 if is_damped else 2 * math.pi)
    return SpeedLimit(float(assume.amplitude), max(speed, 1e-100), is_damped)


def _least_rate(stated: Fraction | float | None) -> float:
    """Weaken a decay's least rate, if floats could not work with it."""
    if stated is None or stated < 1 / _MOST_SPEED:
        return 0.0
    return float(min(stated, _MOST_SPEED))


def _shape_limits(shape: Shape, axis: Axis, half_width: Fraction | None) -> ShapeLimits:
    """Restate a Shape for x on [-1, 1]. ``half_width`` is the domain's, in units of ``per``."""
    table = _table(shape)
    if half_width is None and axis.kind != NUMBER and np.isfinite(table[1:]).any():
        raise ValueError(
            f"X holds {axis.kind}, so Shape needs per, the unit of x in slope and curvature, as in "
            'per=np.timedelta64(1, "D").'
        )
    if half_width is None:
        half_width = axis.half_width_in(1, "per") if axis.kind == NUMBER else Fraction(1)

    # The slope scales by the half-width, and the curvature by its square, which is applied in two
    # steps since the square itself could overflow. Then round outwards, so the limits still hold.
    is_nonzero = table[1:] != 0
    factor = float(half_width) or 1.0
    table[1:] *= factor
    table[2] *= factor
    table[1:] = outwards(table[1:], is_nonzero)
    return ShapeLimits(table)


def check_positive(assumptions: list[ScaledAssumption], values: Array, name: str) -> None:
    """Refuse values, in X's own units, at which a power law means nothing."""
    is_power_law = any(isinstance(each, Decay) and each.zero is not None for each in assumptions)
    if is_power_law and np.any(values <= 0):
        raise ValueError(
            f"PowerLawDecay needs x > 0, but {name} reaches 0 or below. Ask at positive x."
        )
