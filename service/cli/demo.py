"""`demo` and `simulate`."""

import signal
import socket
import tempfile
import threading
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...core.problems import Refused
from .common import open_plant, out
from .run import Host, Port

Speed = Annotated[float, typer.Option(min=0.1, max=50, help="Seconds of plant time in each real second.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the noise, the load and the weather.")]
Faults = Annotated[
    list[str] | None, typer.Option("--fault", metavar="NAME", help="Start with this fault, such as RB1-FC.")
]
Moving = Annotated[bool, typer.Option("--moving/--still", help="Let the load and the weather change.")]


class SimulatedSite(StrEnum):
    STANDARD = "standard"
    HEAVY = "heavy"
    LIGHT = "light"


class DemoPlant(StrEnum):
    GEOTHERMAL = "geothermal"
    TANK = "tank"


class DemoProtocol(StrEnum):
    MODBUS = "modbus"
    OPCUA = "opcua"


def demo(
    which: Annotated[
        DemoPlant, typer.Option("--plant", help="tank is a second plant, built from the equipment library.")
    ] = DemoPlant.GEOTHERMAL,
    speed: Speed = 10,
    host: Host = None,
    port: Port = None,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", help="Keep the plant folder and its database here. By default it is removed."),
    ] = None,
    protocol: Annotated[DemoProtocol, typer.Option(help="How to reach the PLC.")] = DemoProtocol.MODBUS,
    switching: Annotated[
        bool,
        typer.Option(help="Switch to the reserve sensor when TT1 fails. Off shows the table's TT1 rows."),
    ] = True,
    control: Annotated[bool, typer.Option(help="Run both loops in plcdiag, and not in the PLC.")] = True,
    plc_switch: Annotated[
        bool | None,
        typer.Option(help="Let plcdiag put the PLC on TT1r when TT1 fails. By default as --control."),
    ] = None,
    moving: Moving = True,
    faults: Faults = None,
    seed: Seed = 0,
) -> None:
    """Try plcdiag on a simulated plant.

    Runs the plant, its PLC and the service together. Open the link that it prints, inject a fault on the
    page, and watch it being named.
    """
    from ...db.admin.accounts import Accounts
    from ...db.connection import sqlite_url
    from ...sim.faults import ALL_FAULTS
    from ...sim.plant import GeothermalPlant
    from ...sim.server import SimServer
    from ...sim.tank import plant as tank
    from ..api.auth.roles import Role
    from ..config.lock import STATE_DIR, folder_lock
    from ..config.server_settings import ServerSettings
    from ..config.site import DATABASE_FILE
    from ..demo.folder import write_demo_folder
    from ..demo.simulator import Demo, known_fault, simulating
    from ..demo.tank import write_tank_folder
    from ..logs import configure_logging
    from ..serve import open_service

    configure_logging()
    is_tank = which is DemoPlant.TANK
    injected = [known_fault(name, tank.FAULTS if is_tank else ALL_FAULTS) for name in faults or ()]
    with ExitStack() as running:
        if folder is None:
            folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="plcdiag-demo-")))
        elif (folder / STATE_DIR).exists():
            # Its files are about to be rewritten, which must not happen under a running demo.
            with folder_lock(folder):
                pass
        opcua_port = 0 if protocol is DemoProtocol.OPCUA else None
        simulated = (tank.TankPlant if is_tank else GeothermalPlant)(seed, moving=moving)
        plc = SimServer(simulated, speed=speed, modbus_port=0, opcua_port=opcua_port)
        controls = Demo(running.enter_context(simulating(plc)))
        if is_tank:
            out.print("Setting up the equipment and calibrating it takes a few seconds.")
            write_tank_folder(folder, plc)
        else:
            write_demo_folder(folder, plc, control=control, switching=switching, plc_switch=plc_switch)
        plant = open_plant(folder)
        database = plant.folder / DATABASE_FILE
        if port is None and not _is_free(host or ServerSettings().host, ServerSettings().port):
            port = 0
        service = running.enter_context(
            open_service(
                plant, host=host, port=port, speed=speed, database_url=sqlite_url(database), demo=controls
            )
        )
        for name in injected:
            controls.inject(name)
        code = service.app.state.authenticator.sign_in_code("demo", Role.ADMIN)
        accounts = Accounts(service.runtime.store.engine, plant.name)
        accounts.revoke_token("demo")  # A kept folder has the last run's.
        token = accounts.create_token("admin", "demo").secret
        out.print(f"The simulated plant runs at {speed:g} times real time. Ctrl-C stops it.\n")
        out.print(f"  Open:  {service.server.url}/#login={code}\n")
        out.print(f"  REST:  curl -H 'Authorization: Bearer {token}' {service.server.url}/api/v1/diagnosis")
        out.print(f"  SQL:   {database}\n")
        service.serve()


def _is_free(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return False
    return True


def simulate(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    modbus_port: Annotated[int, typer.Option(min=0, max=65535, help="Modbus TCP.")] = 5020,
    opcua_port: Annotated[int, typer.Option(min=0, max=65535, help="OPC UA, without security.")] = 4840,
    faults: Faults = None,
    after: Annotated[float, typer.Option(min=0, max=1e6, help="Seconds before the faults begin.")] = 0,
    moving: Moving = False,
    site: Annotated[
        SimulatedSite, typer.Option(help="The plant's sizes and tuning.")
    ] = SimulatedSite.STANDARD,
    seed: Seed = 0,
) -> None:
    """Run the simulated plant and its PLC alone. It runs in real time, for a folder from 'plcdiag init'."""
    from ...sim.plant import GeothermalPlant
    from ...sim.server import SimServer
    from ...sim.sites import SITES
    from ..demo.simulator import known_fault, simulating
    from ..logs import configure_logging

    configure_logging()
    injected = [known_fault(name) for name in faults or ()]
    if after and not injected:
        raise Refused("--after needs a --fault.")
    stopping = threading.Event()
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: stopping.set())
    plant = GeothermalPlant(seed, moving=moving, **SITES[site])
    plc = SimServer(plant, host=host, modbus_port=modbus_port, opcua_port=opcua_port)
    with simulating(plc):
        out.print(f"Modbus TCP on {host}:{plc.modbus_port}, OPC UA on {plc.opcua_url}. Ctrl-C stops it.")
        if not stopping.wait(after):
            for name in injected:
                plc.plant.inject(name)
                out.print(f"{name} has begun.")
        # Short waits, since Windows does not interrupt a long one for Ctrl-C.
        while not stopping.wait(0.5):
            pass


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(simulate)
