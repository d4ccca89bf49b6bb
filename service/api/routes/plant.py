"""The plant as it is set up, and the other plants of a shared database."""

from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, Path, Request

from ....db.reader import Node as StoredNode
from ....rules.ruleset import RuleSet, Unit
from ....rules.symptoms.expression import Expression
from ....rules.symptoms.table import Symptom as SymptomRule
from ..auth.access import Viewer
from ..deps import ReaderDep, RuntimeDep
from ..errors import ProblemOut
from ..schemas.base import Items, Model, Text, Time
from ..schemas.diagnosis import StateCounts, unit_named

router = APIRouter(tags=["Plant"])

SOFTWARE = version("plcdiag")
_MOST_WARNINGS = 200


class Plant(Model):
    name: str
    title: str
    """What to call it on a screen."""
    setup: str
    """The version of its devices, tags and picture."""
    node: str
    software: str
    version: str
    """Of the rule tables in force."""
    units: list[str]
    tag_count: int
    demo: bool
    speed: float
    """Plant seconds in each second. 1 except in the demo."""
    time: Time
    warnings: list[ProblemOut]


class Symptom(Model):
    symptom: str
    source: str
    kind: str
    nominal: float | str | None
    """A number, or an expression over tags. So are `min` and `max`."""
    tolerance: float
    min: float | str | None
    max: float | str | None
    window_s: float
    description: str
    tags: list[str]
    """The plant's tags behind all its cells."""
    source_tags: list[str]
    """Those that it measures, without those that only move its band."""
    tag: str | None
    """The tag that is its source, unless that is a calculation."""


class FaultRow(Model):
    fault: str
    component: str
    priority: str
    description: str
    action: str
    cells: dict[str, str]
    """For each symptom: a level, several joined by `|`, or `*`."""


class Rules(Model):
    unit: str
    description: str
    prefix: str
    """Goes before the names of its own tags and components."""
    version: str
    symptoms: list[Symptom]
    faults: list[FaultRow]


class Node(Model):
    plant: str
    node: str
    role: str
    """As it last reported: `leader`, `standby`, `blocked` or `stopped`."""
    leading: bool
    alive: bool
    last_seen: Time
    note: str
    """Why it does not lead or does not write, if an engineer must act."""
    own: bool
    """It is the node that answers."""
    url: str
    """Where it listens, as it sees it. Empty once it has stopped."""
    counts: StateCounts
    """The states of its units. All are `no_data` unless it is alive."""
    unacknowledged_alarms: int | None
    """Null unless it leads."""


@router.get("/plant")
def get_plant(_: Viewer, request: Request, runtime: RuntimeDep) -> Plant:
    plant = runtime.plant
    return Plant(
        name=plant.name,
        title=plant.settings.title or plant.name,
        setup=plant.setup,
        node=runtime.node,
        software=SOFTWARE,
        version=plant.version,
        units=[unit.name for unit in plant.diagnosed.units],
        tag_count=len(plant.tags),
        demo=request.app.state.demo is not None,
        speed=runtime.clock.speed,
        time=runtime.clock.now(),
        warnings=[ProblemOut.model_validate(warning) for warning in plant.warnings[:_MOST_WARNINGS]],
    )


@router.get("/rules/{unit:path}")
def get_rules(_: Viewer, runtime: RuntimeDep, unit: Annotated[Text, Path()]) -> Rules:
    """A unit's symptoms and fault table, as they are in force."""
    plant = runtime.plant
    found = unit_named(plant.diagnosed, unit)
    return Rules(
        unit=unit,
        description=found.description,
        prefix=found.prefix,
        version=plant.version,
        symptoms=[_symptom(plant.diagnosed, found, symptom) for symptom in found.symptoms],
        faults=[FaultRow.model_validate(row) for row in found.faults],
    )


def _symptom(rules: RuleSet, unit: Unit, symptom: SymptomRule) -> Symptom:
    found = (rules.finder.find(unit.prefix, given.tag) for given in symptom.source.inputs)
    measured = list(dict.fromkeys(filter(None, found)))
    return Symptom(
        symptom=symptom.name,
        source=symptom.source.text,
        kind=symptom.kind,
        nominal=_cell(symptom.nominal),
        tolerance=symptom.tolerance,
        min=_cell(symptom.min),
        max=_cell(symptom.max),
        window_s=symptom.window_s,
        description=symptom.description,
        tags=list(rules.tags_of(unit, symptom)),
        source_tags=measured,
        tag=measured[0] if measured and symptom.source.program == ("input",) else None,
    )


@router.get("/nodes")
def list_nodes(_: Viewer, runtime: RuntimeDep, reader: ReaderDep) -> Items[Node]:
    """Every node that writes to this database. Pass its plant as `plant` to the routes that take one."""
    own = (runtime.store.plant, runtime.store.node)
    return Items(items=[_node(node, (node.plant, node.node) == own) for node in reader.nodes()])


def _node(node: StoredNode, own: bool) -> Node:
    counts = StateCounts.model_validate(node.summary.get("counts", {}))
    return Node(
        plant=node.plant,
        node=node.node,
        role=node.role,
        leading=node.leading,
        alive=node.alive,
        last_seen=node.last_seen,
        note=node.note,
        own=own,
        url=node.summary.get("url", ""),
        counts=counts if node.alive else StateCounts(no_data=sum(dict(counts).values())),
        unacknowledged_alarms=node.summary.get("unacknowledged_alarms") if node.leading else None,
    )


def _cell(cell: float | Expression | None) -> float | str | None:
    return cell.text if isinstance(cell, Expression) else cell
