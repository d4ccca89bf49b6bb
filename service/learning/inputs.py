"""Which columns of the recordings `learn` may use, and under which tag names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from ...core.problems import InputError, Problem
from ...core.scans import Scans
from ...core.tags import Tag, Tags, suggest
from ...formats.recordings.names import match_columns, name_key, split_unit
from ...rules.learning.names import is_label
from ...rules.learning.roles import Hints
from ...rules.symptoms.expression import ExpressionError, parse, quote

MOST_SAMPLES = 30_000_000


class Source(Protocol):
    """A recording, or stored history."""

    @property
    def tags(self) -> Sequence[str]: ...

    @property
    def units(self) -> Mapping[str, str]: ...

    def blocks(self, *, only: Sequence[str]) -> Iterator[Scans]: ...


class Inputs:
    """The first healthy recording settles the tags: call `choose`, and then `scans` for each recording.

    `known` are the plant's tags, and `is_wired` says that they have addresses.
    """

    def __init__(self, first: Source, file: str, known: Sequence[str], *, is_wired: bool) -> None:
        self.tags = Tags([])
        self.skipped: dict[str, str] = {}
        self._columns, self._units, self._file = list(first.tags), dict(first.units), file
        self._tag_of = {column: tag for tag, column in match_columns(file, first.tags, known).items()}
        self._is_wired = is_wired
        self._samples = 0

    def choose(self, ignore: Sequence[str], only: Sequence[str], hints: Hints) -> Hints:
        """Gives the hints back with the tags' own names."""
        ignored, chosen = self._named(ignore, "--ignore"), self._named(only, "--tag")
        hints = replace(
            hints,
            conditions=self._named(list(hints.conditions), "--condition"),
            responses=self._named(list(hints.responses), "--response"),
            set_points={
                self._one(pv, "--set-point"): self._one(sp, "--set-point")
                for pv, sp in hints.set_points.items()
            },
            running=hints.running and self._running(hints.running),
        )
        wanted = hints.tags | (
            {given.tag for given in parse(hints.running).inputs} if hints.running else set()
        )
        if twice := (wanted & ignored) | (
            set(hints.responses) & {*hints.conditions, *hints.set_points.values()}
        ):
            raise InputError(
                Problem(self._file, f"the options contradict each other about {min(twice)}", "Name it once.")
            )
        tags = []
        for column in self._columns:
            name = self._tag_of.get(column, column)
            if name in ignored or (chosen and name not in chosen | wanted):
                continue
            if is_label(column) and name not in chosen | wanted:
                self.skipped[column] = "the name is that of a label. Use --response for a real signal"
            elif self._is_wired and column not in self._tag_of:
                self.skipped[column] = "not in the plant's tag table, so there would be no live value"
            else:
                tags.append(Tag(name, unit=self._units.get(column, "")))
        if not tags:
            remedy = (
                f"It has: {', '.join(self._columns[:20])}. Name its columns as the plant's tags are named."
            )
            raise InputError(Problem(self._file, "no column is left to learn from", remedy))
        self.tags = Tags(tags)
        if unwired := [name for name in wanted if name not in self.tags]:
            message = f"{min(unwired)} is not in the plant's tag table, so it would have no live value"
            raise InputError(Problem(self._file, message, "Add it to tags.csv."))
        return replace(hints, kept=chosen)

    def scans(self, recording: Source, file: str) -> Scans:
        """The recording with a column for each of `tags`."""
        columns = match_columns(file, recording.tags, self.tags.names)
        if missing := [name for name in self.tags.names if name not in columns]:
            message = f"there is no column for {', '.join(missing[:10])}, which the healthy recording has"
            raise InputError(Problem(file, message, "Export the same tags, or use --ignore."))
        blocks = []
        for block in recording.blocks(only=[columns[name] for name in self.tags.names]):
            blocks.append(block)
            self._samples += block.values.size
            if self._samples > MOST_SAMPLES:
                message = f"the recordings hold more than {MOST_SAMPLES:,} samples in all"
                raise InputError(Problem(file, message, "Export less, or choose columns with --tag."))
        return Scans.join(blocks)

    def _fitting(self, name: str) -> list[str]:
        exact = [column for column in self._columns if name in (column, self._tag_of.get(column))]
        keys = {name_key(name), name_key(split_unit(name)[0])}
        columns = exact or [column for column in self._columns if name_key(column) in keys]
        return [self._tag_of.get(column, column) for column in columns]

    def _named(self, given: Sequence[str], option: str) -> set[str]:
        """A name that fits nothing is refused: a misspelt label would otherwise be learned from."""
        found: set[str] = set()
        for text in given:
            for name in [text] if self._fitting(text) else [part.strip() for part in text.split(",")]:
                # Labels are often in the recordings of faults only.
                if not self._fitting(name) and not (option == "--ignore" and is_label(name)):
                    raise self._no_column(name, option)
                found.update(self._fitting(name))
        return found

    def _one(self, name: str, option: str) -> str:
        if len(found := self._fitting(name)) != 1:
            raise self._no_column(name, option)
        return found[0]

    def _running(self, text: str) -> str:
        """A column's name alone means "above zero"."""
        if text in self._columns or (self._fitting(text) and set(text).isdisjoint("<>=")):
            return f"{quote(self._one(text, '--running'))} > 0"
        try:
            expression = parse(text)
        except ExpressionError as error:
            raise InputError(Problem("--running", error.message, error.remedy)) from None
        if not expression.inputs:
            raise InputError(
                Problem("--running", f"'{text}' reads no tag", "Write a test such as: speed > 100")
            )
        for given in expression.inputs:
            if (name := self._one(given.tag, "--running")) != given.tag:
                raise InputError(Problem("--running", f"'{given.tag}' is not a tag", f"Write {quote(name)}."))
        return text

    def _no_column(self, name: str, option: str) -> InputError:
        remedy = suggest(name, self._columns, f"It has: {', '.join(self._columns[:20])}.")
        return InputError(Problem(self._file, f"{option} names '{name}', which is no column", remedy))
