"""The collector's own rules, with drivers that are plugged in through entry points."""

import asyncio
import itertools
import re
import sys
import time

import numpy as np
import pytest

from plcdiag.core.clock import Clock
from plcdiag.core.problems import Refused
from plcdiag.core.tags import Tag
from plcdiag.drivers import registry
from plcdiag.drivers.plugin import Driver, LinkBusy, LinkInterrupted, LinkRejected, Quality, Reading
from support.collecting import SteppedClock, collecting, device, tag, until
from support.needs import ROOT

pytestmark = pytest.mark.usefixtures("no_leaks")


class Scripted(Driver):
    @classmethod
    def check_tag(cls, settings, tag):
        pass

    async def connect(self):
        pass

    async def close(self):
        pass

    async def read(self):
        return await self.script(self)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package with one entry point, as pip would."""

    def install(name, target, source):
        module = target.partition(":")[0]
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{module}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[plcdiag.drivers]\n{name} = {target}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, module, raising=False)

    yield install
    registry.driver_class.cache_clear()


@pytest.fixture
def scripted(install, monkeypatch):
    install("scripted", "scripted:Scripted", "")
    monkeypatch.setattr(__import__("scripted"), "Scripted", Scripted, raising=False)

    def with_script(script, **more):
        monkeypatch.setattr(Scripted, "script", staticmethod(script), raising=False)
        return device({"protocol": "scripted"}, **more)

    return with_script


async def test_the_manuals_plug_in_works(install):
    page = (ROOT / "docs/drivers/plugins.md").read_text(encoding="utf-8")
    name, target = re.search(r'entry-points."plcdiag.drivers"\]\n(\S+) = "(\S+)"', page).groups()
    install(name, target, re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])

    async def meter(reader, writer):
        while line := await reader.readline():
            writer.write(b"229.5\n" if line == b"VOLT?\n" else b"ERROR\n")
        writer.close()

    async with await asyncio.start_server(meter, "127.0.0.1", 0) as server:
        settings = device({"protocol": name, "host": "127.0.0.1", "port": server.sockets[0].getsockname()[1]})
        async with collecting(settings, [tag("u", "VOLT", scale=2), tag("i", "AMP")]) as watch:
            await watch.sees(u=459, i="bad")
    assert name in registry.protocols()


@pytest.mark.parametrize(
    ("source", "words"), [("import absent_library", "absent_library"), ("X = 1", "is not a")]
)
def test_a_broken_plug_in_is_refused_in_words(install, source, words):
    install("broken", "broken:X", source)
    with pytest.raises(Refused, match=words):
        registry.settings_model("broken")


async def test_a_driver_that_hangs_crashes_or_miscounts_spoils_only_its_own_device(scripted):
    async def script(driver):
        if driver.name == "hangs":
            await asyncio.Event().wait()
        return Reading({"good": [1.0], "miscounts": [1.0, 2.0]}[driver.name])

    devices = {name: scripted(script) for name in ("good", "crashes", "miscounts")}
    devices["hangs"] = scripted(script, timeout_s=0.05)
    async with collecting(devices, [tag(name, "x", device=name) for name in devices]) as watch:
        for name, reason in (
            ("hangs", "no answer within 0.05 s"),
            ("crashes", "KeyError"),
            ("miscounts", "2 samples"),
        ):
            assert reason in await watch.failure(name)
            await until(lambda name=name: watch.status(name).errors > 2)
            assert watch.kinds(name) == ["device_lost"]
        await watch.sees(good=1, hangs="stale", crashes="stale", miscounts="stale")


async def test_fill_leaves_other_columns_alone_and_stop_makes_samples_stale(scripted):
    async def script(driver):
        return Reading([float(each.address) for each in driver.tags])

    tags = [tag("x", "1"), Tag("computed"), tag("y", "2", device="other"), tag("z", "3")]
    async with collecting({"plc": scripted(script), "other": scripted(script)}, tags) as watch:
        await watch.sees(x=1, y=2, z=3)
        values, quality = np.full(4, 9.0), np.ones(4, np.uint8)
        watch.collector.fill(values, quality)
        assert (values.tolist(), quality.tolist()) == ([1, 9, 2, 3], [0, 1, 0, 0])
    assert watch.scan()["x"] == "stale"


async def test_a_device_too_slow_for_its_period_is_reported(scripted):
    clock = SteppedClock()

    async def script(driver):
        clock.ahead += 30
        return Reading([1.0])

    async with collecting(scripted(script), [tag("x", "x")], clock=clock) as watch:
        assert "raise period_s" in await watch.failure()
        assert watch.scan() == {"x": "stale"}


class JumpingLoop(asyncio.SelectorEventLoop):
    """Its time jumps to the next timer, so hours pass at once and exactly."""

    def __init__(self):
        super().__init__()
        self.now = time.monotonic() // 1
        select = self._selector.select

        def jump(timeout):
            self.now += timeout or 0
            return select(0)

        self._selector.select = jump

    def time(self):
        return self.now


def poll_times(scripted, outcome, seconds, **more):
    times = []

    async def script(driver):
        times.append(asyncio.get_running_loop().time())
        return await outcome(len(times))

    async def run():
        async with collecting(scripted(script, **more), [tag("x", "x")]):
            await asyncio.sleep(seconds)

    with asyncio.Runner(loop_factory=JumpingLoop) as runner:
        runner.run(run())
    return np.array(times) - times[0]


def test_polls_keep_their_phase_through_slow_reads_and_overruns(scripted):
    async def outcome(number):
        await asyncio.sleep(1.2 if number == 3 else 0.13)
        return Reading([1.0])

    times = poll_times(scripted, outcome, 600.2, period_s=0.5)
    np.testing.assert_allclose(times, [0, 0.5, 1, *np.arange(2.5, 600.1, 0.5)], atol=1e-6)


@pytest.mark.parametrize(("error", "pause"), [(OSError, 2), (LinkRejected, 20)])
def test_retries_never_back_off_further_than_set(scripted, error, pause):
    async def outcome(number):
        raise error("no")

    pauses = np.diff(poll_times(scripted, outcome, 3600, retry_s=2))
    assert pauses.max() == pytest.approx(pause) == pauses[-1]


def watched(scripted, outcome, seconds, **more):
    """The watch, and each (state, sample) that it showed, in jumping time."""
    polls, seen = itertools.count(1), []

    async def run():
        clock = Clock(monotonic=asyncio.get_running_loop().time)
        settings = scripted(lambda driver: outcome(next(polls)), period_s=1, retry_s=2, **more)
        async with collecting(settings, [tag("x", "x")], clock=clock) as watch:
            for _ in range(10 * seconds):
                await asyncio.sleep(0.1)
                seen.append((watch.status().state, watch.scan()["x"]))
            return watch

    with asyncio.Runner(loop_factory=JumpingLoop) as runner:
        return runner.run(run()), seen


@pytest.mark.parametrize("trouble", ["busy", "lost reply", "cut link"])
def test_a_passing_trouble_is_noted_and_blinds_nothing(scripted, trouble):
    async def outcome(number):
        if trouble == "busy" and number % 10 in (5, 6, 7):
            raise LinkBusy("busy")
        if trouble == "lost reply" and number % 10 == 5:
            await asyncio.Event().wait()
        if trouble == "cut link" and number % 10 == 5:
            raise ConnectionResetError
        return Reading([1.0])

    watch, seen = watched(scripted, outcome, 60, timeout_s=1)
    assert set(seen) == {("online", 1.0)}
    assert watch.events == [] and watch.status().errors >= 5 and watch.status().last_error


@pytest.mark.parametrize("trouble", ["busy", "no answer", "no tag can be read", "taken over"])
def test_a_lasting_trouble_is_never_online(scripted, trouble):
    async def outcome(number):
        if number <= 3:
            return Reading([1.0])
        if trouble == "busy":
            raise LinkBusy(trouble)
        if trouble == "no answer":
            await asyncio.Event().wait()
        if trouble == "taken over" and number % 2:
            raise LinkInterrupted(trouble)
        return Reading([np.nan], [Quality.STALE], trouble="" if trouble == "taken over" else trouble)

    watch, seen = watched(scripted, outcome, 200, timeout_s=1)
    assert set(seen[70:]) == {("offline", "stale")}
    assert watch.kinds() == ["device_lost"] and trouble in watch.status().last_error


def test_case_36_an_idle_connection_is_kept_alive_and_reopened(scripted, monkeypatch):
    kept = []

    async def keep_alive(driver):
        kept.append(asyncio.get_running_loop().time())
        if len(kept) == 4:
            raise ConnectionResetError

    async def outcome(number):
        return Reading([1.0])

    monkeypatch.setattr(Scripted, "keep_alive_s", 30)
    monkeypatch.setattr(Scripted, "keep_alive", keep_alive)
    assert poll_times(scripted, outcome, 310, period_s=100).tolist() == [0, 100, 130, 200, 300]
    assert np.diff(kept).tolist() == [30, 30, 40, 30, 30, 40, 30, 30]
