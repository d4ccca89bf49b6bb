"""Walks a server's address space for the variables that can be tags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from ..plugin import LinkError
from .addresses import Address
from .batches import NUMBER_TYPES
from .session import Session, plain_errors, standard_node, value_of
from .settings import OpcUaSettings
from .signin import SignIn

_NODES_IN_A_BROWSE = 50
_REFERENCES_IN_A_REPLY = 1000
_LONGEST_NAME = 190


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    address: str
    type: str
    unit: str
    description: str


@dataclass(frozen=True, slots=True)
class Listing:
    variables: list[Variable]
    skipped: int
    """Variables that are text, arrays or structures."""
    complete: bool


@dataclass(slots=True)
class _Found:
    node: ua.NodeId
    path: tuple[str, ...]
    unit_node: ua.NodeId | None = None


async def browse(settings: OpcUaSettings, folder: Path, root: Address | None, limit: int) -> Listing:
    """Visits at most `limit` nodes below `root`, which is the Objects folder by default."""
    session = Session(settings)
    try:
        with plain_errors():
            await session.open(SignIn(settings, folder))
            start = session.resolve(root) if root else standard_node(ObjectIds.ObjectsFolder)
            if start is None or value_of((await session.read([start], AttributeIds.BrowseName))[0]) is None:
                raise LinkError(f"the server has no node {root}")
            found, complete = await _walk(session, start, limit)
            variables = await _describe(session, found)
            return Listing(variables, len(found) - len(variables), complete)
    finally:
        await session.close()


async def _walk(session: Session, start: ua.NodeId, limit: int) -> tuple[list[_Found], bool]:
    seen = {start, standard_node(ObjectIds.Server)}
    queue = [_Found(start, ())]
    variables: list[_Found] = []
    at = 0
    while at < len(queue):
        parents = queue[at : at + min(_NODES_IN_A_BROWSE, session.max_browses)]
        at += len(parents)
        for parent, children in zip(parents, await _children(session, parents, limit), strict=True):
            for child in children:
                node = _local(session, child.NodeId)
                if child.BrowseName.Name == "EngineeringUnits":
                    parent.unit_node = node
                is_standard_property = child.BrowseName.NamespaceIndex == 0 and _is_property(child)
                if node is None or node in seen or is_standard_property:
                    continue
                if len(queue) > limit:
                    return variables, False
                seen.add(node)
                queue.append(_Found(node, (*parent.path, child.BrowseName.Name or "")))
                if child.NodeClass == ua.NodeClass.Variable:
                    variables.append(queue[-1])
    return variables, True


def _is_property(reference: ua.ReferenceDescription) -> bool:
    return reference.ReferenceTypeId == standard_node(ObjectIds.HasProperty)


def _local(session: Session, node: Any) -> ua.NodeId | None:
    if getattr(node, "ServerIndex", 0):
        return None
    return session.resolve(
        Address(getattr(node, "NamespaceUri", None) or node.NamespaceIndex, node.Identifier)
    )


async def _children(session: Session, parents: Sequence[_Found], limit: int) -> list[list[Any]]:
    parameters: Any = ua.BrowseParameters()
    parameters.View.Timestamp = ua.get_win_epoch()
    parameters.RequestedMaxReferencesPerNode = _REFERENCES_IN_A_REPLY
    for parent in parents:
        wanted: Any = ua.BrowseDescription(parent.node, ua.BrowseDirection.Forward)
        wanted.ReferenceTypeId = standard_node(ObjectIds.HierarchicalReferences)
        wanted.IncludeSubtypes = True
        wanted.NodeClassMask = ua.NodeClass.Object | ua.NodeClass.Variable
        wanted.ResultMask = ua.BrowseResultMask.All
        parameters.NodesToBrowse.append(wanted)
    children: list[list[Any]] = []
    for parent, result in zip(parents, await session.client.uaclient.browse(parameters), strict=True):
        references = list(result.References or ())
        while result.ContinuationPoint and len(references) <= limit:
            more: Any = ua.BrowseNextParameters()
            more.ReleaseContinuationPoints = False
            more.ContinuationPoints = [result.ContinuationPoint]
            (result,) = await session.client.uaclient.browse_next(more)
            references += result.References or ()
        if result.StatusCode.value == StatusCodes.BadNoContinuationPoints and len(parents) > 1:
            (references,) = await _children(session, [parent], limit)
        children.append(references)
    return children


async def _describe(session: Session, found: Sequence[_Found]) -> list[Variable]:
    nodes = [each.node for each in found]
    values = await session.read(nodes)
    types = map(value_of, await session.read(nodes, AttributeIds.DataType))
    ranks = map(value_of, await session.read(nodes, AttributeIds.ValueRank))
    texts = map(value_of, await session.read(nodes, AttributeIds.Description))
    unit_nodes = [each.unit_node for each in found if each.unit_node]
    units = dict(zip(unit_nodes, map(value_of, await session.read(unit_nodes)), strict=True))
    variables: list[Variable] = []
    names: set[str] = set()
    for each, value, declared, rank, text in zip(found, values, types, ranks, texts, strict=True):
        held = value.Value or ua.Variant()
        kind = NUMBER_TYPES.get(held.VariantType.value)
        if kind is None and held.Value is None and declared is not None and declared.NamespaceIndex == 0:
            kind = NUMBER_TYPES.get(declared.Identifier)
        if kind is None or isinstance(held.Value, list) or (rank is not None and rank >= 0):
            continue
        unit = getattr(units.get(each.unit_node) if each.unit_node else None, "DisplayName", None)
        name = _tag_name(each.path, names)
        variables.append(Variable(name, _address(session, each.node), kind, _text(unit), _text(text)))
    return variables


def _text(localized: Any) -> str:
    return " ".join(str(getattr(localized, "Text", None) or "").split())


def _address(session: Session, node: ua.NodeId) -> str:
    index = node.NamespaceIndex
    return str(
        Address(session.namespaces[index] if 0 < index < len(session.namespaces) else index, node.Identifier)
    )


def _tag_name(path: Sequence[str], taken: set[str]) -> str:
    """A name that can stand in an expression, and is not yet in `taken`."""
    stem = re.sub(r"\W+", "_", "_".join(path))[-_LONGEST_NAME:].strip("_") or "tag"
    name = stem = f"_{stem}" if stem[0].isdigit() else stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name
