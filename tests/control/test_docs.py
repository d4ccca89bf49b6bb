"""The manual's state diagrams are the tables that the code runs on. A failure prints the text to paste."""

import pytest

from plcdiag.control.modes import FALLBACKS
from plcdiag.control.settings import LoopSettings
from plcdiag.rules.redundancy import reference, switching
from plcdiag.rules.redundancy.tables import LAYOUTS
from plcdiag.sim.plant import FAULTS
from support.needs import ROOT


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "transitions"),
    [("control", FALLBACKS), ("redundancy", switching.TRANSITIONS), ("redundancy", reference.TRANSITIONS)],
)
def test_the_diagram_is_the_table(name, transitions):
    arrows = [f"    {state} --> {target}: {trigger}" for (state, trigger), target in transitions.items()]
    diagram = "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])
    assert diagram in page(name), diagram


def test_every_key_column_and_fault_is_documented():
    columns = [column for layout in LAYOUTS.values() for column in (*layout.required, *layout.optional)]
    for name, words in [
        ("control", LoopSettings.model_fields),
        ("redundancy", columns),
        ("simulator", FAULTS),
    ]:
        assert [word for word in words if f"`{word}`" not in page(name)] == []
