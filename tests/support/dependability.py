"""Dependability models from text, and a plant's history drawn at random."""

from pathlib import Path

from plcdiag.core.records import Event
from plcdiag.core.verdicts import State, Verdict
from plcdiag.dependability.estimates import estimate
from plcdiag.dependability.history import Log, Watch, tally
from plcdiag.service.dependability.models import ModelFile

EXAMPLES = Path(__file__).parents[2] / "examples" / "dependability"
HOUR = 3600.0


def system_of(text, history=None):
    return ModelFile("model.toml", text.encode()).system(history or {})


def solved(text, hours=None, history=None):
    file = ModelFile("model.toml", text.encode())
    return file.solve(file.system(history or {}), hours)


def example(name):
    return (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def model_text(top, parts, blocks):
    """`parts` holds (failure rate, repair rate) by name, and `blocks` holds (need, members)."""
    lines = [f'top = "{top}"']
    for name, (failure, repair) in parts.items():
        lines += [f"[parts.{name}]", f"failure_rate = {failure}", f"repair_rate = {repair}"]
    for name, (need, members) in blocks.items():
        lines += [f"[blocks.{name}]", f"need = {need!r}", f"of = {list(members)!r}"]
    return "\n".join(lines)


def random_history(random, mtbf_h, downtime_h, hours):
    """What a service that is often stopped would store about a sensor that fails at random.

    Half of its failures are stored both as a diagnosis and as a sensor event.
    """
    end = hours * HOUR
    coverage, now = [], 0.0
    while now < end:
        coverage.append((now, min(end, now := now + random.expovariate(1 / mtbf_h) * HOUR)))
        now += random.expovariate(4 / mtbf_h) * HOUR
    changes, now, is_down = [], 0.0, False
    while (now := now + random.expovariate(1 / (downtime_h if is_down else mtbf_h)) * HOUR) < end:
        changes.append((now, is_down := not is_down))
    verdicts, events, is_down, retired = [], [], False, False
    for moment, down in sorted([*changes, *((start, None) for start, _ in coverage)]):
        is_down = is_down if down is None else down
        if any(start <= moment < stop for start, stop in coverage):
            names = ("TT1",) if is_down else ()
            verdicts.append(Verdict("main", State.FAULT if is_down else State.NORMAL, moment, names, names))
            if retired != is_down and (retired or random.random() < 0.5):
                retired = is_down
                kind = "sensor_failed" if is_down else "sensor_restored"
                events.append(Event(moment, kind, "theta1", "", {"component": "TT1"}))
    return Log(0.0, end, coverage, verdicts, (), events)


def interval_coverage(random, histories, failures, mtbf_h=1000.0, downtime_h=50.0):
    """For each figure, the share of 95% intervals that hold the truth, given about so many failures."""
    truth = {"mtbf_h": mtbf_h, "mean_downtime_h": downtime_h, "availability": mtbf_h / (mtbf_h + downtime_h)}
    hits = {name: [] for name in truth}
    for _ in range(histories):
        log = random_history(random, mtbf_h, downtime_h, 1.25 * failures * (mtbf_h + downtime_h))
        found = estimate(tally(log, {"TT1": Watch(units={"main"})})[0])
        for name, value in truth.items():
            if (interval := getattr(found, name)).low is not None:
                hits[name].append(interval.low <= value <= (interval.high or value))
    return {name: sum(own) / len(own) for name, own in hits.items()}
