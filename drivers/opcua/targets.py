"""From the addresses in tags.csv to what is asked of one server."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from .addresses import Address, TagAddress
from .session import STEP, Session

_BEYOND_ANY_ARRAY = "2147483646"


class Target(NamedTuple):
    node: ua.NodeId
    index_range: str | None = None
    """The element that the server is to cut out of an array."""
    pick: tuple[int, ...] = ()
    """Where the number lies in the array that the server sends."""

    def __str__(self) -> str:
        element = self.index_range or ",".join(map(str, self.pick))
        node = Address(self.node.NamespaceIndex, self.node.Identifier)  # pyright: ignore[reportArgumentType]
        return f"{node} element {element}" if element else str(node)


async def find_targets(session: Session, addresses: Sequence[TagAddress]) -> list[Target | None]:
    """None where the server has no such namespace.

    `s=Temps[3]` is the node of just that name if there is one, and otherwise an element of `s=Temps`.
    """
    targets: list[Target | None] = []
    for address in addresses:
        node = session.resolve(address.node or address.array)  # pyright: ignore[reportArgumentType]
        targets.append(None if node is None else Target(node))
        if len(targets) % STEP == 0:
            await asyncio.sleep(0)
    bracketed = {at: target.node for at, target in enumerate(targets) if target and addresses[at].element}
    named = await _existing(session, [node for at, node in bracketed.items() if addresses[at].node])
    arrays = {
        at: array
        for at, node in bracketed.items()
        if node not in named and (array := session.resolve(addresses[at].array)) is not None  # pyright: ignore[reportArgumentType]
    }
    present = await _existing(session, list(set(arrays.values())))
    ranks = {array: len(addresses[at].element) for at, array in arrays.items() if array in present}
    cutting = await _cutting(session, ranks)
    for at, array in arrays.items():
        index = addresses[at].element
        if array in cutting:
            targets[at] = Target(array, ",".join(map(str, index)), (0,) * len(index))
        elif array in present or addresses[at].node is None:
            targets[at] = Target(array, None, index)
    return targets


async def _existing(session: Session, nodes: Sequence[ua.NodeId]) -> set[ua.NodeId]:
    results = await session.read(nodes, AttributeIds.NodeClass)
    return {node for node, result in zip(nodes, results, strict=True) if not _is_bad(result)}


async def _cutting(session: Session, ranks: dict[ua.NodeId, int]) -> set[ua.NodeId]:
    """The arrays for which the server obeys an index range. Some ignore it, and send or overwrite all."""
    ranges = [",".join([_BEYOND_ANY_ARRAY] * rank) for rank in ranks.values()]
    results = await session.read(list(ranks), ranges=ranges)
    return {
        node
        for node, result in zip(ranks, results, strict=True)
        if result.StatusCode and result.StatusCode.value == StatusCodes.BadIndexRangeNoData
    }


def _is_bad(result: ua.DataValue) -> bool:
    return bool(result.StatusCode and result.StatusCode.value >> 31)
