"""Turn an estimator's fitted objects into plain dicts and back, from any format so far.

``schema`` says what a file holds today. Each ``format_n`` turns the dicts of format n into those of
the next. No other code knows an old name, or asks which format a model came from.
"""

from typing import Any

from .._utils.objects import resolved
from . import format_1, format_2, format_3, format_4
from .schema import FORMAT, SCHEMA

Record = dict[str, Any]
_UPGRADES = {1: format_1.upgrade, 2: format_2.upgrade, 3: format_3.upgrade, 4: format_4.upgrade}
_TAGS = {saved.kind: tag for tag, saved in SCHEMA.items()}


def to_saved(state: Record) -> Record:
    """Return an estimator's attributes as they go into a file."""
    return {name: _encode(value) if name[0] == "_" else value for name, value in state.items()}


def from_saved(state: Record) -> Record:
    """Return an estimator's attributes from a file of any format so far."""
    if (number := state.get("_format", FORMAT)) > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this release reads "
            f"formats up to {FORMAT}. Upgrade sklearn-chebext to load it."
        )
    for earlier in range(number, FORMAT):
        state = _UPGRADES[earlier](state)
    return {name: _decode(value) if name[0] == "_" else value for name, value in state.items()}


def _encode(value: Any) -> Any:
    value = resolved(value)
    if type(value) is list:
        return [_encode(item) for item in value]
    if type(value) not in _TAGS:
        return value
    tag = _TAGS[type(value)]
    record = {"_type": tag}
    for name, attribute in SCHEMA[tag].attributes().items():
        record[name] = _encode(getattr(value, attribute))
    return record


def _decode(value: Any) -> Any:
    """A field that a record lacks gets its class's default."""
    if type(value) is list:
        return [_decode(item) for item in value]
    if type(value) is not dict or "_type" not in value:
        return value
    saved = SCHEMA[value["_type"]]
    attributes = saved.attributes()
    fields = {attributes[name]: _decode(item) for name, item in value.items() if name != "_type"}
    return saved.kind(**fields)
