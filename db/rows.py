"""Records as table rows, and back. Rows are plain JSON, which is how they wait in the spool."""

import base64
import json
import uuid
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from ..core.records import AlarmChange, AuditEntry, Closure, Event, Record, SavedState
from ..core.verdicts import Difference, Evidence, Finding, NearRow, State, SymptomReading, Verdict
from .cleaning import clean_json, clean_json_text, clean_key, clean_text, clean_time, decode_json

Row = dict[str, Any]
_Plain = TypeVar("_Plain", Event, AlarmChange, AuditEntry, Closure)

PRESENT = {"verdicts": ("diagnosis", "unit"), "alarm_log": ("alarms", "key"), "memory": ("memory", "key")}
"""For the rows that also describe the present: the table that holds the newest, and its key."""

_TABLES = {Event: "events", AlarmChange: "alarm_log", AuditEntry: "audit", Closure: "closures"}
_MOST_PLAIN_READINGS = 20
_INDEXED = {"key", "kind", "verdict_id"}
_READING = [field.name for field in fields(SymptomReading)]
_READING_CELLS = attrgetter(*_READING)
_LEFT_OUT_IF_EMPTY = ("nominal", "description", "unit", "instrument")
_FINDING = [field.name for field in fields(Finding)]


def to_row(record: Record, now: float) -> tuple[str, Row]:
    """The table's name and the row. `now` stands in for a time that is missing or impossible."""
    if isinstance(record, Verdict):
        return "verdicts", _verdict_row(record, now)
    if isinstance(record, SavedState):
        return "memory", {"key": clean_key(record.key), "time": now, "value": _memory_text(record.value)}
    row: Row = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if field.name in ("time", "repaired_at"):
            row[field.name] = None if value is None and field.name != "time" else clean_time(value, now)
        elif field.name == "data":
            row["data"] = clean_json(value if isinstance(value, Mapping) else {"value": value})
        else:
            row[field.name] = clean_key(value) if field.name in _INDEXED else clean_text(value)
    return _TABLES[type(record)], row


def _memory_text(value: Any) -> str:
    """Memory is text, not SQL's JSON, so that it comes back whole, with its NaNs and infinities."""

    def plain(part: object) -> object:
        return part.tolist() if isinstance(part, np.generic | np.ndarray) else clean_json(part)

    try:
        return json.dumps(value, default=plain)
    except (TypeError, ValueError, RecursionError):
        return json.dumps(clean_json(value))


def _verdict_row(verdict: Verdict, now: float) -> Row:
    detail = {
        "faults": verdict.faults,
        "components": verdict.components,
        "candidates": verdict.candidates,
        "lost": verdict.lost,
        "findings": [{name: getattr(one, name) for name in _FINDING} for one in verdict.findings],
        "set_aside": verdict.set_aside,
        "symptoms": verdict.evidence.symptoms,
        "nearest": [
            {
                "fault": near.fault,
                "differences": [
                    {"symptom": one.symptom, "expected": one.expected, "found": one.found}
                    for one in near.differences
                ],
            }
            for near in verdict.evidence.nearest
        ],
    }
    return {
        "time": clean_time(verdict.since, now),
        "unit": clean_key(verdict.unit),
        "verdict_id": clean_key(verdict.id or uuid.uuid4().hex),
        "state": State(verdict.state).value,
        "faults": clean_text(", ".join(verdict.faults)),
        "components": clean_text(", ".join(verdict.components)),
        "priority": clean_text(verdict.priority),
        "onset": None if verdict.onset is None else clean_time(verdict.onset, now),
        "explanation": clean_text(verdict.explanation),
        "action": clean_text(verdict.action),
        "version": clean_text(verdict.version),
        # As text, so that it is encoded once on its way through the spool into two tables.
        "detail": _spooled(detail),
    }


def _spooled(detail: Row) -> str:
    """A thousand large units may have to be on disk within a second, so theirs is spelt out only later."""
    cells = list(map(_READING_CELLS, detail["symptoms"]))
    if len(cells) <= _MOST_PLAIN_READINGS:
        return _spelt_out(detail, cells)
    text = clean_json_text({**detail, "symptoms": cells})
    return base64.b64encode(zlib.compress(text.encode(), 1)).decode()


def detail_json(spooled: str) -> str:
    """A verdict row's `detail` as JSON text. Raises ValueError if it is damaged."""
    if spooled.startswith("{"):
        return spooled
    try:
        detail = decode_json(zlib.decompress(base64.b64decode(spooled)))
    except zlib.error as error:
        raise ValueError(f"damaged evidence: {error}") from None
    return _spelt_out(detail, detail.get("symptoms", ()))


def _spelt_out(detail: Row, readings: Iterable[Sequence[Any] | Row]) -> str:
    """`verdict_from_row` relies on the evidence coming last, and on `symptom` coming first in a reading."""
    # A reading that was cut for the detail's size has too few cells.
    rows = [one if isinstance(one, dict) else dict(zip(_READING, one, strict=False)) for one in readings]
    for row in rows:
        for name in _LEFT_OUT_IF_EMPTY:
            if row.get(name) in (None, ""):
                row.pop(name, None)
    return clean_json_text({**detail, "symptoms": rows})


def from_row(kind: type[_Plain], row: Mapping[Any, Any]) -> _Plain:
    return kind(**{field.name: row[field.name] for field in fields(kind)})


def verdict_from_row(row: Mapping[Any, Any], *, evidence: bool = True) -> Verdict:
    detail = row["detail"]
    if isinstance(detail, str):
        text = detail_json(detail)
        # The evidence comes last and is nearly all of the text. A string cannot hold these bare quotes.
        end = -1 if evidence else text.find(',"symptoms":[{"symptom":')
        detail = decode_json(text if end < 0 else text[:end] + "}")
    # The last entries of a detail that was cut for its size may lack keys.
    symptoms = tuple(
        SymptomReading(
            **{**{name: one[name] for name in _READING if name in one}, "tags": tuple(one["tags"])}
        )
        for one in detail.get("symptoms", ())
        if evidence and "tags" in one
    )
    nearest = tuple(
        NearRow(near["fault"], tuple(Difference(**one) for one in near["differences"] if "found" in one))
        for near in detail.get("nearest", ())
        if evidence and "differences" in near
    )
    return Verdict(
        unit=row["unit"],
        state=State(row["state"]),
        since=row["time"],
        faults=tuple(detail.get("faults", ())),
        components=tuple(detail.get("components", ())),
        candidates=tuple(detail.get("candidates", ())),
        lost=tuple(detail.get("lost", ())),
        onset=row["onset"],
        priority=row["priority"],
        explanation=row["explanation"],
        action=row["action"],
        evidence=Evidence(symptoms, nearest),
        version=row["version"],
        id=row["verdict_id"],
        findings=findings_from_detail(detail),
        set_aside=tuple(detail.get("set_aside", ())),
    )


def findings_from_detail(stored: Any) -> tuple[Finding, ...]:
    detail = decode_json(stored) if isinstance(stored, str) else stored or {}
    return tuple(_finding(one) for one in detail.get("findings", ()) if "consequences" in one)


def _finding(stored: Mapping[str, Any]) -> Finding:
    cells: Row = {name: tuple(cell) if isinstance(cell, list) else cell for name, cell in stored.items()}
    return Finding(**cells)
