import asyncio
import socket
import struct

import pytest
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from plcdiag.core.problems import Refused
from plcdiag.sim.plant import GeothermalPlant
from plcdiag.sim.server import SimServer


async def until(condition):
    async with asyncio.timeout(30):
        while not await condition():
            await asyncio.sleep(0.02)


@pytest.fixture
async def modbus():
    server = SimServer(GeothermalPlant(), watchdog_s=600)
    await server.start()
    async with AsyncModbusTcpClient("127.0.0.1", port=server.modbus_port, timeout=20) as client:
        yield server, client
    await server.stop()


async def read_float(client, address):
    reply = await client.read_holding_registers(address, count=2)
    return struct.unpack(">f", struct.pack(">2H", *reply.registers))[0]


async def test_modbus_shows_the_plant_and_takes_commands(modbus):
    server, client = modbus
    assert await read_float(client, 0) == pytest.approx(62.6, abs=0.3)
    assert await read_float(client, 26) == 28
    await client.write_registers(100, [0xFFFF, 7])
    assert await read_float(client, 12) == -1
    assert (await client.read_holding_registers(100, count=3)).registers == [0xFFFF, 7, 1]
    await client.write_register(111, 1)
    await client.write_coil(2, True)
    assert (await client.read_coils(0, count=4)).bits[:4] == [False, False, True, False]
    assert await read_float(client, 14) == 1
    await client.write_registers(24, list(struct.unpack(">2H", struct.pack(">f", 58.5))))
    assert server.plant.readings()["theta1_sp"] == 58.5


async def test_modbus_refuses_what_a_plc_would(modbus):
    server, client = modbus
    for address, words in [
        (0, [1, 2]),
        (102, [1]),
        (24, [1]),
        (25, [1]),
        (24, [0x7FC0, 0]),
        (100, [1, 1, 1]),
    ]:
        assert (await client.write_registers(address, words)).isError(), address
    assert (await client.write_coil(9, True)).isError()
    assert (await client.read_holding_registers(500, count=1)).isError()
    assert server.plant.readings()["u1_cmd"] == 0


async def test_it_can_be_unplugged_and_plugged_in_again():
    server = SimServer(GeothermalPlant(), speed=10)
    await server.start()
    port = server.modbus_port
    _, writer = await asyncio.open_connection("127.0.0.1", port)
    await server.stop()
    writer.close()
    with pytest.raises(OSError):
        await asyncio.open_connection("127.0.0.1", port)
    await server.start()
    async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=20) as client:
        assert await read_float(client, 24) == 60
    await server.stop()


async def test_a_port_in_use_is_refused_in_words():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(Refused, match="another port"):
        await SimServer(GeothermalPlant(), modbus_port=taken.getsockname()[1]).start()


async def test_opc_ua_shows_the_plant_and_the_watchdog_runs():
    server = SimServer(GeothermalPlant(), modbus_port=None, opcua_port=0, watchdog_s=600)
    await server.start()
    try:
        async with Client(server.opcua_url, timeout=20) as client:
            namespace = await client.get_namespace_index("urn:plcdiag:sim")

            def node(tag):
                return client.get_node(f"ns={namespace};s={tag}")

            async def reads(tag, value):
                return await node(tag).read_value() == value

            assert await node("theta1").read_value() == pytest.approx(60, abs=0.3)
            with pytest.raises(ua.UaStatusCodeError):
                await node("theta1").write_value(1.0)
            await node("u1_cmd").write_value(ua.Variant(1, ua.VariantType.Int16))
            await node("u1_heartbeat").write_value(ua.Variant(5, ua.VariantType.Int16))
            await until(lambda: reads("u1", 1))
            server.plant.loops["u1"].watchdog_s = 0.1
            await until(lambda: reads("u1_cmd", 0))
            assert await reads("u1_remote", 0)
    finally:
        await server.stop()
