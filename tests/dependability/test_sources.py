"""The figures and formulas of the thesis, the lecture and the paper."""

from math import exp, factorial, sqrt

import pytest
from pytest import approx

from support.dependability import EXAMPLES, example, solved, system_of

RATE, HOURS = 1e-4, 3000
R = exp(-RATE * HOURS)
SWITCH = exp(-2e-6 * HOURS)
PARTS = """
top = "all"
[parts]
a = { failure_rate = 1e-4, repair_rate = 0 }
b = { failure_rate = 1e-4, repair_rate = 0 }
v = { failure_rate = 2e-6, repair_rate = 0 }
"""


def two_of_three(one):
    return 3 * one**2 - 2 * one**3


@pytest.mark.parametrize(
    ("name", "availability"),
    [
        ("theta1-loop", 0.958766),
        ("theta1-loop-redundant", 0.972941),
        ("sensor", 0.909947),
        ("sensor-tolerant", 0.973015),
    ],
)
def test_the_thesis_availabilities(name, availability):
    assert round(solved(example(name)).availability, 6) == availability


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_is_coherent(path):
    solution = solved(example(path.stem))
    assert solution.availability + solution.unavailability == approx(1)
    assert solution.mttf_h >= (solution.mttf_no_repair_h or 0) * (1 - 1e-6)
    curves = solution.curves
    for up, lasting, unrepaired in zip(
        curves.availability, curves.reliability, curves.reliability_no_repair, strict=True
    ):
        assert up + 1e-12 >= lasting
        assert lasting >= unrepaired - 1e-12 or solution.mttf_no_repair_h is None


def test_failure_rates_follow_from_measured_repair_rates():
    text = """top = "three"
    parts.one = { failure_rate = 0.002, repair_rate = 0.05 }
    identical.three = { of = "one", repair_rates = [0.0454, 0.0455, 0.0456] }"""
    chain, odds = system_of(text).elements[0].chain, 0.002 / 0.05
    assert [chain.failures[n, n + 1] / chain.repairs[n + 1, n] for n in range(3)] == approx(
        [3 * odds, odds, odds / 3]
    )
    assert solved(text).unavailability == approx((0.002 / 0.052) ** 3)


def test_simultaneous_transitions_lower_the_availability_slightly():
    text = example("doubled-valve")
    assert round(solved(text.partition("simultaneous = ")[0]).availability, 6) == 0.999926
    odds = 0.0001543 / 0.05 + 0.000057 / 0.0416 + 0.00021 / 0.05
    l01, l12, l02, m10, m21, m20 = 2 * odds * 0.047, odds / 2 * 0.04715, 0.0000145, 0.047, 0.04715, 0.0029
    weights = [
        m10 * m21 + m10 * m20 + l12 * m20,
        l01 * m21 + l02 * m21 + l01 * m20,
        l01 * l12 + l02 * (m10 + l12),
    ]
    assert solved(text).unavailability == approx(weights[2] / sum(weights))
    assert round(solved(text).availability, 6) == 0.999645


@pytest.mark.parametrize(
    ("keys", "reliability"),
    [
        ("", two_of_three(R**2)),
        ('voter = "v"', SWITCH * two_of_three(R**2)),
        ('voter = "v"\nvoters = "tripled"', two_of_three(SWITCH) * two_of_three(R**2)),
        ('by = "unit"\nvoter = "v"', (SWITCH * two_of_three(R)) ** 2),
        (
            'by = "unit"\nvoter = "v"\nvoters = "tripled"',
            two_of_three(R) * two_of_three(SWITCH * R) * two_of_three(SWITCH),
        ),
        ('by = "unit"\ncopies = 5', (10 * R**3 - 15 * R**4 + 6 * R**5) ** 2),
    ],
)
def test_modular_redundancy(keys, reliability):
    assert solved(f'{PARTS}[nmr.all]\nunits = ["a", "b"]\n{keys}', HOURS).reliability == approx(
        reliability, rel=1e-10
    )


def test_a_triplicated_unit_fails_sooner_on_average_than_a_single_one():
    assert solved(f'{PARTS}[nmr.all]\nunits = ["a"]').mttf_h == approx(5 / (6 * RATE), rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "reliability"),
    [
        ('mode = "hot"\nspares = 3', 1 - (1 - R) ** 4),
        ('mode = "cold"\nspares = "unlimited"\ncoverage = 0.9', exp(-0.1 * RATE * HOURS)),
        ('mode = "cold"\nspares = 40\ncoverage = 0.9', exp(-0.1 * RATE * HOURS)),
        ('mode = "cold"\nspares = 2', R * sum((RATE * HOURS) ** n / factorial(n) for n in range(3))),
        ('mode = "hot"\nneed = 2\nactive = 3\nspares = 1', 1 - (1 - R) ** 4 - 4 * R * (1 - R) ** 3),
    ],
)
def test_standby(keys, reliability):
    solution = solved(f'{PARTS}[standby.all]\nof = "a"\nswitch = "v"\n{keys}', HOURS)
    assert solution.reliability == approx(SWITCH * reliability, rel=1e-10)
    assert solution.availability == 0
    assert "Never repaired" in solution.notes[0]


def test_a_tested_part_and_its_best_interval():
    text = """top = "relay"
    [parts.relay]
    failure_rate = 2e-6
    repair_rate = 0.05
    test_duration_h = 2
    demand_failure = 0.001
    test_interval_h = %r"""
    solution = solved(text % 4000)
    assert solution.unavailability == approx(2e-6 * 4000 / 2 + 2 / 4000 + 2e-6 / 0.05 + 0.001)
    best = solution.parts[0].best_test_interval_h
    assert best == approx(sqrt(2 * 2 / 2e-6))
    sooner, at, later = (solved(text % (best * factor)).unavailability for factor in (0.9, 1, 1.1))
    assert sooner > at < later
    assert at == approx(solution.parts[0].best_unavailability)
