import numpy as np
import pytest
from scipy.signal import lfilter

from plcdiag.rules.learning.fitting import fit_law
from plcdiag.rules.symptoms.expression import parse, run

ROWS = 3000


def waves(seed, rows=ROWS):
    return lfilter([0.2], [1, -0.98], np.random.default_rng(seed).standard_normal(rows))


def noise(size, rows=ROWS):
    return size * np.random.default_rng(99).standard_normal(rows)


def plain(**tags):
    return {name: {name: values} for name, values in tags.items()}


def test_the_terms_that_matter_are_found_and_the_text_is_the_law():
    tags = {"load": 55 + waves(1), "weather": waves(2) - 12, "other": waves(3), "fixed": np.full(ROWS, 4.0)}
    target = 20 + 0.5 * tags["load"] - 2 * tags["weather"] + noise(0.1)
    law = fit_law(target, plain(**tags), most_terms=4)
    assert {term.condition: term.coefficient for term in law.terms} == pytest.approx(
        {"load": 0.5, "weather": -2}, rel=0.02
    )
    assert law.error == pytest.approx(0.1, rel=0.1)
    expression = parse(law.text)
    value = run(expression.program, [tags[given.tag] for given in expression.inputs], expression.numbers)
    assert target - value == pytest.approx(law.residual)


def test_the_right_lag_is_chosen_and_one_condition_may_give_two_terms():
    load = waves(1)
    terms = {"load": load} | {
        f"lag(load, {s})": lfilter([1 / s], [1, 1 / s - 1], load) for s in (10, 40, 160)
    }
    law = fit_law(3 * terms["lag(load, 40)"] - load + noise(0.05), {"load": terms}, most_terms=4)
    assert {term.text for term in law.terms} == {"load", "lag(load, 40)"}
    assert law.conditions == ("load",)


def test_a_value_that_follows_its_set_point_reads_as_the_set_point():
    point = np.repeat([50.0, 60, 45, 55, 65, 50], 500)
    assert fit_law(point + noise(0.2), plain(sp=point), most_terms=3).text == "sp"
    assert fit_law(-point, plain(sp=point, twin=point), most_terms=3).text == "-50 - (sp - 50)"


def test_unrelated_conditions_give_a_constant():
    law = fit_law(7 + waves(0), plain(**{f"x{seed}": waves(seed) for seed in range(1, 9)}), most_terms=4)
    assert not law.terms
    assert float(law.text) == pytest.approx(7, abs=0.5)


def test_missing_samples_stay_missing_and_a_mostly_missing_term_is_not_used():
    load = waves(1)
    target = 2 * load + noise(0.1)
    rare = np.where(np.arange(ROWS) % 10, np.nan, target)
    target[:100], load[200:300] = np.nan, np.inf
    law = fit_law(target, plain(rare=rare, load=load), most_terms=2)
    assert law.conditions == ("load",)
    assert np.isnan(law.residual).sum() == np.isnan(law.held_out).sum() == 200


def test_a_term_that_is_itself_arithmetic_gets_brackets():
    gap = waves(1)
    assert fit_law(2 * gap, {"a": {"a - {b (c)}": gap}}, most_terms=1).text == "2 * (a - {b (c)})"


def test_too_little_data():
    assert fit_law(np.array([np.nan, 3.0]), plain(x=np.array([1.0, 2])), most_terms=2).text == "3"
    with pytest.raises(ValueError, match="no sample"):
        fit_law(np.full(5, np.nan), {}, most_terms=2)


def test_going_backward_finds_terms_that_say_nothing_singly():
    common, wear = 30 * waves(1), waves(2)
    tags = plain(a=common + wear, b=common - wear, other=waves(3))
    assert not fit_law(wear + noise(0.1), tags, most_terms=3).terms
    assert fit_law(wear + noise(0.1), tags, most_terms=3, backward=True).conditions == ("a", "b")
