"""A model unfolded into independent elements, and the diagram of when they bring the whole down."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from . import elements
from .diagram import FAILS, MOST_STEPS, WORKS, Builder, Diagram, TooTangled
from .elements import Element, Rates
from .markov import Chain
from .spec import MOST_PARTS, Block, Flaw, Identical, Markov, Model, Modular, Part, Standby

MOST_STATES_IN_ALL = 2000
"""Of the chains with more than two."""
_MOST_LINKS = 50_000


@dataclass(frozen=True, eq=False)
class Gate:
    """Works while `need` of its inputs do. An input is another gate, or an element's number."""

    need: int
    inputs: Sequence["Gate | int"]
    mask: int
    """A bit for each element under it. Sets would take gigabytes in a large model."""


def mask_of(node: Gate | int) -> int:
    return node.mask if isinstance(node, Gate) else 1 << node


def gate(need: int | None, inputs: Iterable[Gate | int]) -> Gate:
    """None needs all. Small blocks go first and lone parts last.

    The diagram orders its elements as it meets them, and this keeps those of one small block together.
    """
    ordered = sorted(inputs, key=lambda one: (isinstance(one, int), mask_of(one).bit_count()))
    return Gate(need or len(ordered), ordered, reduce(or_, map(mask_of, ordered)))


class System:
    """Takes a model whose references hold, and the rates that history gives by component. Raises Flaw."""

    def __init__(self, model: Model, history: Mapping[str, Rates]) -> None:
        unfolding = _Unfolding(model, history)
        self.model = model
        self.top = unfolding.unfold(model.top, "")
        self.elements = unfolding.elements
        self.diagram = self.diagram_of(self.top)

    def diagram_of(self, top: Gate | int, first: Sequence[int] = ()) -> Diagram:
        """`first` are the elements to put at the top, in that order."""
        builder = Builder(mask_of(top).bit_count())
        order = list(first)
        built: dict[Gate | int, int] = {
            one: builder.node(level, WORKS, FAILS) for level, one in enumerate(first)
        }

        def build(node: Gate | int) -> int:
            if node not in built:
                if isinstance(node, Gate):
                    inputs = [build(one) for one in node.inputs]
                    built[node] = builder.at_least(len(inputs) - node.need + 1, inputs)
                else:
                    built[node] = builder.node(len(order), WORKS, FAILS)
                    order.append(node)
            return built[node]

        try:
            return Diagram(builder, build(top), order)
        except TooTangled:
            message = (
                f"this has too many states to solve exactly: its diagram takes over {MOST_STEPS:,} steps"
            )
            remedy = "Share fewer parts between blocks, shorten large k-out-of-n blocks, or split the model."
            raise Flaw("top", message, remedy) from None


class _Unfolding:
    """A scope is the prefix that tells the parts of one copy from those of the next."""

    def __init__(self, model: Model, history: Mapping[str, Rates]) -> None:
        self.elements: list[Element] = []
        self._history = history
        self._sections = {name: (key, section) for key, name, section in model.sections()}
        self._done: dict[str, Gate | int] = {}
        self._grouped: dict[str, str] = {}
        self._links = self._states = 0

    def unfold(self, name: str, scope: str) -> Gate | int:
        key, section = self._sections[name]
        self._links += 1
        if self._links > _MOST_LINKS:
            message = f"with its copies the model has over {_MOST_LINKS:,} members of blocks"
            raise Flaw(key, message, "Make fewer copies, or split the model.")
        if isinstance(section, Part) and section.shared:
            scope = ""
        if scope + name in self._grouped:
            raise self._used_twice(name, self._grouped[scope + name])
        if scope + name not in self._done:
            self._done[scope + name] = self._make(name, scope)
        return self._done[scope + name]

    def _make(self, name: str, scope: str) -> Gate | int:
        key, section = self._sections[name]
        label = scope + name
        match section:
            case Part():
                return self._part(name, section, scope)
            case Block(as_one=True):
                return self._group(name, section, scope)
            case Block():
                copies = section.copies
                scopes = (f"{label}#{number + 1}/" for number in range(copies)) if copies else [scope]
                inputs = [self.unfold(member, each) for each in scopes for member in section.of]
                return gate(None if section.need == "all" else section.need, inputs)
            case Modular():
                return self._modular(label, section)
            case Standby():
                rates = self._unit_rates(section.of, f"{key}.of")
                chain, spared = (elements.standby(key, section, rates, more) for more in (0, 1))
                watched = () if scope else tuple(section.components)
                units = self._add(key, Element(label, "standby", chain, rates, watched, spared))
                return gate(None, [units, self.unfold(section.switch, scope)]) if section.switch else units
            case Identical():
                rates = self._unit_rates(section.of, f"{key}.of")
                chain = elements.identical(key, section, rates)
                watched = () if scope else tuple(section.components)
                return self._add(key, Element(label, "identical", chain, rates, watched))
            case _:
                assert isinstance(section, Markov)
                return self._add(key, Element(label, "chain", elements.general(key, section)))

    def _part(self, name: str, part: Part, scope: str) -> int:
        key, label = self._sections[name][0], scope + name
        watched = () if scope else (part.component or name,)
        if part.only_on_demand and not part.test_interval_h:
            return self._add(
                key, Element(label, "demand", elements.on_demand(part.demand_failure), None, watched)
            )
        rates = self._own_rates(name, part)
        if part.test_interval_h:
            chain, testing = elements.tested(key, part, rates)
            return self._add(key, Element(label, "tested", chain, rates, watched, testing=testing))
        return self._add(
            key, Element(label, "part", Chain.two_state(rates.failure, rates.repair), rates, watched)
        )

    def _group(self, name: str, block: Block, scope: str) -> int:
        key = self._sections[name][0]
        rates, watched = self._rates(name, key), []
        for member in block.of:
            part = self._sections[member][1]
            assert isinstance(part, Part)
            if part.shared or scope + member in self._done or scope + member in self._grouped:
                raise self._used_twice(member, name)
            self._grouped[scope + member] = name
            watched += [] if scope else [part.component or member]
        chain = Chain.two_state(rates.failure, rates.repair)
        return self._add(key, Element(scope + name, "group", chain, rates, tuple(watched)))

    def _used_twice(self, member: str, group: str) -> Flaw:
        message = f"'{member}' is in this as_one group and is also shared with another block"
        return Flaw(f"blocks.{group}.of", message, "Take it out of the group, or remove as_one.")

    def _modular(self, label: str, block: Modular) -> Gate:
        need = block.need or block.copies // 2 + 1
        stages = [block.units] if block.by == "system" else [[unit] for unit in block.units]
        needed: list[Gate | int] = []
        feeding: list[Gate | int] = []
        for stage in stages:
            # A tripled voter feeds one copy of the next stage, and takes only that copy down with it.
            channels = [
                gate(None, [*feeding[n : n + 1], *(self.unfold(unit, f"{label}#{n + 1}/") for unit in stage)])
                for n in range(block.copies)
            ]
            needed.append(gate(need, channels))
            after = f"{stage[0]}/" if len(stages) > 1 else ""
            if block.voter and block.voters == "tripled":
                feeding = [self.unfold(block.voter, f"{label}#{n + 1}/{after}") for n in range(block.copies)]
            elif block.voter:
                needed.append(self.unfold(block.voter, f"{label}#/{after}"))
        return gate(None, [*needed, gate(need, feeding)] if feeding else needed)

    def _members(self, name: str) -> list[str]:
        section = self._sections[name][1]
        return section.of if isinstance(section, Block) and section.as_one else [name]

    def _unit_rates(self, name: str, key: str) -> Rates:
        for member in self._members(name):
            part = self._sections[member][1]
            if isinstance(part, Part) and part.shared:
                message = f"'{member}' is shared, and each unit would have its own"
                raise Flaw(key, message, "Take it out of the unit, and put it in series with this section.")
        return self._rates(name, key)

    def _rates(self, name: str, key: str) -> Rates:
        """Those of a plain part, or of an as_one group of them."""
        found = []
        for member in self._members(name):
            part = self._sections[member][1]
            if not isinstance(part, Part) or part.test_interval_h or part.only_on_demand:
                remedy = "Name a part that is not tested periodically. To join several, use an as_one block."
                raise Flaw(key, f"'{member}' has no plain failure and repair rate", remedy)
            found.append(self._own_rates(member, part))
        return found[0] if len(found) == 1 else elements.in_series(found)

    def _own_rates(self, name: str, part: Part) -> Rates:
        component = part.component or name
        if part.from_history and component in self._history:
            return self._history[component]
        if part.from_history and (
            part.failing is None or (part.repairing is None and not part.test_interval_h)
        ):
            message = f"there is no history of '{component}', or too little to take its rates from"
            remedy = "Add failure_rate and repair_rate, which then hold until there is enough."
            raise Flaw(f"parts.{name}.from_history", message, remedy)
        return Rates(
            part.failing or 0.0, part.repairing or 0.0, "typed_for_now" if part.from_history else "typed"
        )

    def _add(self, key: str, element: Element) -> int:
        states = len(element.chain.up)
        self._states += states if states > 2 else 0
        if len(self.elements) == MOST_PARTS:
            raise Flaw(key, f"the model has over {MOST_PARTS:,} parts, copies included", "Split it.")
        if self._states > MOST_STATES_IN_ALL:
            message = f"the model's chains have too many states: over {MOST_STATES_IN_ALL:,} in all"
            raise Flaw(key, message, "Use blocks where parts are independent, or split the model.")
        self.elements.append(element)
        return len(self.elements) - 1
