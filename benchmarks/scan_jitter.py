"""How late a 100 ms scan starts while the API is under load and PostgreSQL is frozen.

    python benchmarks/scan_jitter.py

The demo's plant runs in real time with both loops in auto. Each case covers the last 1,000 scans.
"""

import http.client
import itertools
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import psutil

from support.postgres import Postgres
from support.service import demo_folder, edit, service_process, simulated_plc

SECONDS = 102
CLIENTS = 16
ROUTES = ("tags", "diagnosis", "alarms", "loops", "devices")


def load(port, headers):
    """Requests back to back from many clients. Returns how many were answered."""
    end = time.monotonic() + SECONDS

    def client(routes):
        answered = 0
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            for route in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(routes)):
                connection.request("GET", f"/api/v1/{route}", headers=headers)
                reply = connection.getresponse()
                reply.read()
                answered += reply.status == 200
        return answered

    with ThreadPoolExecutor(CLIENTS + 2) as pool:
        return sum(pool.map(client, [ROUTES] * CLIENTS + [["events"], ["tags/theta1/history"]]))


def report(case, service, requests=0):
    timing = service.get("health")["timing"]
    writing = all(loop["writing"] for loop in service.get("loops")["items"])
    print(
        f"{case}: 99% of scans within {1000 * timing['late_p99_s']:.1f} ms, the latest so far by"
        f" {1000 * timing['late_max_s']:.1f} ms, {timing['missed']} missed,"
        f" {requests / SECONDS:.0f} requests/s, loops {'still writing' if writing else 'NOT writing'}",
        flush=True,
    )


def main():
    with (
        tempfile.TemporaryDirectory() as scratch,
        Postgres() as database,
        simulated_plc(speed=1) as simulator,
    ):
        folder = demo_folder(Path(scratch, "plant"), simulator)
        edit(folder / "plant.toml", "period_s = 0.5", "period_s = 0.1")
        env = {**os.environ, "PLCDIAG_DATABASE_URL": database.new_database()}
        with service_process(folder, env=env) as service:
            time.sleep(SECONDS + 5)
            # Root may raise the scan's priority. The figure should hold without that.
            for child in psutil.Process(service.process.pid).children():
                child.nice(0)
            report("At rest", service)
            headers = {"Authorization": service.api.headers["Authorization"]}
            spawn = multiprocessing.get_context("spawn")
            with database.frozen(), ProcessPoolExecutor(1, spawn) as pool:
                requests = pool.submit(load, service.api.base_url.port, headers).result()
                report("API under load, database frozen", service, requests)


if __name__ == "__main__":
    main()
