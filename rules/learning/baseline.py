"""All that healthy recordings teach: the conditions that the plant runs in, and what each tag then reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.problems import Refused
from ...core.scans import Floats
from ..symptoms.table import Symptom
from .envelope import Range, learn_ranges, learn_steps
from .fitting import number_text
from .frozen import frozen_symptom
from .laws import Basis, Check, learn_checks
from .operation import Operation
from .roles import Hints, Role, Roles, assign_roles, is_pulsed
from .samples import finite, is_switch, stretches
from .series import Recordings, Series
from .tables import SymptomNames
from .terms import Terms
from .timing import whole_rows

_FEWEST_JUDGED_ROWS = 5
_LONGEST_RUN_UP = 0.1
"""Of the running time. A plant that starts often has shown enough starts for its laws to hold in them."""
_SENSORS = (Role.RESPONSE, Role.CONTROLLED, Role.LOAD, Role.CONDITION)


@dataclass(frozen=True, slots=True, eq=False)
class Baseline:
    operation: Operation
    terms: Terms
    roles: Roles
    checks: Sequence[Check]
    frozen: Mapping[str, Symptom]
    """For each sensor that can be watched for freezing."""
    ranges: Sequence[Range]
    run_up_s: float
    """How long after a start the plant is not judged."""

    @property
    def healthy(self) -> Recordings:
        return self.terms.recordings

    @property
    def running(self) -> str | None:
        return self.healthy.running and self.healthy.running.text

    @property
    def window_s(self) -> float:
        return self.healthy.window_s

    @property
    def sensors(self) -> list[str]:
        return [name for name in self.roles.having(*_SENSORS) if not is_switch(self.healthy.column(name))]

    @property
    def symptoms(self) -> list[Symptom]:
        return [*(one.symptom for one in (*self.checks, *self.ranges)), *self.frozen.values()]

    @property
    def running_condition(self) -> str | None:
        """With a wait for the run-up, of which the engine's own wait for one window covers a part."""
        wait_s = self.run_up_s - self.window_s
        if not self.running or wait_s <= 0:
            return self.running
        return f"lowest({self.running}, {number_text(whole_rows(wait_s, self.healthy.period_s))})"

    def judged(self, series: Series, reach_s: float) -> Series:
        return series[(series.age >= reach_s) & (series.since_stop >= self.run_up_s)]


def learn_baseline(
    operation: Operation, faulty: Sequence[Recordings], hints: Hints, *, plain: bool = False
) -> Baseline:
    """Nothing may be hidden in `faulty`, the recordings of faults. `plain`: one law a tag, with no memory."""
    recordings, running = operation.recordings, operation.recordings.running
    terms = _terms(recordings, operation.names, plain)
    roles = _roles(terms, operation, faulty, hints)
    if plain:
        roles.of |= dict.fromkeys(roles.having(Role.LOAD), Role.RESPONSE)
    run_up_s = _leave_out_run_ups(terms, roles) if running else 0.0
    checks = learn_checks(terms, roles, first_only=plain)
    if not checks:
        raise Refused("Every tag is a condition, so nothing is left to watch. Name one with --response.")
    reach_s, free_name = max(check.symptom.reach_s for check in checks), SymptomNames()
    of_loops = [check for check in checks if check.basis is Basis.LASTING and check.tag in roles.set_points]
    recovery_s = max((check.symptom.reach_s for check in of_loops), default=reach_s)
    ranges = [*learn_ranges(terms, roles, faulty), *learn_steps(terms, roles, recovery_s)]
    baseline = Baseline(
        operation,
        terms,
        roles,
        checks=[replace(check, symptom=free_name(check.symptom)) for check in checks],
        frozen={},
        ranges=[replace(one, symptom=free_name(one.symptom)) for one in ranges],
        # Whatever has memory must also have forgotten the stop.
        run_up_s=max(run_up_s, reach_s) if running else 0.0,
    )
    watches = {name: frozen_symptom(name, recordings, faulty) for name in baseline.sensors}
    return replace(baseline, frozen={name: free_name(watch) for name, watch in watches.items() if watch})


def too_short(what: str, window_s: float) -> Refused:
    return Refused(
        f"{what} has too little unbroken data for a window of {window_s:g} s. "
        "Give a longer recording, or a shorter --window."
    )


def _terms(recordings: Recordings, names: Sequence[str], plain: bool) -> Terms:
    terms = Terms(recordings, names, plain=plain)
    if lacking := [name for name in names if len(finite(terms.mean(name))) < _FEWEST_JUDGED_ROWS]:
        of_some = f"In the healthy recording, {lacking[0]}"
        raise too_short(
            "The healthy recording" if len(lacking) == len(names) else of_some, recordings.window_s
        )
    return terms


def _roles(terms: Terms, operation: Operation, faulty: Sequence[Recordings], hints: Hints) -> Roles:
    columns = {name: terms.recordings.column(name) for name in operation.names}
    running = terms.recordings.running
    signals = {given.tag for given in running.inputs} if running else set()
    only_stop = {
        name for name in operation.names if name in operation.switches and not np.ptp(finite(columns[name]))
    }
    columns = {name: samples for name, samples in columns.items() if name not in only_stop & signals}
    pulsed = [
        name for name in columns if is_pulsed(name, columns[name], [each.column(name) for each in faulty])
    ]
    roles = assign_roles(columns, terms, hints, pulsed=pulsed, stop_with_plant=only_stop)
    for name in roles.having(Role.LOAD, Role.CONDITION):
        is_sure = name in hints.conditions or (roles.of[name] is Role.CONDITION and name in terms.swinging)
        low, high = np.nanmin(columns[name]), np.nanmax(columns[name])
        distances = [np.abs(each.column(name) - (low + high) / 2) for each in faulty]
        if not is_sure and any(np.mean(each > 0.7 * (high - low)) > 0.1 for each in distances):
            # A fault moves it, so it is no load.
            roles.of[name] = Role.RESPONSE
    roles.of |= {name: Role.RUNNING for name in operation.names if name not in columns}
    return roles


def _leave_out_run_ups(terms: Terms, roles: Roles) -> float:
    """Takes the time after each start out of the rows that laws are fitted to. Gives a safe length for it."""
    series, window_s, all_rows = terms.series, terms.recordings.window_s, terms.judged
    is_running = terms.recordings.is_running
    starts = max(np.count_nonzero(is_running[1:] & ~is_running[:-1]), 1)
    longest_s = _LONGEST_RUN_UP * is_running.sum() * terms.recordings.period_s / starts
    early = all_rows & (series.since_stop < longest_s)
    if not early.any():
        return 0.0
    terms.judged = all_rows & ~early
    if not (checks := learn_checks(terms, roles, first_only=True)):
        return 0.0
    symptoms = [check.symptom for check in checks]
    nominal = [symptom.nominal if isinstance(symptom.nominal, float) else 0.0 for symptom in symptoms]
    deviation = terms.recordings.measure(symptoms).value - nominal
    astray = (np.abs(deviation) > [_settled(check, terms) for check in checks]).sum(axis=1) > 0
    times = [
        _settling_s(series.since_stop[start:end][astray[start:end]], window_s)
        for start, end in zip(*stretches(early), strict=True)
    ]
    terms.judged = all_rows & (series.since_stop > max(times))
    # The fewer starts were seen, the more the next may differ.
    return max(times) * (1 + 1 / len(times))


def _settled(check: Check, terms: Terms) -> float:
    """How near its nominal value a tag must keep for the run-up to be over."""
    usual = float(np.median(sizes)) if len(sizes := np.abs(finite(check.residual))) else 0.0
    return min(check.symptom.tolerance / 2, max(8 * usual, 3 * terms.floor(check.tag)))


def _settling_s(astray_s: Floats, window_s: float) -> float:
    """The last of the times at which a tag was astray, before a calm that shows the run-up to be over."""
    times = np.append(0.0, astray_s)
    is_calm = np.diff(times, append=np.inf) > np.maximum(4 * window_s, times)
    return float(times[np.argmax(is_calm)])
