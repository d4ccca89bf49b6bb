"""The pieces of a model that fail independently of each other, each as a Markov chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..core.tags import suggest
from .markov import Chain
from .spec import MOST_STATES, Flaw, Identical, Markov, Part, Standby


@dataclass(frozen=True, slots=True)
class Rates:
    failure: float
    repair: float
    source: str = "typed"


@dataclass(frozen=True, slots=True)
class Testing:
    interval_h: float
    best_interval_h: float | None
    """None if tests take no time or the part never fails in waiting: there is then no optimum."""
    best_unavailability: float | None


@dataclass(frozen=True, eq=False)
class Element:
    name: str
    kind: str
    chain: Chain
    rates: Rates | None = None
    components: tuple[str, ...] = ()
    """The plant's components behind it. With n of them failed, the chain is in state n."""
    spared: Chain | None = None
    """The same with one more spare. Without it, a spare is a second element in parallel."""
    testing: Testing | None = None


def in_series(members: Sequence[Rates]) -> Rates:
    """One part that fails as often, and is down as long, as a group which rests while a member is down."""
    failing = [one for one in members if one.failure]
    total = sum(one.failure for one in failing)
    repairable = failing and all(one.repair for one in failing)
    repair = total / sum(one.failure / one.repair for one in failing) if repairable else 0.0
    sources = {one.source for one in members}
    return Rates(total, repair, sources.pop() if len(sources) == 1 else "mixed")


def on_demand(chance: float) -> Chain:
    chain = Chain.blank([True, False])
    chain.start[:] = 1 - chance, chance
    return chain


def tested(key: str, part: Part, rates: Rates) -> tuple[Chain, Testing]:
    """Two states, with the repair rate that gives the mean unavailability between tests."""

    def unavailability(interval: float) -> float:
        repairing = rates.failure / rates.repair if rates.repair else 0.0
        return (
            rates.failure * interval / 2 + part.test_duration_h / interval + repairing + part.demand_failure
        )

    interval = part.test_interval_h or 1.0
    if (mean := unavailability(interval)) >= 1:
        message = f"its unavailability comes to {mean:.3g}, and the formula holds only far below 1"
        raise Flaw(
            f"{key}.test_interval_h", message, "Check the interval, the test's duration and the rates."
        )
    chain = Chain.two_state(rates.failure, rates.failure * (1 - mean) / mean) if rates.failure else None
    best = math.sqrt(2 * part.test_duration_h / rates.failure) if chain and part.test_duration_h else None
    return chain or on_demand(mean), Testing(interval, best, best and unavailability(best))


def standby(key: str, block: Standby, rates: Rates, more_spares: int = 0) -> Chain:
    """State n has n failed units. After those come the states in which a changeover has been missed."""
    active = block.active or block.need
    if block.spares == "unlimited":
        return Chain.two_state((1 - block.coverage) * active * rates.failure, rates.repair)
    total = active + block.spares + more_spares
    survivable = total - block.need
    missable = survivable if block.coverage < 1 else 0
    if not more_spares:
        check_size(key, total + 1 + missable)
    chain = Chain.blank([failed <= survivable for failed in range(total + 1)] + [False] * missable)
    for failed in range(total):
        running = min(active, total - failed)
        waiting = total - failed - running if block.mode == "hot" else 0
        covered = block.coverage if failed < missable else 1
        chain.failures[failed, failed + 1] = (running * covered + waiting) * rates.failure
        chain.repairs[failed + 1, failed] = min(failed + 1, block.crews or total) * rates.repair
        if failed < missable:
            chain.failures[failed, total + 1 + failed] = running * (1 - covered) * rates.failure
            chain.repairs[total + 1 + failed, failed] = rates.repair
    return chain


def identical(key: str, group: Identical, rates: Rates) -> Chain:
    """Failure rates are those which give the states the chances that independent units would."""
    count = len(group.repair_rates)
    check_size(key, count + 1)
    if not rates.repair:
        raise Flaw(f"{key}.of", f"'{group.of}' is never repaired", "Give it a repair rate.")
    chain = Chain.blank([count - failed >= group.need for failed in range(count + 1)])
    for failed, repair in enumerate(group.repair_rates):
        chain.repairs[failed + 1, failed] = repair
        odds = (count - failed) / (failed + 1) * rates.failure / rates.repair
        chain.failures[failed, failed + 1] = repair * odds
    for jump in group.simultaneous:
        (chain.failures if jump.to > jump.source else chain.repairs)[jump.source, jump.to] += jump.rate
    return chain


def general(key: str, given: Markov) -> Chain:
    names = [*given.up, *given.down]
    check_size(key, len(names))
    places = {name: place for place, name in enumerate(names)}
    if twice := [name for place, name in enumerate(names) if places[name] != place]:
        raise Flaw(key, f"the state '{twice[0]}' is listed twice", "List it once, as up or as down.")

    def place(name: str, under: str) -> int:
        if name not in places:
            remedy = suggest(name, places, "List it under up or down.")
            raise Flaw(f"{key}.{under}", f"there is no state '{name}'", remedy)
        return places[name]

    start = place(given.start or names[0], "start")
    chain = Chain.blank([place < len(given.up) for place in range(len(names))], start)
    for under, rates in (("failures", chain.failures), ("repairs", chain.repairs)):
        for number, move in enumerate(getattr(given, under)):
            where = f"{under}.{number}"
            if move.source == move.to:
                raise Flaw(
                    f"{key}.{where}", f"this leads from '{move.to}' to itself", "Correct or remove it."
                )
            rates[place(move.source, where), place(move.to, where)] += move.rate
    return chain


def check_size(key: str, states: int) -> None:
    if states > MOST_STATES:
        message = f"this has too many states: {states:,}, and the limit is {MOST_STATES}"
        raise Flaw(key, message, "Split it into independent chains, and join those in a block.")
