"""The control loops of a recording, as records to assess."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from ...core.numerals import parse_number
from ...core.problems import InputError, Problem
from ...core.scans import Floats, Qualities, Quality
from ...core.tags import suggest
from ...formats.recordings.names import name_key, split_unit
from ...formats.recordings.recording import Recording
from ...rules.loop_health.names import LoopColumns, find_loops, loop_type, means_manual, split_role
from ...rules.loop_health.record import Grid, LoopRecord, auto_flags

# Far beyond any reading, so that such a word among PV's values still counts as a bad sample.
_AUTO, _MANUAL = 2.0**110, 2.0**111
_AUTO_WORDS = "a aut auto automatic automatik c cas casc cascade rcas bcas rsp remote ratio prd"
_MANUAL_WORDS = "m man manual manu hand iman lo rout oos o/s trk track tracking"
_CELLS_AT_A_TIME = 30_000_000


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user said about the loops. Each field has the option of the same name."""

    pv: str | None = None
    op: str | None = None
    sp: str | None = None
    mode: str | None = None
    type: str | None = None
    auto: Sequence[str] = ()
    op_range: tuple[float, float] | None = None

    @property
    def mode_words(self) -> dict[str, float]:
        """For `ReadOptions.words`."""
        named = [word.lower() for word in self.auto if parse_number(word, ".", trust=True) is None]
        return dict.fromkeys(_MANUAL_WORDS.split(), _MANUAL) | dict.fromkeys(
            [*_AUTO_WORDS.split(), *named], _AUTO
        )

    @property
    def auto_codes(self) -> list[float]:
        return [code for word in self.auto if (code := parse_number(word, ".", trust=True)) is not None]


def choose_loops(recording: Recording, choices: Choices, notes: list[Problem]) -> list[LoopColumns]:
    """Raises InputError unless there is a loop with a PV and an OP."""
    found = find_loops(recording.tags)
    given = {
        role: _column(recording, role, text)
        for role in ("pv", "op", "sp", "mode")
        if (text := getattr(choices, role)) is not None
    }
    whole = [loop for loop in found if loop.pv and loop.op]
    if given:
        whole = [_chosen_loop(recording, found, whole, given)]
    elif not whole:
        message = "no loop was found, for which two names must end like FIC101.PV and FIC101.OP"
        remedy = f"Name the columns with --pv and --op. The file has: {', '.join(recording.tags[:20])}."
        raise InputError(Problem(recording.name, message, remedy))
    else:
        for loop in found:
            if loop not in whole and len(loop.columns) > 1:
                message = f"'{loop.name}' was left out, because it has no {'OP' if loop.pv else 'PV'}"
                notes.append(
                    Problem(recording.name, message, "Name it with --pv and --op.", severity="warning")
                )
    stem = PurePath(recording.name).name.split(".")[0]
    return [replace(loop, name=loop.name or stem) for loop in whole]


def _column(recording: Recording, role: str, text: str) -> str | float:
    if text in recording.tags:
        return text
    like = [tag for tag in recording.tags if name_key(tag) in (name_key(text), name_key(split_unit(text)[0]))]
    if len(like) == 1:
        return like[0]
    if role == "sp" and (number := parse_number(text, ".", trust=True)) is not None:
        return number
    remedy = suggest(text, recording.tags, f"The file has: {', '.join(recording.tags[:20])}.")
    raise InputError(
        Problem(recording.name, f"--{role} names the column '{text}', which the file does not have", remedy)
    )


def _chosen_loop(
    recording: Recording, found: list[LoopColumns], whole: list[LoopColumns], given: dict[str, str | float]
) -> LoopColumns:
    """The named columns, and for each role left open the column of the same loop."""
    own = given.get("pv", given.get("op"))
    if own is None:
        base = whole[0] if len(whole) == 1 else LoopColumns("")
    else:
        parts = split_role(str(own))
        base = next(
            (loop for loop in found if own in loop.columns), LoopColumns(parts[0] if parts else str(own))
        )
    others = {role: None for role in ("pv", "op", "sp", "mode") if getattr(base, role) in given.values()}
    loop = replace(base, **(others | given))
    if not loop.pv or not loop.op or loop.pv == loop.op:
        message = "a loop needs one column for PV and another for OP"
        raise InputError(Problem(recording.name, message, "Name them with --pv and --op."))
    return loop


def read_loops(recording: Recording, loops: Sequence[LoopColumns], choices: Choices) -> Iterator[LoopRecord]:
    """In as many passes over the recording as keep the memory small."""
    rows = (recording.end - recording.start) / (recording.period_s or 1) + 1
    size = max(int(_CELLS_AT_A_TIME / rows / 4), 1)
    for first in range(0, len(loops), size):
        batch = loops[first : first + size]
        names = list(dict.fromkeys(name for loop in batch for name in loop.columns))
        times, values, qualities = [], [], []
        for block in recording.blocks(only=names):
            times.append(block.time)
            values.append(block.values.T.copy())
            qualities.append(block.quality.T.copy())
        grid = Grid(np.concatenate(times))
        places = {name: place for place, name in enumerate(names)}
        for loop in batch:
            columns = {}
            for name in loop.columns:
                quality = np.concatenate([part[places[name]] for part in qualities])
                column = np.concatenate([part[places[name]] for part in values])
                column[quality != Quality.GOOD] = np.nan
                is_setting = name in (loop.sp, loop.mode)
                columns[name] = (_until_changed(column, quality) if is_setting else column)[grid.rows]
            yield _record(loop, grid, columns, choices)


def _until_changed(values: Floats, quality: Qualities) -> Floats:
    """Historians log a set point or a mode only when it changes. A bad sample still ends it."""
    if np.count_nonzero(np.abs(np.diff(values)) > 0) > len(values) / 20:
        return values  # One that moves all the time has stopped being logged.
    return values[np.maximum.accumulate(np.where(quality == Quality.STALE, 0, np.arange(len(values))))]


def _record(loop: LoopColumns, grid: Grid, columns: dict[str, Floats], choices: Choices) -> LoopRecord:
    def reading(name: str) -> Floats:
        return np.where(np.abs(columns[name]) < _AUTO, columns[name], np.nan)

    assert loop.pv and loop.op
    if isinstance(loop.sp, str):
        sp = reading(loop.sp)
    else:
        sp = None if loop.sp is None else np.full(len(grid.time), loop.sp)
    return LoopRecord(
        loop.name,
        grid.time,
        grid.step_s,
        pv=reading(loop.pv),
        op=reading(loop.op),
        sp=sp,
        auto=_auto(loop.mode, columns[loop.mode], choices) if loop.mode else None,
        type=loop_type(loop.name) if choices.type is None else choices.type.strip().lower(),
        op_range=choices.op_range,
    )


def _auto(name: str, mode: Floats, choices: Choices) -> Floats:
    by_code = auto_flags(mode, choices.auto_codes or ([0.0] if means_manual(name) else []))
    return np.where(mode >= _AUTO, mode == _AUTO, by_code)
