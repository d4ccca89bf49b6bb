import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.rules.symptoms.expression import MAX_LENGTH, MAX_NESTING, ExpressionError, parse, quote, run

VALUES = {"a": 2.0, "b": -3.0, "θ1": 60.0, "P1.flow": 5.0, "Flow rate": 4.0, "T[3]}": 7.0, "bad": math.nan}


def evaluate(text):
    expression = parse(text)
    return float(
        run(expression.program, [VALUES[each.tag] for each in expression.inputs], expression.numbers)
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 2", -4),
        ("a - b - 1", 4),
        ("12 / a / 3", 2),
        ("-a ^ 2", -4),
        ("a ** 3 ^ 2", 512),
        ("a ^ -1", 0.5),
        ("θ1 − P1.flow – .5e1 × 2", 45),
        ("{Flow rate} * {T[3]}}}", 28),
        ("MAX(a; b; 1) + min(a, b) + abs(b) + sqrt({Flow rate}) + sign(b)", 3),
        ("ln(exp(a)) + log10(100)", 4),
        ("a > 1 and not b > 0 or a = 5", 1),
        ("a <> 2", 0),
        ("if(a > 5, 10, 20)", 20),
        ("assume(a, -1)", 2),
    ],
)
def test_value(text, value):
    assert evaluate(text) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "bad > 0",
        "not bad",
        "bad ^ 0",
        "min(bad, 1)",
        "if(bad, 1, 2)",
        "a or bad",
        "sqrt(b) < 1",
        "min(a / 0, 1)",
    ],
)
def test_what_does_not_exist_never_becomes_a_number(text):
    assert math.isnan(evaluate(text))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a +", "ends too soon"),
        ("(a", "ends too soon"),
        ("a b", "'b' at character 3"),
        ("a $ b", "'$' at character 3"),
        ("a * 1,5", "',' at character 6"),
        ("1 < a < 3", "cannot be chained"),
        ("open(a)", "not a function"),
        ("abs(a, b)", "takes 1 value, not 2"),
        ("assume(a + 1, 2)", "out of place"),
        ("a * 1e999", "too large"),
        ("(" * (MAX_NESTING + 1) + "a" + ")" * (MAX_NESTING + 1), "nested"),
        ("-" * 1000 + "a", "nested"),
        ("a^" * 900 + "a", "nested"),
        ("a+" * MAX_LENGTH + "a", "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal(text, complaint):
    with pytest.raises(ExpressionError) as refusal:
        parse(text)
    assert complaint in refusal.value.message
    assert refusal.value.remedy


def test_a_long_flat_sum_is_not_nesting():
    assert evaluate("+".join("a" * 900)) == 1800


@settings(max_examples=300)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from([*"ab1.(),+-*/^<={} ", "min", "not", "assume"])).map("".join)
)
def test_any_text_is_refused_or_runs(text):
    try:
        expression = parse(text)
    except ExpressionError as refusal:
        assert refusal.message
    else:
        assert np.shape(run(expression.program, [1.0] * len(expression.inputs), expression.numbers)) == ()


@given(st.text(min_size=1, max_size=30) | st.sampled_from(["and", "NOT", "min", "1a", "}", "a}}"]))
def test_any_name_can_be_quoted(name):
    assert [each.tag for each in parse(f"2 * {quote(name)} + 1").inputs] == [name]


def combine(inner):
    pairs = st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join)
    return pairs | inner.map("({})".format) | inner.map("-{}".format) | inner.map("abs({})".format)


@given(st.recursive(st.sampled_from(["a", "b", "3", "0.5"]), combine, max_leaves=10))
def test_precedence_agrees_with_python(text):
    assert evaluate(text) == pytest.approx(eval(text, {"a": 2.0, "b": -3.0}))
