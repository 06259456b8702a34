"""The saved format, and the way from each earlier format to it.

A fitted estimator holds plain arrays, numbers and records (typed dicts). A file has the records
under the names in ``_SAVED_NAMES``, which match the fields of the types by position. So the
package can rename a field freely. Adding, dropping or reordering one needs a new format.
"""

from collections.abc import Callable
from typing import Any

from ._core.certify.bound import Certificate
from ._core.estimate.interval import Spread
from ._core.fitting import Model
from ._core.solve.polynomial import Polynomial
from ._core.solve.stream import Stream

FORMAT = 2

Record = dict[str, Any]

_SAVED_NAMES: dict[Any, str] = {
    Model: "targets polynomial certificate spread is_oversampled verdict",
    Polynomial: "n_columns degree coef offset scale",
    Certificate: "matrix alias x weight total_weight is_constant rho Q noise gaussian n_choices "
    "heaviest sample_rounding solve_rounding x_rounding slack",
    Spread: "scatter inner_gain edge_gain drift freedom span",
    Stream: "system totals kept",
}


def to_saved(state: Record) -> Record:
    """Return an estimator's attributes as they go into a file."""
    return _rename(state, [(list(t.__annotations__), s.split()) for t, s in _SAVED_NAMES.items()])


def from_saved(state: Record) -> Record:
    """Return an estimator's attributes from a file of any format so far."""
    number = state.get("_format", FORMAT)
    if number > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this release reads "
            f"formats up to {FORMAT}. Upgrade sklearn-chebext to load it."
        )
    if number == 1:
        state = _map_records(state, _from_format_1) | {"_format": 2}
    return _rename(state, [(s.split(), list(t.__annotations__)) for t, s in _SAVED_NAMES.items()])


def _rename(state: Record, pairs: list[tuple[list[str], list[str]]]) -> Record:
    names = {frozenset(old): dict(zip(old, new, strict=True)) for old, new in pairs}

    def rename(record: Record) -> Record:
        new = names.get(frozenset(record))
        return record if new is None else {new[key]: value for key, value in record.items()}

    return _map_records(state, rename)


def _map_records(value: Any, change: Callable[[Record], Record]) -> Any:
    """Copy nested lists and dicts, changing each dict after those inside it."""
    if type(value) is list:
        return [_map_records(item, change) for item in value]
    if type(value) is dict:
        return change({key: _map_records(item, change) for key, item in value.items()})
    return value


def _from_format_1(old: Record) -> Record:
    if "fit" in old:
        fit = old.pop("fit")
        polynomial = {key: fit.pop(key) for key in ("n_columns", "degree", "coef")}
        polynomial |= {key: old.pop(key) for key in ("offset", "scale")}
        return old | {"polynomial": polynomial, "certificate": fit}
    if "summary" in old:
        return {"system": old["summary"], "totals": old["tally"], "kept": old["sketch"]}
    return old
