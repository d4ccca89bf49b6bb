"""Ends a real service while it is moving the simulated valve, and times what the PLC does."""

import contextlib

import psutil

from plcdiag.sim.plant import GeothermalPlant
from support.needs import wait_for
from support.service import demo_folder, edit, service_process, simulated_plc


def _kill_all(service):
    for process in [*service.children(recursive=True), service]:
        process.kill()


def _freeze_scan(service):
    for process in service.children(recursive=True):
        process.suspend()


BLOWS = {
    "every process killed": _kill_all,
    "main process killed": psutil.Process.kill,
    "scan process frozen": _freeze_scan,
    "asked to stop": psutil.Process.terminate,
}


class _TimedPlant(GeothermalPlant):
    """The blow falls between two of the plant's own steps, so a busy test machine cannot blur the timing."""

    blow = None
    struck_at = released_at = None

    def advance(self, seconds):
        super().advance(seconds)
        loop = self.loops["u1"]
        if self.blow and self.struck_at is None and loop.remote and loop.output:
            self.struck_at = self.time
            self.blow()

    def _move(self, dt):
        loop = self.loops["u1"]
        if self.struck_at is not None and self.released_at is None and not (loop.remote and loop.output):
            self.released_at = self.time
        super()._move(dt)


def seconds_until_released(folder, blow):
    """From the blow until the service's command no longer drives the valve, and the PLC takes over."""
    plant = _TimedPlant()
    with simulated_plc(speed=1, plant=plant) as simulator:
        demo_folder(folder, simulator)
        edit(folder / "plant.toml", "jog_s = 10", "jog_s = 60")
        with service_process(folder) as started:
            service = psutil.Process(started.process.pid)
            wait_for(lambda: plant.loops["u1"].remote, 60, "the hand-over")
            family = service.children(recursive=True)

            def opening():
                started.api.post("/api/v1/loops/theta1", json={"mode": "manual", "output": 1})
                return plant.loops["u1"].remote and plant.loops["u1"].command == 1

            wait_for(opening, 60, "the valve to open")
            plant.blow = lambda: blow(service)
            try:
                wait_for(
                    lambda: plant.released_at and not plant.loops["u1"].remote, 60, "the PLC to take over"
                )
            finally:
                for process in family:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.resume()
    return plant.released_at - plant.struck_at
