"""A model file's sections. Rates are per hour."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from ..core.settings import Settings

MOST_PARTS = 2000
"""After copies are made."""
MOST_STATES = 500
"""In one chain."""
LEAST_HOURS, MOST_HOURS = 1e-3, 1e9
HOURS_A_YEAR = 8760.0


def _rate(value: float) -> float:
    if value < 0:
        raise ValueError(f"a rate cannot be negative, and this is {value:g}. Give events per hour")
    if value and not 1e-15 <= value <= 1e6:
        raise ValueError(f"{value:g} is out of range. Give events per hour: 0, or 1e-15 to 1e6")
    return value


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise ValueError("a name stands twice. Give each unit its own component")
    return names


def _count_or(word: str, least: int) -> PlainValidator:
    def check(value: object) -> object:
        if value != word and not (type(value) is int and value >= least):
            raise ValueError(f'this is not a count. Give a whole number from {least} up, or "{word}"')
        return value

    return PlainValidator(check)


Rate = Annotated[float, Field(strict=True), AfterValidator(_rate)]
Hours = Annotated[float, Field(strict=True, ge=LEAST_HOURS, le=MOST_HOURS)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Score = Annotated[float, Field(strict=True, ge=0, le=10)]
Count = Annotated[int, Field(strict=True, ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[list[Name], Field(min_length=1)]
Components = Annotated[list[Name], AfterValidator(_distinct)]
Term = Literal["very_low", "low", "moderate", "high", "very_high"]


class Section(Settings):
    description: str = ""

    def uses(self) -> dict[str, list[str]]:
        """The names that it refers to, by key."""
        return {}


class Part(Section):
    failure_rate: Rate | None = None
    mtbf_h: Hours | None = None
    repair_rate: Rate | None = None
    mean_downtime_h: Hours | None = None
    from_history: bool = False
    component: Name | None = None
    shared: bool = False
    test_interval_h: Hours | None = None
    test_duration_h: Annotated[float, Field(strict=True, ge=0, le=MOST_HOURS)] = 0
    demand_failure: Probability = 0

    @property
    def failing(self) -> float | None:
        return self.failure_rate if self.mtbf_h is None else 1 / self.mtbf_h

    @property
    def repairing(self) -> float | None:
        return self.repair_rate if self.mean_downtime_h is None else 1 / self.mean_downtime_h

    @property
    def only_on_demand(self) -> bool:
        return "demand_failure" in self.model_fields_set and not (self.failing or self.from_history)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given, tested = self.model_fields_set, self.test_interval_h is not None
        for rate, mean in (("failure_rate", "mtbf_h"), ("repair_rate", "mean_downtime_h")):
            if {rate, mean} <= given:
                raise ValueError(f"{rate} and {mean} say the same thing. Keep one")
        if self.only_on_demand and not tested and "test_duration_h" not in given:
            return self
        if not tested and given & {"test_duration_h", "demand_failure"}:
            raise ValueError("this part has no test interval. Add test_interval_h")
        if tested and self.repairing == 0:
            raise ValueError("a tested part must be repairable. Leave repair_rate out if repair is immediate")
        if self.failing is None and not self.from_history:
            raise ValueError("this part has no failure rate. Add failure_rate, mtbf_h or from_history = true")
        if self.repairing is None and not (tested or self.from_history):
            raise ValueError(
                "this part has no repair rate. Add repair_rate (0 if it is never repaired) or mean_downtime_h"
            )
        return self


class Block(Section):
    need: Annotated[int | Literal["all"], _count_or("all", 1)]
    of: Names
    copies: Count | None = None
    as_one: bool = False
    """While one member is down, the others rest and cannot fail."""

    def uses(self) -> dict[str, list[str]]:
        return {"of": self.of}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        members = len(self.of) * (self.copies or 1)
        if len(set(self.of)) < len(self.of):
            raise ValueError("a name stands twice in 'of'. Name it once; for several alike, add copies")
        if self.need != "all" and self.need > members:
            raise ValueError(f"it needs {self.need} of only {members}. Lower need, or add members")
        if self.as_one and (self.copies or self.need not in ("all", members)):
            raise ValueError(
                'as_one is for a plain series. Set need = "all", and make copies in another block'
            )
        return self


class Standby(Section):
    """m-n-k: `need` of `active` units must work, and `spares` wait to replace them."""

    of: Name
    need: Count = 1
    active: Count | None = None
    spares: Annotated[int | Literal["unlimited"], _count_or("unlimited", 0)]
    mode: Literal["hot", "cold"]
    coverage: Probability = 1
    switch: Name | None = None
    crews: Count | None = None
    components: Components = Field(default_factory=list)

    def uses(self) -> dict[str, list[str]]:
        return {"of": [self.of], "switch": [self.switch] if self.switch else []}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.need > (self.active or self.need):
            raise ValueError(f"it needs {self.need} of only {self.active} active units. Raise active")
        if self.components and (
            self.spares == "unlimited" or len(self.components) != (self.active or self.need) + self.spares
        ):
            raise ValueError("components does not match the units. Name one for each active unit and spare")
        return self


class Modular(Section):
    units: Names
    copies: Count = 3
    need: Count | None = None
    by: Literal["system", "unit"] = "system"
    voter: Name | None = None
    voters: Literal["single", "tripled"] = "single"
    """Tripled means one for each copy."""

    def uses(self) -> dict[str, list[str]]:
        return {"units": self.units, "voter": [self.voter] if self.voter else []}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.need or 1) > self.copies:
            raise ValueError(f"it needs {self.need} of only {self.copies} copies. Lower need")
        if len(set(self.units)) < len(self.units) or self.voter in self.units:
            raise ValueError("a name stands twice among the units and the voter. Give each its own part")
        if self.voters == "tripled" and not self.voter:
            raise ValueError("there is no voter to triple. Name its part in voter")
        return self


class Jump(Settings):
    source: Annotated[int, Field(strict=True, ge=0)] = Field(alias="from")
    to: Annotated[int, Field(strict=True, ge=0)]
    rate: Rate


class Identical(Section):
    """A birth-death chain over the number of failed units, from its measured repair rates."""

    of: Name
    need: Count = 1
    repair_rates: Annotated[list[Rate], Field(min_length=1)]
    simultaneous: list[Jump] = Field(default_factory=list)
    components: Components = Field(default_factory=list)

    def uses(self) -> dict[str, list[str]]:
        return {"of": [self.of]}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        count = len(self.repair_rates)
        if self.need > count:
            raise ValueError(f"it needs {self.need} of only {count} units. Give one repair rate for each")
        if not all(self.repair_rates):
            raise ValueError("no failure rate follows from a repair rate of 0. Give the measured rates")
        if any(max(j.source, j.to) > count or abs(j.source - j.to) < 2 for j in self.simultaneous):
            raise ValueError(
                f"a simultaneous change is impossible. From and to count failed units, 0 to {count}, "
                "and differ by 2 or more"
            )
        if self.components and len(self.components) != count:
            raise ValueError("components does not match the units. Name one for each repair rate")
        return self


class Transition(Settings):
    source: Name = Field(alias="from")
    to: Name
    rate: Rate


class Markov(Section):
    up: Names
    down: Names
    start: Name | None = None
    failures: Annotated[list[Transition], Field(min_length=1)]
    repairs: list[Transition] = Field(default_factory=list)


class EventTree(Settings):
    initiator: str = ""
    initiator_severity: Score = 0
    order: Names | None = None
    only_if: dict[Name, Names] = Field(default_factory=dict)
    severity: dict[Name, Score]
    severity_spread: Annotated[float, Field(strict=True, ge=0, le=5)] = 1
    error_factor: Annotated[float, Field(strict=True, ge=1, le=1000)] = 3
    decades: Annotated[float, Field(strict=True, ge=1, le=30)] = 6
    rules: dict[Term, Annotated[list[Term], Field(min_length=5, max_length=5)]] = Field(default_factory=dict)


class Model(Settings):
    name: str = ""
    description: str = ""
    proposal: bool | None = None
    """It describes something that is not built, so the plant's present state says nothing about it."""
    top: Name
    mission_h: Hours = HOURS_A_YEAR
    parts: dict[Name, Part] = Field(default_factory=dict)
    blocks: dict[Name, Block] = Field(default_factory=dict)
    standby: dict[Name, Standby] = Field(default_factory=dict)
    nmr: dict[Name, Modular] = Field(default_factory=dict)
    identical: dict[Name, Identical] = Field(default_factory=dict)
    chains: dict[Name, Markov] = Field(default_factory=dict)
    event_tree: EventTree | None = None

    @property
    def is_proposal(self) -> bool:
        """Before there was a key for it, the geothermal template said so in the description."""
        return self.description.startswith("A proposal") if self.proposal is None else self.proposal

    def sections(self) -> list[tuple[str, str, Section]]:
        """Each section's key, name and content."""
        kinds = ("parts", "blocks", "standby", "nmr", "identical", "chains")
        return [(f"{kind}.{name}", name, one) for kind in kinds for name, one in getattr(self, kind).items()]


class Flaw(Exception):
    """What is wrong with a model, at which key, and the remedy."""

    def __init__(self, key: str, message: str, remedy: str) -> None:
        super().__init__(message)
        self.key, self.message, self.remedy = key, message, remedy
