"""Adding a piece of equipment from the library to a draft."""

from fastapi import APIRouter
from pydantic import Field

from ....core.problems import Problem
from ...equipment.adding import add_equipment
from ...equipment.catalogue import equipment_types, find_type
from ..auth.access import Engineer
from ..deps import RuntimeDep
from ..errors import ProblemOut
from ..schemas.base import Model, Text
from ..schemas.workbench import DraftIn, Proposal, WorkbenchDep

router = APIRouter(prefix="/workbench/equipment", tags=["Workbench"])


class Role(Model):
    name: str
    kind: str
    """`tag`, `number` or `tag or number`."""
    required: bool
    required_with: list[str]
    default: str
    by_unit: dict[str, str]
    """The default where a bound tag has this engineering unit."""
    description: str


class EquipmentType(Model):
    name: str
    aliases: list[str]
    description: str
    roles: list[Role]


class EquipmentTypes(Model):
    items: list[EquipmentType]
    problems: list[ProblemOut]
    """Of the plant's own types that cannot be read."""


class EquipmentIn(DraftIn):
    type: Text = Field(max_length=200)
    name: Text = Field(max_length=200)
    roles: dict[Text, Text] = Field(default={}, max_length=200)


@router.get("")
def list_equipment_types(_: Engineer, runtime: RuntimeDep) -> EquipmentTypes:
    problems: list[Problem] = []
    return EquipmentTypes.model_validate(
        {"items": equipment_types(runtime.plant.folder, problems), "problems": problems}
    )


@router.post("")
def propose_equipment(_: Engineer, workbench: WorkbenchDep, given: EquipmentIn) -> Proposal:
    """The tables that `plcdiag add` would write on top of this draft. Nothing is changed."""
    with workbench.drafting(given.edits()) as (active, draft):
        added = add_equipment(draft.valid(), find_type(active.folder, given.type), given.name, given.roles)
    names = ", ".join(fault for fault, _description in added.faults)
    return Proposal.of(added.changes, [f"For {added.name} it can name: {names}.", *added.notes])
