"""The public commands, run in this process to save their start-up time."""

import json
from datetime import UTC, datetime

import numpy as np
from typer.testing import CliRunner

from plcdiag.service.cli.main import app


def plcdiag(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    if result.exit_code:
        raise SystemExit(result.output)
    return result.stdout


def replay(folder, file):
    """The episodes, as (start in seconds since 1970, verdict): a state, or faults joined by +."""
    episodes = json.loads(plcdiag("replay", folder, file, "--json"))["episodes"]
    return [(seconds(each["start"]), "+".join(each["faults"]) or each["state"]) for each in episodes]


def verdicts_at(episodes, times):
    starts, verdicts = zip(*episodes, strict=True)
    return np.array(verdicts)[np.searchsorted(starts, times, side="right") - 1]


def is_announcement(verdict):
    return verdict not in ("normal", "transient", "no_data")


def seconds(text):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
