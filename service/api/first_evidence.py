"""Keeps the evidence on which each standing fault was named."""

from dataclasses import replace

from ...core.verdicts import Finding, Verdict
from ..runtime.live import Update


class FirstEvidence:
    """A jump or an unasked move is over in seconds, but an operator who comes later must still read of it."""

    def __init__(self) -> None:
        self._why: dict[str, dict[tuple[str, str], str]] = {}

    def hear(self, update: Update) -> None:
        for verdict in update.verdicts:
            before = self._why.get(verdict.unit, {})
            self._why[verdict.unit] = {_key(one): before.get(_key(one), one.why) for one in verdict.findings}

    def restated(self, verdict: Verdict, finding: Finding) -> Finding:
        first = self._why.get(verdict.unit, {}).get(_key(finding), finding.why)
        return finding if first == finding.why else replace(finding, why=f"When it was named: {first}")


def _key(finding: Finding) -> tuple[str, str]:
    """A sharper name comes with evidence of its own."""
    return finding.name, finding.description
