"""Stretches of time in which a unit's verdict stays the same."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ...core.clock import iso
from ...core.verdicts import State, Verdict


@dataclass(frozen=True, slots=True)
class Episode:
    """A verdict and how long it stood. A part, and later its exact fault, make one episode."""

    verdict: Verdict
    """Its last."""
    end: float
    steps: tuple[Verdict, ...] = ()
    """All its verdicts, if there were several."""

    @property
    def start(self) -> float:
        return (self.steps or (self.verdict,))[0].since

    def stretches(self) -> list["Episode"]:
        """One for each verdict."""
        ends = [*(verdict.since for verdict in self.steps[1:]), self.end]
        return list(map(Episode, self.steps or (self.verdict,), ends))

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
            "findings": [asdict(one) | {"onset": one.onset and iso(one.onset)} for one in verdict.findings],
            "steps": [
                {"start": iso(one.since), "faults": list(one.faults), "components": list(one.components)}
                for one in self.steps or (verdict,)
            ],
        }


def episodes_of(verdicts: Sequence[Verdict], end: float) -> list[Episode]:
    """Each verdict lasts until its unit's next one, and the last until `end`."""
    following: dict[str, int] = {}
    episodes: list[Episode] = []
    for verdict in reversed(verdicts):
        later = episodes[following[verdict.unit]] if verdict.unit in following else None
        if later and verdict.findings and later.verdict.findings and verdict.episode == later.verdict.episode:
            steps = (verdict, *(later.steps or (later.verdict,)))
            episodes[following[verdict.unit]] = Episode(later.verdict, later.end, steps)
        else:
            following[verdict.unit] = len(episodes)
            episodes.append(Episode(verdict, later.start if later else end))
    return sorted(episodes, key=lambda episode: -episode.start)[::-1]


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
