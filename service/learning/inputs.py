"""Which columns of the recordings `learn` may use, and under which tag names."""

from collections.abc import Sequence

from ...core.problems import InputError, Problem
from ...core.scans import Scans
from ...core.tags import Tag, Tags, suggest
from ...formats.recordings.names import match_columns, name_key, split_unit
from ...formats.recordings.recording import Recording

MOST_SAMPLES = 30_000_000
_LABELS = {
    "anomaly",
    "changepoint",
    "label",
    "labels",
    "class",
    "fault",
    "faultnumber",
    "faultid",
    "faultname",
}


class Inputs:
    """The first healthy recording settles the tags. `is_wired`: the plant's tags have addresses."""

    def __init__(
        self,
        first: Recording,
        known: Sequence[str],
        is_wired: bool,
        ignore: Sequence[str],
        only: Sequence[str],
    ) -> None:
        tag_of = {column: tag for tag, column in match_columns(first.name, first.tags, known).items()}
        ignored = _columns_named(first, tag_of, ignore, "--ignore")
        chosen = _columns_named(first, tag_of, only, "--tag")
        self.skipped: dict[str, str] = {}
        self._samples = 0
        tags = []
        for column in first.tags:
            if column in ignored or (chosen and column not in chosen):
                continue
            if name_key(column) in _LABELS and column not in chosen:
                self.skipped[column] = "the name is that of a label. Use --tag for a real input"
            elif is_wired and column not in tag_of:
                self.skipped[column] = "not in the plant's tag table, so there would be no live value"
            else:
                tags.append(Tag(tag_of.get(column, column), unit=first.units.get(column, "")))
        if not tags:
            remedy = f"It has: {', '.join(first.tags[:20])}. Name its columns as the plant's tags are named."
            raise InputError(Problem(first.name, "no column is left to learn from", remedy))
        self.tags = Tags(tags)

    def scans(self, recording: Recording) -> Scans:
        """The recording with a column for each of `tags`."""
        columns = match_columns(recording.name, recording.tags, self.tags.names)
        if missing := [name for name in self.tags.names if name not in columns]:
            message = f"there is no column for {', '.join(missing[:10])}, which the healthy recording has"
            raise InputError(Problem(recording.name, message, "Export the same tags, or use --ignore."))
        blocks = []
        for block in recording.blocks(only=[columns[name] for name in self.tags.names]):
            blocks.append(block)
            self._samples += block.values.size
            if self._samples > MOST_SAMPLES:
                message = f"the recordings hold more than {MOST_SAMPLES:,} samples in all"
                raise InputError(
                    Problem(recording.name, message, "Export less, or choose columns with --tag.")
                )
        return Scans.join(blocks)


def _columns_named(
    recording: Recording, tag_of: dict[str, str], given: Sequence[str], option: str
) -> set[str]:
    """A name that fits nothing is refused: a misspelt label would otherwise be learned from."""

    def fitting(name: str) -> list[str]:
        exact = [column for column in recording.tags if name in (column, tag_of.get(column))]
        keys = {name_key(name), name_key(split_unit(name)[0])}
        return exact or [column for column in recording.tags if name_key(column) in keys]

    found: set[str] = set()
    for text in given:
        for name in [text] if fitting(text) else [part.strip() for part in text.split(",")]:
            # Labels are often in the recordings of faults only.
            if not fitting(name) and not (option == "--ignore" and name_key(name) in _LABELS):
                remedy = suggest(name, recording.tags, f"It has: {', '.join(recording.tags[:20])}.")
                raise InputError(
                    Problem(recording.name, f"{option} names '{name}', which is no column", remedy)
                )
            found.update(fitting(name))
    return found
