"""What the package tells its user: warnings, progress, and the plain text that they are made of."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from itertools import islice
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .arrays import Array
from .objects import PACKAGE

NEAREST = ROUND_HALF_EVEN
DOWN = ROUND_FLOOR
UP = ROUND_CEILING
# How to round a guess and the two ends of its range, so that a proved range stays true.
OUTWARDS = (NEAREST, DOWN, UP)


class Text(str):
    """A string that a terminal or a notebook shows as ``print`` does."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table, aligned right. A column of blank cells is left out."""
    columns = []
    for column in zip(headings, *rows, strict=True):
        width = max(map(len, column))
        if any(column[1:]):
            columns.append([cell.rjust(width) for cell in column])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def short_name(name: object) -> str:
    """Put a name on one line. A long one loses its middle, since names often differ at the end."""
    text = " ".join(str(name).split())
    return min(text, f"{text[:11]}...{text[-10:]}", key=len)


def or_numbered(names: Sequence[str], letter: str, count: int) -> list[str]:
    """Columns that had no names are called by a letter, and a number if there are several."""
    return list(names) or [f"{letter}{k if count > 1 else ''}" for k in range(count)]


def listed(items: Iterable[str], most: int = 3, total: int | None = None) -> str:
    """Write "a, b and c", or "a, b, c and 7 more". Given a ``total``, only those shown are read."""
    if total is None:
        items = list(items)
        total = len(items)
    shown = list(islice(items, most))
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def first_place(value: float) -> int:
    """Return the power of ten that the first digit stands for."""
    return Decimal(str(float(value))).adjusted()


def to_place(value: float, place: int, rounding: str = NEAREST) -> str:
    """Write a number rounded to a multiple of ``10**place``."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    rounded = Decimal(str(value)).quantize(Decimal(f"1e{place}"), context=Context(28, rounding))
    if not rounded:
        return "0"
    return f"{rounded:f}" if 1e-4 <= abs(float(rounded)) < 1e9 else f"{rounded:e}"


def significant(value: float, digits: int = 2, rounding: str = NEAREST) -> str:
    """Write a number rounded to some significant digits."""
    return to_place(value, first_place(value) - digits + 1, rounding)


def in_full(value: float | str) -> str:
    """Write a number with all its digits and no others."""
    return repr(float(value)).removesuffix(".0")


def extent(values: Any, spell: Callable[[Any], str] = significant) -> str:
    """Write "3" or "3 to 7": the least and the largest of some values, leaving out NaN."""
    values = np.ravel(values)
    least = spell(np.fmin.reduce(values))
    largest = spell(np.fmax.reduce(values))
    return least if least == largest else f"{least} to {largest}"


class ExtrapolationWarning(UserWarning):
    """A prediction was asked for where the model has no grounds for it."""


class AssumptionWarning(UserWarning):
    """The data contradict what was stated of the function or of the noise."""


Message = tuple[str, type[Warning]]
_held_back: ContextVar[list[Message] | None] = ContextVar("held_back", default=None)


@contextmanager
def silenced() -> Iterator[list[Message]]:
    """Hold back the package's own warnings in this thread, and collect them in a list.

    ``warnings.catch_warnings`` would change the filters of all threads, perhaps for good.
    """
    messages: list[Message] = []
    token = _held_back.set(messages)
    try:
        yield messages
    finally:
        _held_back.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    if (messages := _held_back.get()) is not None:
        messages.append((message, category))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{PACKAGE}."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_misfit(is_missed: Any, finding: str) -> None:
    """Point to the estimator that tries more kinds of model, if any target needs it."""
    if targets := np.flatnonzero(is_missed).tolist():
        where = f" (targets {targets[:8]})" if len(is_missed) > 1 else ""
        warn(
            f"{finding}{where}. Use AutoExtrapolator, which also tries local fits, smoothers and "
            "logarithmic axes."
        )


def warn_at_rows(is_marked: Array, finding: str) -> None:
    """Warn of the rows at which any target is marked."""
    if is_marked.any():
        rows = np.flatnonzero(is_marked.reshape(len(is_marked), -1).any(axis=1))
        where = f"At {len(rows)} of {len(is_marked)} rows, first row {rows[0]}"
        warn(f"{where}, {finding}", ExtrapolationWarning)


def warn_if_unsure(is_unsure: Array) -> None:
    warn_at_rows(
        is_unsure, "the error may be as large as y's whole range. Predict nearer the data."
    )


class Progress:
    """Counts the targets that a fit has finished."""

    def __init__(self, estimator: Any, total: int) -> None:
        self.name = type(estimator).__name__
        self.verbose = estimator.verbose
        self.total = total
        self.done = 0
        self.start = time.perf_counter()

    def advance(self, count: int) -> None:
        self.done += count
        if self.verbose:
            elapsed = time.perf_counter() - self.start
            print(f"[{self.name}] {self.done} of {self.total} targets, {elapsed:.1f}s", flush=True)


def run_jobs(estimator: Any, jobs: Sequence[Callable[[], Any]], noun: str) -> list[Any]:
    """Run the jobs on the estimator's ``n_jobs``. With ``verbose``, each reports when it ends."""
    name = type(estimator).__name__
    labels = [
        f"[{name}] {noun} {k + 1} of {len(jobs)}" if estimator.verbose else ""
        for k in range(len(jobs))
    ]
    if len(jobs) == 1 or effective_n_jobs(estimator.n_jobs) == 1:
        return list(map(_run, jobs, labels))
    # scikit-learn resets the warning filters in each job, and threads may leave them reset.
    with warnings.catch_warnings():
        return Parallel(n_jobs=estimator.n_jobs)(map(delayed(_run), jobs, labels))


def _run(job: Callable[[], Any], label: str) -> Any:
    start = time.perf_counter()
    # A worker does not inherit the caller's floating-point settings.
    with np.errstate(all="ignore"):
        result = job()
    if label:
        print(f"{label}, {time.perf_counter() - start:.1f}s", flush=True)
    return result
