"""Random models against checks that share no code with the solver."""

import itertools
import json
import math
from dataclasses import asdict
from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import binom

from plcdiag.dependability import reliability
from plcdiag.dependability.risk import present_risk
from support.dependability import model_text, solved, system_of


class Enumerated:
    """Blocks that share parts and other blocks, as one chain over every set of failed parts."""

    def __init__(self, seed):
        random = Random(seed)
        self.parts = {f"p{n}": (10 ** random.uniform(-4, -1), 10 ** random.uniform(-2, 0)) for n in range(6)}
        self.blocks, loose = {}, list(self.parts)
        for number in range(4):
            members = random.sample([*self.parts, *self.blocks], random.randint(2, 4))
            members = list(dict.fromkeys(members + loose)) if number == 3 else members
            self.blocks[f"b{number}"] = random.randint(1, len(members)), members
            loose = [name for name in loose if name not in members] + [f"b{number}"]
        self.text = model_text("b3", self.parts, self.blocks)
        self.states = [frozenset(c) for size in range(7) for c in itertools.combinations(self.parts, size)]
        self.up = np.array([self.works("b3", state) for state in self.states])

    def works(self, name, failed):
        if name in self.parts:
            return name not in failed
        need, members = self.blocks[name]
        return sum(self.works(member, failed) for member in members) >= need

    def generator(self, repaired=True):
        rates = np.zeros((64, 64))
        for row, state in enumerate(self.states):
            for name, (failure, repair) in self.parts.items():
                rates[row, self.states.index(state ^ {name})] = (
                    repair * repaired if name in state else failure
                )
        return rates - np.diag(rates.sum(axis=1))

    def steady(self, doubled=None):
        down = {n: (f / (f + r)) ** (2 if n == doubled else 1) for n, (f, r) in self.parts.items()}
        return np.array(
            [math.prod(q if n in state else 1 - q for n, q in down.items()) for state in self.states]
        )

    def lasting(self, hours, repaired):
        alive = self.generator(repaired)[np.ix_(self.up, self.up)]
        return expm(alive * hours)[0].sum(), np.linalg.solve(-alive, np.ones(len(alive)))[0]


@pytest.mark.parametrize("seed", range(30))
def test_a_random_model(seed):
    truth = Enumerated(seed)
    solution, steady, generator = solved(truth.text, 200), truth.steady(), truth.generator()
    assert solution.unavailability == approx(steady[~truth.up].sum(), rel=1e-9, abs=0)
    frequency = steady[truth.up] @ generator[np.ix_(truth.up, ~truth.up)].sum(axis=1)
    assert solution.failures_per_year == approx(8760 * frequency, rel=1e-8, abs=0)
    hours = solution.curves.time_h[50]
    assert solution.curves.availability[50] == approx(expm(generator * hours)[0] @ truth.up, rel=1e-9)
    assert solution.reliability_exact
    assert (solution.reliability, solution.mttf_h) == approx(truth.lasting(200, True), rel=1e-4)
    assert (solution.reliability_no_repair, solution.mttf_no_repair_h) == approx(
        truth.lasting(200, False), rel=1e-6
    )

    cuts = [state for state, up in zip(truth.states, truth.up, strict=True) if not up]
    minimal = {cut for cut in cuts if not any(other < cut for other in cuts)}
    assert {frozenset(one.parts) for one in solution.cut_sets} == minimal
    assert solution.cut_set_count == len(solution.cut_sets) == len(minimal)
    chances = [one.probability for one in solution.cut_sets]
    assert chances == sorted(chances, reverse=True)

    for part in solution.parts:
        gain = (steady - truth.steady(part.name))[~truth.up].sum()
        assert part.spare_gain == approx(gain, rel=1e-6, abs=1e-15)
    gains = [part.spare_gain for part in solution.parts]
    assert gains == approx(sorted(gains, reverse=True))

    failed = truth.states[1 + seed % 21]
    risk = present_risk(system_of(truth.text), {n: "down" if n in failed else "up" for n in truth.parts})
    later = expm(truth.generator(repaired=False) * 24)[truth.states.index(failed)]
    assert risk.risk == approx(later @ ~truth.up, rel=1e-6)
    works = truth.works("b3", failed)
    assert (risk.state == "down") != works
    assert set(risk.single_points) == {
        n for n in truth.parts if works and not truth.works("b3", failed | {n})
    }


@pytest.mark.parametrize("seed", range(4))
def test_standby_against_a_simulation_of_its_units(seed):
    random = Random(seed)
    need, spares, crews, hot = random.randint(1, 2), random.randint(1, 2), random.randint(1, 2), seed % 2
    active = need + seed // 2
    solution = solved(f"""top = "s"
        parts.unit = {{ failure_rate = 0.4, repair_rate = 1 }}
        [standby.s]
        of = "unit"
        need = {need}
        active = {active}
        spares = {spares}
        crews = {crews}
        coverage = 0.8
        mode = "{"hot" if hot else "cold"}"
    """)
    working, up, down = active + spares, 0.0, 0.0
    for _ in range(40_000):
        races = [
            (random.expovariate(0.4), "active" if n < active else "spare")
            for n in range(working)
            if hot or n < active
        ]
        races += [(random.expovariate(1), "repair") for _ in range(min(crews, active + spares - working))]
        wait, winner = min(races)
        up, down = (up + wait, down) if working >= need else (up, down + wait)
        if winner == "active" and working > need and random.random() > 0.8:
            down += random.expovariate(1)
        else:
            working += 1 if winner == "repair" else -1
    assert solution.availability == approx(up / (up + down), abs=0.01)


def test_a_very_stiff_model_keeps_its_digits():
    failure, repair = 1e-9, 100.0
    solution = solved(model_text("pair", dict.fromkeys("ab", (failure, repair)), {"pair": (1, "ab")}))
    assert solution.unavailability == approx((failure / (failure + repair)) ** 2, rel=1e-9, abs=0)
    assert solution.mttf_h == approx((3 * failure + repair) / (2 * failure**2), rel=1e-6)


def test_a_large_vote_is_exact_but_for_what_it_calls_approximate():
    parts = {f"p{n}": (1e-3, 0.1) for n in range(60)}
    solution = solved(model_text("vote", parts, {"vote": (56, parts)}))
    assert solution.unavailability == approx(binom.sf(4, 60, 1e-3 / 0.101))
    assert solution.cut_set_count == math.comb(60, 5)
    assert solution.mttf_no_repair_h == approx(sum(1e3 / n for n in range(56, 61)))
    exact = solved("""top = "s"
        parts.p = { failure_rate = 1e-3, repair_rate = 0.1 }
        standby.s = { of = "p", need = 56, spares = 4, mode = "hot" }""")
    assert exact.reliability_exact
    assert not solution.reliability_exact
    assert 0.8 * exact.mttf_h < solution.mttf_h < exact.mttf_h


@pytest.mark.parametrize("seed", range(5))
def test_the_approximation_errs_on_the_safe_side(seed, monkeypatch):
    text = Enumerated(seed).text
    exact = solved(text)
    monkeypatch.setattr(reliability, "MOST_JOINT_STATES", 0)
    assert solved(text).mttf_h <= exact.mttf_h * 1.01


def test_copies_are_independent_but_for_shared_parts():
    solution = solved("""top = "trains"
        parts.pump = { failure_rate = 0.01, repair_rate = 0.09 }
        parts.power = { failure_rate = 0.002, repair_rate = 0.098, shared = true }
        blocks.trains = { need = 1, of = ["train"], copies = 2 }
        blocks.train = { need = "all", of = ["pump", "power"] }""")
    assert solution.availability == approx(0.98 * (1 - 0.1**2))
    assert [one.parts for one in solution.cut_sets] == [["power"], ["trains#1/pump", "trains#2/pump"]]


def test_a_spare_for_a_standby_block_is_one_more_unit():
    text = """top = "s"
        parts.p = { failure_rate = 0.01, repair_rate = 0.1 }
        standby.s = { of = "p", spares = %d, mode = "cold", crews = 1, coverage = 0.99 }"""
    assert solved(text % 1).parts[0].spare_gain == approx(
        solved(text % 2).availability - solved(text % 1).availability
    )


def test_five_hundred_parts_with_shared_supplies():
    parts = {f"{kind}{n}": (1e-4, 0.05) for kind in "abs" for n in range(167)}
    blocks = {f"fed{n}": ("all", [f"a{n}", f"s{n}"]) for n in range(167)}
    blocks |= {f"pair{n}": (1, [f"fed{n}", f"b{n}"]) for n in range(167)}
    blocks["supplies"] = 160, [f"s{n}" for n in range(167)]
    blocks["plant"] = "all", ["supplies", *(f"pair{n}" for n in range(167))]
    down = 1e-4 / 0.0501
    fed, unfed = (1 - down) * (1 - down**2), down * (1 - down)
    expected = sum(math.comb(167, n) * unfed**n * fed ** (167 - n) for n in range(8))
    assert solved(model_text("plant", parts, blocks)).availability == approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_sections_and_extreme_rates_gives_finite_and_ordered_results(seed):
    random = Random(seed)

    def rate():
        return random.choice([0, 1e-15, 1e-7, 1e-3, 1, 1e6])

    lines = [f"parts.{name} = {{ failure_rate = {rate()}, repair_rate = {rate()} }}" for name in "abc"]
    lines += [
        f"parts.d = {{ demand_failure = {random.choice([0, 0.1, 1])} }}",
        f"parts.t = {{ failure_rate = {random.choice([0, 1e-5])}, test_interval_h = 100 }}",
        f'standby.s = {{ of = "a", spares = 2, mode = "cold", coverage = {random.choice([0, 0.9, 1])} }}',
        'nmr.n = { units = ["a", "b"], by = "unit", voter = "c", voters = "tripled" }',
        f"blocks.x = {{ need = {random.randint(1, 3)}, of = {random.sample('abcdtsn', 3)} }}",
    ]
    solution = solved('top = "x"\n' + "\n".join(lines))
    json.dumps(asdict(solution), allow_nan=False)
    assert solution.availability + solution.unavailability == approx(1)
    assert (
        solution.curves.availability[-1] + 1e-9
        >= solution.reliability
        >= solution.reliability_no_repair - 1e-9
    )
