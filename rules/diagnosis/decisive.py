"""The decisive table: evidence that names a part without waiting for the plant to settle."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...core.problems import Problem
from ...core.records import PRIORITIES
from ...core.table import Row, Table, column_key
from ...core.tags import suggest
from ..symptoms.table import Symptom, read_seconds
from .faults import ANY, level_names, read_levels

COLUMNS = (
    *("component", "fault", "when", "wait_s", "until", "consequence_of", "rules_out", "always"),
    *("priority", "description", "action"),
)
DEFAULT_WAIT_S = 10.0
_MOST_ROWS = 2000
_LONGEST_CONDITION = 2000
_CLAUSE = re.compile(
    r"(?P<name>.+?) is (?P<negated>not )?(?P<levels>[^ |]+(?:(?: ?\| ?| or )[^ |]+)*)(?: and |$)",
    re.IGNORECASE,
)
_HOW_TO_WRITE = "Write it as: travel is low|high and pair is ok. Formulas belong in the symptom table."

Clauses = Mapping[str, frozenset[str]]
"""For each symptom named, the levels that it may have."""


@dataclass(frozen=True, slots=True)
class DecisiveRow:
    """While `when` holds for `wait_s`, its part is named. A row that names nothing gives `unknown`."""

    components: tuple[str, ...]
    """Several mean that the evidence cannot tell them apart."""
    fault: str
    when: Clauses
    wait_s: float = DEFAULT_WAIT_S
    until: Clauses | None = None
    """What shows that the part works again. Without it, the row stands for as long as `when` holds."""
    consequence_of: tuple[str, ...] = ()
    """Parts or faults whose failure can make this row fit."""
    rules_out: bool = False
    """While this row is in force, the fault table cannot name its part alone."""
    always: str = "no"
    """`running`: it also counts outside the conditions that the tables hold for. `yes`: while stopped too."""
    priority: str = "medium"
    description: str = ""
    action: str = ""
    row: int | None = None

    @property
    def faults(self) -> tuple[str, ...]:
        return (self.fault,) if self.fault else self.components

    @property
    def name(self) -> str:
        return "|".join(self.faults)

    @property
    def symptoms(self) -> tuple[str, ...]:
        return tuple({**self.when, **(self.until or {})})

    def follows_from(self, names: Sequence[str]) -> bool:
        """Whether the failure of a part or fault with one of these names can make this row fit."""
        causes = {cause.casefold() for cause in self.consequence_of}
        return bool(names) and (ANY in causes or not causes.isdisjoint(map(str.casefold, names)))


def read_decisive(table: Table, symptoms: Sequence[Symptom], problems: list[Problem]) -> list[DecisiveRow]:
    if len(table.cells) > _MOST_ROWS:
        problems.append(Problem(table.file, f"there are more than {_MOST_ROWS:,} rows", "Split the unit."))
        return []
    known = {column_key(symptom.name): symptom for symptom in symptoms}
    rows = []
    for row in table.rows(problems, required=["when"], optional=[name for name in COLUMNS if name != "when"]):
        row.text("when", required=True)
        found = DecisiveRow(
            _names(row.text("component")),
            row.text("fault"),
            _read_clauses(row, "when", known),
            wait_s=read_seconds(row, "wait_s", DEFAULT_WAIT_S),
            until=_read_clauses(row, "until", known) or None,
            consequence_of=_names(row.text("consequence_of")),
            rules_out=row.flag("rules_out", False),
            always=_read_always(row),
            priority=row.choice("priority", PRIORITIES, "medium"),
            description=row.text("description"),
            action=row.text("action"),
            row=row.row,
        )
        if row.ok:
            rows.append(found)
    return rows


def _read_always(row: Row) -> str:
    if row.text("always").casefold() == "running":
        return "running"
    return "yes" if row.flag("always", False) else "no"


def _names(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(str.strip, text.split("|")))))


def _read_clauses(row: Row, column: str, known: Mapping[str, Symptom]) -> Clauses:
    text, place = " ".join(row.text(column).split()), 0
    if len(text) > _LONGEST_CONDITION:
        row.complain(column, f"this is longer than {_LONGEST_CONDITION:,} characters", "Shorten it.")
        return {}
    clauses: dict[str, frozenset[str]] = {}
    while place < len(text):
        clause = _CLAUSE.match(text, place)
        if clause is None:
            row.complain(column, f"'{text[place:]}' cannot be read", _HOW_TO_WRITE)
            break
        place, name = clause.end(), clause["name"].removeprefix("{").removesuffix("}")
        if (symptom := known.get(column_key(name))) is None:
            remedy = suggest(name, [one.name for one in known.values()], _HOW_TO_WRITE)
            row.complain(column, f"there is no symptom '{name}'", remedy)
            continue
        given = set(read_levels(row, column, re.sub("(?i) or ", "|", clause["levels"]), symptom))
        levels = set(level_names(symptom)) if ANY in given else given
        if clause["negated"]:
            levels = set(symptom.levels.values()) - levels
        clauses[symptom.name] = clauses.get(symptom.name, frozenset(levels)) & levels
    return clauses
