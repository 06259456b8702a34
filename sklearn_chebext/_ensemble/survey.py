"""Sum up the members' trials at one edge, on the scale on which they are compared."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .backtests import Trial
from .edge_rows import EdgeRows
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

    Positions are in spans, on the x axis where the rows are most evenly spaced.
    """

    # The curve.
    x: Array  # (row,): from -1 to 0 at the edge
    y: Array  # (row,)
    stops: Array  # (cut,): the number of rows that each cut keeps
    noise: float  # of one observation
    row_noise: float  # of a row's mean
    is_relative: bool  # whether the comparison scale is logarithmic
    zero: float  # where the user's y is 0
    zero_side: int  # the side of it on which y lies, or 0 if log y is not tried
    # 0 if log x is not tried. Otherwise 1 if the edge faces away from x = 0 and -1 if toward it,
    # doubled if the rows are most even on log x.
    log_x: int
    # Shape (point,).
    distance: Array  # past the edge
    plain_distance: Array  # the same, in spans of plain x
    # By member.
    kinds: list[str]
    forms: Array  # (member, field of TrialForm)
    logs: Array  # (member, 2): whether x and y are logarithmic
    member_noise: Array
    last_residual: Array
    # Shape (member, cut). Cut 0 holds nothing out, and is scored on the rows that cut 2 does.
    errors: Array  # the mean size of the misses
    biases: Array  # their signed mean
    # The predictions, as in a Trial.
    values: Array  # (member, cut, point)
    leverage: Array  # (member, point)
    spread: Array  # (member, point)
    presence: Array  # (member, point)


def choose_scale(edge: EdgeRows, inside: Inside) -> Scale:
    """Compare on log y if it fits the inside clearly better, and no error bars were stated."""
    on_plain = [member.error for member in inside.members if not member.frame.y_side]
    on_log = [member.error for member in inside.members if member.frame.y_side]
    plain_will_do = min(on_log, default=np.inf) > _RELATIVE * min(on_plain, default=np.inf)
    if inside.has_bars or plain_will_do or not edge.frames[-1].y_side:
        return Scale(0.0, 0.0)
    zero = edge.frames[0].y_zero
    return Scale(zero, float(_LINEAR_BELOW * np.abs(edge.y - zero).min()))


def distances(edge: EdgeRows, points: Array) -> Array:
    """Return how far points lie past the edge, in spans of the axis where the rows are even."""
    first, last = edge.even.place(edge.x[[0, -1]])
    return np.nan_to_num((edge.even.place(points) - last) / (last - first), nan=np.inf)


def survey(edge: EdgeRows, trials: list[Trial], scale: Scale, points: Array) -> Survey:
    members = [trial.member for trial in trials]
    y = scale.forward(edge.y)

    # A trial's values are at the held-out rows, and then at the points.
    n_held_out = len(edge.x) - edge.stops[-1]
    plain_values = np.array([trial.values for trial in trials])
    values = scale.forward(plain_values)
    at_rows = values[..., :n_held_out]
    at_points = values[..., n_held_out:]
    errors, biases = _score_backtests(edge, at_rows, y)

    # A small size on plain y is divided by these slopes to put it on the comparison scale.
    edge_slope = scale.slope(edge.y[-1])
    point_slope = scale.slope(plain_values[:, 0, n_held_out:])

    noise = _plain_noise(edge, trials, scale) / edge_slope
    last_weight = edge.weight[edge.stops[1] :].mean()
    row_noise = max(noise / np.sqrt(last_weight), edge.rows.rounding / edge_slope)

    log_frame = edge.frames[-1]
    log_x = log_frame.x_side * edge.side
    if edge.even.x_side:
        log_x *= 2
    presence = np.nan_to_num([trial.presence for trial in trials])
    return Survey(
        x=distances(edge, edge.x),
        y=y,
        stops=edge.stops,
        noise=float(noise),
        row_noise=float(row_noise),
        is_relative=bool(scale.knee),
        zero=float(scale.forward(np.array(log_frame.y_zero))),
        zero_side=log_frame.y_side,
        log_x=log_x,
        distance=distances(edge, points),
        plain_distance=(points - edge.x[-1]) / (edge.x[-1] - edge.x[0]),
        kinds=[member.kind.removeprefix("damped ") for member in members],
        forms=np.array([trial.form for trial in trials], float),
        logs=np.abs([(member.frame.x_side, member.frame.y_side) for member in members]),
        member_noise=np.array([trial.noise for trial in trials]) / edge_slope,
        last_residual=at_rows[:, 0, -1] - y[-1],
        errors=errors,
        biases=biases,
        values=at_points,
        leverage=np.array([trial.leverage for trial in trials]) * edge_slope / point_slope,
        spread=np.array([trial.spread for trial in trials]) / point_slope,
        presence=np.where(np.isnan(at_points[:, 0]), 0, presence),
    )


def _score_backtests(edge: EdgeRows, at_rows: Array, y: Array) -> tuple[Array, Array]:
    """Return the errors and biases of values whose shape is (member, cut, held-out row)."""
    first_held_out = edge.stops[-1]
    errors, biases = np.empty((2, *at_rows.shape[:2]))
    first_scored = [edge.stops[2], *edge.stops[1:]]
    for cut, start in enumerate(first_scored):
        missed = at_rows[:, cut, start - first_held_out :] - y[start:]
        share = edge.weight[start:] / edge.weight[start:].sum()
        errors[:, cut] = np.abs(missed) @ share
        biases[:, cut] = missed @ share
    return errors, biases


def _plain_noise(edge: EdgeRows, trials: list[Trial], scale: Scale) -> float:
    """Estimate the noise at the edge, in y's units, from the members that can follow any shape."""
    flexible = [trial for trial in trials if trial.member.kind in (RATIONAL, MATERN)]
    if scale.knee:  # only fits on log y measure relative noise
        flexible = [trial for trial in flexible if trial.member.frame.y_side]
    noise = np.nanquantile([trial.noise for trial in flexible], _NOISE_QUANTILE)
    return max(noise, edge.rows.floor)
