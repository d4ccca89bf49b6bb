"""`plcdiag learn`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.verdicts import State
from ...formats.recordings.options import ReadOptions
from .common import Folder, out, printable
from .reading import read_recording, with_read_options

if TYPE_CHECKING:
    from ...core.scans import Scans
    from ...rules.learning.learned_rules import LearnedRules
    from ...rules.learning.review import Outcome

_MOST_LISTED = 12
_WEAK_SHARE = 0.25
_BLIND_SHARE = 0.05


def register(app: typer.Typer) -> None:
    app.command("learn")(with_read_options(learn))


def learn(
    folder: Folder,
    normal: Annotated[
        list[Path], typer.Option(metavar="FILE", help="A recording of the healthy plant. Repeatable.")
    ],
    reading: ReadOptions,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FILE", help="A recording of a known fault. Repeatable.")
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column that is no input, such as a label. Repeatable."),
    ] = None,
    tag: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Learn from these columns only. Repeatable.")
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The averaging window. Default: from the recording."),
    ] = None,
    replace: Annotated[
        bool,
        typer.Option("--replace", help="Replace tables that someone has written or edited. A copy is kept."),
    ] = False,
) -> None:
    """Write symptom and fault tables from recordings.

    DIR is made if need be. The result is ordinary tables, to be read and edited. With --normal alone,
    anything abnormal is reported as unknown.
    """
    from ...rules.learning.learned_rules import learn as learn_unit
    from ...rules.learning.review import review
    from ..learning.folder import LearnedFolder
    from ..learning.inputs import Inputs

    if window is not None and not 0.01 <= window <= 1e7:
        raise typer.BadParameter("give seconds, from 0.01 to 10,000,000", param_hint="--window")
    fault_files = _fault_files(fault or [])
    target = LearnedFolder(folder, replace=replace)
    with read_recording(normal[0], reading) as first:
        inputs = Inputs(first, target.tag_names, target.is_wired, ignore or [], tag or [])
        healthy = [inputs.scans(first)]

    def read(path: Path) -> Scans:
        with read_recording(path, reading) as recording:
            return inputs.scans(recording)

    healthy += map(read, normal[1:])
    faults = {name: [read(path) for path in paths] for name, paths in fault_files.items()}
    learned = learn_unit(inputs.tags, healthy, faults, window)
    usable = [each for each in inputs.tags if each.name not in learned.skipped]
    written = target.write(learned.unit, usable)

    unit = learned.unit
    _say(f"Learned {_count(unit.symptoms, 'symptom')} and {_count(unit.faults, 'fault row')}.")
    _say(f"Wrote {', '.join(written.files)} in {folder}.")
    if written.copies:
        _say(f"The files that these replace are in {written.copies}.")
    if written.dropped:
        _say(f"No longer in the tables: {_listed(written.dropped)}.", "yellow")
    _show_tags(learned, [each.name for each in usable], {**inputs.skipped, **learned.skipped})
    _show_outcomes(learned, review(unit, inputs.tags, {"": healthy, **faults}))
    _say(f"Try the tables on a recording that they have not seen: plcdiag replay {folder} FILE", gap=True)


def _fault_files(given: Sequence[str]) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for text in given:
        name, _, path = text.partition("=")
        if not name.strip() or not path or not name.isprintable():
            raise typer.BadParameter("write it as NAME=FILE", param_hint="--fault")
        if name.strip().casefold() in set(State):
            raise typer.BadParameter(
                f"'{name}' is a state, so name the fault otherwise", param_hint="--fault"
            )
        files.setdefault(name.strip(), []).append(Path(path).expanduser())
    return files


def _show_tags(learned: LearnedRules, usable: Sequence[str], skipped: Mapping[str, str]) -> None:
    for reason in dict.fromkeys(skipped.values()):
        _say(f"Left out {_listed([name for name in skipped if skipped[name] == reason])}: {reason}.")
    if unwatched := [name for name in usable if name not in learned.unit.tags]:
        _say(f"No known fault needs {_listed(unwatched)}, so no symptom watches them.")
    for name, samples in list(learned.wild.items())[:_MOST_LISTED]:
        found = f"{_count(samples.tolist(), 'sample')} far from the rest, such as {samples[0]:g}"
        _say(f"{name}: left out {found}. Such values will count as abnormal.", "yellow")
    if learned.drifting:
        wide = "drifted while healthy, so the band is wide and unsure. A longer recording would help"
        _say(f"{_listed(learned.drifting)}: {wide}.")


def _show_outcomes(learned: LearnedRules, outcomes: Mapping[str, Outcome]) -> None:
    _say("On the recordings that it learned from, which flatters it:", gap=True)
    _say(f"  healthy: false alarms in {outcomes[''].announced:.1%} of rows")
    if (blind := outcomes[""].blind) >= _BLIND_SHARE:
        _say(f"  healthy: no data in {blind:.0%} of rows. Replay it to see which tag drops out", "yellow")
    for name, outcome in outcomes.items():
        if name in learned.unseen:
            why = "It looks healthy in these tags, or shows too briefly"
            _say(f"  {name}: cannot be seen. {why}, so it has no row", "yellow")
        elif name and outcome.taken_for:
            others = _listed(outcome.taken_for)
            _say(
                f"  {name}: cannot be separated from {others}; named in {outcome.named:.0%} of rows", "yellow"
            )
        elif name and outcome.named < _WEAK_SHARE:
            _say(f"  {name}: named in only {outcome.named:.0%} of rows. It is faint, or brief", "yellow")
        elif name:
            _say(f"  {name}: named in {outcome.named:.0%} of rows")


def _say(text: str, style: str | None = None, *, gap: bool = False) -> None:
    out.print("\n" * gap + printable(text), style=style)


def _count(items: Sequence[object], noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
