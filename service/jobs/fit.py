"""Learns or calibrates a draft's rules, and gives the tables back for the engineer to review."""

from functools import cached_property
from pathlib import Path
from typing import Any

from ...core.problems import InputError, Problem, Refused
from ...db.connection import make_engine
from ...db.reader import Reader
from ...formats.recordings.options import MOST_UPLOAD_BYTES, ReadOptions
from ...formats.recordings.recording import open_recording
from ..config.loader import Plant
from ..learning.calibration import calibrate_tables, coverage
from ..learning.job import Hints, LearnOrder, learn_tables
from ..workbench.saving import as_grids
from ..workbench.stored_history import StoredHistory
from ..workbench.table_sets import load_with, whole
from .orders import REPORT_FILE, FitOrder, Source

_MOST_CELLS = 500


class _Sources:
    """Lets uploads and spans of history stand in for the files that learning opens by their paths."""

    def __init__(self, order: FitOrder, plant: Plant) -> None:
        self._order, self._plant = order, plant
        self._by_path: dict[Path, Source] = {}

    @cached_property
    def reader(self) -> Reader:
        return Reader(make_engine(self._order.database_url, patience_s=30), self._order.plant_name)

    def path(self, source: Source) -> Path:
        """Messages name it, so it is the source's own name as far as that is free."""
        path = Path(source.name)
        while path in self._by_path:
            path = Path(f"{path} (again)")
        self._by_path[path] = source
        return path

    def open(self, path: Path, reading: ReadOptions) -> Any:
        source = self._by_path[path]
        if source.upload:
            return open_recording(source.upload, reading, name=source.name, most_bytes=MOST_UPLOAD_BYTES)
        stored = set(self.reader.tags())
        tags = [tag for tag in self._plant.tags if tag.name in stored]
        if not tags:
            remedy = "Activate the tags and let the plant run for a while, or upload a recording."
            raise InputError(Problem(source.name, "none of the plant's tags has been recorded yet", remedy))
        history = StoredHistory(self.reader, [tag.name for tag in tags], *source.span)
        history.units = {tag.name: tag.unit for tag in tags}
        return history


def run_fit(order: FitOrder, folder: Path) -> tuple[dict[str, Any], list[Problem]]:
    plant = load_with(order.plant_folder, whole(order.draft))
    sources = _Sources(order, plant)
    if order.method == "calibrate":
        return _calibrate(order, plant, sources), []
    return _learn(order, plant, sources, folder), []


def _calibrate(order: FitOrder, plant: Plant, sources: _Sources) -> dict[str, Any]:
    if not (plant.rules.units or plant.redundancy.schemes):
        raise Refused("The plant has no rules to calibrate. Add equipment, write a table, or learn them.")
    healthy = [(source.name, sources.open(sources.path(source), order.reading)) for source in order.normal]
    found = calibrate_tables(plant, healthy)
    notes = [
        _note(coverage(found)),
        *(_note(f"The new tables still announce, on {text}", True) for text in found.still_announced),
        *(_note(f"Not fitted: {text}", True) for text in found.not_fitted),
    ]
    cells = [cell._asdict() for cell in found.cells[:_MOST_CELLS]]
    return {"tables": as_grids(found.changes), "notes": notes, "cells": cells, "has_report": False}


def _note(text: str, is_warning: bool = False) -> dict[str, Any]:
    return {"text": text, "is_warning": is_warning}


def _learn(order: FitOrder, plant: Plant, sources: _Sources, folder: Path) -> dict[str, Any]:
    wanted = LearnOrder(
        normal=[sources.path(source) for source in order.normal],
        faults={name: [sources.path(source) for source in each] for name, each in order.faults.items()},
        reading=order.reading,
        ignore=order.ignore,
        hints=Hints(conditions=set(order.conditions), running=order.running),
    )
    learned = learn_tables(plant.files, wanted, sources.open, sources.reader if order.with_closures else None)
    (folder / REPORT_FILE).write_text(learned.report(), encoding="utf-8", errors="replace")
    notes = [_note(note.text, note.is_warning) for note in learned.notes]
    return {"tables": as_grids(learned.changes), "notes": notes, "cells": [], "has_report": True}
