"""Stretches of time in which a unit's verdict stays the same."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...core.clock import iso
from ...core.verdicts import State, Verdict


@dataclass(frozen=True, slots=True)
class Episode:
    verdict: Verdict
    end: float

    @property
    def start(self) -> float:
        return self.verdict.since

    @property
    def name(self) -> str:
        """The faults, or else the state."""
        return " | ".join(self.verdict.faults) or self.verdict.state.value

    @property
    def is_alarm(self) -> bool:
        return self.verdict.state in (State.FAULT, State.UNKNOWN)

    def to_json(self) -> dict[str, Any]:
        verdict = self.verdict
        return {
            "start": iso(self.start),
            "end": iso(self.end),
            "state": verdict.state.value,
            "faults": list(verdict.faults),
            "unit": verdict.unit,
            "components": list(verdict.components),
            "onset": None if verdict.onset is None else iso(verdict.onset),
            "lost": list(verdict.lost),
            "explanation": verdict.explanation,
        }


def episodes_of(verdicts: Sequence[Verdict], end: float) -> list[Episode]:
    """Each verdict lasts until its unit's next one, and the last until `end`."""
    following: dict[str, float] = {}
    episodes = []
    for verdict in reversed(verdicts):
        episodes.append(Episode(verdict, following.get(verdict.unit, end)))
        following[verdict.unit] = verdict.since
    return episodes[::-1]


def by_unit(episodes: Iterable[Episode]) -> dict[str, list[Episode]]:
    units: dict[str, list[Episode]] = {}
    for episode in episodes:
        units.setdefault(episode.verdict.unit, []).append(episode)
    return units


def pieces(episodes: Sequence[Episode], cuts: Iterable[float]) -> Iterator[tuple[float, float, Episode]]:
    """One unit's episodes, cut again at the given times."""
    inner = sorted(set(cuts))
    for episode in episodes:
        start = episode.start
        for cut in inner[bisect_right(inner, start) : bisect_right(inner, episode.end)]:
            if cut < episode.end:
                yield start, cut, episode
                start = cut
        yield start, episode.end, episode


def duration_text(seconds: float) -> str:
    whole = round(seconds)
    if seconds < 100:
        return f"{round(seconds, 1):g} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60:02} s"
    if whole < 48 * 3600:
        return f"{whole // 3600} h {whole // 60 % 60:02} min"
    return f"{whole // 86400} d {whole // 3600 % 24:02} h"


def time_text(seconds: float) -> str:
    return iso(seconds)[:19].replace("T", " ")
