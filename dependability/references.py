"""Checks of a model's names, made before anything is built from them."""

from graphlib import CycleError, TopologicalSorter

from ..core.tags import suggest
from .spec import Flaw, Model

MOST_DEPTH = 100
_MOST_FLAWS = 100


def check_references(model: Model) -> list[Flaw]:
    flaws: list[Flaw] = []
    keys: dict[str, str] = {}
    for key, name, _ in model.sections():
        if keys.setdefault(name, key) != key:
            flaws.append(Flaw(key, f"[{keys[name]}] has the same name", "Rename one of them."))
        if "#" in name:
            flaws.append(Flaw(key, "# is kept for the names of copies", "Rename it."))
    used = [("top", model.top)] + [
        (f"{key}.{under}", name)
        for key, _, section in model.sections()
        for under, names in section.uses().items()
        for name in names
    ]
    for key, name in [(key, name) for key, name in used if name not in keys][:_MOST_FLAWS]:
        remedy = suggest(name, keys, "Add a section for it, or correct the name.")
        flaws.append(Flaw(key, f"there is no part or block '{name}'", remedy))
    if flaws:
        return flaws
    members = _members(model)
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(members).static_order():
            depths[name] = max((depths[member] + 1 for member in members[name]), default=0)
    except CycleError as error:
        cycle = error.args[1][::-1]
        shown = " > ".join(cycle if len(cycle) <= 12 else [*cycle[:6], "...", *cycle[-5:]])
        return [
            Flaw(keys[cycle[0]], f"this contains itself, in a cycle: {shown}", "Take one out of the other.")
        ]
    if depths[model.top] > MOST_DEPTH:
        message = f"blocks are nested {depths[model.top]:,} deep, and the limit is {MOST_DEPTH}"
        return [Flaw("top", message, "List more members in each block.")]
    return []


def unused(model: Model) -> list[Flaw]:
    members, reached, waiting = _members(model), set(), [model.top]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += members[name]
    flaws = [
        Flaw(key, f"'{name}' is not under '{model.top}', so it counts for nothing", "Use or remove it.")
        for key, name, _ in model.sections()
        if name not in reached
    ]
    for name, chain in model.chains.items():
        entered = {chain.start or chain.up[0], *(move.to for move in (*chain.failures, *chain.repairs))}
        flaws += [
            Flaw(f"chains.{name}", f"nothing leads to the state '{state}'", "Add a transition, or remove it.")
            for state in (*chain.up, *chain.down)
            if state not in entered
        ][:_MOST_FLAWS]
    return flaws


def _members(model: Model) -> dict[str, list[str]]:
    return {
        name: [member for names in section.uses().values() for member in names]
        for _, name, section in model.sections()
    }
