import pytest

from plcdiag.core.problems import InputError
from plcdiag.dependability.elements import Rates
from plcdiag.service.dependability.models import ModelFile
from support.dependability import example, model_text, solved

HEAD = 'top = "x"\nparts.a = { failure_rate = 0.001, repair_rate = 0.1 }\n'
GROUP = 'blocks.g = { need = "all", of = ["a"], as_one = true }\n'
CHAIN = 'chains.x = { up = ["ok"], down = ["out"], failures = [%s] }'


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("parts.x = { failure_rate = -0.1, repair_rate = 1 }", "failure_rate.*cannot be negative"),
        ("parts.x = { failure_rate = nan, repair_rate = 1 }", "finite"),
        ("parts.x = { failure_rate = 1e300, repair_rate = 1 }", "out of range"),
        ('parts.x = { failure_rate = "0,1", repair_rate = 1 }', "valid number"),
        ("parts.x = { failure_rate = true, repair_rate = 1 }", "valid number"),
        ("parts.x = { failure_rate = 0.1 }", "no repair rate"),
        ("parts.x = { failure_rate = 0.1, mtbf_h = 10, repair_rate = 1 }", "say the same"),
        ("parts.x = { failure_rate = 0.1, repair_rte = 1 }", "Did you mean 'repair_rate'"),
        ("parts.x = { failure_rate = 0.1, test_interval_h = 100 }", "far below 1"),
        ("parts.x = { from_history = true }", "no history of 'x'"),
        (
            'blocks.y = { need = 1, of = ["x"] }\nblocks.x = { need = 1, of = ["a", "y"] }',
            "cycle: [xy] > [xy] > [xy]",
        ),
        ('blocks.x = { need = 1, of = ["A"] }', "Did you mean 'a'"),
        ('blocks.x = { need = 2, of = ["a"] }', "needs 2 of only 1"),
        ('blocks.x = { need = "any", of = ["a"] }', 'need.*or "all"'),
        ('blocks.x = { need = 1, of = ["a", "a"] }', "add copies"),
        ('blocks.a = { need = 1, of = ["x"] }\nparts.x = { demand_failure = 0.1 }', "same name"),
        (
            GROUP + 'blocks.x = { need = 1, of = ["g", "a"] }',
            "shared",
        ),
        (
            GROUP + 'blocks.x = { need = 1, of = ["a", "g"] }',
            "shared",
        ),
        ('blocks.x = { need = 1, of = ["a"], copies = 1000000000000 }', None),
        ('nmr.x = { units = ["a"], copies = 1000000000000 }', None),
        ('standby.x = { of = "a", spares = 1000000000, mode = "cold" }', "too many states: 1,000,000,002"),
        (
            'standby.x = { of = "s", spares = 1, mode = "cold" }\n'
            "parts.s = { mtbf_h = 9, mean_downtime_h = 1, shared = true }",
            "each unit would have its own",
        ),
        ('standby.x = { of = "a", spares = 1, mode = "hot", components = ["P", "P"] }', "stands twice"),
        ("parts.x = { demand_failure = 0.1, test_duration_h = 2 }", "no test interval"),
        (CHAIN % '{ from = "ok", to = "oot", rate = 1 }', "no state 'oot'"),
        (CHAIN % '{ from = "ok", to = "out", rate = -1 }', "cannot be negative"),
        (
            CHAIN.replace('["ok"]', str(list(map(str, range(500))))) % '{ from = "0", to = "1", rate = 1 }',
            "too many states: 501",
        ),
    ],
    ids=lambda given: str(given)[:60],
)
def test_a_wrong_model_is_refused_with_its_line_and_cause(line, cause):
    with pytest.raises(InputError, match=cause or "over 2,000 parts") as refusal:
        solved(HEAD + line)
    [problem] = refusal.value.problems
    assert problem.remedy
    assert problem.row in (2, 3, 4)
    assert (HEAD + line).splitlines()[problem.row - 1].startswith(".".join(problem.column.split(".")[:2]))


def test_nesting_is_limited():
    def nested(depth):
        parts = {f"b{n}": (1e-4, 0.1) for n in [0]} | {f"p{n}": (1e-4, 0.1) for n in range(depth)}
        return model_text(
            f"b{depth}", parts, {f"b{n + 1}": ("all", [f"b{n}", f"p{n}"]) for n in range(depth)}
        )

    assert solved(nested(100)).availability == pytest.approx((0.1 / 0.1001) ** 101)
    with pytest.raises(InputError, match="nested 1,500 deep"):
        solved(nested(1500))


def test_a_diagram_that_would_explode_is_refused():
    parts = {f"p{n}": (1e-4, 0.1) for n in range(1500)}
    with pytest.raises(InputError, match="too many states to solve exactly"):
        solved(model_text("vote", parts, {"vote": (750, parts)}))


def test_a_section_that_counts_for_nothing_is_pointed_out():
    [warning] = ModelFile("m.toml", (HEAD + "parts.x = { demand_failure = 0.1 }").encode()).warnings
    assert (warning.row, warning.severity, warning.column) == (2, "warning", "parts.a")


def test_a_state_that_nothing_leads_to_is_pointed_out():
    text = 'top = "x"\n' + CHAIN % '{ from = "out", to = "ok", rate = 1 }'
    [warning] = ModelFile("m.toml", text.encode()).warnings
    assert (warning.severity, warning.message) == ("warning", "nothing leads to the state 'out'")


def test_hours_typed_as_rates_are_pointed_out():
    [note] = solved('top = "x"\nparts.x = { failure_rate = 8760, repair_rate = 24 }').notes
    assert "Down more than up: x" in note


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_notepad_saves_it(encoding):
    file = ModelFile("m.toml", example("theta1-loop").replace("\n", "\r\n").encode(encoding))
    assert (file.title, round(file.solve(file.system({})).availability, 6)) == ("θ1 loop", 0.958766)


def test_history_replaces_typed_rates_only_when_asked_and_known():
    text = (
        'top = "x"\nparts.x = { failure_rate = 0.1, repair_rate = 0.9, component = "TT1", from_history = %s }'
    )
    history = {"TT1": Rates(0.2, 0.8, "history")}
    assert solved(text % "true", history=history).availability == pytest.approx(0.8)
    assert solved(text % "false", history=history).availability == pytest.approx(0.9)
    assert solved(text % "true").notes == ["Too little history, so the typed rates hold for x."]


def test_a_part_that_never_fails_has_no_mean_times():
    solution = solved('top = "x"\nparts.x = { failure_rate = 0, repair_rate = 0 }')
    assert (solution.availability, solution.mttf_h, solution.mtbf_h) == (1, None, None)
