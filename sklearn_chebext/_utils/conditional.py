"""Methods that an estimator has only under some settings."""

from collections.abc import Callable
from functools import update_wrapper, wraps
from types import MethodType
from typing import Any, cast

from .arrays import Method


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
