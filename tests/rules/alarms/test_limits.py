import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.scans import Quality, Scans
from plcdiag.core.tags import Tags
from plcdiag.formats.tables.files import parse_table
from plcdiag.rules.alarms.limits import Limit, Limits, lint_limits, load_limits
from plcdiag.rules.alarms.monitor import LimitMonitor
from support.alarm_rig import geothermal

TAGS = Tags.named(["level", "pump"])
BAD = math.nan


def load(text):
    problems = []
    return load_limits(lambda name: parse_table("limits.csv", text.encode()), TAGS, problems), problems


def crossings(limit, values, pump=None, active=()):
    rows = np.column_stack([values, pump or [1] * len(values)])
    found = LimitMonitor(Limits([limit]), TAGS, active).process(Scans.of(range(len(values)), rows))
    return [(one.row, one.active) for one in found]


def test_a_plant_needs_no_limits():
    assert len(load_limits(lambda name: None, TAGS, [])) == 0


def test_reads_a_table_as_a_spreadsheet_saves_it():
    limits, problems = load("Tag;Kind;Limit;Delay s\nlevel;High High;9,5;10\nlevel;LO;1;\n")
    assert problems == []
    assert [(one.key, one.limit, one.delay_s, one.priority) for one in limits] == [
        ("limit:level:high_high", 9.5, 10, "medium"),
        ("limit:level:low", 1, 0, "low"),
    ]


@pytest.mark.parametrize(
    ("rows", "row", "column", "words"),
    [
        ("levl,high,5,,", 2, "tag", "Did you mean 'level'"),
        ("level,above,5,,", 2, "kind", "low_low, low, high, high_high"),
        ("level,high,,,", 2, "limit", "empty"),
        ("level,high,five,,", 2, "limit", "not a number"),
        ("level,high,5,-1,", 2, "deadband", "too small"),
        ("level,high,5,,none|TT1", 2, "explained_by", "none"),
        ("level,high,5,,\nlevel,high,6,,", 3, "kind", "in row 2"),
        ("level,high,5,,\nlevel,low,6,,", 3, "limit", "above the high limit"),
        ("level,high,5,,\nlevel,high_high,4,,", 3, "limit", "above the high_high limit"),
        ("level,high,5,3,\nlevel,low,4,,", 3, "deadband", "cannot clear"),
    ],
)
def test_a_wrong_row_is_placed_and_explained(rows, row, column, words):
    _, (problem,) = load(f"tag,kind,limit,deadband,explained_by\n{rows}\n")
    assert (problem.file, problem.row, problem.column) == ("limits.csv", row, column)
    assert words in str(problem)


def test_a_misspelt_cause_draws_a_warning():
    plant = geothermal(True)
    assert lint_limits(plant.limits, plant.rules, plant.tags) == []
    limits = Limits([Limit("q_co2", "high", 1, explained_by=("tt1", "RB1FOC"), row=4)])
    (problem,) = lint_limits(limits, plant.rules, plant.tags)
    assert (problem.row, problem.severity, problem.remedy) == (4, "warning", "Did you mean 'RB1-FOC'?")


def test_the_deadband_holds_the_alarm():
    assert crossings(Limit("level", "high", 5, 1), [5, 5.1, 4.5, 5.1, 4.1, 4, 4.9]) == [(1, True), (5, False)]
    assert crossings(Limit("level", "low", 5, 1), [5, 4.9, 5.5, 6]) == [(1, True), (3, False)]


def test_delays_ignore_short_excursions():
    limit = Limit("level", "high", 5, delay_s=2, off_delay_s=1)
    assert crossings(limit, [6, 6, 0, 6, 6, 6, 0, 6, 0, 0]) == [(5, True), (9, False)]


def test_a_bad_sample_neither_raises_nor_clears():
    assert crossings(Limit("level", "high", 5), [BAD, 6, BAD, BAD, 0]) == [(1, True), (4, False)]
    assert crossings(Limit("level", "high", 5, off_delay_s=2), [6, 0, BAD, 0, 0, 0]) == [
        (0, True),
        (5, False),
    ]


def test_an_uncertain_value_does_not_clear():
    limit = Limit("level", "high", 5)
    scans = Scans.of([0], [[0, 1]])
    scans.quality[0, 0] = Quality.UNCERTAIN
    assert LimitMonitor(Limits([limit]), TAGS, [limit.key]).process(scans) == []


def test_a_flickering_signal_still_raises():
    assert crossings(Limit("level", "high", 5, delay_s=3), [6, BAD, 6, BAD, 6]) == [(4, True)]


def test_a_restored_alarm_is_not_raised_again():
    limit = Limit("level", "high", 5, 1, delay_s=2)
    assert crossings(limit, [4.5, 6, 6, 6, 3], active=[limit.key]) == [(4, False)]


def test_a_limit_rests_only_while_the_machine_is_known_to_be_stopped():
    limit = Limit("level", "low", 5, delay_s=1, running="pump")
    assert crossings(limit, [0] * 7, pump=[0, 0, 1, 1, 0, BAD, BAD]) == [(3, True), (4, False), (6, True)]


@given(st.lists(st.sampled_from([0, 2.5, 4.5, 6, BAD]), min_size=1, max_size=60), st.integers(1, 9))
def test_the_result_does_not_depend_on_where_rows_are_cut(values, size):
    limits = Limits([Limit("level", "high", 5, 1, 2, 1), Limit("level", "low", 2, 1, 1, 3)])
    scans = Scans.of(range(len(values)), [[value, 1] for value in values])
    whole = LimitMonitor(limits, TAGS).process(scans)
    monitor = LimitMonitor(limits, TAGS)
    pieces = [
        one._replace(row=one.row + first)
        for first in range(0, len(values), size)
        for one in monitor.process(scans[first : first + size])
    ]
    assert pieces == whole
