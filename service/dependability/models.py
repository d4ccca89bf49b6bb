"""Dependability models as files, with each problem placed at its line and key."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath

from ...core.problems import InputError, Problem
from ...core.tags import suggest
from ...dependability.elements import Rates
from ...dependability.event_tree import plan_tree
from ...dependability.references import check_references, unused
from ...dependability.solution import Solution, solve
from ...dependability.spec import Flaw, Model
from ...dependability.system import System
from ..config.loader import Plant
from ..config.toml_file import MAX_TOML_BYTES, TomlFile
from .components import Components

MODELS_DIR = "dependability"
MOST_MODELS = 50
_STAND_IN = Rates(1e-9, 1.0)


class ModelFile:
    """It and its methods raise InputError."""

    def __init__(self, name: str, data: bytes) -> None:
        self.warnings: list[Problem] = []
        self._toml = TomlFile(name, data, self.warnings)
        problems: list[Problem] = []
        model = self._toml.validate(Model, self._toml.data, problems)
        if model is None or (problems := [self._placed(flaw) for flaw in check_references(model)]):
            raise InputError(problems)
        self.model = model
        self.title = model.name or PurePath(name).stem
        self.warnings += [self._placed(flaw, is_warning=True) for flaw in unused(model)]
        self.from_history = {
            key: part.component or key for key, part in model.parts.items() if part.from_history
        }
        """For each part that takes its rates from history, the component."""

    def system(self, history: Mapping[str, Rates]) -> System:
        with self._placing():
            return System(self.model, history)

    def solve(self, system: System, hours: float | None = None) -> Solution:
        with self._placing():
            return solve(system, self.title, hours)

    def check(self, components: Components) -> list[Problem]:
        """Its warnings. Rates that history has yet to give are not missed."""
        parts = self.model.parts
        untyped = (
            name
            for key, name in self.from_history.items()
            if None in (parts[key].failing, parts[key].repairing)
        )
        system = self.system(dict.fromkeys(untyped, _STAND_IN))
        if self.model.event_tree:
            with self._placing():
                plan_tree(system, self.model.event_tree)
        return self.warnings + self.unwatched(components)

    def unwatched(self, components: Components) -> list[Problem]:
        """A warning for each component that it names and the plant does not have."""
        parts, known = self.model.parts, components.watches
        named = [
            (f"parts.{key}", p.component or key) for key, p in parts.items() if p.component or p.from_history
        ]
        named += [
            (f"{key}.components", name)
            for key, _, section in self.model.sections()
            for name in getattr(section, "components", ())
        ]
        remedy = "Name a component of a fault table, or of a sensor that is checked."
        return [
            self._placed(
                Flaw(key, f"nothing watches '{name}'", suggest(name, known, remedy)), is_warning=True
            )
            for key, name in named
            if name not in known
        ]

    def _placed(self, flaw: Flaw, *, is_warning: bool = False) -> Problem:
        problem = self._toml.problem(flaw.key, flaw.message, flaw.remedy)
        return replace(problem, severity="warning") if is_warning else problem

    @contextmanager
    def _placing(self) -> Iterator[None]:
        try:
            yield
        except Flaw as flaw:
            raise InputError(self._placed(flaw)) from None


def model_paths(folder: Path) -> dict[str, Path]:
    """A plant's models by name. Editors' hidden and lock files are not among them."""
    found = sorted((folder / MODELS_DIR).glob("*"), key=lambda path: path.stem)
    return {path.stem: path for path in found if path.suffix.lower() == ".toml" and path.name[0] not in ".~"}


def label_of(path: Path) -> str:
    return f"{MODELS_DIR}/{path.name}"


def read_model(path: Path, label: str) -> bytes:
    """The bytes, or just enough more for the parser to refuse them."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(
            Problem(label, f"the file cannot be read ({error.strerror})", "Check the path.")
        ) from None


def check_models(plant: Plant) -> list[Problem]:
    paths = list(model_paths(plant.folder).values())
    if not paths:
        return []
    findings, components = [], Components(plant)
    if len(paths) > MOST_MODELS:
        message = f"the service shows only the first {MOST_MODELS} models"
        findings.append(Problem(MODELS_DIR, message, "Move the others elsewhere.", severity="warning"))
    for path in paths[:MOST_MODELS]:
        try:
            findings += ModelFile(label_of(path), read_model(path, label_of(path))).check(components)
        except InputError as error:
            findings += error.problems
    return findings
