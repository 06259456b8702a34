"""Turn the state of saved format 3 into that of format 4."""

from typing import Any

from . import forecaster_priors, parts

Record = dict[str, Any]


def upgrade(state: Record) -> Record:
    state = state | {"_format": 4}
    if "_batches" in state:
        state = forecaster_priors.upgrade(state)
    if "_parts" in state:
        state = parts.upgrade(state)
    return state
