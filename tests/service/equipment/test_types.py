"""Each type of the library, on made-up signals: it is quiet when sound, and names the part when not."""

from itertools import combinations

import numpy as np
import pytest

from plcdiag.core.problems import InputError
from plcdiag.core.scans import Scans
from plcdiag.rules.diagnosis.diagnoser import Diagnoser
from plcdiag.rules.lint import lint
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.config.templates import Template, template_files
from plcdiag.service.equipment.adding import add_equipment
from plcdiag.service.equipment.catalogue import equipment_types, find_type

T = np.arange(1800.0)
LATE = T >= 900
ON, OFF = np.ones_like(T), np.zeros_like(T)


def plant_with(kind, tags, **numbers):
    """Each tag is named after its role."""
    files = PlantFiles(
        template_files(Template.BLANK).folder, {"tags.csv": "\n".join(["tag", *tags]).encode()}
    )
    roles = {tag: tag for tag in tags} | {role: str(number) for role, number in numbers.items()}
    addition = add_equipment(load_plant(files), find_type(None, kind), "X", roles)
    return load_plant(files.changed(addition.changes))


def verdicts(kind, signals, period=1.0, **numbers):
    plant = plant_with(kind, list(signals), **numbers)
    values = np.column_stack(list(signals.values())).astype(float)
    return Diagnoser(plant.rules, plant.tags, "v1").process(Scans.of(np.arange(len(values)) * period, values))


def named(*arguments, **options):
    """Every announcement, as "fault: parts"."""
    found = verdicts(*arguments, **options)
    assert "normal" in [one.state for one in found]
    assert all(one.action for one in found if one.state == "fault")
    assert not {"unknown", "no_data"} & {one.state for one in found}
    return list(dict.fromkeys(f"{f.faults[0]}: {' '.join(f.components)}" for v in found for f in v.findings))


def only(signals, roles):
    return {role: signals[role] for role in roles.split()}


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(T))


def travelled(start, step, stuck_from=np.inf):
    """An opening in percent. `step` gives each second's move from the time and the opening."""
    openings = [start]
    for now in range(1, len(T)):
        openings.append(
            openings[-1] if now >= stuck_from else min(max(openings[-1] + step(now, openings[-1]), 0), 100)
        )
    return np.array(openings)


def with_switches(position):
    return {"position": position + noise(0.2), "open": position > 99, "closed": position < 1}


@pytest.mark.parametrize("kind", equipment_types(None, []), ids=lambda kind: kind.name)
def test_every_type_loads_without_a_warning_whichever_two_roles_are_missing_or_alone(kind):
    needed = [role.name for role in kind.roles if role.required and role.kind != "number"]
    spare = [role.name for role in kind.roles if role.kind != "number" and role.name not in needed]
    spare = [name for name in spare if name not in ("raise", "lower")]
    numbers = {role.name: 100 for role in kind.roles if role.kind == "number" and not role.default}
    choices = {frozenset(few) for count in (0, 1, 2) for few in combinations(spare, count)}
    loaded = 0
    for choice in choices | {frozenset(spare) - few for few in choices if len(few) < 2}:
        try:
            plant = plant_with(kind.name, [*needed, *choice], **numbers)
        except InputError as error:
            assert [problem.message for problem in error.problems] == [
                "nothing can be diagnosed with these roles alone"
            ]
            continue
        assert [*plant.warnings, *lint(plant.rules)] == []
        assert all(row.components and row.action for row in plant.rules.units[0].decisive)
        assert not any("$" in row.description + row.action for row in plant.rules.units[0].decisive)
        loaded += 1
    assert loaded > len(spare)


def control_valve(stroke_s=30, stuck_from=np.inf):
    command = np.repeat([50, 100, 0, 40, 0, 100], 300).astype(float)
    most = 100 / stroke_s
    position = travelled(50, lambda now, at: min(max(command[now] - at, -most), most), stuck_from)
    return {"command": command, "flow": position / 10, **with_switches(position)}


@pytest.mark.parametrize("stroke_s", [2, 30, 65])
@pytest.mark.parametrize("roles", ["position", "open closed", "flow", "position open closed flow"])
def test_a_sound_control_valve_is_quiet_whatever_its_speed(stroke_s, roles):
    assert named("control-valve", only(control_valve(stroke_s), f"command {roles}"), rated_flow=10) == []


@pytest.mark.parametrize(
    ("roles", "expected"),
    [
        ("position", ["stuck: X"]),
        ("position open closed flow", ["stuck: X"]),
        ("closed", ["does-not-open: X"]),
        ("open", ["does-not-open: X"]),
    ],
)
def test_a_control_valve_that_stays_shut_is_named(roles, expected):
    signals = only(control_valve(stuck_from=800), f"command {roles}")
    assert named("control-valve", signals, rated_flow=10) == expected


def test_a_stuck_control_valve_stays_named_while_its_command_happens_to_match():
    signals = only(control_valve(stuck_from=700), "command position")
    after = [one.state for one in verdicts("control-valve", signals) if one.since > 1000]
    assert after == []


def test_a_passing_seat_and_a_wrong_switch_are_told_from_a_stuck_valve():
    sound = control_valve()
    leaking = sound | {"flow": sound["flow"] + LATE}
    assert named("control-valve", leaking, rated_flow=10) == ["passing: X flow"]
    assert named("control-valve", sound | {"closed": sound["closed"] | LATE}, rated_flow=10) == [
        "switch-fault: X"
    ]


def motor_valve(stroke_s=60, stuck_from=np.inf, creep=0.0):
    """Pulses both ways, then long runs into each end stop."""
    drive = np.where(T % 600 < 200, (T % 10 < 3) * np.sign(np.sin(T / 25)), np.where(T % 600 < 400, 1, -1))
    position = travelled(50, lambda now, _: drive[now - 1] * 100 / stroke_s + creep * LATE[now], stuck_from)
    return {"raise": drive > 0, "lower": drive < 0, "command": drive, **with_switches(position)}


@pytest.mark.parametrize("stroke_s", [35, 60, 105])
@pytest.mark.parametrize(
    "roles", ["command position", "raise lower open closed", "command position open closed"]
)
def test_a_sound_motor_valve_is_quiet_at_its_end_stops_and_with_a_wrong_stroke_time(stroke_s, roles):
    assert named("motor-valve", only(motor_valve(stroke_s), roles)) == []


def test_a_motor_valve_is_named_when_it_stands_or_moves_against_its_commands():
    assert named("motor-valve", only(motor_valve(stuck_from=830), "command position")) == ["stuck: X"]
    assert (
        named("motor-valve", only(motor_valve(stuck_from=990), "command open closed"))[0]
        == "does-not-shut: X"
    )
    creeping = {"command": OFF, "position": 80 - 0.2 * np.clip(T - 900, 0, 200)}
    assert named("motor-valve", creeping) == ["moves-unasked: X"]


@pytest.mark.parametrize("roles", ["open", "closed", "position", "open closed"])
@pytest.mark.parametrize(
    ("stuck_from", "expected"), [(np.inf, []), (750, ["does-not-open: X"]), (900, ["does-not-shut: X"])]
)
def test_an_on_off_valve_is_named_until_it_makes_the_stroke_that_it_failed(roles, stuck_from, expected):
    command = T % 400 < 200
    position = travelled(100, lambda now, _: 4 if command[now] else -4, stuck_from)
    signals = only({"command": command, **with_switches(position)}, f"command {roles}")
    assert named("on-off-valve", signals) == expected
    if expected:
        assert verdicts("on-off-valve", signals)[-2].state != "fault"


RATINGS = {"rated_current": 10, "rated_flow": 50, "rated_head": 4}
ALL_OF_A_PUMP = "feedback current flow head"


def pump(**late):
    """It stops and starts once. `late` are the values from then on."""
    command = (T < 300) | (T >= 500)
    speed = travelled(100, lambda now, _: 10 if command[now] else -10) / 100
    signals = {"command": command, "feedback": np.roll(command, 2), "tripped": OFF, "flow": 50 * speed}
    signals |= {"current": command * np.where(speed < 1, 50, 8), "head": 4 * speed**2}
    return {role: np.where(LATE, late.get(role, values), values) for role, values in signals.items()}


DEAD = {"feedback": 0, "current": 0, "flow": 0, "head": 0}


@pytest.mark.parametrize(
    ("roles", "late", "expected"),
    [
        (ALL_OF_A_PUMP, {}, []),
        (ALL_OF_A_PUMP, DEAD, ["does-not-run: X"]),
        (ALL_OF_A_PUMP, DEAD | {"command": 0}, []),
        (f"{ALL_OF_A_PUMP} tripped", DEAD | {"tripped": 1}, ["tripped: X"]),
        ("feedback", DEAD, ["does-not-run: X"]),
        ("current", DEAD, ["no-current: X current"]),
        ("flow", DEAD, ["no-flow: X flow"]),
        ("head", DEAD, ["no-head: X head"]),
        (ALL_OF_A_PUMP, {"feedback": 0}, ["feedback-fault: feedback"]),
        (ALL_OF_A_PUMP, {"current": 0}, ["current-sensor: current"]),
        (ALL_OF_A_PUMP, {"flow": 0}, ["no-flow: X-line flow"]),
        ("feedback current flow", {"flow": 0}, ["no-flow: X flow"]),
        ("feedback current flow", {"flow": 0, "current": 2.5}, ["no-delivery: X"]),
        (ALL_OF_A_PUMP, {"flow": 0, "head": 0, "current": 2.5}, ["no-delivery: X"]),
        (ALL_OF_A_PUMP, {"current": 13}, ["overloaded: X"]),
        (ALL_OF_A_PUMP, {"command": 0}, ["runs-unasked: X"]),
        (ALL_OF_A_PUMP, DEAD | {"command": 0, "feedback": 1}, ["feedback-fault: feedback"]),
    ],
)
def test_a_pump_is_blamed_only_when_its_signals_agree(roles, late, expected):
    assert named("pump", only(pump(**late), f"command {roles}"), **RATINGS) == expected


PROCESS = 50 + 10 * np.sin(T / 150)
FIRST, SECOND = PROCESS + noise(0.1, 1), PROCESS + noise(0.1, 2)


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ({"value": FIRST + 30 * LATE}, []),
        ({"value": np.where(LATE, 0, FIRST)}, []),
        ({"value": np.where(LATE, 0, FIRST), "running": ON}, ["frozen: X"]),
        ({"value": np.where(LATE, 47, FIRST)}, ["frozen: X"]),
        ({"value": np.where(LATE, -25, FIRST)}, ["out-of-range: X"]),
        ({"value": FIRST + noise(5) * LATE}, ["noisy: X"]),
        ({"value": FIRST + 20 * LATE, "second": SECOND + 20 * (1 - np.exp(-np.maximum(T - 900, 0) / 8))}, []),
        ({"value": FIRST + 5 * LATE, "second": SECOND}, ["jumped: X"]),
        ({"value": FIRST, "second": SECOND - 5 * LATE}, ["second-jumped: second"]),
        (
            {"value": FIRST + 20 * (T > 1000), "second": np.where(LATE, 47.2, SECOND)},
            ["second-frozen: second"],
        ),
        ({"value": FIRST + np.maximum(T - 900, 0) / 100, "second": SECOND}, ["disagree: X second"]),
    ],
)
def test_a_transmitter_of_a_pair_is_blamed_alone_only_on_evidence(signals, expected):
    assert named("transmitter", signals, high=100, frozen_s=300) == expected


def test_an_exchanger_before_calibration_names_only_what_is_impossible_or_gross():
    sound = {"hot_in": 80 * ON, "cold_in": 20 * ON, "hot_out": 50 * ON, "cold_out": 45 * ON}
    assert named("heat-exchanger", sound) == []
    assert named("heat-exchanger", sound | {"cold_out": 45 + 45 * LATE}) == [
        "cold-side-sensor: cold_out cold_in hot_in"
    ]
    assert named("heat-exchanger", sound | {"hot_out": 50 + 29 * LATE, "cold_out": 45 - 24 * LATE}) == [
        "fouled: X"
    ]


def air_handler(asked, real, outdoor=30.0):
    """By the minute, in °C. The valves and the damper are where `real` says in the second half."""
    commands = {"cooling": 0.0, "heating": 0.0, "damper": 0.2} | asked
    at = {part: np.where(LATE, real.get(part, value), value) for part, value in commands.items()}
    mixed = 22 + at["damper"] * (outdoor - 22)
    supply = mixed + 1 + 20 * at["heating"] - 15 * at["cooling"]
    signals = {"supply": supply, "mixed": mixed, "outdoor": outdoor * ON, "return": 22 * ON}
    temperatures = {role: values + noise(0.2, seed) for seed, (role, values) in enumerate(signals.items())}
    return temperatures | {part: 100 * value * ON for part, value in commands.items()} | {"running": ON}


@pytest.mark.parametrize(
    ("asked", "real", "expected"),
    [
        ({"cooling": 0.6}, {}, []),
        ({"cooling": 1.0}, {"heating": 1.0}, ["heating-passes: X-heating-valve"]),
        ({"heating": 0.1}, {"cooling": 1.0}, ["cooling-passes: X-cooling-valve"]),
        ({"cooling": 1.0}, {"cooling": 0.0}, ["cooling-shut: X-cooling-valve"]),
        ({"heating": 1.0}, {"heating": 0.0}, ["heating-shut: X-heating-valve"]),
        ({"damper": 1.0}, {"damper": 0.1}, ["damper-shut: X-damper"]),
        ({}, {"damper": 1.0}, ["damper-open: X-damper"]),
    ],
)
@pytest.mark.parametrize("fahrenheit", [False, True])
def test_an_air_handler_names_the_valve_or_damper_in_any_units(asked, real, expected, fahrenheit):
    signals, numbers = air_handler(asked, real), {"full": 100, "kelvin": 1}
    if fahrenheit:
        signals |= {role: 32 + 1.8 * signals[role] for role in ("supply", "mixed", "outdoor", "return")}
        signals |= {role: signals[role] / 100 for role in ("cooling", "heating", "damper")}
        numbers = {"full": 1, "kelvin": 1.8}
    assert named("air-handler", signals, period=60, **numbers) == expected


def test_an_air_handler_does_not_blame_its_damper_in_mild_weather_or_for_a_wrong_sensor():
    numbers = {"period": 60, "full": 100, "kelvin": 1}
    assert named("air-handler", air_handler({}, {"damper": 1.0}, outdoor=23), **numbers) == []
    signals = air_handler({}, {})
    signals["mixed"] += 12 * LATE
    assert named("air-handler", signals, **numbers) == ["air-sensor: mixed outdoor return"]


def test_an_air_handler_without_a_mixed_air_sensor_still_names_its_valves():
    signals = air_handler({"cooling": 0.2}, {"heating": 1.0})
    del signals["mixed"]
    assert named("air-handler", signals, period=60, full=100, kelvin=1) == ["heating-passes: X-heating-valve"]


def test_a_bound_tag_that_goes_bad_never_looks_healthy():
    signals = only(pump(), "command feedback current") | {"current": np.where(LATE, np.nan, 8)}
    assert verdicts("pump", signals, **RATINGS)[-1].state == "no_data"
