"""Walks a server's address space for the variables that can be tags."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from ..listing import MOST_ELEMENTS, Listing, Variable, one_line, tag_name
from ..plugin import LinkError
from .addresses import Address
from .batches import NUMBER_TYPES
from .limits import TOO_LARGE, LimitLowered, Limits
from .session import Session, plain_errors, standard_node, value_of
from .settings import OpcUaSettings
from .signin import SignIn

_NODES_IN_A_BROWSE = 50
_BROWSE_BYTES = 20
_REFERENCES_IN_A_REPLY = 1000
_REFERENCE_BYTES = 250
_ASK_ALONE = {*TOO_LARGE, StatusCodes.BadNoContinuationPoints, StatusCodes.BadContinuationPointInvalid}


@dataclass(slots=True)
class _Found:
    node: ua.NodeId
    path: tuple[str, ...]
    unit_node: ua.NodeId | None = None
    has_variables: bool = False
    refused: bool = False


async def browse(settings: OpcUaSettings, folder: Path, root: Address | None, limit: int) -> Listing:
    """Visits at most `limit` nodes below `root`, which is the Objects folder by default."""
    sign_in, limits = SignIn(settings, folder), Limits(settings.max_nodes)
    limits.lower("browse", _NODES_IN_A_BROWSE)
    most_references = _REFERENCES_IN_A_REPLY
    while True:
        session = Session(settings, sign_in, limits)
        try:
            with plain_errors():
                await session.open()
                return await _list(session, root, limit, most_references)
        except LimitLowered:
            # It may as well have been the reply that was too large.
            most_references = max(most_references // 4, 1)
        finally:
            await session.close()


async def _list(session: Session, root: Address | None, limit: int, most_references: int) -> Listing:
    start = session.resolve(root) if root else standard_node(ObjectIds.ObjectsFolder)
    if start is None or value_of((await session.read([start], AttributeIds.BrowseName))[0]) is None:
        raise LinkError(f"the server has no node {root}")
    # Most servers have one limit for the messages in both directions.
    most_references = max(1, min(most_references, session.client.largest_request // _REFERENCE_BYTES))
    visited, found, complete = await _walk(session, start, limit, most_references)
    variables, skipped = await _describe(session, found)
    refused = ["/".join(each.path) or "the root" for each in visited if each.refused]
    notes = (f"The server would not list what is inside {', '.join(refused[:10])}.",) if refused else ()
    return Listing(variables[:limit], skipped, complete and len(variables) <= limit, notes)


async def _walk(
    session: Session, start: ua.NodeId, limit: int, most_references: int
) -> tuple[list[_Found], list[_Found], bool]:
    """All nodes, the variables among them, and whether the walk came to its end."""
    seen = {start, standard_node(ObjectIds.Server)}
    queue = [_Found(start, ())]
    variables: list[_Found] = []
    at = 0
    while at < len(queue):
        parents = queue[at : at + session.limits.most["browse"]]
        at += len(parents)
        families = await _children(session, parents, limit, most_references)
        for parent, children in zip(parents, families, strict=True):
            for child in children:
                node = _local(session, child.NodeId)
                if child.BrowseName.Name == "EngineeringUnits":
                    parent.unit_node = node
                is_standard_property = child.BrowseName.NamespaceIndex == 0 and _is_property(child)
                if node is None or node in seen or is_standard_property:
                    continue
                if len(queue) > limit:
                    return queue, variables, False
                seen.add(node)
                queue.append(_Found(node, (*parent.path, child.BrowseName.Name or "")))
                if child.NodeClass == ua.NodeClass.Variable:
                    parent.has_variables |= not _is_property(child)
                    variables.append(queue[-1])
    return queue, variables, True


def _is_property(reference: ua.ReferenceDescription) -> bool:
    return reference.ReferenceTypeId == standard_node(ObjectIds.HasProperty)


def _local(session: Session, node: Any) -> ua.NodeId | None:
    if getattr(node, "ServerIndex", 0):
        return None
    return session.resolve(
        Address(getattr(node, "NamespaceUri", None) or node.NamespaceIndex, node.Identifier)
    )


async def _children(session: Session, parents: Sequence[_Found], limit: int, most: int) -> list[list[Any]]:
    """The references of each parent, asked for `most` at a time."""

    async def send(part: Sequence[_Found]) -> list[Any]:
        parameters: Any = ua.BrowseParameters(NodesToBrowse=[_description(each.node) for each in part])
        parameters.View.Timestamp = ua.get_win_epoch()
        parameters.RequestedMaxReferencesPerNode = most
        results = await session.client.uaclient.browse(parameters)
        # At once, since a server drops its oldest continuation points to serve the next request.
        return [await _continued(session, result, limit) for result in results or ()]

    children: list[list[Any]] = []
    results = await session.in_parts("browse", parents, send, lambda each: (each.node, _BROWSE_BYTES))
    for parent, result in zip(parents, results, strict=True):
        if result.StatusCode.value in _ASK_ALONE and (len(parents) > 1 or most > 1):
            children += await _children(session, [parent], limit, most if len(parents) > 1 else most // 2)
        else:
            parent.refused = not result.StatusCode.is_good()
            children.append(getattr(result, "References", None) or [])
    return children


def _description(node: ua.NodeId) -> ua.BrowseDescription:
    wanted: Any = ua.BrowseDescription(node, ua.BrowseDirection.Forward)
    wanted.ReferenceTypeId = standard_node(ObjectIds.HierarchicalReferences)
    wanted.IncludeSubtypes = True
    wanted.NodeClassMask = ua.NodeClass.Object | ua.NodeClass.Variable
    wanted.ResultMask = ua.BrowseResultMask.All
    return wanted


async def _continued(session: Session, result: Any, limit: int) -> Any:
    references = list(result.References or ())
    while result.ContinuationPoint and len(references) <= limit:
        more: Any = ua.BrowseNextParameters()
        more.ReleaseContinuationPoints = False
        more.ContinuationPoints = [result.ContinuationPoint]
        (result,) = await session.client.uaclient.browse_next(more)
        references += result.References or ()
    return ua.BrowseResult(result.StatusCode, References=references)


async def _describe(session: Session, found: Sequence[_Found]) -> tuple[list[Variable], int]:
    """The numbers that the variables hold, and how many variables hold none."""
    nodes = [each.node for each in found]
    values = await session.read(nodes)
    types = map(value_of, await session.read(nodes, AttributeIds.DataType))
    ranks = map(value_of, await session.read(nodes, AttributeIds.ValueRank))
    texts = map(value_of, await session.read(nodes, AttributeIds.Description))
    unit_nodes = [each.unit_node for each in found if each.unit_node]
    units = dict(zip(unit_nodes, map(value_of, await session.read(unit_nodes)), strict=True))
    variables: list[Variable] = []
    names: set[str] = set()
    skipped = 0
    for each, value, declared, rank, text in zip(found, values, types, ranks, texts, strict=True):
        held = value.Value or ua.Variant()
        kind = NUMBER_TYPES.get(held.VariantType.value)
        if kind is None and held.Value is None and declared is not None and declared.NamespaceIndex == 0:
            kind = NUMBER_TYPES.get(declared.Identifier)
        indexes = [()]
        if isinstance(held.Value, list) or (rank is not None and rank >= 0):
            # Some servers give each element a node of its own.
            indexes = [] if each.has_variables else list(_indexes(held.Value))
        skipped += not (kind and indexes)
        unit = getattr(units.get(each.unit_node) if each.unit_node else None, "DisplayName", None)
        for index in indexes if kind else ():
            name = tag_name((*each.path, *index), names)
            address = _address(session, each.node) + (f"[{','.join(index)}]" if index else "")
            variables.append(Variable(name, address, kind or "", _text(unit), _text(text)))
    return variables, skipped


def _indexes(array: Any) -> Iterator[tuple[str, ...]]:
    shape = []
    while isinstance(array, list):
        shape.append(len(array))
        array = array[0] if array else None
    if shape and math.prod(shape) <= MOST_ELEMENTS:
        yield from itertools.product(*([str(at) for at in range(length)] for length in shape))


def _text(localized: Any) -> str:
    return one_line(getattr(localized, "Text", None))


def _address(session: Session, node: ua.NodeId) -> str:
    index = node.NamespaceIndex
    return str(
        Address(session.namespaces[index] if 0 < index < len(session.namespaces) else index, node.Identifier)
    )
