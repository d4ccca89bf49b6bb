"""Writes a number in the type that the server's variable has."""

from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from ..datatypes import fitted
from ..plugin import WriteError
from .batches import NUMBER_TYPES
from .session import Session, value_of
from .targets import Target


async def number_type(session: Session, target: Target) -> int | None:
    """The built-in type. For a subtype such as an enumeration, that of the present value."""
    declared = value_of((await session.read([target.node], AttributeIds.DataType))[0])
    if declared is not None and declared.NamespaceIndex == 0 and declared.Identifier in NUMBER_TYPES:
        return declared.Identifier
    variant = (await session.read([target.node], ranges=[target.index_range]))[0].Value
    return variant.VariantType.value if variant and variant.VariantType.value in NUMBER_TYPES else None


async def write_number(session: Session, target: Target, kind: int, raw: float) -> None:
    if target.pick and not target.index_range:
        raise WriteError(
            "the server does not take single elements of this array, and would overwrite the rest"
        )
    number = fitted(raw, NUMBER_TYPES[kind])
    variant = ua.Variant([number] if target.pick else number, ua.VariantType(kind))
    if len(target.pick) > 1:
        variant = ua.Variant([number], ua.VariantType(kind), [ua.Int32(1)] * len(target.pick))
    # Many PLCs refuse a write that carries a status or a timestamp.
    value: Any = ua.DataValue(variant, None)
    status = await session.write(ua.WriteValue(target.node, AttributeIds.Value, target.index_range, value))  # pyright: ignore[reportArgumentType]
    if not status.is_good():
        raise WriteError(f"the server answered {status.name}")
