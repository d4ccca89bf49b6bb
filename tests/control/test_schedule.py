import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.control.schedule import Schedule, read_schedule
from support.control_rig import tables, template_table


def read(text):
    problems = []
    return read_schedule(tables(t=text)("t"), problems), problems


def test_one_input_is_linear_and_clamped():
    schedule, _ = read("x,value\n10,3\n0,1")
    assert [schedule(x) for x in (-5, 0, 2.5, 10, 99)] == [1, 1, 1.5, 3, 3]


def test_three_inputs_reproduce_a_trilinear_function():
    def exact(x, y, z):
        return 1 + 2 * x - y + 3 * z + x * y * z

    rows = (f"{x},{y},{z},{exact(x, y, z)}" for x, y, z in itertools.product([0, 1, 4], [-1, 2], [0, 5]))
    schedule, _ = read("x,y,z,value\n" + "\n".join(rows))
    assert schedule(2.5, 0.3, 1) == pytest.approx(exact(2.5, 0.3, 1))
    assert schedule(9, -9, 1) == pytest.approx(exact(4, -1, 1))


def test_the_printed_tables_keep_their_points_and_fill_their_holes():
    gain, lead = (read_schedule(template_table(name), []) for name in ("printed_gain", "printed_lead"))
    assert gain.inputs == ("q_co2", "theta4")
    assert [gain(60, 30.5), gain(0, 28.5), gain(70, 31), gain(65, 20)] == [0.001, 0.0001, 0.0035, 0.0009]
    assert gain(60, 29.5) == pytest.approx(0.0008)
    assert gain(45, 28.5) == pytest.approx(0.0001 + 0.0003 * 45 / 55)
    assert lead(gain(60, 30.5)) == 30


@given(
    st.dictionaries(st.tuples(*[st.integers(0, 4)] * 3), st.integers(-99, 99), min_size=1), st.floats(-1, 5)
)
def test_filling_keeps_every_point_and_stays_within_them(points, at):
    schedule = Schedule.through("xyz", points)
    assert all(schedule(*point) == pytest.approx(value) for point, value in points.items())
    assert min(points.values()) - 1e-9 <= schedule(at, at, at) <= max(points.values()) + 1e-9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,value\n1,2\n1,3", "already a value"),
        ("x,value\n1,two", "not a number"),
        ("x,value\n,2", "empty"),
        ("x,value\n1,", "no values"),
        ("x,y\n1,2", "missing"),
        ("a,b,c,d,value\n1,1,1,1,1", "4 inputs"),
        ("a\\b,1,high\n1,2,3", "not a number"),
        ("a\\b\\c,1\n1,2", "two inputs"),
        ("a,b,c,value\n" + "\n".join(f"{n},{n},{n},1" for n in range(100)), "grid of more than"),
    ],
)
def test_a_wrong_schedule_is_refused(text, words):
    schedule, problems = read(text)
    assert schedule is None and words in problems[0].message and problems[0].remedy
