"""CPU time and size of the live routes, for a small plant and a large one: python benchmarks/api.py"""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

from plcdiag.core.clock import Clock
from plcdiag.core.scans import Scans
from plcdiag.db.store import Store
from plcdiag.service.alarms.service import AlarmService
from plcdiag.service.api.app import create_app
from plcdiag.service.cli.common import open_plant
from plcdiag.service.runtime.runtime import Runtime
from plcdiag.service.scan.messages import Frame

TAGS_EACH, SYMPTOMS_EACH, PERIOD_S, REPEATS = 100, 6, 60, 7
ROUTES = [
    "tags?limit=200",
    "tags",
    "tags?quality=bad",
    "tags?search=u7.",
    "diagnosis",
    "snapshot",
    "/metrics",
]


def write_plant(folder, units):
    symptoms = [f"t{number}" for number in range(SYMPTOMS_EACH)]
    tables = {
        "tags": ["tag", *(f"u{unit}.t{number}" for unit in range(units) for number in range(TAGS_EACH))],
        "units": ["unit,prefix", *(f"u{unit},u{unit}." for unit in range(units))],
        "symptoms": ["symptom,nominal,tolerance", *(f"{name},0,1" for name in symptoms)],
        "faults": [f"fault,{','.join(symptoms)}", "hot,high" + ",ok" * (SYMPTOMS_EACH - 1)],
    }
    (folder / "plant.toml").write_text(f'name = "Benchmark"\nscan_period_s = {PERIOD_S}\n')
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))


def feed(runtime, units):
    """Scans as the scan process would send them, in which every tenth unit has a fault."""
    values = np.random.default_rng(0).normal(0, 0.01, (1, units * TAGS_EACH))
    values[0, :: 10 * TAGS_EACH] += 5
    for step in range(1, 30):
        clock = np.array([runtime.clock.steady() + 10 * step])
        scans = Scans(np.array([runtime.clock.now()]), clock, values, np.zeros(values.shape, np.uint8))
        runtime._digest([Frame(scans)])


async def measure(folder, units):
    write_plant(folder, units)
    plant, clock = open_plant(folder), Clock()
    place = {"plant": plant.name, "node": "benchmark", "state_dir": plant.state_dir}
    store = Store.open(
        plant.database_url(), tags=plant.tags, settings=plant.settings.history, clock=clock, **place
    )
    runtime = Runtime(plant, store, clock, "benchmark")
    app = create_app(runtime, AlarmService(runtime))
    feed(runtime, units)
    headers = {"Authorization": f"Bearer {app.state.authenticator.accounts.create_token('viewer').secret}"}
    results = {}
    async with httpx.AsyncClient(
        transport=httpx.ASGITransport(app), base_url="http://here", headers=headers
    ) as api:
        counts = (await api.get("/api/v1/diagnosis?limit=1")).json()["counts"]
        assert (counts["fault"], counts["normal"]) == (units // 10, units - units // 10), counts
        for route in ROUTES:
            costs = []
            for _ in range(REPEATS):
                await asyncio.sleep(0.3)  # past the time for which a snapshot is shared
                began = time.process_time()
                response = await api.get(route if route.startswith("/") else f"/api/v1/{route}")
                costs.append(time.process_time() - began)
            results[route] = (
                statistics.median(costs) * 1000,
                len(response.raise_for_status().content) / 1000,
            )
    app.state.authenticator.stop()
    store.close()
    return results


def main():
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        small, large = asyncio.run(measure(Path(first), 10)), asyncio.run(measure(Path(second), 1000))
    print("| GET | 1,000 tags, 10 units | 100,000 tags, 1,000 units | CPU ratio |\n|---|---|---|---|")
    for route in ROUTES:
        cells = [f"{cpu:.0f} ms, {size:.0f} kB" for cpu, size in (small[route], large[route])]
        print(f"| `{route}` | {' | '.join(cells)} | {large[route][0] / small[route][0]:.1f} |")


if __name__ == "__main__":
    main()
