"""The simulated PLC's Modbus TCP side."""

import math
import struct
from collections.abc import Callable, Mapping

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .plant import TAG_NAMES, WRITABLE, GeothermalPlant
from .tank import plant as tank

FLOATS = {2 * place: tag for place, tag in enumerate(TAG_NAMES[:17])}
"""Holding registers, float32 with the high word first."""
WORDS = {
    first + place: f"{loop}_{field}"
    for loop, first in (("u1", 100), ("u3", 110))
    for place, field in enumerate(("cmd", "heartbeat", "remote"))
} | {103: "theta1_select", 104: "theta1_sensor"}
"""Holding registers, int16."""
COILS = ("u1_raise", "u1_lower", "u3_raise", "u3_lower")
TANK_FLOATS = {2 * place: tag for place, tag in enumerate(tank.TAG_NAMES)}
"""The tank plant's holding registers, float32 too. It takes no writes."""
SimulatedPlant = GeothermalPlant | tank.TankPlant
_REGISTERS = 128
_READ_COILS, _WRITE_COILS, _HOLDING = 1, (5, 15), (3, 6, 16)


async def serve_modbus(plant_now: Callable[[], SimulatedPlant], host: str, port: int) -> ModbusTcpServer:
    """`plant_now` brings the plant up to the present, so a write acts at the moment it arrives."""

    async def on_access(
        function: int,
        _: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        plant = plant_now()
        if isinstance(plant, tank.TankPlant):
            if values or function not in _HOLDING:
                return ExcCodes.ILLEGAL_FUNCTION
            return _show_floats(registers, TANK_FLOATS, plant.readings())
        if function != _READ_COILS and function not in (*_WRITE_COILS, *_HOLDING):
            return ExcCodes.ILLEGAL_FUNCTION
        if values:
            return (_write_coils if function in _WRITE_COILS else _write_registers)(plant, address, values)
        readings = plant.readings()
        if function in _HOLDING:
            _show_floats(registers, FLOATS, readings)
            for register, tag in WORDS.items():
                registers[register] = int(readings[tag]) & 0xFFFF
        else:
            registers[0] = sum(int(readings[tag]) << bit for bit, tag in enumerate(COILS))
        return None

    def bits() -> list[SimData]:
        return [SimData(0, count=16, values=False, datatype=DataType.BITS)]

    def words() -> list[SimData]:
        return [SimData(0, count=_REGISTERS, values=0, datatype=DataType.REGISTERS)]

    device = SimDevice(0, (bits(), bits(), words(), words()), action=on_access)
    server = ModbusTcpServer(device, address=(host, port))
    await server.serve_forever(background=True)
    return server


def _show_floats(registers: list[int], floats: Mapping[int, str], readings: Mapping[str, float]) -> None:
    packed = struct.pack(f">{len(floats)}f", *(readings[tag] for tag in floats.values()))
    registers[: 2 * len(floats)] = struct.unpack(f">{2 * len(floats)}H", packed)


def _write_coils(plant: GeothermalPlant, address: int, values: list[int] | list[bool]) -> ExcCodes | None:
    if address + len(values) > len(COILS):
        return ExcCodes.ILLEGAL_ADDRESS
    for tag, value in zip(COILS[address:], values, strict=False):
        plant.write(tag, value)
    return None


def _write_registers(plant: GeothermalPlant, address: int, values: list[int] | list[bool]) -> ExcCodes | None:
    data = struct.pack(f">{len(values)}H", *values)
    writes: list[tuple[str, float]] = []
    while data:
        tag, layout = (FLOATS[address], ">f") if address in FLOATS else (WORDS.get(address), ">h")
        size = struct.calcsize(layout)
        if tag is None or tag not in WRITABLE or len(data) < size:
            return ExcCodes.ILLEGAL_ADDRESS
        (value,) = struct.unpack_from(layout, data)
        if not math.isfinite(value):
            return ExcCodes.ILLEGAL_VALUE
        writes.append((tag, value))
        data, address = data[size:], address + size // 2
    for tag, value in writes:
        plant.write(tag, value)
    return None
