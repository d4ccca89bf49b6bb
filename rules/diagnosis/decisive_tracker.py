"""Follows a unit's decisive rows: which fit, which have named a part, and which are only consequences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.verdicts import Finding
from ..ruleset import Unit
from ..symptoms.evaluator import UNUSABLE
from ..symptoms.table import Symptom
from ..symptoms.windows import Codes
from .decisive import Clauses, DecisiveRow
from .state_machine import NEVER

_REMEMBERED_PATTERNS = 256

Verdicts = tuple[bool | None, ...]
"""For each row: whether its clauses hold, or None if a symptom that could decide it is not usable."""


class ClauseMatcher:
    """Tests the `when` and `until` of every decisive row against a pattern of levels."""

    def __init__(self, symptoms: Sequence[Symptom], rows: Sequence[DecisiveRow]) -> None:
        columns = {symptom.name: column for column, symptom in enumerate(symptoms)}

        def compiled(clauses: Clauses | None) -> list[tuple[int, set[int]]]:
            return [
                (
                    columns[name],
                    {code for code, one in symptoms[columns[name]].levels.items() if one in levels},
                )
                for name, levels in (clauses or {}).items()
            ]

        self._tests = [compiled(row.when) for row in rows], [compiled(row.until) for row in rows]
        self._remembered: dict[bytes, tuple[Verdicts, Verdicts]] = {}

    def match(self, levels: Codes) -> tuple[Verdicts, Verdicts]:
        if (key := levels.tobytes()) not in self._remembered:
            if len(self._remembered) >= _REMEMBERED_PATTERNS:
                self._remembered.clear()
            codes = np.asarray(levels).tolist()
            when, until = (tuple(_holds(test, codes) for test in tests) for tests in self._tests)
            self._remembered[key] = when, until
        return self._remembered[key]


def _holds(test: Sequence[tuple[int, set[int]]], codes: Sequence[int]) -> bool | None:
    failing = {codes[column] for column, allowed in test if codes[column] not in allowed}
    return None if failing == {UNUSABLE} else not failing


@dataclass(slots=True)
class Fit:
    """A decisive row that fits, or that has been confirmed and not yet released."""

    row: DecisiveRow
    since: int
    onset: float
    confirmed: bool = False
    cause: str | None = None
    """The name of the failure of which it is only a consequence."""
    ending_since: int | None = None

    @property
    def stands(self) -> bool:
        return self.confirmed and self.cause is None


class DecisiveTracker:
    """Stepped when a level changes, or at the time that it asks for in `wake`.

    A row is confirmed once it has fitted for its wait. If a failure that it can follow from is already
    known, it is that failure's consequence. Otherwise it stands until it is released.
    """

    def __init__(self, unit: Unit, matcher: ClauseMatcher, earlier: Iterable[Finding] = ()) -> None:
        self.fits: dict[int, Fit] = {}
        """By the row's place in the table."""
        self.wake = NEVER
        self._rows = unit.decisive
        self._settings = unit.settings
        self._matcher = matcher
        windows = {symptom.name: symptom.window_s for symptom in unit.symptoms}
        self._windows = [round(1000 * max(windows[name] for name in row.when)) for row in self._rows]
        self._resumed_at: dict[str, int | None] = dict.fromkeys(("no", "running", "yes"), -NEVER)
        self._now = 0
        self._onsets: dict[str, float | None] = {}
        self.resume(earlier)

    def resume(self, earlier: Iterable[Finding]) -> None:
        """After a restart or a change of tables. A part that waits for proof of its repair stays named."""
        for finding in earlier:
            self._onsets[finding.name] = finding.onset
            for number, row in enumerate(self._rows):
                same = tuple(row.when) == finding.symptoms and row.name and finding.onset is not None
                if (
                    same
                    and row.until
                    and {*row.faults, *row.components} & {finding.name, *finding.components}
                ):
                    self.fits[number] = Fit(row, self._now, finding.onset or 0.0, confirmed=True)

    def forget(self, component: str) -> None:
        self.fits = {n: fit for n, fit in self.fits.items() if fit.row.components != (component,)}

    def note_running(self, now: int, *, stopped: bool, outside: bool) -> None:
        for always, resting in (("running", stopped), ("no", stopped or outside)):
            if resting:
                self._resumed_at[always] = None
            elif self._resumed_at[always] is None:
                self._resumed_at[always] = now

    def step(self, now: int, time: float, levels: Codes, *, others: Sequence[str]) -> None:
        """`others` are the parts that have failed by other evidence."""
        self._now, self.wake = now, NEVER
        when, until = self._matcher.match(levels)
        for number in sorted({*self.fits, *(number for number, fits in enumerate(when) if fits)}):
            counts = self._counts(number)
            fit, fits = self.fits.get(number), when[number] if counts else None
            if fit is not None and fit.confirmed:
                self._release(number, fit, fits, until[number] if counts else None)
            elif not fits:
                self.fits.pop(number, None)
            elif fit is None:
                self.fits[number] = Fit(self._rows[number], now, time)
        # Those that name a part come first, and the earliest of them: it may be the cause of the others.
        for fit in sorted(self.fits.values(), key=lambda fit: (not fit.row.name, not fit.stands, fit.since)):
            self._judge(fit, others)
        if not self.fits and not (levels == UNUSABLE).any():
            self._onsets.clear()

    def _counts(self, number: int) -> bool:
        """After a stop, a row waits until its windows hold nothing from before."""
        resumed_at = self._resumed_at[self._rows[number].always]
        return resumed_at is not None and self._reached(resumed_at + self._windows[number])

    def _reached(self, moment: int) -> bool:
        if self._now < moment:
            self.wake = min(self.wake, moment)
        return self._now >= moment

    def _release(self, number: int, fit: Fit, fits: bool | None, until: bool | None) -> None:
        waits_for_proof = fit.row.until is not None and fit.cause is None
        if not (until and not fits if waits_for_proof else fits is False):
            fit.ending_since = None
            return
        if fit.ending_since is None:
            fit.ending_since = self._now
        wait_s = self._settings.confirm_s if waits_for_proof or fit.cause else self._settings.clear_s
        if self._reached(fit.ending_since + round(1000 * wait_s)):
            del self.fits[number]

    def _judge(self, fit: Fit, others: Sequence[str]) -> None:
        if fit.stands and fit.row.name:
            return
        cause = self._cause_of(fit, others)
        if fit.cause is not None and cause is None:
            # An upset outlasts its cause, so it must fit afresh, and for longer.
            fit.confirmed, fit.since = False, self._now + round(1000 * self._settings.clear_s)
        fit.cause = None
        wait_s = fit.row.wait_s if cause is None else min(fit.row.wait_s, self._settings.confirm_s)
        if not (fit.confirmed or self._reached(fit.since + round(1000 * wait_s))):
            return
        if cause is None and not fit.confirmed and self._awaits_earlier(fit):
            return
        fit.confirmed, fit.cause = True, cause
        fit.onset = min(self._onsets.get(fit.row.name) or fit.onset, fit.onset)

    def _cause_of(self, fit: Fit, others: Sequence[str]) -> str | None:
        row = fit.row
        # An upset that outlasts one failure, or follows another, goes with the later.
        by_age = sorted(self.fits.values(), key=lambda one: -one.onset)
        standing = [one.row for one in by_age if one.stands and one.row.name]
        if row.name and row.name in (*others, *(one.name for one in standing)):
            return None
        causes = [(one.name, (*one.faults, *one.components)) for one in standing]
        causes += [(name, (name,)) for name in others]
        return next((name for name, names in causes if row.follows_from(names)), None)

    def _awaits_earlier(self, fit: Fit) -> bool:
        """The first cause may have the longer wait."""
        return any(
            not one.confirmed
            and one.since < fit.since
            and one.row.name != fit.row.name
            and fit.row.follows_from((*one.row.faults, *one.row.components))
            for one in self.fits.values()
        )
