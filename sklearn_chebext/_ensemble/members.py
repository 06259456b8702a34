"""One member of a curve's ensemble: a kind of model, on some rows, on plain or logarithmic axes."""

from dataclasses import dataclass, replace

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._ratios.average import RatioAverage
from .._ratios.search import Curve, Ranking, rank_ratios
from .._utils.arrays import Array
from .gaussian_process import GaussianProcess, fit_curve_processes
from .modes import Modes

RATIONAL, MATERN = "rational", "Matérn"
# Over a smaller factor a logarithm is too near a line to add anything.
LEAST_FACTOR = 2.3
# A fit on log x fades out once x is this share of the way from 0 to the edge.
_NEAR_ZERO = 0.02


@dataclass(frozen=True)
class Frame:
    """The map to a fit's own x. A logarithm is of the distance from ``zero``, on one side.

    ``x_side`` and ``y_side`` are that side, or 0 for a plain axis.
    """

    x_zero: float
    x_side: int
    y_zero: float
    y_side: int
    centre: float = 0.0
    half: float = 1.0

    def place(self, x: Array) -> Array:
        return (logarithm(x, self.x_zero, self.x_side) - self.centre) / self.half

    def backward(self, values: Array) -> tuple[Array, Array]:
        """Return a fit's values on the plain axis, and the slope of that map."""
        if not (side := self.y_side):
            return values, np.ones(values.shape)
        size = np.exp(side * values)
        return self.y_zero + side * size, size

    def presence(self, x: Array, edge: float) -> Array:
        """Return a factor for a fit's weight, which falls to 0 where a logarithm of x ends."""
        if not self.x_side:
            return np.ones(len(x))
        return np.clip((x - self.x_zero) / (edge - self.x_zero) / _NEAR_ZERO, 0, 1)


@dataclass(frozen=True)
class Member:
    """``error`` is that of the shortest backtest, or inside that of a row left out."""

    kind: str
    n_rows: int
    frame: Frame
    fit: RatioAverage | GaussianProcess | Modes
    error: float

    def predict_past_edge(self, x: Array, side: int, edge: float) -> tuple[Array, Array]:
        """Return the values, and a factor for the weight that is 0 where they break off."""
        t, presence = self.frame.place(x), self.frame.presence(x, edge)
        if isinstance(self.fit, RatioAverage):
            value, left = self.fit.predict_past_edge(t, side)
            presence *= left
        else:
            value = self.fit.predict(t) if isinstance(self.fit, Modes) else self.fit.predict(t)[0]
        return self.frame.backward(value)[0], presence


@dataclass(frozen=True)
class Window:
    """Some rows as a curve on [-1, 1], whose y is the frame's less ``offset``, over ``scale``."""

    curve: Curve
    frame: Frame
    offset: float
    scale: float
    least_noise: float

    def average(self, ranking: Ranking, side: int) -> RatioAverage:
        fit = ranking.average(self.curve, side, self.offset, self.scale)
        return replace(fit, noise=max(fit.noise, self.least_noise))

    def smooth(self, starts: Array, sizes: Array, side: int = 1) -> list[GaussianProcess]:
        """Average the rows in bins, counted from the far end, and fit the first ``sizes`` bins."""
        curve = self.curve
        x, y, weight = curve.x[::side], curve.y[::side], curve.root[::side] ** 2
        total = np.add.reduceat(weight, starts)
        x, y = (np.add.reduceat(values * weight, starts) / total for values in (x, y))
        # The noise is at least its floor, and what repeats show of it.
        repeats = curve.n - len(curve.x)
        least = max(self.least_noise**2, curve.unexplained / repeats if repeats >= 1 else 0)
        binned = curve._replace(x=x, y=y, root=np.sqrt(total))
        return fit_curve_processes(binned, sizes, least, self.offset, self.scale)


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


Ranked = dict[tuple[Frame, int, int], tuple[Window, Ranking]]


def rank_windows(rows: TargetRows, wanted: list[tuple[Frame, int, int]]) -> Ranked:
    """Search the ratios on each (axes, start, stop): short windows together, then long ones."""
    windows = {key: cut_window(rows, slice(*key[1:]), key[0]) for key in dict.fromkeys(wanted)}
    ranked: Ranked = {}
    for is_long in (False, True):
        if keys := [k for k in windows if (k[2] - k[1] > max(len(rows.x) / 3, 30)) == is_long]:
            for key, ranking in zip(
                keys, rank_ratios([windows[k].curve for k in keys]), strict=True
            ):
                ranked[key] = windows[key], ranking
    return ranked


def logarithm(values: Array, zero: float, side: int) -> Array:
    """Take the logarithm, signed so that order is kept; past the zero it is NaN."""
    return side * np.log(side * (values - zero)) if side else values


def log_side(values: Array, zero: float | None) -> tuple[int, int]:
    """Return the side of zero on which the last values lie, and the first of them.

    The side is 0 if a logarithm would add nothing.
    """
    if zero is None:
        return 0, 0
    gaps = (values - zero) * (side := int(np.sign(values[-1] - zero)))
    start = int(np.flatnonzero(gaps <= 1e-13).max(initial=-1)) + 1
    is_wide = start < len(gaps) and gaps[start:].max() > LEAST_FACTOR * gaps[start:].min()
    return side * is_wide, start
