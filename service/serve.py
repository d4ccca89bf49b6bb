"""Starts the service's parts in order, and stops them in reverse."""

import asyncio
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from fastapi import FastAPI

from ..core.clock import Clock
from . import systemd
from .alarms.service import AlarmService
from .allocator import collect_seldom
from .api.app import create_app
from .api.server import Server, make_server
from .config.loader import Plant
from .config.lock import folder_lock
from .demo.simulator import Demo
from .node_summary import node_summary
from .outputs.notifier import start_outputs
from .runtime.runtime import Runtime
from .storage import node_name, open_store
from .workbench.rule_manager import Workbench

_WATCHDOG_FEED_S = 1.0


@dataclass(frozen=True)
class Service:
    runtime: Runtime
    alarm_service: AlarmService
    app: FastAPI
    server: Server

    def serve(self) -> None:
        """Answer requests until Ctrl-C, SIGTERM or `server.should_exit`."""
        if threading.current_thread() is threading.main_thread():
            # uvicorn raises the signal again when it is done, which must not cut the clean-up short.
            for stop in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
                signal.signal(stop, self.server.handle_exit)
            collect_seldom()
        asyncio.run(self._serve())
        systemd.notify("STOPPING=1")

    async def _serve(self) -> None:
        serving = asyncio.create_task(self.server.serve())
        systemd.notify("READY=1")
        while not serving.done():
            if self.runtime.live().scanning:
                systemd.notify("WATCHDOG=1")
            await asyncio.wait([serving], timeout=_WATCHDOG_FEED_S)
        serving.result()


@contextmanager
def open_service(
    plant: Plant,
    *,
    host: str | None = None,
    port: int | None = None,
    speed: float = 1.0,
    database_url: str | None = None,
    demo: Demo | None = None,
) -> Iterator[Service]:
    """Scanning starts last, so a service that cannot start has touched no PLC."""
    settings = plant.settings
    with ExitStack() as started:
        started.enter_context(folder_lock(plant.folder))
        clock = Clock(speed)
        store = open_store(plant, clock, database_url)
        started.callback(store.close)
        runtime = Runtime(plant, store, clock, node_name(plant))
        alarm_service = AlarmService(runtime)
        workbench = Workbench(runtime)
        if demo is not None:
            demo.attach(runtime, workbench)
        app = create_app(runtime, alarm_service, demo, workbench)
        server = make_server(app, settings.server, plant.folder, host, port)
        started.callback(server.listener.close)
        started.callback(start_outputs(runtime, alarm_service, alarm_service.notices).stop)

        standby = runtime.contend(lambda: node_summary(runtime, alarm_service, server.url))
        started.callback(standby.stop)
        standby.start()
        started.callback(runtime.stop)
        runtime.start()
        workbench.start()
        started.callback(workbench.stop)
        yield Service(runtime, alarm_service, app, server)
