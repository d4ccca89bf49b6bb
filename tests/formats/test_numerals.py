import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.numerals import AmbiguousNumber, decimal_marks, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[
            ("62.7", 62.7),
            ("62,7", 62.7),
            ("0,125", 0.125),
            ("1.234", 1.234),
            (",5", 0.5),
            ("1,5E-3", 0.0015),
        ],
        *[("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\xa0234,5", 1234.5), ("1'234.5", 1234.5)],
        *[("1,234,567", 1234567), ("1234,567", 1234.567), ("−2", -2), ("2-", -2), ("６２．７", 62.7)],
    ],
)
def test_usual_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1_000", "1,2,3", "1.2.3", "12 34", "5%", "-2-", "9" * 99]
)
def test_what_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(("text", "decimal"), [("1,234", ""), ("1,234", "."), ("1.234", ",")])
def test_a_mark_that_may_part_thousands_is_never_guessed(text, decimal):
    with pytest.raises(AmbiguousNumber, match=r"1\.234 or 1234") as doubt:
        parse_number(text, decimal)
    assert parse_number(doubt.value.remedy.split()[1], decimal) == 1.234


def test_only_unambiguous_cells_show_the_mark():
    assert decimal_marks(["1,234", "1.234", "13.02.2026", "a,b"]) == set()
    assert decimal_marks(["1,234", "0,5", "1.234,5"]) == {","}


@given(st.floats(-1e12, 1e12), st.integers(0, 6), st.sampled_from(["", ",", " ", "'"]), st.booleans())
def test_any_locale_gives_the_number_back(value, places, thousands, comma):
    text = f"{value:,.{places}f}".replace(",", thousands)
    text = text.translate(str.maketrans(",.", ".,")) if comma else text
    assert parse_number(text, "," if comma else ".", trust=True) == float(f"{value:.{places}f}")
