"""Past one edge: the members, and the weights and spreads that the network gave them.

The network is asked once, at a fixed set of distances, and its answers are interpolated. So a
prediction is continuous in x, and a saved model does not change when the network is retrained.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Array, interpolate_table, trimmed_mean
from .._utils.predictive import HEAVY_TAILS, QUANTILE_90
from .backtests import Scale, choose_scale, run_trials, survey
from .inside import Inside
from .members import Member
from .network import evaluate, network_inputs, trained_weights
from .windows import EdgeRows, Ranked

# In spans. The network was trained out to the last; beyond it, spreads grow with the distance.
_DISTANCES = np.geomspace(0.004, 10, 20)
# On log x, the distances end where x has grown or shrunk by e to this power.
_FARTHEST_LOG = 9.0
# Members on log x change fast near x = 0, so the network is also asked at these shares of the
# edge's x.
_TOWARD_ZERO = np.array([0.5, 0.25, 0.1, 0.02, 0, -1])
# On kinds of curve that it has not seen the network is too sure. So its weights are flattened by
# a power, and more is cut from each end of the members' values than in training.
_TEMPERING = 0.75
_TRIM = 0.4
# A member that has less than this share at every distance is dropped, to save time and space.
_LEAST_WEIGHT = 0.015
# An interval wider than this many ranges of y on one side says nothing more.
_MOST_RANGES = 2.5


@dataclass(frozen=True)
class Edge:
    """``weights`` and ``log_spreads`` (below, above) have a column for each of the ``distances``.

    ``x`` is the edge's. The spreads, which are half-widths at 90%, and the ``noise`` are on the
    comparison ``scale``.
    """

    side: int
    x: float
    members: list[Member]
    scale: Scale
    distances: Array
    weights: Array
    log_spreads: Array
    noise: float

    def weigh(self, x: Array) -> tuple[Array, Array]:
        """Return the weights, and the values on the comparison scale, shape (member, point)."""
        answers = [member.predict_past_edge(x, self.side, self.x) for member in self.members]
        value, presence = np.swapaxes(answers, 0, 1)
        weight = self._interpolate(x, self.weights) * presence + 1e-300
        weight = np.where(np.isnan(value + presence), 0, weight)
        return weight / weight.sum(axis=0), np.nan_to_num(self.scale.forward(value))

    def predict(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the freedom."""
        # Average the members and lay the interval around them, on the comparison scale.
        weight, value = self.weigh(x)
        middle = trimmed_mean(value, weight, _TRIM)
        signed_spreads = np.exp(self._interpolate(x, self.log_spreads)) * [[-1], [1]]

        # Go back to plain y. Beyond the last known distance, the interval grows in proportion.
        centre = self.scale.backward(middle)
        growth = np.maximum(np.abs(x - self.x) / self.distances[-1], 1)
        half_widths = np.abs(self.scale.backward(middle + signed_spreads) - centre) * growth

        # Logarithms can make it vast. Cut it at some ranges of y for each span, unless the guess
        # itself has gone that far. Both the range and the span are 2.
        by_range = _MOST_RANGES * np.maximum(np.abs(x - self.x), 2)
        half_widths = np.minimum(half_widths, np.maximum(by_range, 2 * (np.abs(centre) + 1)))
        below, above = half_widths / QUANTILE_90
        noise = self.noise * self.scale.slope(centre)
        return np.array([centre, below, above, noise, np.full(len(x), HEAVY_TAILS)])

    def _interpolate(self, x: Array, table: Array) -> Array:
        """Read each row of a table at x: linearly in distance at first, then in its logarithm."""
        nearest = self.distances[1]
        wanted = np.arcsinh(np.abs(x - self.x) / nearest)
        known = np.arcsinh(self.distances / nearest)
        return interpolate_table(table, known, wanted)


def fit_edge(edge: EdgeRows, ranked: Ranked, inside: Inside) -> Edge:
    """Try the members at an edge, ask the network about them, and keep those that matter."""
    distances = _distances(edge)
    points = edge.x[-1] + edge.side * distances
    trials = run_trials(edge, ranked, points)
    scale = choose_scale(edge, inside)
    table = survey(edge, trials, scale, points)
    inputs = network_inputs(table)
    sorted_weights, _, _, log_spreads = evaluate(
        trained_weights(), inputs.features, inputs.context, inputs.values, inputs.log_presence
    )

    # Undo what was done to the inputs: the sorting of members, the flip of y, and the unit.
    weights = np.empty(sorted_weights.shape)  # (point, member)
    np.put_along_axis(weights, inputs.order, sorted_weights**_TEMPERING, axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    log_spreads = log_spreads.T[:: inputs.sign] + np.log(inputs.unit)

    kept = np.flatnonzero(weights.max(axis=0) >= _LEAST_WEIGHT)
    shortest_backtest = table.errors[:, 1] * scale.slope(edge.y[-1])
    return Edge(
        side=edge.side,
        x=float(edge.x[-1]),
        members=[replace(trials[k].member, error=float(shortest_backtest[k])) for k in kept],
        scale=scale,
        distances=distances,
        weights=weights.T[kept],
        log_spreads=log_spreads,
        noise=table.noise,
    )


def _distances(edge: EdgeRows) -> Array:
    """Choose where to ask the network, as distances on plain x."""
    frame = edge.frames[-1]
    first, last = edge.x[[0, -1]]
    to_zero = abs(last - frame.x_zero)
    distances = _DISTANCES * abs(last - first)
    if edge.even.x_side:
        # The rows are even on log x, so count spans there, and go on with plain ones beyond.
        logs = _DISTANCES * np.log((last - frame.x_zero) / (first - frame.x_zero))
        on_log_x = to_zero * np.abs(np.expm1(logs[np.abs(logs) < _FARTHEST_LOG]))
        distances = np.append(on_log_x, distances[distances > 2.5 * on_log_x[-1]])
    faces_zero = frame.x_side == -edge.side
    if faces_zero:
        distances = np.append(distances, to_zero * (1 - _TOWARD_ZERO))
    return np.union1d(0, distances)
