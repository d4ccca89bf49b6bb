"""Makes the requests of consoles that are open on the overview page, without a browser's own load."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

_UNITS_AT_FULL_PACE = 250
_PAST_STATES = ["fault", "unknown", "no_data", "normal"]


def _requests(snapshot):
    """As in overview.js and generated.js: what is fetched again, on which change, and how soon."""
    events, alarms = snapshot["events_revision"], snapshot["alarms"]["revision"]
    counts = snapshot["diagnosis"]["counts"]
    pace = max(1, sum(counts.values()) / _UNITS_AT_FULL_PACE)
    return (
        ("diagnosis", {"evidence": False, "limit": 1000}, (events, alarms, counts), pace),
        ("events", {"limit": 6}, events, 2 * pace),
        ("diagnosis/history", {"limit": 6, "state": _PAST_STATES, "evidence": False}, events, 2 * pace),
    )


def _watch(api, stop):
    seen, not_before = {}, {}
    with api.stream("GET", "/api/v1/stream") as stream:
        for line in stream.raise_for_status().iter_lines():
            if stop.is_set():
                return
            if not line.startswith("data: "):
                continue
            for path, query, state, every_s in _requests(json.loads(line.removeprefix("data: "))):
                if seen.get(path) != state and time.monotonic() >= not_before.get(path, 0):
                    api.get(f"/api/v1/{path}", params=query).raise_for_status()
                    seen[path], not_before[path] = state, time.monotonic() + every_s
    raise AssertionError("the stream ended")


@contextmanager
def open_consoles(api, count):
    stop = threading.Event()
    with ThreadPoolExecutor(count) as pool:
        consoles = [pool.submit(_watch, api, stop) for _ in range(count)]
        try:
            yield
        finally:
            stop.set()
        for console in consoles:
            console.result()
