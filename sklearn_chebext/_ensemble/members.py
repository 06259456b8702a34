"""One member of a curve's ensemble: a kind of model, on some rows, on plain or logarithmic axes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .gaussian_process import GaussianProcess
from .ratio_search import Curve
from .ratios import Ratio, RatioAverage
from .rows import TargetRows

RATIONAL, MATERN, LINE = "rational", "Matérn", "line"
# Over a smaller factor a logarithm is too near a line to add anything.
LEAST_FACTOR = 2.3


@dataclass(frozen=True)
class Frame:
    """The map to a fit's own [-1, 1]. A logarithm is of the distance from ``zero``, on one side.

    ``x_side`` and ``y_side`` are that side, or 0 for a plain axis.
    """

    x_zero: float
    x_side: int
    y_zero: float
    y_side: int
    centre: float
    half: float

    def place(self, x: Array) -> Array:
        return (logarithm(x, self.x_zero, self.x_side) - self.centre) / self.half

    def backward(self, values: Array) -> tuple[Array, Array]:
        """Return a fit's values on the plain axis, and the slope of that map."""
        if not (side := self.y_side):
            return values, np.ones(len(values))
        size = np.exp(side * values)
        return self.y_zero + side * size, size


@dataclass(frozen=True)
class Member:
    """``error`` is the backtest's, at ``distance`` past the edge. The weight is exp(``log_weight``)
    over the fit's own deviation. With ``is_relative`` its noise is a share of y. A fit on log y
    grows no surer as it nears zero, which y may cross: ``least_slope`` floors its errors' scale.
    """

    kind: str
    n_rows: int
    frame: Frame
    fit: RatioAverage | GaussianProcess
    is_relative: bool
    least_slope: float
    error: float
    distance: float
    log_weight: float


class Answer(NamedTuple):
    """A fit's values, its standard error, the spread of its members, and the noise."""

    value: Array
    error: Array
    spread: Array
    noise: Array


@dataclass(frozen=True)
class Window:
    """Some rows as a curve on [-1, 1], whose y is the frame's less ``offset``, over ``scale``."""

    curve: Curve
    frame: Frame
    offset: float
    scale: float
    least_noise: float


def cut_window(rows: TargetRows, part: slice, axes: Frame) -> Window:
    x = logarithm(rows.x[part], axes.x_zero, axes.x_side)
    y = rows.y[part]
    weight = rows.weight[part]
    share, slope = weight.sum() / rows.weight.sum(), np.ones(len(y))
    if axes.y_side:
        slope = np.abs(y - axes.y_zero)
        y = logarithm(y, axes.y_zero, axes.y_side)
        if rows.bars is not None:  # stated bars are in y's units
            weight, slope = weight * slope**2, np.ones(len(y))
    centre, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2 or 1.0
    offset, scale = (y.max() + y.min()) / 2, max(np.ptp(y) / 2, 1e-3 * rows.rounding)
    n = len(x) + (rows.n - len(rows.x)) * share
    unexplained = (rows.pure_error * share + n * rows.rounding**2) / (scale * slope.max()) ** 2
    curve = Curve((x - centre) / half, (y - offset) / scale, np.sqrt(weight), n, unexplained)
    frame = replace(axes, centre=float(centre), half=float(half))
    return Window(curve, frame, float(offset), float(scale), rows.floor / (scale * slope.max()))


def logarithm(values: Array, zero: float, side: int) -> Array:
    """Take the logarithm, signed so that order is kept; past the zero it is NaN."""
    return side * np.log(side * (values - zero)) if side else values


def answer(
    frame: Frame,
    fit: RatioAverage | GaussianProcess,
    x: Array,
    is_relative: bool = False,
    least_slope: float = 0.0,
) -> Answer:
    if isinstance(fit, RatioAverage):
        value, error, spread = fit.predict_with_errors(frame.place(x))
    else:
        (value, error), spread = fit.predict(frame.place(x)), np.zeros(len(x))
    value, slope = frame.backward(value)
    noise = fit.noise * fit.scale * (slope if is_relative else np.ones(len(x)))
    slope = np.maximum(slope, least_slope)
    return Answer(value, slope * error, slope * spread, noise)


def fit_line(window: Window, wider: Window) -> RatioAverage:
    """Fit a line. Its noise comes from ``wider``, since two rows leave no residual."""

    def solve(curve: Curve) -> tuple[Array, Array, float]:
        design = np.array([curve.root, curve.root * curve.x]).T
        inverse = np.linalg.pinv(np.linalg.qr(design, mode="r"))
        coef = inverse @ (inverse.T @ (design.T @ (curve.root * curve.y)))
        squares = np.sum((curve.root * curve.y - design @ coef) ** 2) + curve.unexplained
        return coef, inverse.T, float(np.sqrt(squares / max(curve.n - 2, 1)))

    coef, factor, noise = solve(window.curve)
    if wider is not window:
        noise = solve(wider.curve)[2] * wider.scale / window.scale
    return RatioAverage(
        members=[Ratio(numerator=coef, denominator=np.ones(1))],
        factor=factor,
        noise=max(noise, window.least_noise),
        offset=window.offset,
        scale=window.scale,
    )
