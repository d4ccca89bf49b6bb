"""limits.csv: one row for each limit alarm."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...core.problems import InputError, Problem
from ...core.records import PRIORITIES
from ...core.table import Row, TableSource, column_key
from ...core.tags import Tags, suggest
from ..ruleset import RuleSet
from .alarm import key_of

TABLE_NAME = "limits"
KINDS = ("low_low", "low", "high", "high_high")
"""From the lowest limit to the highest."""
NEVER_GATHERED = "none"

_SPELLINGS = {"ll": "low_low", "lolo": "low_low", "l": "low", "lo": "low"}
_SPELLINGS |= {"hh": "high_high", "hihi": "high_high", "h": "high", "hi": "high"}
_REQUIRED = ("tag", "kind", "limit")
_OPTIONAL = ("deadband", "delay_s", "off_delay_s", "priority", "running", "explained_by", "message", "action")


@dataclass(frozen=True, slots=True)
class Limit:
    tag: str
    kind: str
    limit: float
    deadband: float = 0.0
    delay_s: float = 0.0
    off_delay_s: float = 0.0
    priority: str = "low"
    running: str = ""
    """A tag that is zero while the limit does not apply."""
    explained_by: tuple[str, ...] = ()
    """Faults or components that explain it, besides those that the fault table shows."""
    message: str = ""
    action: str = ""
    row: int | None = None

    @property
    def key(self) -> str:
        return key_of("limit", self.tag, self.kind)

    @property
    def is_high(self) -> bool:
        return self.kind.startswith("high")


class Limits:
    def __init__(self, limits: Iterable[Limit] = (), file: str = f"{TABLE_NAME}.csv") -> None:
        self._by_key = {limit.key: limit for limit in limits}
        self.file = file

    def __len__(self) -> int:
        return len(self._by_key)

    def __iter__(self) -> Iterator[Limit]:
        return iter(self._by_key.values())

    def get(self, key: str) -> Limit | None:
        return self._by_key.get(key)


def load_limits(tables: TableSource, tags: Tags, problems: list[Problem]) -> Limits:
    try:
        table = tables(TABLE_NAME)
    except InputError as error:
        problems.extend(error.problems)
        return Limits()
    if table is None:
        return Limits()
    by_tag: dict[str, dict[str, Limit]] = {}
    for row in table.rows(problems, _REQUIRED, _OPTIONAL):
        limit = _read(row, tags)
        if row.ok:
            _check_against(by_tag.get(limit.tag, {}).values(), limit, row)
        if row.ok:
            by_tag.setdefault(limit.tag, {})[limit.kind] = limit
    return Limits((limit for kinds in by_tag.values() for limit in kinds.values()), table.file)


def lint_limits(limits: Limits, rules: RuleSet, tags: Tags) -> list[Problem]:
    """Warnings for names in `explained_by` that nothing will ever be diagnosed as."""
    tables = {id(written): written for unit in rules.units if (written := unit.written or unit)}.values()
    names = {name for each in tables for row in each.faults for name in (row.fault, row.component)}
    names |= {name for each in tables for row in each.decisive for name in (row.fault, *row.components)}
    names = sorted((names | {tag.component for tag in tags} | {NEVER_GATHERED}) - {""})
    known = set(map(str.casefold, names))
    return [
        Problem(
            limits.file,
            f"'{name}' is neither a fault nor a component",
            suggest(name, names, "Use names from the fault table, joined by |."),
            limit.row,
            "explained_by",
            "warning",
        )
        for limit in limits
        for name in limit.explained_by
        if name.casefold() not in known
    ]


def _read(row: Row, tags: Tags) -> Limit:
    tag, running = row.text("tag", required=True), row.text("running")
    for column, name in (("tag", tag), ("running", running)):
        if name and name not in tags:
            remedy = "Add it to tags.csv, correct the name, or delete the row if your plant has no such tag."
            row.complain(
                column, f"'{name}' is not a tag", f"{suggest(name, tags.names, '')} {remedy}".strip()
            )
    written = row.text("kind", required=True)
    kind = column_key(written).replace("-", "_")
    kind = sys.intern(_SPELLINGS.get(kind, kind))
    if written and kind not in KINDS:
        row.complain("kind", f"'{written}' is not known", f"Use one of: {', '.join(KINDS)}.")
    causes = tuple(name.strip() for name in row.text("explained_by").split("|") if name.strip())
    if NEVER_GATHERED in map(str.casefold, causes):
        if len(causes) > 1:
            row.complain("explained_by", "'none' stands beside other names", "Keep either none or the names.")
        causes = (NEVER_GATHERED,)
    return Limit(
        tag=tags[tag].name if tag in tags else tag,
        kind=kind,
        limit=row.number("limit", 0.0, required=True),
        deadband=row.number("deadband", 0.0, at_least=0),
        delay_s=row.number("delay_s", 0.0, at_least=0),
        off_delay_s=row.number("off_delay_s", 0.0, at_least=0),
        priority=row.choice("priority", PRIORITIES, "medium" if "_" in kind else "low"),
        running=running,
        explained_by=causes,
        message=row.text("message"),
        action=row.text("action"),
        row=row.row,
    )


def _check_against(others: Iterable[Limit], limit: Limit, row: Row) -> None:
    for other in others:
        lower, upper = sorted((limit, other), key=lambda one: KINDS.index(one.kind))
        if other.kind == limit.kind:
            message = f"{limit.tag} already has a {limit.kind} limit, in row {other.row}"
            row.complain("kind", message, "Remove one of the two rows.")
        elif lower.limit > upper.limit:
            message = (
                f"the {lower.kind} limit {lower.limit:g} is above the {upper.kind} limit {upper.limit:g}"
            )
            row.complain("limit", message, f"Correct this row or row {other.row}.")
        elif lower.is_high != upper.is_high and (
            max(lower.deadband, upper.deadband) > upper.limit - lower.limit
        ):
            message = (
                f"the deadband reaches past the opposite limit of {limit.tag}, so the alarm cannot clear"
            )
            row.complain("deadband", message, f"Narrow it in this row or row {other.row}.")
