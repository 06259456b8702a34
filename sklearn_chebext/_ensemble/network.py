"""The small network that weighs an edge's members and sets the spread of their average.

Every member passes through the same layers, and members meet only in averages, so their order and
number do not matter (Zaheer et al., Deep Sets, 2017). It has no say in any certified bound.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from .._utils.arrays import Array

# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.3


@cache
def trained_weights() -> dict[str, Array]:
    """Read the file that examples/training/train.py writes."""
    with (files(__package__) / "weights.npz").open("rb") as file:
        return {name: table.astype(float) for name, table in np.load(file).items()}


def evaluate(
    weights: Mapping[str, Any],
    features: Any,
    context: Any,
    values: Any,
    log_presence: Any,
    xp: Any = np,
) -> tuple[Any, Any, Any, Any]:
    """Return the members' weights and likely log errors, their trimmed mean, and its log
    half-widths (below, above).

    The arguments are the fields of ``inputs.Inputs``, with the members in order of value.
    Training passes torch as ``xp``, and adds a leading axis for the batch.
    """

    def linear(name: str, inputs: Any) -> Any:
        return inputs @ weights[name] + weights[name + "_bias"]

    def layer(name: str, inputs: Any, shared: Any = 0) -> Any:
        """Apply a linear map and a ReLU. ``shared`` is added before the ReLU."""
        return (linear(name, inputs) + shared).clip(0)

    def softmax(logits: Any) -> Any:
        logits = logits + log_presence
        shares = xp.exp(logits - xp.amax(logits, -1)[..., None])
        return shares / shares.sum(-1)[..., None]

    def pool(hidden: Any, *shares: Any) -> Any:
        """Average over the members by each set of shares, and join the averages."""
        pooled = xp.stack(shares, -2) @ hidden
        return pooled.reshape((*pooled.shape[:-2], -1))

    def middle(shares: Any) -> tuple[Any, Any]:
        """Return the trimmed mean, and each value's signed and unsigned log distance from it."""
        upper = shares.cumsum(-1)
        kept = upper.clip(_TRIM, 1 - _TRIM) - (upper - shares).clip(_TRIM, 1 - _TRIM)
        centre = (kept * values).sum(-1) / (1 - 2 * _TRIM)
        gaps = xp.arcsinh(xp.arcsinh(3 * (values - centre[..., None])))
        return centre, xp.stack([gaps, abs(gaps)], -1)

    # Encode the curve, and then each member in the light of it.
    even = softmax(0 * values)
    curve = layer("curve_2", layer("curve_1", context))
    hidden = layer("member_1", features, linear("curve_to_member", curve)[..., None, :])
    hidden = hidden + layer("member_2", hidden)

    # A first weighing lets each member be compared with the better ones.
    first = softmax(linear("first_weight", hidden)[..., 0])
    curve = curve + layer("pooled_1", xp.concatenate([pool(hidden, first, even), curve], -1))
    first_centre, gaps = middle(first)
    shared = linear("pooled_to_member", curve)[..., None, :] + gaps @ weights["gaps_1"]
    hidden = hidden + layer("member_3", hidden, shared)
    hidden = hidden + layer("member_4", hidden)

    # The final weights. A member is likely to miss by about as much as it differs from the rest.
    log_errors = linear("error", hidden)[..., 0] + xp.log1p(abs(values - first_centre[..., None]))
    shares = softmax(linear("weight", hidden)[..., 0] - log_errors)
    centre, gaps = middle(shares)

    # The spread looks at the chosen members, and at rivals that might be right instead.
    hidden = layer("member_5", hidden, gaps @ weights["gaps_2"])
    rivals = softmax(linear("rival_weight", hidden)[..., 0])
    pooled = xp.concatenate([pool(hidden, shares, rivals), pool(gaps, shares, rivals), curve], -1)
    pooled = layer("pooled_2", pooled)
    return shares, log_errors, centre, linear("spread", pooled + layer("pooled_3", pooled))
