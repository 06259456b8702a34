"""Where one fitted curve settles."""

import numpy as np

from .._utils.arrays import Array
from .part import Part


def find_limit(part: Part, confidence: float) -> Array:
    """Return where a lone target settles, and that value's low and high end, in y's units."""
    constraints = part.predictor.constraints
    if not (constraints and constraints.decay):
        raise ValueError(
            "limit needs a decay that the samples obey. Fit with assume=ExponentialDecay() or "
            "assume=PowerLawDecay(), on three or more x."
        )
    low, high = part.uncertainty.limit_range(part.predictor, confidence)
    return np.array([np.clip(constraints.decay.limit, low, high), low, high])
