"""The rows that ``partial_fit`` has seen, as streams in constant memory."""

from dataclasses import dataclass, replace

import numpy as np

from .._certify.contradictions import CONSISTENT, find_contradictions
from .._input.training import EXACT_SHARE, Block
from .._lstsq.samples import Samples
from .._lstsq.solution import least_squares
from .._lstsq.stream import Fingerprints, Stream
from .._utils.arrays import Array
from .plan import Plan, Request, stream_size


@dataclass(frozen=True)
class Source:
    """The rows seen so far by targets that have always lacked the same ones.

    ``bar`` is the unit of their error bars, if they have any.
    """

    targets: Array
    stream: Stream
    bar: float | None

    def of_targets(self, targets: Array) -> "Source | None":
        """Return the rows of those among its targets, if it has any of them."""
        is_kept = np.isin(self.targets, targets)
        if not is_kept.any():
            return None
        return Source(self.targets[is_kept], self.stream.select(is_kept), self.bar)


def add_chunk(
    stream: Stream | None, chunk: Samples, fingerprints: list[Fingerprints], request: Request
) -> tuple[Stream, Array]:
    """Add rows to a stream, or start one. Also say if they alone refute the constants."""
    if stream:
        degree = stream.system.degree
        depth = stream.system.depth
    else:
        degree, depth = stream_size(chunk.terms, request)
    solution = least_squares(chunk, degree, depth)
    verdict = np.full(len(chunk.y), CONSISTENT)
    if request.is_complete:
        at_degree = replace(request, degree=np.full(len(chunk.y), degree))
        plan = Plan(chunk, chunk.totals, at_degree)
        verdict = find_contradictions(solution, request, plan.constants)
    new = Stream.start(solution, fingerprints)
    return stream.merge(new) if stream else new, verdict


def fingerprints_of(x: Array, block: Block, request: Request) -> list[Fingerprints]:
    """Only a Gaussian bound gains from fresh draws, and so must know of repeats."""
    return [Fingerprints.of(x, y) if request.gaussian else Fingerprints.unknown() for y in block.y]


def on_common_bars(stream: Stream, bar: float, rows: Block) -> tuple[Stream, float, Block]:
    """Raise the bars, of a stream or of its next rows, that would take all the weight.

    Exact rows get their weight from the other bars, which a lone chunk cannot know.
    """
    assert rows.bars is not None
    widest = bar * stream.totals.widest
    least = EXACT_SHARE * float(rows.bars.min())
    if widest < EXACT_SHARE * least:  # the stream's rows were exact
        return stream, least / stream.totals.widest, rows
    if rows.bars.max() < EXACT_SHARE**2 * widest:  # the new rows are
        rows = replace(rows, bars=np.maximum(rows.bars, EXACT_SHARE * widest))
    return stream, bar, rows
