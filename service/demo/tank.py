"""The tank plant's folder, made as a user would make it: equipment from the library, then a calibration."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...core.scans import Scans
from ...sim.server import SimServer
from ...sim.tank import plant as tank
from ...sim.tank.record import record
from ..config.files import PlantFiles
from ..config.loader import load_plant
from ..config.site import SETTINGS_FILE
from ..equipment.adding import add_equipment
from ..equipment.catalogue import find_type
from ..learning.calibration import calibrate_tables
from .folder import device_settings, is_from_earlier_demo, mark_as_demo

EQUIPMENT = (
    "control-valve LV101 command=inlet_command position=inlet_position stroke_s=20",
    "control-valve TV103 command=hot_command position=hot_position stroke_s=30",
    "on-off-valve XV104 command=dose_command open=dose_open closed=dose_closed stroke_s=10",
    "pump P1 command=pump_start feedback=pump_running tripped=pump_tripped current=pump_current"
    " rated_current=11 flow=flow rated_flow=40 head=pump_head rated_head=3",
    "transmitter LT101A value=level_a second=level_b high=100 frozen_s=120",
    "transmitter TT103 value=water_out high=100 frozen_s=120",
    "heat-exchanger HX1 hot_in=hot_in hot_out=hot_out cold_in=water_in cold_out=water_out"
    " hot_flow=hot_flow cold_flow=flow running=flow>5 settle_s=90",
)
"""Each is what would follow `plcdiag add DIR`."""

_FILES = Path(__file__).parent / "tank_files"
_MARK = "tank"
_HEALTHY_S, _HEALTHY_PERIOD_S = 4 * 3600.0, 2.0
_HEALTHY_SEED = 7001
"""Unlike the demo's own, so that it is judged on other running than it was fitted to."""


@dataclass(frozen=True, slots=True)
class _Recording:
    scans: Scans
    tags: tuple[str, ...] = tank.TAG_NAMES

    def blocks(self) -> Iterable[Scans]:
        return [self.scans]


def write_tank_folder(folder: Path, plc: SimServer) -> None:
    """A folder from an earlier demo of this plant keeps its tables and history. Any other must be empty."""
    settings = f'name = "Tank demo"\n\n{device_settings(plc)}'.encode()
    if not is_from_earlier_demo(folder, _MARK):
        tables = _rule_tables(PlantFiles(_FILES, {SETTINGS_FILE: settings}))
        for name, data in ({file.name: file.read_bytes() for file in _FILES.iterdir()} | tables).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        mark_as_demo(folder, _MARK)
    (folder / SETTINGS_FILE).write_bytes(settings)


def _rule_tables(files: PlantFiles) -> dict[str, bytes]:
    tables: dict[str, bytes] = {}
    for kind, name, *roles in map(str.split, EQUIPMENT):
        given = {role: text for role, _, text in (role.partition("=") for role in roles)}
        tables |= add_equipment(load_plant(files.changed(tables)), find_type(None, kind), name, given).changes
    healthy = _Recording(record(tank.TankPlant(_HEALTHY_SEED), _HEALTHY_S, _HEALTHY_PERIOD_S))
    return tables | calibrate_tables(load_plant(files.changed(tables)), [("healthy", healthy)]).changes
