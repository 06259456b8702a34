"""What the package tells its user: warnings, and the progress that ``verbose`` prints."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .arrays import Array
from .objects import PACKAGE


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
