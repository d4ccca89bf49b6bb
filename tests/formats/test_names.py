import pytest

from plcdiag.core.problems import InputError
from plcdiag.formats.recordings.names import match_columns, split_unit

TAGS = ["theta1", "theta1_loop", "theta_ac", "flow", "pump1_flow"]


@pytest.mark.parametrize(
    ("column", "tag"),
    [
        ("THETA1", "theta1"),
        ("Theta 1", "theta1"),
        ("Theta AC", "theta_ac"),
        ("theta1 [°C]", "theta1"),
        ("[default]Plant/theta1", "theta1"),
        ("\\\\historian\\theta1_loop.PV", "theta1_loop"),
        ("ns=2;s=Channel.Device.theta1", "theta1"),
        ('"DB1"."theta1"', "theta1"),
        ("Site/Pump1/Flow", "pump1_flow"),
    ],
)
def test_a_column_finds_its_tag(column, tag):
    assert match_columns("f", [column], TAGS) == {tag: column}


@pytest.mark.parametrize(
    "column", ["theta11", "old_theta1", "theta1.SP", "theta1/alarm", "airflow", "flow[3]"]
)
def test_another_signal_is_not_taken_for_a_tag(column):
    assert match_columns("f", [column], TAGS) == {}


def test_closer_matches_go_first():
    assert match_columns("f", ["A/theta1", "theta1"], TAGS) == {"theta1": "theta1"}
    assert match_columns("f", ["T1 11", "T11 1"], ["t11_1", "t1_11"]) == {"t1_11": "T1 11", "t11_1": "T11 1"}


def test_two_candidates_need_a_choice():
    columns = ["A/theta1", "B/theta1"]
    with pytest.raises(InputError, match='--map "theta1=A/theta1"'):
        match_columns("f", columns, TAGS)
    assert match_columns("f", columns, TAGS, {"theta1": "b/theta1"}) == {"theta1": "B/theta1"}
    assert match_columns("f", columns, TAGS, needed=["flow"]) == {}


@pytest.mark.parametrize(("pair", "hint"), [({"theta2": "TT1"}, "'theta1'"), ({"theta1": "TT11"}, "'TT1'")])
def test_a_slip_in_a_mapping_gets_a_hint(pair, hint):
    with pytest.raises(InputError, match=hint):
        match_columns("f", ["TT1"], TAGS, pair)


def test_an_index_is_no_unit():
    assert [split_unit(name) for name in ("T[1]", "T (2)", "T [K]")] == [
        ("T[1]", ""),
        ("T (2)", ""),
        ("T", "K"),
    ]
