"""Cut a run of rows out of a curve, scale it, and fit ratios or a smoother to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .gaussian_process import GaussianProcess
from .members import EdgeFit, Frame, Member, logarithm
from .process_fitting import fit_curve_processes
from .ratios.average import RatioAverage
from .ratios.search import Curve, Ranking, rank_ratios


class WindowKey(NamedTuple):
    """The rows from ``start`` up to ``stop``, in the order of rising x, on a pair of axes."""

    frame: Frame
    start: int
    stop: int


@dataclass(frozen=True)
class Window:
    """Some rows as a ``curve`` on [-1, 1]. The frame's y is ``offset + scale * curve.y``."""

    curve: Curve
    frame: Frame
    offset: float
    scale: float
    least_noise: float

    def average(self, ranking: Ranking, side: int) -> RatioAverage:
        """Average the ratios that are best at one edge, or inside if ``side`` is 0."""
        fit = ranking.average(self.curve, side, self.offset, self.scale)
        return replace(fit, noise=max(fit.noise, self.least_noise))

    def smooth(self, starts: Array, sizes: Array, side: int = 1) -> list[GaussianProcess]:
        """Average the rows in bins, and fit the first bins, for each count in ``sizes``.

        The bins begin at the rows ``starts``, counted toward the edge on ``side``.
        """
        curve = self.curve
        weight = curve.root[::side] ** 2
        bin_weight = np.add.reduceat(weight, starts)
        bin_x = np.add.reduceat(curve.x[::side] * weight, starts) / bin_weight
        bin_y = np.add.reduceat(curve.y[::side] * weight, starts) / bin_weight
        binned = curve._replace(x=bin_x, y=bin_y, root=np.sqrt(bin_weight))

        # The noise is at least its floor, and at least the scatter among repeats at one x.
        least_variance = self.least_noise**2
        n_repeats = curve.n - len(curve.x)
        if n_repeats >= 1:
            least_variance = max(least_variance, curve.unexplained / n_repeats)
        return fit_curve_processes(binned, sizes, least_variance, self.offset, self.scale)

    def member(self, kind: str, fit: EdgeFit, error: float = 0.0) -> Member:
        """Make a member of a fit to this window."""
        return Member(kind, round(self.curve.n), self.frame, fit, float(error))


Ranked = dict[WindowKey, tuple[Window, Ranking]]


def cut_window(rows: TargetRows, key: WindowKey) -> Window:
    axes = key.frame
    part = slice(key.start, key.stop)
    x = logarithm(rows.x[part], axes.x_zero, axes.x_side)
    y = logarithm(rows.y[part], axes.y_zero, axes.y_side)
    weight = rows.weight[part]
    weight_share = weight.sum() / rows.weight.sum()

    # On log y, sizes that are known in y's units shrink by the distance from y's zero.
    shrinkage = 1.0
    if axes.y_side:
        from_zero = np.abs(rows.y[part] - axes.y_zero)
        if rows.bars is None:
            shrinkage = from_zero.max()
        else:  # stated error bars differ by row, so the weights take the change
            weight = weight * from_zero**2

    # Map both axes to [-1, 1].
    centre = (x[0] + x[-1]) / 2
    half = (x[-1] - x[0]) / 2 or 1.0
    offset = (y.max() + y.min()) / 2
    scale = max(np.ptp(y) / 2, 1e-3 * rows.rounding)
    y_unit = scale * shrinkage

    # The window gets its share of the repeats that were merged into rows, and of their scatter.
    n = len(x) + (rows.n - len(rows.x)) * weight_share
    unexplained = (rows.pure_error * weight_share + n * rows.rounding**2) / y_unit**2
    curve = Curve((x - centre) / half, (y - offset) / scale, np.sqrt(weight), n, unexplained)
    frame = replace(axes, centre=float(centre), half=float(half))
    return Window(curve, frame, float(offset), float(scale), rows.floor / y_unit)


def rank_windows(rows: TargetRows, wanted: list[WindowKey]) -> Ranked:
    """Search for the best ratios on each window."""
    windows = {key: cut_window(rows, key) for key in dict.fromkeys(wanted)}
    # Windows of like length are searched together, which is quickest.
    longest_short = max(len(rows.x) / 3, 30)
    short = [key for key in windows if key.stop - key.start <= longest_short]
    long = [key for key in windows if key.stop - key.start > longest_short]
    ranked: Ranked = {}
    for keys in (short, long):
        if keys:
            rankings = rank_ratios([windows[key].curve for key in keys])
            for key, ranking in zip(keys, rankings, strict=True):
                ranked[key] = (windows[key], ranking)
    return ranked
