"""The running service's dependability models. Files are read on each request, and solved when they change."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ...core.problems import InputError, Problem
from ...dependability.elements import Rates
from ...dependability.risk import Condition, Risk, present_risk
from ...dependability.solution import Solution
from ...dependability.system import System
from .components import Components
from .history import FailureHistory, read_history
from .models import MOST_MODELS, ModelFile, label_of, model_paths, read_model

if TYPE_CHECKING:
    from ...db.reader import Reader
    from ..runtime.runtime import Runtime

_Kept = TypeVar("_Kept")
_RATES_KEPT_S = 300.0
_RETRY_S = 30.0
_NO_HISTORY = "The database did not answer, so rates from history are missing or old."


@dataclass(frozen=True, slots=True)
class Standing:
    name: str
    title: str
    description: str
    present: Risk | None
    problems: list[Problem]
    proposal: bool = False


class Analyst:
    """Answers the API's questions about dependability: a model's solution, and how each stands now."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._components = Components(runtime.plant)
        self._rates: dict[str, Rates] = {}
        self._rates_due = -math.inf
        self._rates_missed = False
        self._kept: dict[tuple[str, str], tuple[Hashable, Any]] = {}
        self._keeping = threading.Lock()

    def paths(self) -> dict[str, Path]:
        paths = dict(list(model_paths(self._runtime.plant.folder).items())[:MOST_MODELS])
        with self._keeping:
            self._kept = {key: kept for key, kept in self._kept.items() if key[0] in paths}
        return paths

    def history(self, reader: Reader, start: float | None = None, end: float | None = None) -> FailureHistory:
        history = read_history(reader, self._watched(), self._runtime.clock.now(), start, end)
        if start is None and end is None:
            self._rates, self._rates_missed = history.rates(), False
            self._rates_due = time.monotonic() + _RATES_KEPT_S
        return history

    def wants_history(self) -> bool:
        """Whether a model takes rates from history, and they are due to be read again."""
        if time.monotonic() < self._rates_due:
            return False
        for path in self.paths().values():
            try:
                if self._file(path).from_history:
                    return True
            except InputError:
                continue
        return False

    def history_missed(self) -> None:
        self._rates_missed, self._rates_due = True, time.monotonic() + _RETRY_S

    def solution(self, path: Path, hours: float | None) -> Solution:
        file = self._file(path)
        system = self._system(path, file)
        hours = hours or file.model.mission_h
        solved = self._remembered(path, "solution", (system, hours), lambda: file.solve(system, hours))
        missed = self._rates_missed and file.from_history
        return replace(solved, notes=[_NO_HISTORY, *solved.notes]) if missed else solved

    def standings(self, hours: float) -> list[Standing]:
        runtime = self._runtime
        conditions = self._watched().conditions(runtime.live(), runtime.diagnosis(evidence=False))
        return [self._standing(path, conditions, hours) for path in self.paths().values()]

    def _standing(self, path: Path, conditions: dict[str, Condition], hours: float) -> Standing:
        try:
            file = self._file(path)
            system = self._system(path, file)
        except InputError as error:
            return Standing(path.stem, path.stem, "", None, error.problems[:20])
        own = tuple(conditions.get(name) for element in system.elements for name in element.components)
        risk = self._remembered(
            path, "risk", (system, own, hours), lambda: present_risk(system, conditions, hours)
        )
        model = file.model
        return Standing(path.stem, file.title, model.description, risk, file.warnings[:20], model.is_proposal)

    def _watched(self) -> Components:
        if self._components.plant is not self._runtime.plant:
            self._components = Components(self._runtime.plant)
        return self._components

    def _file(self, path: Path) -> ModelFile:
        data = read_model(path, label_of(path))
        return self._remembered(path, "file", data, lambda: ModelFile(label_of(path), data))

    def _system(self, path: Path, file: ModelFile) -> System:
        rates = self._rates
        used = tuple(rates.get(name) for name in file.from_history.values())
        return self._remembered(path, "system", (file, used), lambda: file.system(rates))

    def _remembered(self, path: Path, what: str, inputs: Hashable, make: Callable[[], _Kept]) -> _Kept:
        """One result is kept for each model. So is a refusal, which may have been slow to reach."""
        kept = self._kept.get((path.stem, what))
        if kept is None or kept[0] != inputs:
            try:
                kept = inputs, make()
            except InputError as error:
                kept = inputs, InputError(error.problems)
            with self._keeping:
                self._kept[path.stem, what] = kept
        if isinstance(kept[1], InputError):
            raise InputError(kept[1].problems)
        return cast(_Kept, kept[1])
