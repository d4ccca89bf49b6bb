"""What each response should read, given the conditions, and how far it strays from that when healthy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.ndimage import minimum_filter1d

from ...core.scans import Floats
from ...core.text import listed
from ..symptoms.expression import Expression, parse, quote
from ..symptoms.table import Symptom
from .bands import LEAST_DUTY, MARGIN, fixed_band, noise_band, rounded, tolerance_of
from .fitting import Law, fit_law, number_text, round_within
from .roles import GIVEN, Role, Roles
from .samples import crossings, finite, is_stepped, resolution
from .terms import MEMORY_SHARE, Form, Terms
from .timing import whole_rows

MOST_TERMS = 4
_WORTH_MORE = 0.7
"""Memory, curvature or further tags must leave no more than this share of the error."""
_WORTH_A_LAW = 0.75
"""A law's band must be narrower than this share of a fixed one."""
_WORTH_A_CROSS_CHECK = 0.35
_LASTING_IN_WINDOWS = (2, 4, 8, 16, 32)
_LONGEST_LASTING_S = 7200.0
_SHARE_OF_SWING_IN_STEPS = 0.35
_GROSS = 2.5
"""No unknown set point explains a lasting error of this many tolerances."""
_COMMAND_FLOOR = 0.03
"""Of its full travel."""


class Basis(StrEnum):
    FIXED = "fixed band"
    SET_POINT = "set point"
    LAW = "law"
    CROSS_CHECK = "cross-check"
    LASTING = "lasting error"
    DUTY = "duty"


@dataclass(frozen=True, slots=True, eq=False)
class Check:
    """One symptom that watches a tag, with what is known of it."""

    tag: str
    basis: Basis
    symptom: Symptom
    residual: Floats
    """The tag less its nominal value, at each row of the healthy recordings' series."""
    gains: Mapping[str, float]
    """How far the residual moves when each tag that it reads is off by one."""
    drifts: bool = False
    """It wandered so slowly that the recording says little about its range."""
    follows_steps: bool = False
    """It follows a loop through steps of the set point. A valve at its end stop would break the law."""

    @property
    def worst(self) -> float:
        return float(np.abs(finite(self.residual)).max(initial=0))

    @property
    def others(self) -> set[str]:
        return set(self.gains) - {self.tag}

    def offset(self, name: str) -> float:
        """The least steady offset of a tag that it would have noticed at every healthy moment."""
        gain = abs(self.gains.get(name, 0.0))
        return (self.symptom.tolerance + self.worst) / gain if gain else math.inf

    def with_symptom(self, symptom: Symptom) -> "Check":
        """With another band."""
        old, new = self.symptom.nominal, symptom.nominal
        shift = old - new if isinstance(old, float) and isinstance(new, float) else 0.0
        return replace(self, symptom=symptom, residual=self.residual + shift)


def learn_checks(terms: Terms, roles: Roles, *, first_only: bool = False) -> list[Check]:
    """A check for each tag that is not given from outside, and further ones where they see more.

    A tag's law reads only conditions and the tags before it. Were it free to read any, two tags that agree
    would each be judged by the other, and a fault that moved both would go unseen.
    """
    given, checks = roles.having(*GIVEN), []
    earlier: list[str] = []
    for name in _in_order(terms, roles):
        if roles.of[name] is Role.CONTROLLED:
            checks.append(_against_set_point(name, roles.set_points[name], terms))
        else:
            checks.append(_first_check(name, given, earlier, terms, roles))
        earlier += [name] * _is_witness(name, terms, roles)
    checks += [_duty(name, terms) for name in roles.having(Role.PULSES)]
    if not first_only:
        checks += _cross_checks(checks, [*given, *earlier], terms, roles)
    if not first_only and any(name in terms.swinging for name in given):
        checks += list(_lasting_checks(checks, terms, roles))
    order = list(roles.of)
    return sorted(checks, key=lambda check: order.index(check.tag))


def _in_order(terms: Terms, roles: Roles) -> list[str]:
    """Controlled values, commands and responses. Of each kind, what the others tell best comes last."""
    names = [name for name in terms.swinging if name in roles.of]
    table = np.column_stack([np.ones(len(terms.judged)), *map(terms.mean, names)])[:, 1:]
    table = np.nan_to_num((table - np.nanmean(table, axis=0)) / np.maximum(np.nanstd(table, axis=0), 1e-300))
    correlation = table.T @ table / terms.judged.sum() + 1e-6 * np.eye(len(names))
    left, order = list(range(len(names))), []
    for role in (Role.RESPONSE, Role.COMMAND):
        while own := [place for place, column in enumerate(left) if roles.of[names[column]] is role]:
            told = np.linalg.inv(correlation[np.ix_(left, left)]).diagonal()
            order.insert(0, names[left.pop(max(own, key=lambda place: told[place]))])
    steady = [name for name in roles.having(Role.COMMAND, Role.RESPONSE) if name not in order]
    return [*roles.having(Role.CONTROLLED), *order, *steady]


def _is_witness(name: str, terms: Terms, roles: Roles) -> bool:
    """Any two tags that drift one way agree, so a tag must have turned back before a law may read it."""
    if name not in terms.swinging:
        return False
    return roles.of[name] is Role.CONTROLLED or crossings(terms.mean(name)) >= 2


def _floor(name: str, terms: Terms, roles: Roles) -> float:
    if roles.of[name] is not Role.COMMAND:
        return terms.floor(name)
    top = float(np.nanmax(np.abs(terms.recordings.column(name))))
    return max(terms.floor(name), _COMMAND_FLOOR * (1.0 if top <= 1.05 else 100.0 if top <= 105 else top))


def _first_check(
    name: str, given: Sequence[str], earlier: Sequence[str], terms: Terms, roles: Roles
) -> Check:
    means = terms.mean(name)
    band = (noise_band if terms.is_noise(name) else fixed_band)(means, _floor(name, terms, roles))
    symptom = _symptom(name, terms, band.nominal, band.tolerance, name)
    fixed = Check(name, Basis.FIXED, symptom, means - band.nominal, {name: 1.0}, band.drifts)
    if name not in terms.swinging:
        return fixed
    law = _best_law(name, given, terms)
    if earlier and (wider := _best_law(name, [*given, *earlier], terms)).error < _WORTH_MORE * law.error:
        law = wider
    check = _of_law(name, law, Basis.LAW, terms, roles)
    return check if check and check.symptom.tolerance < _WORTH_A_LAW * band.tolerance else fixed


def _best_law(name: str, inputs: Sequence[str], terms: Terms) -> Law:
    """The plainest law, unless one with memory or curvature is clearly better."""
    target, forms = terms.mean(name), {Form.PLAIN}
    best = fit_law(target, terms.offer(inputs, forms), most_terms=MOST_TERMS)
    for more in ({Form.LAG, Form.CHANGE}, {Form.SQUARE}) if inputs else ():
        if MARGIN * np.nanmax(np.abs(best.held_out)) <= terms.floor(name):
            break
        readable = best.conditions if Form.SQUARE in more else inputs
        law = fit_law(target, terms.offer(readable, forms | more), most_terms=MOST_TERMS)
        if law.error < _WORTH_MORE * best.error:
            best, forms = law, forms | more
    return best


def _of_law(name: str, law: Law, basis: Basis, terms: Terms, roles: Roles) -> Check | None:
    if not law.terms or len(law.text) > 900:
        return None
    gains = {name: 1.0} | dict.fromkeys(law.conditions, 0.0)
    for term in law.terms:
        if terms.form(term.condition, term.text) in (Form.PLAIN, Form.LAG):
            gains[term.condition] -= term.coefficient
    # Averaging does not remove the steps of a coarse input that stands still.
    coarseness = sum(
        abs(gain) * resolution(samples) / 2
        for tag, gain in gains.items()
        if roles.of[tag] not in GIVEN and is_stepped(samples := terms.recordings.column(tag))
    )
    reading = abs(float(np.nanmedian(terms.mean(name))))
    tolerance, drifts = tolerance_of(law.held_out, max(_floor(name, terms, roles), coarseness), reading)
    follows_steps = not roles.stepping_loops(terms).isdisjoint(law.conditions) and (
        roles.of[name] is Role.COMMAND or parse(law.text).reach_s > 0
    )
    if follows_steps:
        tolerance = max(tolerance, _SHARE_OF_SWING_IN_STEPS * float(np.ptp(finite(terms.mean(name)))))
    description = f"{name} (judged by {listed(law.conditions)})"
    symptom = _symptom(name, terms, parse(law.text), tolerance, description)
    if basis is Basis.CROSS_CHECK:
        symptom = replace(symptom, name=f"{name}_check")
    return Check(name, basis, symptom, law.residual, gains, drifts, follows_steps)


def _against_set_point(name: str, point: str, terms: Terms) -> Check:
    """The set point itself, or the lag of it that the loop follows best."""
    means = terms.mean(name)
    offered = terms.offer([point], (Form.PLAIN, Form.LAG))[point]
    errors = {text: np.abs(finite(means - values)).max(initial=0) for text, values in offered.items()}
    text = min(errors, key=errors.__getitem__)
    if errors[text] > _WORTH_MORE * errors[quote(point)]:
        text = quote(point)
    residual, reading = means - offered[text], abs(float(np.nanmedian(means)))
    tolerance, drifts = tolerance_of(residual, terms.floor(name), reading)
    symptom = _symptom(name, terms, parse(text), tolerance, f"{name} (judged by its set point)")
    return Check(name, Basis.SET_POINT, symptom, residual, {name: 1.0, point: -1.0}, drifts)


def _duty(name: str, terms: Terms) -> Check:
    # Pulses are few, so they need longer to average out.
    window_s = 2 * terms.recordings.window_s
    symptom = Symptom(
        name, parse(quote(name)), "duty", window_s=window_s, description=f"The pulses of {name}"
    )
    series = terms.recordings.measure([symptom])
    duties = np.where(terms.judged & (series.age >= window_s), series.value[:, 0], np.nan)
    usual = float(np.nanmean(duties)) if len(finite(duties)) else 0.0
    nominal = 0.0 if abs(usual) < LEAST_DUTY else round(usual, 3)
    tolerance = min(tolerance_of(duties - nominal, LEAST_DUTY, 1.0)[0], 0.95)
    symptom = replace(symptom, nominal=nominal, tolerance=rounded(tolerance, tolerance, 2))
    return Check(name, Basis.DUTY, symptom, duties - nominal, {})


def _cross_checks(
    checks: Sequence[Check], inputs: Sequence[str], terms: Terms, roles: Roles
) -> Iterator[Check]:
    """A second law for each sensor, from other tags than its first. Two broken laws can single it out."""
    known = list(checks)
    for name in roles.having(Role.RESPONSE, Role.LOAD, Role.CONTROLLED):
        if name not in terms.swinging:
            continue
        used = {name}.union(*(check.others for check in checks if check.tag == name))
        law = _best_law(name, [other for other in inputs if other not in used], terms)
        check = _of_law(name, law, Basis.CROSS_CHECK, terms, roles)
        widest = _WORTH_A_CROSS_CHECK * fixed_band(terms.mean(name), terms.floor(name)).tolerance
        if check is None or check.symptom.tolerance > widest:
            continue
        alike = [other.offset(name) for other in known if other.gains.keys() == check.gains.keys()]
        if all(check.offset(name) < 0.9 * offset for offset in alike):
            known.append(check)
            yield check


def _lasting_checks(checks: Sequence[Check], terms: Terms, roles: Roles) -> Iterator[Check]:
    """A loop strays far after each step, but not for long. An error that lasts needs much less room."""
    loops = [check for check in checks if check.basis is Basis.SET_POINT]
    of_loops = [lasting for check in loops if (lasting := _lasting(check, terms, roles))]
    yield from of_loops
    recovery_s = max((each.symptom.source.reach_s for each in of_loops), default=math.inf)
    for check in checks:
        shortest_s = recovery_s - terms.recordings.window_s if check.follows_steps else 0.0
        if check not in loops and (lasting := _lasting(check, terms, roles, shortest_s)):
            yield lasting


def _lasting(check: Check, terms: Terms, roles: Roles, shortest_s: float = 0.0) -> Check | None:
    healthy, symptom = terms.recordings, check.symptom
    if check.basis is Basis.SET_POINT:
        nominal = quote(roles.set_points[check.tag])
        residual, what = terms.mean(check.tag) - terms.values(nominal), "its set point"
    elif check.basis in (Basis.LAW, Basis.FIXED) or check.follows_steps:
        nominal, residual, what = nominal_text(symptom.nominal), check.residual, "what is expected"
    else:
        return None
    sizes, span_s = np.nan_to_num(np.abs(residual)), float(np.median(terms.series.span))
    usual = 4 * float(np.median(np.abs(finite(residual))))
    longest_s = min(MEMORY_SHARE * healthy.unbroken_s, _LONGEST_LASTING_S)
    tolerances = {}
    for count in _LASTING_IN_WINDOWS:
        if (seconds := whole_rows(count * healthy.window_s, healthy.period_s)) <= longest_s:
            # Half the time, since a later step may be larger, or come on the heels of another.
            lasted = minimum_filter1d(sizes, max(round(seconds / 2 / span_s), 1), mode="constant").max()
            tolerances[seconds] = max(MARGIN * float(lasted), usual, _floor(check.tag, terms, roles))
    quick = symptom.tolerance if check.follows_steps else min(symptom.tolerance, MARGIN * check.worst)
    if not tolerances or (best := min(tolerances.values())) > quick / 2:
        return None
    enough = (
        time for time, tolerance in tolerances.items() if tolerance <= 1.5 * best and time >= shortest_s
    )
    seconds = min(enough, default=max(tolerances))
    error = f"mean({quote(check.tag)} - {_bracketed(nominal)}, {number_text(healthy.window_s)})"
    tolerance = rounded(tolerances[seconds], tolerances[seconds], 2)
    lasting = Symptom(
        f"{check.tag}_lasting",
        parse(f"lowest(abs({error}), {number_text(seconds)})"),
        tolerance=tolerance,
        max=rounded(_GROSS * tolerance, tolerance, 2),
        calibrate=(),
        window_s=whole_rows(healthy.window_s / 4, healthy.period_s),
        description=f"The lasting distance of {check.tag} from {what}",
    )
    lasted = minimum_filter1d(sizes, max(round(seconds / span_s), 1), mode="constant")
    return Check(check.tag, Basis.LASTING, lasting, np.maximum(lasted, usual / 2), check.gains)


def _symptom(
    name: str, terms: Terms, nominal: float | Expression, tolerance: float, description: str
) -> Symptom:
    tolerance = rounded(tolerance, tolerance, 2)
    if isinstance(nominal, float):
        nominal = round_within(nominal, tolerance / 100)
    window_s = terms.recordings.window_s
    return Symptom(
        name, parse(quote(name)), "level", nominal, tolerance, window_s=window_s, description=description
    )


def nominal_text(nominal: float | Expression) -> str:
    return nominal.text if isinstance(nominal, Expression) else number_text(nominal)


def _bracketed(text: str) -> str:
    return text if parse(text).size == 1 else f"({text})"
