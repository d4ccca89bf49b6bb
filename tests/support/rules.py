"""Rule tables from text, and short names for verdicts."""

from pathlib import Path

import numpy as np

from plcdiag.core.problems import errors_in
from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.formats.tables.files import parse_table
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.ruleset import load_rules

ROOT = Path(__file__).resolve().parents[2]
TEMPLATE = ROOT / "service" / "templates" / "geothermal"


def load(tags, **texts):
    """The rules and their problems. Each keyword is a table's CSV text."""
    tables = {
        name: parse_table(f"{name}.csv", "\n".join(map(str.strip, text.strip().splitlines())).encode())
        for name, text in texts.items()
    }
    problems = []
    return load_rules(tables.get, tags if isinstance(tags, Tags) else Tags.named(tags), problems), problems


def diagnoser(tags, previous=(), **texts):
    rules, problems = load(tags, **texts)
    assert not errors_in(problems)
    return Diagnoser(rules, rules.finder.tags, "v1", previous)


def template_tables():
    names = ("symptoms", "faults", "decisive", "units")
    return {name: (TEMPLATE / f"{name}.csv").read_text(encoding="utf-8") for name in names}


def steps(*spans, period=1.0, start=0.0):
    """Scans from spans of (seconds, value, value, ...)."""
    rows = np.concatenate([np.tile(values, (round(seconds / period), 1)) for seconds, *values in spans])
    return Scans.of(start + np.arange(len(rows)) * period, rows)


def story(verdicts):
    return ["+".join(verdict.faults) or verdict.state.value for verdict in verdicts]


def announced(verdicts):
    return [name for name in story(verdicts) if name not in ("normal", "transient", "no_data")]
