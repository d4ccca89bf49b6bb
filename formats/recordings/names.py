"""Matching a recording's column names to a plant's tags."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence

from ...core.problems import InputError, Problem
from ...core.tags import suggest

_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]{1,24})\)|\[([^\[\]]{1,24})\])")
_PROPERTY = re.compile(r"[./\\: ](?:value|val|pv|cv|f_cv)$", re.IGNORECASE)
_PATH_MARK = re.compile(r"[/\\.:\]=!]")


def name_key(name: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(column: str) -> tuple[str, str]:
    """Part "theta1 [°C]" into name and unit. An index, as in "Temp[3]", stays in the name."""
    match = _UNIT.fullmatch(column) if column.endswith((")", "]")) and len(column) < 500 else None
    unit = (match[2] or match[3]).strip() if match else ""
    if not match or (unit.isdigit() and match[1] + " " not in column) or re.fullmatch(r"\d\d+|[02-9]", unit):
        return column, ""
    return match[1], unit


def plain_key(column: str) -> str:
    """The key of a column's name without its unit."""
    return name_key(split_unit(column)[0])


def match_columns(
    file: str,
    columns: Sequence[str],
    tags: Sequence[str],
    by_hand: Mapping[str, str] | None = None,
    needed: Collection[str] | None = None,
) -> dict[str, str]:
    """The column for each tag that has one. `by_hand` gives tags their columns, and goes first.

    Exact names come next, then names that differ in case and spacing, then those behind a vendor's path.
    A doubt about a tag that is not `needed` is no error.
    """
    found = {tag: _given(file, tag, column, columns, tags) for tag, column in (by_hand or {}).items()}
    steps: tuple[tuple[Callable[[str], set[str]], Callable[[str], str]], ...] = (
        (lambda column: {column}, str),
        (lambda column: {column.casefold()}, str.casefold),
        (lambda column: {_words(column), _words(split_unit(column)[0])}, _words),
        (lambda column: {name_key(column), plain_key(column)}, name_key),
        (_tails, name_key),
    )
    for keys_of, tag_key in steps:
        used = set(found.values())
        waiting: dict[str, list[str]] = defaultdict(list)
        for tag in tags:
            if tag not in found:
                waiting[tag_key(tag)].append(tag)
        offers: dict[str, list[str]] = defaultdict(list)
        for column in columns:
            # The longest tail wins, so that Pump1/Flow is the tag pump1_flow rather than flow.
            if column not in used and (keys := [key for key in keys_of(column) if key and key in waiting]):
                offers[max(keys, key=len)].append(column)
        for key, offered in offers.items():
            if len(offered) > 1 or len(waiting[key]) > 1:
                if needed is not None and not any(tag in needed for tag in waiting[key]):
                    continue
                message = f"{_either(offered)} could be the tag {_either(waiting[key])}"
                raise InputError(
                    Problem(file, message, f'Choose, as in --map "{waiting[key][0]}={offered[0]}".')
                )
            found[waiting[key][0]] = offered[0]
    return found


def _given(file: str, tag: str, column: str, columns: Sequence[str], tags: Sequence[str]) -> str:
    if tag not in tags:
        remedy = suggest(tag, tags, "Write the plant's tag first: --map TAG=COLUMN.")
        raise InputError(Problem(file, f"--map names the tag '{tag}', which the plant does not have", remedy))
    if column in columns:
        return column
    like = [other for other in columns if name_key(other) in (name_key(column), plain_key(column))]
    # Reading may have put a channel's number in front of its name, or a title in place of "Value".
    like = like or [other for other in columns if column in other.split("/")]
    like = like or list(columns if plain_key(column) == "value" else ())
    if len(like) == 1:
        return like[0]
    remedy = suggest(column, columns, f"The file has: {', '.join(columns[:20])}.")
    raise InputError(
        Problem(file, f"--map names the column '{column}', which the file does not have", remedy)
    )


def _words(name: str) -> str:
    """Like `name_key`, but keeps T1_11 and T11_1 apart."""
    return re.sub(r"[\W_]+", " ", name.casefold()).strip()


def _tails(column: str) -> set[str]:
    """Every ending of a path such as [default]Plant/theta1 or \\\\server\\theta1.PV."""
    name = split_unit(column)[0][-300:]
    return {
        name_key(path[start:])
        for path in (name, _PROPERTY.sub("", name))
        for start in (0, *(mark.end() for mark in _PATH_MARK.finditer(path)))
    }


def _either(names: Sequence[str]) -> str:
    return " or ".join(f"'{name}'" for name in names[:4])
