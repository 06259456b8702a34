"""Work that is put off until its result is needed."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

from .arrays import quiet

Result = TypeVar("Result")


class Deferred(Generic[Result]):
    """Stands in for ``work()``. Saving a model does the work, so a file holds only the result."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work = work

    @cached_property
    def result(self) -> Result:
        return quiet(self._work)()


def resolved(value: Result | Deferred[Result]) -> Result:
    return value.result if isinstance(value, Deferred) else value
