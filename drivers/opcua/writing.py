"""Writes a number in the type that the server's variable has."""

from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from ..datatypes import fitted
from ..plugin import WriteError
from .batches import NUMBER_TYPES
from .session import Session, value_of


async def number_type(session: Session, node: ua.NodeId) -> int | None:
    """The built-in type. For a subtype such as an enumeration, that of the present value."""
    declared = value_of((await session.read([node], AttributeIds.DataType))[0])
    if declared is not None and declared.NamespaceIndex == 0 and declared.Identifier in NUMBER_TYPES:
        return declared.Identifier
    variant = (await session.read([node]))[0].Value
    return variant.VariantType.value if variant and variant.VariantType.value in NUMBER_TYPES else None


async def write_number(session: Session, node: ua.NodeId, kind: int, raw: float) -> None:
    variant = ua.Variant(fitted(raw, NUMBER_TYPES[kind]), ua.VariantType(kind))
    # Many PLCs refuse a write that carries a status or a timestamp.
    value: Any = ua.DataValue(variant, None)
    status = await session.write(node, value)
    if not status.is_good():
        raise WriteError(f"the server answered {status.name}")
