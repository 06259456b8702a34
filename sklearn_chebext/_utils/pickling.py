"""Pickle the public classes by their public names, so that the package's files may move."""

import sys
from typing import Any, SupportsIndex

PACKAGE = __name__.removesuffix("._utils.pickling")


def _blank(name: str, *fields: Any) -> Any:
    """Create an empty object of a public class. Saved files call this, so its name is fixed."""
    kind = getattr(sys.modules[PACKAGE], name)
    return kind.__new__(kind, *fields)


_blank.__module__ = PACKAGE


def by_public_name(kind: type, *fields: Any) -> tuple[Any, ...]:
    """Return pickle's recipe for a new object of a public class."""
    return _blank, (kind.__name__, *fields)


def reduce_by_public_name(self: Any, protocol: SupportsIndex) -> Any:
    """Pickle an object by its public name, so that the package's files may move.

    Setting the class's ``__module__`` would hide its source.
    """
    kind = type(self)
    reduced = object.__reduce_ex__(self, protocol)
    if getattr(sys.modules[PACKAGE], kind.__name__, None) is not kind:  # a user's subclass
        return reduced
    return *by_public_name(kind), *reduced[2:]
