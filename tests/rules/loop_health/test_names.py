import pytest

from plcdiag.rules.loop_health.names import LoopColumns, find_loops, loop_type


@pytest.mark.parametrize(
    ("name", "spelling", "words"),
    [
        ("FIC101", "FIC101.{}", "PV OP SP MODE"),
        ("2111FIC10201", "2111FIC10201.{}", "PV MV SV MODE"),
        ("fic_101", "fic_101_{}", "pv cv sp auto"),
        ("FIC101", "FIC101{}", "PV OUT SP MAN"),
        ("FIC101/PID1", "FIC101/PID1/{}", "PV.CV OUT.CV SP.CV MODE.ACTUAL"),
        ("[default]Area/TIC 7", "[default]Area/TIC 7/{}", "ProcessValue Output Set_Point Mode"),
        ("TIC7", "{}_TIC7", "PV OP SP MODE"),
        ("Oven", "Oven{}", "PV Output Setpoint Auto"),
        ("PIC3", "PIC3:{}", "MV OUT WSP AM"),
        ("PIC3", "PIC3.{}", "CV MV SP MODE"),
        ("", "{}", "pv op sp mode"),
    ],
)
def test_usual_spellings(name, spelling, words):
    columns = [spelling.format(word) for word in words.split()]
    assert find_loops(["TT9", "crop", *reversed(columns)]) == [LoopColumns(name, *columns)]


def test_types():
    names = ("2111LIC23001", "Area1/FIC-7", "PDIC10", "tic_3", "tank level", "CHEM1", "PLC1.flow", "BLOCK2")
    assert [loop_type(name) for name in names] == [
        "level",
        "flow",
        "pressure",
        "temperature",
        "level",
        "",
        "flow",
        "",
    ]
