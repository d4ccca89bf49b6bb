import pytest

from plcdiag.core.problems import errors_in
from plcdiag.rules.lint import ambiguity_when_lost, lint
from support.rules import load, template_tables

HEADER = "symptom,source,kind,nominal,tolerance,min,max,window_s\n"
SYMPTOMS = HEADER + "a,a,level,10,1,,15,10\nb,b,duty,0,0.1,,,10"


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("x,aa + 1,level,1,1,,,", "source", "'aa' is not a tag"),
        ("x,a +,level,1,1,,,", "source", "ends too soon"),
        ("x,3,level,1,1,,,", "source", "reads no tag"),
        ("x,a,levl,1,1,,,", "kind", "not known"),
        ("x,a,level,,1,,,", "nominal", "empty"),
        ("x,a,level,1.2.3,1,,,", "nominal", "not a number"),
        ("x,a,level,load * 2,1,,,", "nominal", "'load' is not a tag"),
        ("x,a,level,1,0,,,", "tolerance", "too small"),
        ("x,a,level,1,1,0.5,,", "min", "not below"),
        ("x,a,level,1,1,,1.5,", "max", "not above"),
        ("x,a,duty,0,4,,,", "tolerance", "between -1 and 1"),
        ("x,a,trend,0,4,,9,", "max", "has no max"),
        ("x,a,level,1,1,,,0", "window_s", "too small"),
        ("x,a,level,1,1,,,1e30", "window_s", "more than a year"),
        ("Priority,a,level,1,1,,,", "symptom", "column of the fault table"),
        ("A,a,level,1,1,,,", "symptom", "already in row 2"),
    ],
)
def test_a_wrong_symptom_is_placed(row, column, words):
    _, [problem] = load("ab", symptoms=f"{SYMPTOMS}\n{row}")
    assert (problem.file, problem.row, problem.column) == ("symptoms.csv", 4, column)
    assert words in problem.message
    assert problem.remedy


@pytest.mark.parametrize(
    ("faults", "row", "column"),
    [
        ("fault,a,b\nF,hgh,ok", 2, "a"),
        ("fault,a,b\nF,ok,high", 2, "b"),
        ("fault,a,b\nF,high,", 2, "b"),
        ("fault,a,b\n,high,ok", 2, "fault"),
        ("fault,a,b,c\nF,high,ok,ok", 1, "c"),
        ("fault,a,b,priority\nF,high,ok,soon", 2, "priority"),
    ],
)
def test_a_wrong_fault_row_is_placed(faults, row, column):
    [problem] = errors_in(load("ab", symptoms=SYMPTOMS, faults=faults)[1])
    assert (problem.file, problem.row, problem.column) == ("faults.csv", row, column)
    assert problem.remedy


@pytest.mark.parametrize(
    ("units", "column"),
    [
        ("unit,symptoms\nmain,pumps", "symptoms"),
        ("unit,faults\nmain,pumps", "faults"),
        ("unit,running\nmain,speed > 0", "running"),
        ("unit,steady\nmain,maybe", "steady"),
        ("unit,hysteresis\nmain,20", "hysteresis"),
        ("unit,may_differ\nmain,-1", "may_differ"),
        ("unit,confirm_s\nmain,1\nmain,2", "unit"),
    ],
)
def test_a_wrong_unit_is_placed(units, column):
    [problem] = errors_in(load("ab", symptoms=SYMPTOMS, units=units)[1])
    assert (problem.file, problem.column) == ("units.csv", column)


def test_tables_read_whatever_their_case_spacing_and_decimal_mark():
    rules, problems = load(
        ["Flow rate"],
        symptoms="Symptom;Source;Kind;Nominal;Tolerance;Max\nMy Flow;FLOW RATE;Level;1,5;0,5;3",
        faults="FAULT;my flow;Notes\nF;> MAX | High;seen in May",
    )
    [unit] = rules.units
    assert not errors_in(problems)
    assert (unit.name, unit.tags, unit.symptoms[0].nominal) == ("main", ("Flow rate",), 1.5)
    assert unit.faults[0].cells == {"My Flow": "high|>max"}


def test_a_plant_may_have_no_rules():
    for tables in ({}, {"symptoms": HEADER, "faults": "fault,component"}):
        rules, problems = load("ab", **tables)
        assert (rules.units, problems) == ([], [])


def test_faults_without_symptoms_are_not_ignored():
    assert load("ab", faults="fault,a\nF,high")[1][0].file == "faults.csv"


def test_units_share_tables_and_find_their_own_tags_first():
    rules, problems = load(
        ["a", "b", "P1_t", "P2_t", "air", "P2_air"],
        symptoms=SYMPTOMS,
        pump="symptom,source,nominal,tolerance\nrise,t - air,5,1",
        units="unit,symptoms,prefix\nP1,pump.csv,P1_\nP2,pump,P2_",
    )
    main, first, second = rules.units
    assert not problems
    assert (main.name, first.tags, second.tags) == ("main", ("P1_t", "air"), ("P2_t", "P2_air"))
    assert first.symptoms is second.symptoms


def findings(faults):
    rules, problems = load("ab", symptoms=SYMPTOMS, faults=faults)
    assert not problems
    return lint(rules)


@pytest.mark.parametrize(
    ("rows", "file", "row", "words"),
    [
        (
            "F,high,ok\nG,high,ok",
            "faults.csv",
            3,
            "G cannot be told apart from F (row 2): they have the same",
        ),
        ("F,high,ok\nG,high|>max,*", "faults.csv", 3, "some patterns fit both"),
        ("F,high,ok\nF,high,ok", "faults.csv", 3, "repeats row 2"),
        ("F,ok,ok", "faults.csv", 2, "matches a healthy plant"),
        ("F,ok|high,ok|positive", "faults.csv", 2, "matches a healthy plant"),
        ("F,<min,ok", "faults.csv", 2, "can never match"),
        ("F,high,*", "symptoms.csv", 3, "b is unused"),
    ],
)
def test_lint(rows, file, row, words):
    [finding] = findings("fault,a,b\n" + rows)
    assert (finding.file, finding.row, finding.severity) == (file, row, "warning")
    assert words in finding.message


def test_a_symptom_without_a_column_is_unused():
    assert "b is unused" in findings("fault,a\nF,high")[0].message


def test_a_lost_tag_can_merge_faults_or_hide_one():
    rules, _ = load("ab", symptoms=SYMPTOMS, faults="fault,a,b\nF,high,ok\nG,high,positive\nH,ok,negative")
    without_a, without_b = ambiguity_when_lost(rules)
    assert (without_a.ambiguous, without_a.hidden) == ((), ("F",))
    assert (without_b.ambiguous, without_b.hidden) == ((("F", "G"),), ("H",))


def test_the_template_is_clean_and_leans_on_the_commands():
    rules, problems = load(["theta_ac", "theta_ar", "theta1", "theta3", "u1", "u3"], **template_tables())
    assert problems + lint(rules) == []
    losses = {loss.tag: loss.ambiguous for loss in ambiguity_when_lost(rules)}
    assert losses["u1"] == (("TT1-P", "RB1-FC"), ("TT1-NS", "RB1-FON"))
