"""Records as table rows, and back. Rows are plain JSON, which is how they wait in the spool."""

import base64
import json
import uuid
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from pydantic_core import to_json

from ..core.records import AlarmChange, AuditEntry, Closure, Event, Record, SavedState
from ..core.verdicts import (
    Difference,
    Evidence,
    Finding,
    NearRow,
    ReadingColumns,
    State,
    SymptomReading,
    Verdict,
)
from .cleaning import clean_json, clean_json_text, clean_key, clean_text, clean_time, decode_json

Row = dict[str, Any]
_Plain = TypeVar("_Plain", Event, AlarmChange, AuditEntry, Closure)

PRESENT = {"verdicts": ("diagnosis", "unit"), "alarm_log": ("alarms", "key"), "memory": ("memory", "key")}
"""For the rows that also describe the present: the table that holds the newest, and its key."""

_TABLES = {Event: "events", AlarmChange: "alarm_log", AuditEntry: "audit", Closure: "closures"}
_MOST_PLAIN_READINGS = 20
_INDEXED = {"key", "kind", "verdict_id"}
_READING = [field.name for field in fields(SymptomReading)]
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
    readings = detail["symptoms"]
    if not isinstance(readings, ReadingColumns) or len(readings) <= _MOST_PLAIN_READINGS:
        return _spelt_out(detail, readings)
    rest = clean_json_text({**detail, "symptoms": ()})
    try:
        words = to_json([readings.texts, readings.levels, readings.steady])
    except ValueError:  # a text that is not Unicode
        return _spelt_out(detail, readings)
    packed = b"\n".join([rest.encode(), words, readings.numbers.astype("<f8").tobytes()])
    return base64.b64encode(zlib.compress(packed, 1)).decode()


def detail_json(spooled: str) -> str:
    """A verdict row's `detail` as JSON text. Raises ValueError if it is damaged."""
    if spooled.startswith("{"):
        return spooled
    try:
        rest, *columns = zlib.decompress(base64.b64decode(spooled)).split(b"\n", 2)
    except zlib.error as error:
        raise ValueError(f"damaged evidence: {error}") from None
    if not columns:
        return rest.decode()  # whole, and only deflated
    texts, levels, steady = decode_json(columns[0])
    numbers = np.frombuffer(columns[1], "<f8").reshape(-1, len(levels))
    return _spelt_out(decode_json(rest), ReadingColumns(texts, numbers, levels, steady))


def _spelt_out(detail: Row, readings: Iterable[SymptomReading]) -> str:
    """`verdict_from_row` relies on the evidence coming last, and on `symptom` coming first in a reading."""
    return clean_json_text({**detail, "symptoms": list(map(_reading_row, readings))})


def _reading_row(reading: SymptomReading) -> Row:
    row = {
        "symptom": reading.symptom,
        "kind": reading.kind,
        "value": reading.value,
        "level": reading.level,
        "low": reading.low,
        "high": reading.high,
        "min": reading.min,
        "max": reading.max,
        "steady": reading.steady,
        "tags": reading.tags,
    }
    if reading.nominal is not None:
        row["nominal"] = reading.nominal
    if reading.description:
        row["description"] = reading.description
    if reading.unit:
        row["unit"] = reading.unit
    if reading.instrument:
        row["instrument"] = reading.instrument
    return row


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
