"""What ``verbose`` prints."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed


class Progress:
    """Counts the targets that a fit has finished."""

    def __init__(self, estimator: Any, total: int) -> None:
        self.name, self.verbose = type(estimator).__name__, estimator.verbose
        self.total, self.done, self.start = total, 0, time.perf_counter()

    def advance(self, count: int) -> None:
        self.done += count
        if self.verbose:
            elapsed = time.perf_counter() - self.start
            print(f"[{self.name}] {self.done} of {self.total} targets, {elapsed:.1f}s", flush=True)


def run_jobs(estimator: Any, jobs: Sequence[Callable[[], Any]], noun: str) -> list[Any]:
    """Run the jobs on the estimator's ``n_jobs``. With ``verbose``, each reports when it ends."""
    name = type(estimator).__name__
    return Parallel(n_jobs=estimator.n_jobs if len(jobs) > 1 else 1)(
        delayed(_run)(job, f"[{name}] {noun} {k} of {len(jobs)}" * bool(estimator.verbose))
        for k, job in enumerate(jobs, 1)
    )


def _run(job: Callable[[], Any], label: str) -> Any:
    start = time.perf_counter()
    # A worker does not inherit the caller's floating-point settings.
    with np.errstate(all="ignore"):
        result = job()
    if label:
        print(f"{label}, {time.perf_counter() - start:.1f}s", flush=True)
    return result
