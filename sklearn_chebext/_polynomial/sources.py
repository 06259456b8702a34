"""The rows that ``partial_fit`` has seen, as streams in constant memory."""

from dataclasses import dataclass, replace

import numpy as np

from .._certify.contradictions import CONSISTENT, find_contradictions
from .._input.training import EXACT_SHARE, Block, Placement
from .._lstsq.solution import Solution, least_squares
from .._lstsq.stream import Fingerprints, Stream
from .._utils.arrays import Array
from .cut import Cut, cut_series
from .plan import Plan, Request, stream_size


@dataclass(frozen=True)
class Source:
    """The rows seen so far by targets that have always lacked the same ones.

    ``bar`` is the unit of their error bars, if they have any.
    """

    targets: Array
    stream: Stream
    bar: float | None

    @classmethod
    def start(cls, solution: Solution, x: Array, block: Block, request: Request) -> "Source":
        """Only a Gaussian bound gains from fresh draws, and so must know of repeats."""
        seen = [
            Fingerprints.of(x, y) if request.gaussian else Fingerprints.unknown() for y in block.y
        ]
        return cls(block.targets, Stream.start(solution, seen), block.largest_bar)

    def select(self, is_kept: Array) -> "Source":
        return Source(self.targets[is_kept], self.stream.select(is_kept), self.bar)

    def fit(self, request: Request) -> list[Cut]:
        solution = self.stream.solution()
        return cut_series(solution, Plan(solution.samples, solution.totals, request), self.targets)


def add_chunk(
    source: Source | None, block: Block, placed: Placement, request: Request
) -> tuple[Source, Array | int]:
    """Add rows to a stream, or start one. Also return the verdicts of those rows alone."""
    if source is None:
        degree, depth = stream_size(request)
        bar = block.largest_bar
    else:
        degree = source.stream.system.degree
        depth = source.stream.system.depth
        bar, block = _on_common_bars(source, block)
    samples = block.samples(placed, request.terms.order, bar)
    solution = least_squares(samples, degree, depth)
    stream = Source.start(solution, placed.x, block, request).stream
    longer = Source(block.targets, source.stream.merge(stream) if source else stream, bar)
    if not request.is_complete:
        return longer, CONSISTENT
    plan = Plan(
        samples, samples.totals, replace(request, degree=degree, noise=bar or request.noise)
    )
    return longer, find_contradictions(solution, request, plan.constants)


def _on_common_bars(source: Source, rows: Block) -> tuple[float | None, Block]:
    """Raise the bars, of a stream or of its next rows, that would take all the weight.

    Exact rows get their weight from the other bars, which a lone chunk cannot know.
    """
    if not source.bar or rows.bars is None:
        return source.bar, rows
    widest = source.bar * source.stream.totals.widest
    least = EXACT_SHARE * float(rows.bars.min())
    if widest < EXACT_SHARE * least:  # the stream's rows were exact
        return least / source.stream.totals.widest, rows
    if rows.bars.max() < EXACT_SHARE**2 * widest:  # the new rows are
        rows = replace(rows, bars=np.maximum(rows.bars, EXACT_SHARE * widest))
    return source.bar, rows
