"""Turn an estimator's fitted objects into plain dicts and back, from any format so far.

``schema`` says what a file holds today. Each ``format_n`` turns the dicts of format n into those of
the next, and may change the outermost one in place. No other
code knows an old name, or asks which format a model came from.
"""

from inspect import signature

from .._utils.objects import PACKAGE, resolved
from . import format_1, format_2, format_3, format_4
from .records import Record
from .schema import FORMAT, TAGS, decode, encode, items_of

_UPGRADES = {1: format_1.upgrade, 2: format_2.upgrade, 3: format_3.upgrade, 4: format_4.upgrade}


def to_saved(state: Record) -> Record:
    """Return an estimator's attributes as they go into a file.

    ``_encoded`` names those that hold fitted objects. Others, such as a user's own, are untouched.
    """
    encoded = {
        name: encode(value)
        for name, value in state.items()
        if any(type(resolved(item)) in TAGS for item in items_of(value))
    }
    return state | encoded | {"_encoded": list(encoded)}


def from_saved(state: Record, kind: type) -> Record:
    """Return the attributes of an estimator of this class, from a file of any format so far."""
    if (number := state.get("_format", FORMAT)) > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this release reads "
            f"formats up to {FORMAT}. Upgrade sklearn-chebext to load it."
        )
    for earlier in range(number, FORMAT):
        state = _UPGRADES[earlier](state | {"_format": earlier + 1})

    # A parameter that is newer than the file gets its default, in a user's subclass too.
    public = next(base for base in kind.__mro__ if base.__module__.startswith(f"{PACKAGE}."))
    state = _defaults(public) | _defaults(kind) | state
    for name in state.pop("_encoded", ()):
        state[name] = decode(state[name])
    return state


def _defaults(kind: type) -> Record:
    parameters = signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}
