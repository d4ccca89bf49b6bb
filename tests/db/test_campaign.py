"""A short fault campaign against the real service. benchmarks/fault_campaign.py runs the long one."""

import pytest

from support.campaign import run_campaign

pytestmark = pytest.mark.timeout(600)


def test_a_single_node_loses_nothing_to_a_kill_on_a_full_disk(tmp_path):
    outcome = run_campaign(tmp_path, ["kill_on_full_disk"])
    assert (outcome.lost, outcome.doubled, outcome.out_of_order) == ([], [], 0)


def test_a_pair_loses_nothing_and_never_has_two_writers(tmp_path, postgres):
    outcome = run_campaign(tmp_path, ["freeze_leader", "kill_without_database"], postgres=postgres)
    assert (outcome.lost, outcome.doubled, outcome.out_of_order) == ([], [], 0)
    assert outcome.handovers_s
    assert outcome.two_writers == 0
