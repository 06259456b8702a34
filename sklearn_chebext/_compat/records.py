"""Build the plain dicts that a saved model consists of. Names are separated by spaces."""

from typing import Any

import numpy as np

Record = dict[str, Any]


def tagged(tag: str, fields: Record | None = None, /, **more: Any) -> Record:
    """Return a record of the class that has this tag in the saved files."""
    return {**(fields or {}), **more, "_type": tag}


def only(record: Record, names: str) -> Record:
    return {name: record[name] for name in names.split()}


def without(record: Record, names: str) -> Record:
    return {name: value for name, value in record.items() if name not in names.split()}


def no_rows(state: Record, n_targets: int) -> Any:
    """Return an ``outliers_`` or a ``jumps_`` that names no row."""
    return np.empty(0, int) if state["_y_is_1d"] else [np.empty(0, int) for _ in range(n_targets)]


def stated_constants(state: Record) -> Record:
    """Return rho, Q and the noise level from the parameters; None for any that is not a number."""
    given = {name: state.get(name, "auto") for name in ("rho", "Q", "noise_level")}
    return {name: None if isinstance(value, str) else float(value) for name, value in given.items()}
