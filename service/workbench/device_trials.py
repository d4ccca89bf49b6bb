"""Tests or browses a device that may not be in force yet. No tag is written."""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ...core.problems import InputError, Problem, Refused, errors_in
from ...core.table import Table
from ...core.tags import Tag, Tags
from ...drivers.browse import browse
from ...drivers.calls import as_link_error
from ...drivers.listing import Listing
from ...drivers.probe import DeviceProbe, TagProbe, probe
from ...drivers.registry import DeviceSettings, check_tags
from ..config.device_access import Keys, access_problems
from ..config.live_settings import live_part
from ..config.settings import read_device
from ..config.site import SETTINGS_FILE
from ..config.tag_table import read_tags
from ..config.toml_file import TomlFile
from ..runtime.live import Live
from ..scan.bumps import writing_modes
from .device_forms import trial_address

MOST_TAGS = 1000
_MOST_NODES = 10_000
_LONGEST_S = 45.0
_WAIT_FOR_VALUES_S = 3.0
_one_at_a_time = threading.Lock()


class DeviceTrial:
    """One visit to a device, on a connection of its own. It raises InputError and Refused.

    `keys` is the device's section as a user gives it, and is held to the same bounds as a draft.
    """

    def __init__(self, live: Live, name: str, keys: Keys) -> None:
        self._plant, self._name = live.plant, name
        in_force = live_part(live.plant.files.get(SETTINGS_FILE) or b"").get("devices", {})
        if problems := list(access_problems(name, in_force.get(name), keys)):
            raise InputError(problems)
        settings = read_device(TomlFile(SETTINGS_FILE, b""), name, dict(keys), problems)
        if settings is None:
            raise InputError(replace(problem, row=None) for problem in problems)
        _check_line_is_free(live, settings)
        # A broker would drop the running client for one with the same id. The tags may lack the heartbeat.
        unset = dict.fromkeys({"client_id", "heartbeat_tag"} & type(settings).model_fields.keys())
        self.settings = settings.model_copy(update=unset)

    @property
    def address(self) -> str:
        parts = (getattr(self.settings, key, None) for key in ("url", "host", "port"))
        return ":".join(str(part) for part in parts if part is not None)

    def read(self, table: Table | None) -> DeviceProbe:
        """The table's rows are all taken as this device's. Without any, only the connection is tried."""
        problems: list[Problem] = []
        tags = read_tags(table, {self._name: self.settings}, problems) if table else []
        if errors := errors_in(problems):
            raise InputError(errors)
        if tags := [tag for tag in tags if tag.device][:MOST_TAGS]:
            return self._probe(tags, _WAIT_FOR_VALUES_S)
        trial = Tag("test", self._name, trial_address(self.settings.protocol))
        if check_tags(self._name, self.settings, [trial], ""):
            raise Refused("This device can be tested once it has a tag.")
        return replace(self._probe([trial], 0.0), tags=[])

    def browse(self, root: str | None) -> tuple[Listing, dict[str, TagProbe]]:
        """What the device offers, and by name a reading of each of the first variables."""
        with self._visit():
            walk = browse(self.settings, self._plant.folder, root, _MOST_NODES, _WAIT_FOR_VALUES_S)
            listing = asyncio.run(asyncio.wait_for(walk, _LONGEST_S))
        tags = [Tag(one.name, self._name, one.address, one.type) for one in listing.variables[:MOST_TAGS]]
        readings = self._probe(tags, _WAIT_FOR_VALUES_S).tags if tags else []
        return listing, {reading.tag: reading for reading in readings}

    def _probe(self, tags: Sequence[Tag], wait_s: float) -> DeviceProbe:
        readable = Tags(replace(tag, writable=False) for tag in tags)
        with self._visit():
            reading = probe({self._name: self.settings}, readable, self._plant.folder, wait_s)
            return asyncio.run(asyncio.wait_for(reading, _LONGEST_S))[0]

    @contextmanager
    def _visit(self) -> Iterator[None]:
        if not _one_at_a_time.acquire(blocking=False):
            raise Refused("Another device is being tested. Try again in a moment.")
        try:
            yield
        except Refused:
            raise
        except Exception as error:
            raise Refused(f"{self._name} cannot be read: {as_link_error(error, _LONGEST_S)}.") from None
        finally:
            _one_at_a_time.release()


def _check_line_is_free(live: Live, settings: DeviceSettings) -> None:
    """A serial line has room for one master, and some PLCs drop a client when a second one comes."""
    plant, line = live.plant, _line(settings)
    writing = [
        plant.settings.loops[loop] for loop in writing_modes(live.loops) if loop in plant.settings.loops
    ]
    written = {plant.tags[tag].device for loop in writing for tag in loop.written.values()}
    for device in (status.device for status in live.devices):
        if (
            not line[1]
            or device not in plant.settings.devices
            or _line(plant.settings.devices[device]) != line
        ):
            continue
        instead = "Activate the draft, and read the live values instead."
        if not line[0]:
            raise Refused(f"The device {device} is using {line[1]}. {instead}")
        if device in written:
            raise Refused(
                f"A loop is writing to {device}, which a second connection could disturb. {instead}"
            )


def _line(settings: DeviceSettings) -> tuple[str, object]:
    return getattr(settings, "host", "").casefold(), getattr(settings, "port", None)
