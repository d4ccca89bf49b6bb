"""The options for reading recordings, which several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ...formats.recordings.options import DateOrder, Progress, ReadOptions, TimeUnit
from .common import err, printable, show_problems

if TYPE_CHECKING:
    from ...formats.recordings.recording import Recording

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_MARKS: dict[str, Literal[".", ","]] = {".": ".", "point": ".", ",": ",", "comma": ","}


def _option(kind: Any, metavar: str | None, text: str) -> Any:
    panel = "Reading the file (needed only when a message asks)"
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text, rich_help_panel=panel)]


_OPTIONS = {
    "timezone": _option(str, "ZONE", "Zone of times that have none, such as Europe/Bucharest. Default: UTC."),
    "date_order": _option(DateOrder, None, "Order of day, month and year in dates such as 01/02/2024."),
    "decimal": _option(str, "MARK", "The decimal mark: point or comma."),
    "encoding": _option(str, "NAME", "The text's encoding, such as cp1250."),
    "separator": _option(str, "CHAR", "What parts the cells: a character, or tab or space."),
    "sheet": _option(str, "NAME", "The sheet of a workbook, or the file in a zip archive."),
    "time_column": _option(list[str], "NAME", "The column with the time. Repeat it to join several."),
    "source_column": _option(list[str], "NAME", "A column that tells sensors or machines apart, or none."),
    "time_format": _option(str, "FORMAT", "The spelling of times, such as '%d.%m.%Y %H:%M'."),
    "time_unit": _option(TimeUnit, None, "What a numeric time counts."),
    "start": _option(str, "TIME", "When a file without dates began, such as 2026-02-13T09:00."),
    "period": _option(float, "SECONDS", "Time between rows, instead of a time column."),
    "hold": _option(float, "SECONDS", "How long a sample stands. Default: ten usual intervals."),
    "good_quality": _option(list[str], "CODE", "A quality that means good. Repeat it for several."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which gets them as its parameter `reading: ReadOptions`."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = _read_options({name: given.pop(name) for name in _OPTIONS})
        command(**given, reading=reading)

    own = inspect.signature(command, eval_str=True).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [parameter.replace(kind=keyword) for parameter in own if parameter.name != "reading"]
    parameters += [inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in _OPTIONS.items()]
    run.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def read_recording(path: Path, reading: ReadOptions, *, show_notes: bool = True) -> Recording:
    """Open a recording behind a progress bar, and print what reading it had to assume."""
    from ...formats.recordings.recording import open_recording

    with progress_bar(f"Reading {path.name}") as progress:
        recording = open_recording(path, reading, progress=progress)
    if show_notes:
        show_problems(recording.notes)
    return recording


@contextmanager
def progress_bar(title: str) -> Iterator[Progress | None]:
    """A bar on standard error that leaves no trace. There is none unless that is a terminal."""
    if not err.is_terminal:
        yield None
        return
    from rich import progress

    label = progress.TextColumn("{task.description}", markup=False)
    columns = (label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=err, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(title), total=1)
        yield lambda done: bar.update(task, completed=done)


def _read_options(given: dict[str, Any]) -> ReadOptions:
    given = {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
    if (separator := given["separator"]) is not None:
        given["separator"] = _SEPARATORS.get(separator.lower(), separator)
    if (decimal := given["decimal"]) is not None:
        if decimal.lower() not in _MARKS:
            raise typer.BadParameter("write point or comma", param_hint="--decimal")
        given["decimal"] = _MARKS[decimal.lower()]
    if (start := given["start"]) is not None:
        try:
            given["start"] = datetime.fromisoformat(start)
        except ValueError:
            raise typer.BadParameter("write it as 2026-02-13T09:00", param_hint="--start") from None
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})
