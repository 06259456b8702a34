"""Methods that come and go, results that wait, and pickling by public names."""

import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper, wraps
from types import MethodType
from typing import Any, Generic, SupportsIndex, TypeVar, cast

from .arrays import Method, quiet

Result = TypeVar("Result")

PACKAGE = __name__.removesuffix("._utils.objects")


class Deferred(Generic[Result]):
    """Stands in for ``work()``. Saving a model does the work, so a file holds only the result."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work = work

    @cached_property
    def result(self) -> Result:
        return quiet(self._work)()


def resolved(value: Result | Deferred[Result]) -> Result:
    return value.result if isinstance(value, Deferred) else value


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


def requires(check: Callable[[Any], None]) -> Callable[[Method], Method]:
    """Hide a method from ``hasattr`` while ``check(estimator)`` raises an AttributeError.

    scikit-learn's ``available_if`` does the same, but replaces the error's message with its own.
    """

    def decorate(method: Method) -> Method:
        return cast(Method, _ConditionalMethod(method, check))

    return decorate


class _ConditionalMethod:
    def __init__(self, method: Callable[..., Any], check: Callable[[Any], None]) -> None:
        self.method = method
        self.check = check
        update_wrapper(cast(Any, self), method)

    def __get__(self, estimator: Any, owner: type | None = None) -> Callable[..., Any]:
        if estimator is not None:
            self.check(estimator)
            return MethodType(self.method, estimator)

        # On the class it is a plain function, whose signature metadata routing reads.
        @wraps(self.method)
        def unbound(estimator: Any, *args: Any, **kwargs: Any) -> Any:
            self.check(estimator)
            return self.method(estimator, *args, **kwargs)

        return unbound
