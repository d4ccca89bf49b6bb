"""The plant's devices: their settings, and trying one before it is activated."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import StringConstraints

from ....core.scans import Quality
from ....core.table import Table
from ...config.device_access import keep_password
from ...config.files import PICTURE_FILE
from ...config.live_settings import live_part
from ...config.site import SETTINGS_FILE
from ...workbench.device_forms import Kind, device_forms
from ...workbench.device_trials import DeviceTrial
from ..auth.access import Engineer
from ..auth.roles import Principal
from ..deps import Runtime, RuntimeDep
from ..errors import invalid
from ..schemas.base import Body, Model, Number, Text
from ..schemas.tags import QualityName, shown
from ..schemas.workbench import Cells, DeviceKeys

router = APIRouter(prefix="/setup", tags=["Setup"])


class Setting(Model):
    key: str
    kind: Kind
    required: bool
    default: str
    options: list[str | int]
    help: str
    usual: bool
    """Most devices need it."""


class Protocol(Model):
    protocol: str
    settings: list[Setting]
    """Those that may be set through the API. The others are set in plant.toml."""
    takes_password: bool
    can_browse: bool
    address_examples: str


class Setup(Model):
    name: str
    title: str | None
    scan_period_s: float | None
    devices: dict[str, dict[str, Any]]
    """Each as plant.toml has it, which names secrets and holds none."""
    has_picture: bool
    protocols: list[Protocol]


class DeviceIn(Body):
    name: Annotated[Text, StringConstraints(min_length=1, max_length=200)]
    settings: DeviceKeys


class PasswordIn(Body):
    settings: DeviceKeys
    password: Annotated[Text, StringConstraints(min_length=1, max_length=1000)]


class KeptPassword(Model):
    file: str


class TestIn(DeviceIn):
    tags: Cells | None = None
    """Rows of the tag table, of which the first 1,000 are read. Without any, the connection is tried."""


class TagReading(Model):
    tag: str
    address: str
    raw: Number
    value: Number
    unit: str
    quality: QualityName
    note: str


class Tested(Model):
    error: str
    """Empty if the device answered."""
    warning: str
    latency_s: Number
    tags: list[TagReading]


class BrowseIn(DeviceIn):
    root: Annotated[Text, StringConstraints(max_length=1000)] | None = None
    """Where to start: an OPC UA node, or a Sparkplug group, node or device."""


class Variable(Model):
    name: str
    address: str
    type: str
    unit: str
    description: str
    value: Number = None
    quality: QualityName | None = None
    """The first 1,000 are read."""


class Browsed(Model):
    variables: list[Variable]
    skipped: int
    """Variables that hold no number."""
    complete: bool
    """False if it has more than 10,000 nodes."""
    notes: list[str]


@router.get("")
def get_setup(_: Engineer, runtime: RuntimeDep) -> Setup:
    """The devices in force, and what each protocol takes. Change them with `/workbench/activate`."""
    plant = runtime.plant
    return Setup(
        name=plant.name,
        title=plant.settings.title,
        scan_period_s=plant.settings.scan_period_s,
        devices=live_part(plant.files.get(SETTINGS_FILE) or b"").get("devices", {}),
        has_picture=PICTURE_FILE in plant.setup_files,
        protocols=[Protocol.model_validate(form) for form in device_forms()],
    )


@router.post("/passwords", status_code=201)
def keep_device_password(who: Engineer, runtime: RuntimeDep, given: PasswordIn) -> KeptPassword:
    """Give the answer as the device's `password`. It is accepted only with this address and account."""
    kept = keep_password(runtime.plant.folder, given.settings, given.password)
    runtime.audit(who.name, "device.password", kept["file"])
    return KeptPassword(**kept)


@router.post("/test")
def try_device(who: Engineer, runtime: RuntimeDep, given: TestIn) -> Tested:
    """Connect to a device, which need not be in force, and read its tags once. No tag is written."""
    table = given.tags and Table.of("tags.csv", given.tags.columns, given.tags.rows)
    if table and any(len(row) != len(table.columns) for row in table.cells):
        raise invalid("body", "tags", "a row is not as wide as the columns", "Give each cell a column.")
    return Tested.model_validate(_trial(who, runtime, given, "device.test").read(table))


@router.post("/browse")
def browse_device(who: Engineer, runtime: RuntimeDep, given: BrowseIn) -> Browsed:
    """The variables of an OPC UA server or a Sparkplug broker, with their values. No tag is written."""
    listing, readings = _trial(who, runtime, given, "device.browse").browse(given.root)
    variables = [Variable(**asdict(one)) for one in listing.variables]
    for variable in variables:
        if reading := readings.get(variable.name):
            variable.value, variable.quality = shown(reading.value, Quality[reading.quality.upper()])
    return Browsed(
        variables=variables, skipped=listing.skipped, complete=listing.complete, notes=[*listing.notes]
    )


def _trial(who: Principal, runtime: Runtime, given: DeviceIn, action: str) -> DeviceTrial:
    trial = DeviceTrial(runtime.live(), given.name, given.settings)
    runtime.audit(who.name, action, given.name, protocol=trial.settings.protocol, address=trial.address)
    return trial
