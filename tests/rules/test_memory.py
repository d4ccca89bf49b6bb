"""Windows, and the functions of an expression that remember."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tags
from plcdiag.rules.symptoms.expression import ExpressionError, parse, summands
from plcdiag.rules.symptoms.sampler import Sampler
from plcdiag.rules.symptoms.ticks import RowClock
from support.rules import announced, diagnoser, story

T = np.arange(400.0)


def values_of(texts, x, time=T, cuts=()):
    sampler, clock = Sampler(Tags.named(["x"])), RowClock(gap_s=1e6)
    for text in texts:
        sampler.add(parse(text), "")
    sampler.seal()
    scans = Scans.of(time, np.broadcast_to(x, time.shape)[:, None])
    blocks = (scans[start:end] for start, end in pairwise(sorted({0, *cuts, len(time)})))
    return np.concatenate([sampler.sample(*clock.advance(block))[0] for block in blocks])


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("lag(x, 50)", 1.0 * (T >= 350), 1 - np.exp(-1)),
        ("lag(x, 5000)", 7, 7),
        ("delay(x, 30)", T, 369),
        ("delay(x, 300)", T, 99),
        ("delay(x, 1000)", T + 5, 5),
        ("change(x, 2 * 60)", 3 * T, 360),
        ("total(x, 100)", 1.0 * (T % 10 == 0), 10),
        ("total(x, 300)", 2, 600),
        ("mean(x, 10)", T, 394.5),
        ("highest(x, 10) - lowest(x; 10)", T, 9),
        ("total(change(x, 1), 50) - change(delay(x, 1), 50)", np.sin(T), 0),
    ],
)
def test_the_last_value(text, x, expected):
    assert values_of([text], x)[-1, 0] == pytest.approx(expected, abs=1e-9)


def test_a_bad_sample_has_no_result_and_leaves_no_echo():
    texts = [f"{name}(x, 20)" for name in ("lag", "delay", "mean", "highest", "total", "change")]
    found = values_of(texts, np.where(T == 100, np.nan, 3.0))
    assert np.isnan(found[100]).all()
    assert np.allclose(found[101:], [3, 3, 3, 3, 60, 0])


ROWS = st.lists(
    st.tuples(st.sampled_from([0, 0.01, 0.5, 0.5, 1, 3.3, 50]), st.sampled_from([0, 1, -2.1, 1e9, np.nan])),
    min_size=2,
    max_size=120,
)


@given(ROWS, st.lists(st.integers(0, 120), max_size=40))
def test_results_do_not_depend_on_where_rows_are_cut(rows, cuts):
    steps, x = np.array(rows).T
    texts = [f"{name}(x, {s})" for name in ("lag", "delay", "total", "mean", "lowest") for s in (0.7, 9, 100)]
    texts.append("lag(change(x, 4), 3)")
    time, cuts = np.cumsum(steps), [cut for cut in cuts if cut < len(x)]
    whole = values_of(texts, x, time)
    for edges in (cuts, range(len(x))):
        np.testing.assert_array_equal(values_of(texts, x, time, edges), whole)


@given(st.lists(st.sampled_from([0.5, 1, 3.3, 50]), min_size=2, max_size=80), st.sampled_from([2, 7.3, 60]))
def test_a_total_covers_exactly_its_time(steps, seconds):
    time = np.cumsum(steps)
    x = np.random.default_rng(0).normal(size=len(time))
    integral = np.concatenate([[0], np.cumsum(x[:-1] * np.diff(time))])
    expected = integral - np.interp(time - seconds, time, integral)
    assert values_of([f"total(x, {seconds})"], x, time)[:, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("period", [0.1, 0.5, 1, 3])
def test_a_square_wave_as_long_as_the_window_raises_nothing(period):
    time = np.arange(round(600 / period)) * period
    wave = np.where((time + 17.01) % 60 < 30, 10.0, -10.0)
    tables = {"symptoms": "symptom,nominal,tolerance,window_s\nx,0,0.1,60", "units": "unit,confirm_s\nmain,0"}
    verdicts = diagnoser("x", **tables).process(Scans.of(time, wave[:, None]))
    assert story(verdicts) == ["transient", "normal"]


def test_a_small_scatter_on_a_large_value():
    engine = diagnoser("x", symptoms="symptom,kind,nominal,tolerance,window_s\nx,spread,1,0.1,40")
    engine.process(Scans.of(T, np.where(T < 330, 0, 1e9 + (-1) ** T)[:, None]))
    assert engine.current()[0].evidence.symptoms[0].value == pytest.approx(1, abs=1e-6)


def test_a_unit_warms_up_for_as_long_as_its_expressions_remember():
    engine = diagnoser("x", symptoms='symptom,source,nominal,tolerance,window_s\ns,"total(x, 200)",200,5,10')
    verdicts = engine.process(Scans.of(T, np.ones((400, 1))))
    assert (announced(verdicts), verdicts[-1].since) == ([], 209)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max(a;0,5)", "one number or two"),
        ("if(a;1,5)", "one number or two"),
        ("max(a,0,5)", "one number or two"),
        ("min(2 * 0,5, a)", "one number or two"),
        ("lag(a)", "needs a time"),
        ("lag(a, b)", "must be a number"),
        ("delay(a, 0)", "must be a number"),
        ("total(a, 1e9)", "must be a number"),
        ("mean(3, 60)", "reads no tag"),
        ("lag(a, 1,5)", "out of place"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text)


def test_commas_that_can_mean_one_thing_only_are_read():
    assert parse("max(a, 0, 5) + if(a,1,0) + min(a,0.5,2)").numbers == (0, 5, 1, 0, 0.5, 2)


def test_summands():
    assert summands("-3 + 2 * -a - lag(b - 1, 5)^-2") == ["-3", "+ 2 * -a", "- lag(b - 1, 5)^-2"]
    assert summands("a + 1 > 2") == ["(a + 1 > 2)"]
