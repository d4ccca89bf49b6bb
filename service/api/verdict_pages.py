"""Pages of all units' verdicts as JSON, which every open console asks for about once a second."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import TypeAdapter

from ...core.verdicts import Evidence, Verdict
from .schemas.diagnosis import Diagnosis, DiagnosisPage

_EVIDENCE = TypeAdapter(Evidence)


class VerdictPages:
    """Encodes a verdict once for as long as the runtime gives the same one. Thread-safe."""

    def __init__(self) -> None:
        self._encoded: dict[str, tuple[Verdict, str]] = {}

    def json(self, frame: DiagnosisPage, verdicts: Sequence[Verdict], whole: Sequence[Verdict] = ()) -> str:
        """`frame` is the page without its items. Those are `whole`, with their evidence, and `verdicts`."""
        items = ",".join([*map(_with_evidence, whole), *map(self._item, verdicts)])
        return f'{{"items":[{items}],{frame.model_dump_json(exclude={"items"})[1:]}'

    def _item(self, verdict: Verdict) -> str:
        known, text = self._encoded.get(verdict.unit, (None, ""))
        if known is not verdict:
            item = Diagnosis.model_validate(verdict)
            item.evidence = None
            self._encoded[verdict.unit] = (verdict, text := item.model_dump_json())
        return text


def _with_evidence(verdict: Verdict) -> str:
    """The evidence has its schema's shape already, and a model for each symptom would take far longer."""
    rest = Diagnosis.model_validate(replace(verdict, evidence=Evidence())).model_dump_json(
        exclude={"evidence"}
    )
    evidence = replace(verdict.evidence, symptoms=tuple(verdict.evidence.symptoms))
    return f'{rest[:-1]},"evidence":{_EVIDENCE.dump_json(evidence).decode()}}}'
