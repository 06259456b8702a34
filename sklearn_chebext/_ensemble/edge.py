"""Past one edge: the members, and the weights and spreads that the network gave them.

The network is asked once, at a fixed set of distances, and its answers are interpolated. So a
prediction is continuous in x, and a saved model does not change when the network is retrained.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Array
from .._utils.averages import trimmed_mean
from .._utils.predictive import HEAVY_TAILS, QUANTILE_90
from .backtests import EdgeRows, Trial, run_trials
from .inputs import network_inputs
from .inside import Inside
from .members import Member, Ranked
from .network import evaluate, trained_weights
from .survey import Scale, choose_scale, survey

# In spans. The network was trained out to the last; beyond it, spreads grow with the distance.
_DISTANCES = np.geomspace(0.004, 10, 20)
# On log x the distances end at this log of the edge's x. Toward x = 0 these shares of it are added.
_FARTHEST_LOG, _TOWARD_ZERO = 9.0, np.array([0.5, 0.25, 0.1, 0.02, 0, -1])
# On kinds of curve that it has not seen the network is too sure. So its weights are flattened by
# this power, and more is cut from each end of the members' values than in training.
_TEMPERING, _TRIM = 0.75, 0.4
# A member that has less than this share at every distance is dropped, to save time and space.
_LEAST_WEIGHT = 0.004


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
        weight = np.where(
            np.isnan(value + presence), 0, self._at(x, self.weights) * presence + 1e-300
        )
        return weight / weight.sum(axis=0), np.nan_to_num(self.scale.forward(value))

    def predict(self, x: Array) -> Array:
        """Return the centre, its standard errors below and above, the noise and the freedom."""
        weight, value = self.weigh(x)
        middle, growth = trimmed_mean(value, weight, _TRIM), np.abs(x - self.x) / self.distances[-1]
        spreads = np.exp(self._at(x, self.log_spreads)) * [[-1], [1]]
        centre = self.scale.backward(middle)
        errors = np.abs(self.scale.backward(middle + spreads) - centre) * np.maximum(growth, 1)
        noise, freedom = self.noise * self.scale.slope(centre), np.full(len(x), HEAVY_TAILS)
        return np.array([centre, *errors / QUANTILE_90, noise, freedom])

    def _at(self, x: Array, table: Array) -> Array:
        at, known = (
            np.arcsinh(d / self.distances[1]) for d in (np.abs(x - self.x), self.distances)
        )
        return np.array([np.interp(at, known, row) for row in table])


def fit_edges(edges: list[EdgeRows], ranked: Ranked, inside: Inside) -> list[Edge]:
    distances = list(map(_distances, edges))
    points = [edge.x[-1] + edge.side * past for edge, past in zip(edges, distances, strict=True)]
    trials = run_trials(edges, ranked, points)
    return [_weigh(*each, inside) for each in zip(edges, trials, distances, points, strict=True)]


def _weigh(
    edge: EdgeRows, trials: list[Trial], distances: Array, points: Array, inside: Inside
) -> Edge:
    scale = choose_scale(edge, inside)
    table = survey(edge, trials, scale, points)
    inputs = network_inputs(table)
    ordered, _, _, log_spreads = evaluate(
        trained_weights(), inputs.features, inputs.context, inputs.values, inputs.log_presence
    )
    weights = np.empty(ordered.shape)
    np.put_along_axis(weights, inputs.order, ordered**_TEMPERING, axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    log_spreads = log_spreads.T[:: inputs.sign] + np.log(inputs.unit)
    kept = np.flatnonzero(weights.max(axis=0) >= _LEAST_WEIGHT)
    errors = table.errors[:, 1] * scale.slope(edge.y[-1])
    members = [replace(trials[k].member, error=float(errors[k])) for k in kept]
    return Edge(
        edge.side,
        float(edge.x[-1]),
        members,
        scale,
        distances,
        weights.T[kept],
        log_spreads,
        table.noise,
    )


def _distances(edge: EdgeRows) -> Array:
    """Choose where to ask the network, as distances on plain x."""
    frame, (first, last) = edge.frames[-1], edge.x[[0, -1]]
    gap, distances = abs(last - frame.x_zero), _DISTANCES * abs(last - first)
    if edge.even.x_side:
        logs = _DISTANCES * np.log((last - frame.x_zero) / (first - frame.x_zero))
        on_log_x = gap * np.abs(np.expm1(logs[np.abs(logs) < _FARTHEST_LOG]))
        distances = np.append(on_log_x, distances[distances > 2.5 * on_log_x[-1]])
    if frame.x_side == -edge.side:
        distances = np.append(distances, gap * (1 - _TOWARD_ZERO))
    return np.union1d(0, distances)
