"""The writing shell, against a link whose delays and failures the test decides."""

import asyncio

from hypothesis import given
from hypothesis import strategies as st

from plcdiag.drivers.plugin import WriteError
from plcdiag.service.scan.outputs import Outputs
from support.control_bench import BITS, PERIOD_S, TAGS, plan_of, scan


class Link:
    def __init__(self, **keys):
        self.written, self.events = [], []
        self.allowed, self.error, self.time = True, None, 0.0
        self.open = asyncio.Event()
        self.open.set()
        self.outputs = Outputs(
            plan_of(**{"start_mode": "auto", **keys}),
            TAGS,
            self,
            may_write=lambda: self.allowed,
            on_event=self.events.append,
        )

    async def write(self, tag, value):
        self.written.append((tag, value, self.allowed) if not self.allowed else (tag, value))
        await asyncio.sleep(0)
        await self.open.wait()
        if self.error:
            self.written.pop()
            raise self.error

    async def scans(self, count, turns=12, t=30.0):
        for _ in range(count):
            self.time += PERIOD_S
            self.outputs.step(scan(self.time, t=t), overrun=False)
            for _ in range(turns):
                await asyncio.sleep(0)


async def test_shutdown_stops_the_valve_and_then_gives_the_loop_back():
    link = Link()
    await link.scans(6)
    assert link.written[-2:] == [("cmd", 1), ("beat", 6)]
    await link.outputs.stop()
    await link.scans(2)
    assert link.written[-2:] == [("cmd", 0), ("beat", 0)]


async def test_shadow_writes_nothing_even_at_shutdown():
    link = Link(start_mode="shadow")
    await link.scans(6)
    await link.outputs.stop()
    assert link.written == [] and link.events


async def test_nothing_worked_out_before_a_failure_is_sent_after_it():
    for error in (WriteError("the link is down"), ZeroDivisionError()):
        link = Link()
        await link.scans(6)
        link.open.clear()
        await link.scans(3)
        link.error = error
        link.open.set()
        await link.scans(3)
        assert [event.data["cause"] for event in link.events if event.kind == "loop_fault"] == ["write"]
        assert link.written[-1] == ("beat", 6)
        link.error, link.written = None, []
        await asyncio.sleep(0)
        assert link.written == []
        await link.scans(1)
        assert link.written[0] == ("cmd", 0) and link.events[-1].kind == "loop_fault_cleared"
        await link.outputs.stop()


async def test_permission_is_asked_before_every_write():
    link = Link()
    await link.scans(6)
    link.open.clear()
    await link.scans(2)
    link.allowed = False
    link.open.set()
    await link.scans(2)
    await link.outputs.stop()
    assert link.written[-2:] == [("beat", 6), ("cmd", 1)]


async def test_a_link_that_hangs_does_not_hang_shutdown(monkeypatch):
    monkeypatch.setattr("plcdiag.service.scan.outputs._STOP_PATIENCE_S", 0.01)
    link = Link()
    link.open.clear()
    await link.scans(2)
    await link.outputs.stop()
    assert asyncio.all_tasks() == {asyncio.current_task()}


@given(
    st.lists(
        st.tuples(
            st.sampled_from([20.0, 100.0, 20.0, 100.0, float("nan")]),
            st.integers(1, 5),
            st.integers(0, 5),
            st.sampled_from(["", "", "", "", "", "fail", "forbid", "manual", "shadow", "auto", "auto"]),
        ),
        min_size=10,
        max_size=40,
    )
)
def test_both_bits_are_never_on_however_writes_are_delayed_or_lost(steps):
    async def run():
        link = Link(reversal_s=0, **BITS)
        for t, count, turns, what in steps:
            link.error, link.allowed = WriteError("lost") if what == "fail" else None, what != "forbid"
            if what in ("manual", "shadow", "auto"):
                link.outputs.command("L", link.time, mode=what)
            await link.scans(count, turns, t)
        await link.outputs.stop()
        return link.written

    bits = {"up": 0, "down": 0}
    for tag, value in asyncio.run(run()):  # A write without permission has a third item, and fails here.
        bits[tag] = value
        assert not (bits["up"] and bits["down"])
