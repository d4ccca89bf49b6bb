import pytest
from pytest import approx

from plcdiag.core.problems import InputError
from plcdiag.dependability import fuzzy
from support.dependability import example, solved

TWO_RELAYS = """top = "trip"
parts.A = { demand_failure = 0.01 }
parts.B = { demand_failure = 0.02 }
parts.breaker = { demand_failure = 0.001 }
blocks.relays = { need = 1, of = ["A", "B"] }
blocks.trip = { need = "all", of = ["relays", "breaker"] }
[event_tree]
severity = { A = 9, B = 3, breaker = 5 }
severity_spread = 0
"""


def test_branches_and_severities_follow_from_the_cut_sets():
    tree = solved(TWO_RELAYS).event_tree
    assert [(branch.failed, branch.outcome, branch.severity) for branch in tree.branches] == [
        ([], "success", {"very_low": 1}),
        (["breaker"], "failure", {"moderate": 0.5, "high": 0.5}),
        (["A"], "tolerated", {"moderate": 0.5, "high": 0.5}),
        (["A", "breaker"], "critical", {"high": 0.4, "very_high": 0.6}),
        (["A", "B"], "failure", {"high": 0.4, "very_high": 0.6}),
    ]
    assert [branch.probability for branch in tree.branches] == approx(
        [0.99 * 0.999, 0.99 * 0.001, 0.01 * 0.98 * 0.999, 0.01 * 0.98 * 0.001, 0.01 * 0.02]
    )


def test_the_reserve_transfer_agrees_with_its_block_model():
    solution = solved(example("reserve-transfer"))
    tree = solution.event_tree
    assert sum(branch.probability for branch in tree.branches) == approx(1)
    assert tree.failure_probability == approx(solution.unavailability)
    assert max(tree.branches, key=lambda branch: branch.centroid).outcome == "success"
    assert min(tree.branches, key=lambda branch: branch.centroid).failed == ["DIA"]
    for term, height in tree.safety.items():
        assert height == max(branch.safety.get(term, 0) for branch in tree.branches)


def test_better_parts_raise_the_centroid():
    text = example("reserve-transfer")
    better = text.replace("e-6", "e-9").replace("e-7", "e-10").replace("0.001", "0.00001")
    better = better.replace("duration_h = 2", "duration_h = 0").replace("duration_h = 0.5", "duration_h = 0")
    assert solved(better).event_tree.centroid > solved(text).event_tree.centroid + 1


@pytest.mark.parametrize(("grade", "centroid"), [("low", 2.5), ("moderate", 5), ("high", 7.5)])
def test_the_rule_base_decides_the_grade(grade, centroid):
    rules = "".join(f"{term} = {[grade] * 5}\n" for term in fuzzy.TERMS)
    tree = solved(f"{TWO_RELAYS}[event_tree.rules]\n{rules}").event_tree
    assert (tree.centroid, tree.grade) == (approx(centroid), grade)


def test_a_fuzzy_number_meets_the_terms_where_their_sides_cross():
    assert fuzzy.possibilities(3.5, 6, 8.5).tolist() == approx([0, 0.3, 0.8, 0.7, 0.2])
    assert fuzzy.centroid(fuzzy.possibilities(10, 10, 10)) == approx(10 - 2.5 / 3, abs=1e-4)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('order = ["A", "B"]', "misses or repeats"),
        ('order = ["A", "B", "braker"]', "Did you mean 'breaker'"),
        ('only_if = { A = ["B"] }', "does not come before"),
        ('only_if = { B = ["A"] }', "never calls on B"),
        ('rules.low = ["high"]', "at least 5 items"),
    ],
)
def test_a_wrong_tree_is_refused(more, cause):
    with pytest.raises(InputError, match=f"line 10, .*{cause}"):
        solved(TWO_RELAYS + more)
