"""Turn the state of saved format 3 into that of format 4."""

from typing import Any

import numpy as np

from . import forecaster_priors, parts

Record = dict[str, Any]


def upgrade(state: Record) -> Record:
    state = state | {"_format": 4}
    # Only the forecaster and AutoExtrapolator look for jumps, and neither did in format 3.
    if "_batches" in state or "candidates_" in state:
        outliers = state["outliers_"]
        is_list = isinstance(outliers, list)
        state["jumps_"] = [np.empty(0, int) for _ in outliers] if is_list else np.empty(0, int)
    if "_batches" in state:
        state = forecaster_priors.upgrade(state)
    if "_parts" in state:
        state = parts.upgrade(state)
    return state
