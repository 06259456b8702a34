"""Sum up the members' trials at one edge, on the scale on which they are compared."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .backtests import EdgeRows, Trial
from .inside import Inside
from .members import MATERN, RATIONAL

# Noise is relative if a fit on log y leaves this share of the error of any on plain y.
_RELATIVE = 0.8
# The scale is logarithmic down to this share of the smallest sample.
_LINEAR_BELOW = 0.1
# A fit that misses the shape overstates the noise, so take a low quantile of the flexible ones.
_NOISE_QUANTILE = 0.35
# Values are cut here, on the y whose range is 2.
_LARGEST = 1e30


@dataclass(frozen=True)
class Scale:
    """The scale on which members are averaged: plain y, or log y if the noise is relative.

    The logarithm turns linear within ``knee`` of ``zero``, so that a member may cross it.
    A ``knee`` of 0 means plain y.
    """

    zero: float
    knee: float

    def forward(self, y: Array) -> Array:
        y = np.clip(y, -_LARGEST, _LARGEST)
        return np.arcsinh((y - self.zero) / self.knee) if self.knee else y

    def backward(self, z: Array) -> Array:
        return self.zero + self.knee * np.sinh(np.clip(z, -200, 200)) if self.knee else z

    def slope(self, y: Array) -> Array:
        """Return the derivative of ``backward`` where it gives y."""
        return np.hypot(y - self.zero, self.knee) if self.knee else np.ones(np.shape(y))


class Survey(NamedTuple):
    """All that the weights may depend on. Sizes are on the comparison scale.

    ``x`` runs from -1 to 0 at the edge, on the axis where the rows are most even, and ``distance``
    continues it. ``noise`` is an observation's, and ``row_noise`` that of a row's mean.
    """

    # The curve.
    x: Array
    y: Array
    stops: Array
    noise: float
    row_noise: float
    is_relative: bool
    zero: float
    zero_side: int
    log_x: int
    # By point.
    distance: Array
    plain_distance: Array
    # By member.
    kinds: list[str]
    forms: Array
    logs: Array
    member_noise: Array
    last_residual: Array
    # By member and cut. Cut 0 has the residuals of the rows that cut 2 holds out.
    errors: Array
    biases: Array
    # By member, and cut, and point.
    values: Array
    leverage: Array
    spread: Array
    presence: Array


def choose_scale(edge: EdgeRows, inside: Inside) -> Scale:
    plain, logs = (
        min((m.error for m in inside.members if bool(m.frame.y_side) == is_log), default=np.inf)
        for is_log in (False, True)
    )
    zero = edge.frames[0].y_zero
    if inside.has_bars or logs > _RELATIVE * plain or not edge.frames[-1].y_side:
        return Scale(0.0, 0.0)
    return Scale(zero, float(_LINEAR_BELOW * np.abs(edge.y - zero).min()))


def distances(edge: EdgeRows, points: Array) -> Array:
    """Return how far points lie past the edge, in spans of the axis where the rows are even."""
    ends, frame = edge.even.place(edge.x[[0, -1]]), edge.even
    return np.nan_to_num((frame.place(points) - ends[1]) / (ends[1] - ends[0]), nan=np.inf)


def survey(edge: EdgeRows, trials: list[Trial], scale: Scale, points: Array) -> Survey:
    first = edge.stops[-1]
    n, y, weight = len(edge.x) - first, scale.forward(edge.y), edge.weight
    members, forms, *rest = zip(*trials, strict=True)
    plain, leverage, spread, presence, member_noise = map(np.array, rest)
    values, at_edge = scale.forward(plain), scale.slope(edge.y[-1])
    slope = scale.slope(plain[:, 0, n:])
    errors, biases = np.empty((2, *values.shape[:2]))
    for cut, stop in enumerate([edge.stops[2], *edge.stops[1:]]):
        missed, share = (
            values[:, cut, stop - first : n] - y[stop:],
            weight[stop:] / weight[stop:].sum(),
        )
        errors[:, cut], biases[:, cut] = np.abs(missed) @ share, missed @ share
    is_flexible = [
        m.kind in (RATIONAL, MATERN) and (m.frame.y_side or not scale.knee) for m in members
    ]
    noise = np.nanquantile(member_noise[np.array(is_flexible, bool)], _NOISE_QUANTILE)
    noise = max(noise, edge.rows.floor) / at_edge
    last, span = edge.frames[-1], edge.x[-1] - edge.x[0]
    return Survey(
        x=distances(edge, edge.x),
        y=y,
        stops=edge.stops,
        noise=float(noise),
        row_noise=float(
            max(noise / np.sqrt(weight[edge.stops[1] :].mean()), edge.rows.rounding / at_edge)
        ),
        is_relative=bool(scale.knee),
        zero=float(scale.forward(np.array(last.y_zero))),
        zero_side=last.y_side,
        log_x=last.x_side * edge.side * (1 + abs(edge.even.x_side)),
        distance=distances(edge, points),
        plain_distance=(points - edge.x[-1]) / span,
        kinds=[member.kind.removeprefix("damped ") for member in members],
        forms=np.array(forms, float),
        logs=np.abs([(member.frame.x_side, member.frame.y_side) for member in members]),
        member_noise=member_noise / at_edge,
        last_residual=values[:, 0, n - 1] - y[-1],
        errors=errors,
        biases=biases,
        values=values[..., n:],
        leverage=leverage * at_edge / slope,
        spread=spread / slope,
        presence=np.where(np.isnan(values[:, 0, n:]), 0, np.nan_to_num(presence)),
    )
