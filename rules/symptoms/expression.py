"""Arithmetic over tags, parsed into a flat program. Nothing here reaches Python's own evaluator."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.tags import suggest
from .memory import MEMORY_FUNCTIONS

MAX_LENGTH = 2000
MAX_NESTING = 32
MOST_STEPS = 2000
LONGEST_TIME_S = 366 * 86400.0

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"|\{(?P<quoted>(?:[^}]|\}\})+)\}"
    r"|(?P<symbol>\*\*|<=|>=|==|!=|<>|[-+*/^<>=(),;−–×]))"
)
_SPELLINGS = {"**": "^", "=": "==", "<>": "!=", ";": ",", "−": "-", "–": "-", "×": "*"}
_KEYWORDS = ("and", "or", "not")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINDING_OF_NOT = 3
_BINDING_OF_SIGN = 7


def _strict(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Make a missing operand give a missing result, where numpy would give 0 or 1."""
    return lambda *operands: np.where(np.isnan(sum(operands)), np.nan, operation(*operands))


_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (2, np.multiply),
    "/": (2, lambda top, bottom: top / np.where(bottom == 0, np.nan, bottom)),
    "^": (2, _strict(np.power)),
    "<": (2, _strict(np.less)),
    "<=": (2, _strict(np.less_equal)),
    ">": (2, _strict(np.greater)),
    ">=": (2, _strict(np.greater_equal)),
    "==": (2, _strict(np.equal)),
    "!=": (2, _strict(np.not_equal)),
    "and": (2, _strict(np.logical_and)),
    "or": (2, _strict(np.logical_or)),
    "not": (1, _strict(np.logical_not)),
    "negate": (1, np.negative),
}
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "ln": (1, np.log),
    "log10": (1, np.log10),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "if": (
        3,
        lambda test, then, otherwise: np.where(np.isnan(test), np.nan, np.where(test, then, otherwise)),
    ),
}
_STEPS = _OPERATORS | FUNCTIONS


class ExpressionError(ValueError):
    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message, remedy)
        self.message = message
        self.remedy = remedy


@dataclass(frozen=True, slots=True)
class Input:
    tag: str
    assumed: float | None = None
    """Stands in for a tag that has never had a good sample."""


@dataclass(frozen=True, slots=True)
class Recall:
    """A call of a function with memory."""

    function: str
    argument: "Expression"
    seconds: float


@dataclass(frozen=True)
class Expression:
    text: str
    program: tuple[str, ...]
    """Postfix. "input", "number" and "recall" take the next of theirs, so like formulas can be run as one."""
    inputs: tuple[Input, ...]
    """Its own, then those of each recall."""
    numbers: tuple[float, ...]
    recalls: tuple[Recall, ...] = ()

    @classmethod
    def of_tag(cls, name: str) -> "Expression":
        return cls(name, ("input",), (Input(name),), ())

    def __str__(self) -> str:
        return self.text

    @property
    def tag(self) -> str | None:
        """The tag's name, if it is nothing else."""
        return self.inputs[0].tag if self.program == ("input",) else None

    @cached_property
    def formula(self) -> str:
        """All that it does to its inputs, however it was typed."""
        recalls = [(one.function, one.argument.formula, one.seconds) for one in self.recalls]
        return repr((self.program, self.numbers, [one.assumed for one in self.inputs], recalls))

    @cached_property
    def depth(self) -> int:
        """How deep functions with memory are nested in it."""
        return max((one.argument.depth + 1 for one in self.recalls), default=0)

    @cached_property
    def reach_s(self) -> float:
        """How far back its value depends on samples."""
        reaches = (MEMORY_FUNCTIONS[r.function].reach * r.seconds + r.argument.reach_s for r in self.recalls)
        return max(reaches, default=0.0)

    @cached_property
    def size(self) -> int:
        return len(self.program) + sum(one.argument.size for one in self.recalls)

    def as_assumed(self) -> float:
        """Its value with every tag at its assumed one. NaN if that does not settle it."""
        inputs = [math.nan if given.assumed is None else given.assumed for given in self.inputs]
        return float(run(self.program, inputs, self.numbers, [math.nan] * len(self.recalls)))


def quote(name: str) -> str:
    """A tag's name as an expression spells it."""
    if re.fullmatch(_NAME, name) and name.casefold() not in _KEYWORDS:
        return name
    return "{" + name.replace("}", "}}") + "}"


def run(
    program: Sequence[str], inputs: Sequence[Any], numbers: Sequence[Any], recalls: Sequence[Any] = ()
) -> Any:
    """Evaluate over arrays. The result is NaN or infinite where it does not exist."""
    operands = {"input": iter(inputs), "number": iter(numbers), "recall": iter(recalls)}
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in program:
            if step in operands:
                stack.append(np.asarray(next(operands[step]), dtype=np.float64))
            else:
                count, operation = _STEPS[step]
                stack[-count:] = [operation(*stack[-count:])]
    return stack[0]


def parse(text: str, named: Callable[[str], Expression | None] = lambda _: None) -> Expression:
    """A name for which `named` gives an expression stands for that. Raises ExpressionError."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than {MAX_LENGTH} characters", "Shorten it.")
    parser = _Parser(_tokens(text)[::-1], named)
    parser.expression(0, 0)
    parser.expect("end")
    return parser.result(text)


def summands(text: str) -> list[str]:
    """The parts of a sum, each with its sign, as they were typed. Anything but a sum is one part."""
    cuts, depth, previous = [0], 0, "("
    for token in _tokens(text):
        depth += {"(": 1, ")": -1}.get(token.kind, 0)
        if depth == 0 and token.kind in (*_COMPARISONS, *_KEYWORDS):
            return [f"({text.strip()})"]
        if depth == 0 and token.kind in ("+", "-") and previous in ("number", "name", "quoted", ")"):
            cuts.append(token.place)
        previous = token.kind
    return [text[start:end].strip() for start, end in zip(cuts, [*cuts[1:], len(text)], strict=True)]


_HOW_TO_WRITE = "Write arithmetic such as (a - b) / 2, with braces round an odd tag name: {Flow rate}."


@dataclass(frozen=True, slots=True)
class _Token:
    kind: str
    text: str
    place: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    text = text.rstrip()
    place = 0
    while place < len(text):
        found = _TOKEN.match(text, place)
        if not found:
            place = len(text) - len(text[place:].lstrip())
            raise ExpressionError(f"'{text[place]}' at character {place + 1} cannot be read", _HOW_TO_WRITE)
        kind = str(found.lastgroup)
        word, start, place = found[kind], found.start(kind), found.end()
        if kind == "symbol":
            kind = _SPELLINGS.get(word, word)
        elif kind == "name" and word.casefold() in _KEYWORDS:
            kind = word.casefold()
        tokens.append(_Token(kind, word.replace("}}", "}"), start))
    _refuse_decimal_commas(tokens)
    return [*tokens, _Token("end", "", len(text))]


def _refuse_decimal_commas(tokens: Sequence[_Token]) -> None:
    """Where a comma between digits is surely a decimal comma, it must not silently part two values."""
    semicolons = any(token.text == ";" and token.kind == "," for token in tokens)
    calls: list[str] = []
    for place, token in enumerate(tokens):
        if token.kind == "(":
            calls.append(tokens[place - 1].text.casefold())
        elif token.kind == ")":
            del calls[-1:]
        elif token.text == "," == token.kind and 1 < place < len(tokens) - 1:
            earlier, left, right = tokens[place - 2], tokens[place - 1], tokens[place + 1]
            if not (left.text.isdigit() and right.text.isdigit() and right.place == token.place + 1):
                continue
            # Nobody wants the greater of two plain numbers, or a product with zero.
            pointless = calls[-1:] in (["min"], ["max"]) and (
                earlier.kind in ("(", ",") or (left.text == "0" and earlier.kind == "*")
            )
            if semicolons or pointless:
                message = f"'{left.text},{right.text}' at character {left.place + 1} may be one number or two"
                raise ExpressionError(message, "Write decimals with a point, or put a space after the comma.")


class _Parser:
    """`rest` holds the tokens, last first."""

    def __init__(self, rest: list[_Token], named: Callable[[str], Expression | None]) -> None:
        self._rest = rest
        self._named = named
        self.program: list[str] = []
        self.inputs: list[Input] = []
        self.numbers: list[float] = []
        self.recalls: list[Recall] = []

    def result(self, text: str = "") -> Expression:
        inputs = (*self.inputs, *(given for one in self.recalls for given in one.argument.inputs))
        found = Expression(text, tuple(self.program), inputs, tuple(self.numbers), tuple(self.recalls))
        if found.size > MOST_STEPS or found.depth > MAX_NESTING:
            message = "with the symptoms that it names written out, the expression is too large"
            raise ExpressionError(message, "Simplify it.")
        return found

    def _take(self, *kinds: str) -> _Token | None:
        return self._rest.pop() if self._rest[-1].kind in kinds else None

    def expect(self, *kinds: str) -> _Token:
        if token := self._take(*kinds):
            return token
        token = self._rest[-1]
        if token.kind == "end":
            raise ExpressionError("the expression ends too soon", "Complete it, and close every bracket.")
        raise ExpressionError(f"'{token.text}' at character {token.place + 1} is out of place", _HOW_TO_WRITE)

    def expression(self, binding: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise ExpressionError(f"the expression is nested more than {MAX_NESTING} deep", "Simplify it.")
        self._operand(depth)
        compared = False
        while _BINDING.get(self._rest[-1].kind, 0) > binding:
            operator = self._rest.pop().kind
            if compared and operator in _COMPARISONS:
                raise ExpressionError("comparisons cannot be chained", "Write: 1 < a and a < 2.")
            compared = operator in _COMPARISONS
            self.expression(_BINDING[operator] - (operator == "^"), depth + 1)
            self.program.append(operator)

    def _operand(self, depth: int) -> None:
        token = self.expect("number", "name", "quoted", "(", "-", "+", "not")
        if token.kind == "number":
            self.numbers.append(_finite(token))
            self.program.append("number")
        elif token.kind == "(":
            self.expression(0, depth + 1)
            self.expect(")")
        elif token.kind == "not":
            self.expression(_BINDING_OF_NOT, depth + 1)
            self.program.append("not")
        elif token.kind in ("-", "+"):
            self.expression(_BINDING_OF_SIGN, depth + 1)
            self.program += ["negate"] * (token.kind == "-")
        elif token.kind == "name" and self._take("("):
            self._call(token.text.casefold(), depth)
        elif other := self._named(token.text):
            self.program += other.program
            self.inputs += other.inputs[: other.program.count("input")]
            self.numbers += other.numbers
            self.recalls += other.recalls
        else:
            self.inputs.append(Input(token.text))
            self.program.append("input")

    def _call(self, name: str, depth: int) -> None:
        if name == "assume":
            tag = self.expect("name", "quoted").text
            self.expect(",")
            sign = -1 if self._take("-") else 1
            self.inputs.append(Input(tag, sign * _finite(self.expect("number"))))
            self.program.append("input")
            self.expect(")")
            return
        if name in MEMORY_FUNCTIONS:
            self._recall(name, depth)
            return
        if name not in FUNCTIONS:
            known = [*FUNCTIONS, *MEMORY_FUNCTIONS, "assume"]
            remedy = suggest(name, known, f"The functions are: {', '.join(known)}.")
            raise ExpressionError(f"'{name}' is not a function", remedy)
        given = 0
        while given == 0 or self._take(","):
            self.expression(0, depth + 1)
            given += 1
        self.expect(")")
        wanted = FUNCTIONS[name][0]
        if name in ("min", "max") and given >= wanted:
            self.program += [name] * (given - 1)
        elif given == wanted:
            self.program.append(name)
        else:
            remedy = "Separate values with commas, and write decimals with a point."
            raise ExpressionError(f"{name}() takes {wanted} value{'s' * (wanted > 1)}, not {given}", remedy)

    def _recall(self, name: str, depth: int) -> None:
        remedy = f"Write a value and a time in seconds: {name}(flow, 60)."
        argument, time = _Parser(self._rest, self._named), _Parser(self._rest, self._named)
        argument.expression(0, depth + 1)
        if not self._take(","):
            raise ExpressionError(f"{name}() needs a time", remedy)
        time.expression(0, depth + 1)
        self.expect(")")
        seconds = math.nan if time.inputs or time.recalls else time.result().as_assumed()
        if not 0.001 <= seconds <= LONGEST_TIME_S:
            raise ExpressionError(f"the time of {name}() must be a number, above 0 and up to a year", remedy)
        if not (argument.inputs or argument.recalls):
            raise ExpressionError(f"the first value of {name}() reads no tag", remedy)
        self.recalls.append(Recall(name, argument.result(), seconds))
        self.program.append("recall")


def _finite(token: _Token) -> float:
    if not math.isfinite(value := float(token.text)):
        raise ExpressionError(f"the number at character {token.place + 1} is too large", "Use a smaller one.")
    return value
