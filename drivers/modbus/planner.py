"""Groups a device's addresses into few requests, and finds the holes that it refuses. No I/O."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass

from .points import Point, holds_bits

Span = tuple[int, int]
"""A first address and the one after the last. It is never split, since a value read in halves can tear."""


@dataclass(frozen=True, slots=True)
class Block:
    """What one request reads."""

    table: int
    start: int
    count: int
    spans: tuple[Span, ...]

    @classmethod
    def of(cls, table: int, spans: Iterable[Span]) -> "Block":
        spans = tuple(spans)
        return cls(table, spans[0][0], max(end for _, end in spans) - spans[0][0], spans)

    @property
    def size(self) -> int:
        """Bytes of data in the reply."""
        return (self.count + 7) // 8 if holds_bits(self.table) else 2 * self.count


def plan(points: Iterable[Point], *, max_registers: int, max_bits: int, max_gap: int) -> list[Block]:
    tables: dict[int, set[Span]] = {}
    for point in points:
        tables.setdefault(point.table, set()).add((point.start, point.start + point.size))
    blocks: list[Block] = []
    for table, spans in sorted(tables.items()):
        limit, gap = (max_bits, 16 * max_gap) if holds_bits(table) else (max_registers, max_gap)
        run: list[Span] = []
        reach = 0
        for span in sorted(spans):
            if run and (span[0] - reach > gap or span[1] - run[0][0] > limit):
                blocks.append(Block.of(table, run))
                run, reach = [], 0
            run.append(span)
            reach = max(reach, span[1])
        blocks.append(Block.of(table, run))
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
            joined = Block.of(block.table, readable[-1].spans + part.spans) if may_join else None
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
    return [Block.of(block.table, spans[cut:]), Block.of(block.table, spans[:cut])]
