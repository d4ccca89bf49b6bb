"""Groups a device's addresses into few requests, and finds the holes that it refuses. No I/O."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass

from .points import ADDRESSES, Point, holds_bits

_MOST_PROBES = 6

Span = tuple[int, int]
"""A first address and the one after the last. It is never split, since a value read in halves can tear."""


@dataclass(frozen=True, slots=True)
class Block:
    """What one request reads."""

    table: int
    start: int
    count: int
    spans: tuple[Span, ...]
    width: int = 2
    """Bytes in each register."""

    @classmethod
    def of(cls, table: int, spans: Iterable[Span], width: int = 2) -> "Block":
        spans = tuple(spans)
        return cls(table, spans[0][0], max(end for _, end in spans) - spans[0][0], spans, width)

    def part(self, *spans: Span) -> "Block":
        """Other addresses of the same table."""
        return Block.of(self.table, spans, self.width)

    @property
    def size(self) -> int:
        """Bytes of data in the reply."""
        return (self.count + 7) // 8 if holds_bits(self.table) else self.width * self.count


def plan(points: Iterable[Point], *, max_registers: int, max_bits: int, max_gap: int) -> list[Block]:
    tables: dict[tuple[int, int], set[Span]] = {}
    for point in points:
        tables.setdefault((point.table, point.width), set()).add((point.start, point.start + point.size))
    blocks: list[Block] = []
    for (table, width), spans in sorted(tables.items()):
        limit, gap = (max_bits, 16 * max_gap) if holds_bits(table) else (2 * max_registers // width, max_gap)
        run: list[Span] = []
        reach = 0
        for span in sorted(spans):
            if run and (span[0] - reach > gap or span[1] - run[0][0] > limit):
                blocks.append(Block.of(table, run, width))
                run, reach = [], 0
            run.append(span)
            reach = max(reach, span[1])
        blocks.append(Block.of(table, run, width))
    return blocks


def explore(block: Block) -> Generator[Block, bool, tuple[list[Block], list[Block]]]:
    """Take apart a block that was refused. Yields blocks to try, and is sent whether each was read.

    Returns the readable blocks, and the refused ones, which have one span each.
    """
    readable: list[Block] = []
    refused: list[Block] = []
    waiting = _halves(block) if len(block.spans) > 1 else [block]
    may_join = False
    while waiting:
        part = waiting.pop()
        if (yield part):
            # Halving cuts more than the holes need, so try to undo each cut.
            joined = block.part(*readable[-1].spans, *part.spans) if may_join else None
            if joined and (yield joined):
                readable[-1] = joined
            else:
                readable.append(part)
            may_join = True
        elif len(part.spans) > 1:
            waiting += _halves(part)
        else:
            refused.append(part)
            may_join = False
    return readable, refused


def _halves(block: Block) -> list[Block]:
    """Cut at the widest gap, nearest the middle among equals. The first half comes last, for a stack."""
    spans = block.spans
    cut = max(
        range(1, len(spans)),
        key=lambda at: (max(spans[at][0] - spans[at - 1][1], 0), -abs(2 * at - len(spans))),
    )
    return [block.part(*spans[cut:]), block.part(*spans[:cut])]


def probes(blocks: Sequence[Block]) -> list[Block]:
    """Reads that show whether a device is alive, the likeliest to be answered first."""
    found = [
        part
        for block in blocks[:_MOST_PROBES]
        for part in (block.part(block.spans[0]), block, block.part(block.spans[-1]))
    ]
    return list(dict.fromkeys(found))[:_MOST_PROBES] + markers(blocks)[1:2]


def markers(blocks: Sequence[Block]) -> list[Block]:
    """Reads whose replies all differ in length, the likeliest to be answered first.

    Some meters ignore a read of half a value, or across a gap, so runs of whole tags come before guesses.
    """
    found: dict[tuple[int, int], Block] = {}
    for block in blocks[:_MOST_PROBES]:
        reach = block.start
        for first, end in block.spans[:_MOST_PROBES]:
            if first > reach:
                break
            reach = max(reach, end)
            run = block.part((block.start, reach))
            found.setdefault((run.table, run.size), run)
    block = blocks[0]
    first, end = block.spans[0]
    for count in (9, 17, 25) if holds_bits(block.table) else (2 * (end - first), 1, 3 * (end - first)):
        start = min(first, ADDRESSES - count)
        guess = block.part((start, start + count))
        found.setdefault((guess.table, guess.size), guess)
    return list(found.values())
