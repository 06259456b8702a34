"""Pickle the package's objects by their public names, so that its files may move."""

import sys
from typing import Any, SupportsIndex

_PACKAGE = __name__.rpartition(".")[0]


def _blank(name: str, *fields: Any) -> Any:
    """Saved files call this, so its name and place are fixed."""
    kind = getattr(sys.modules[_PACKAGE], name)
    return kind.__new__(kind, *fields)


_blank.__module__ = _PACKAGE


def by_public_name(kind: type, *fields: Any) -> tuple[Any, ...]:
    """Return pickle's recipe for a new object of a public class."""
    return _blank, (kind.__name__, *fields)


class PublicName:
    """A base for the public classes. Setting their ``__module__`` would hide their source."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        kind, reduced = type(self), super().__reduce_ex__(protocol)
        if getattr(sys.modules[_PACKAGE], kind.__name__, None) is not kind:  # a user's subclass
            return reduced
        return *by_public_name(kind), *reduced[2:]
