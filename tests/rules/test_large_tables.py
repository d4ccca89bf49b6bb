import itertools
import random
import tracemalloc

from hypothesis import given
from hypothesis import strategies as st

from plcdiag.rules.lint import ambiguity_when_lost, lint
from support.rules import load

CELLS = {"ok": "o", "low": "l", "high": "h", "low|ok": "lo", "low|high": "lh", "*": "loh"}
SOURCES = {"s0": "a", "s1": "b", "s2": "a - c", "s3": "c"}


def rules_of(sources, rows):
    symptoms = "symptom,source,nominal,tolerance\n" + "\n".join(f"{n},{s},0,1" for n, s in sources.items())
    faults = "\n".join(",".join(row) for row in [("fault", *sources), *rows])
    tags = sorted({name for source in sources.values() for name in source.split(" - ")})
    rules, problems = load(tags, symptoms=symptoms, faults=faults)
    assert not problems
    return rules


@given(st.lists(st.tuples(st.sampled_from("FGHI"), *[st.sampled_from([*CELLS])] * 4), min_size=1, max_size=9))
def test_findings_agree_with_comparing_every_pair_of_rows(rows):
    rules = rules_of(SOURCES, rows)
    overlaps, merged = [], {tag: set() for tag in "abc"}
    for (_, first), (row, second) in itertools.combinations(enumerate(rows, 2), 2):
        shared = [set(CELLS[a]) & set(CELLS[b]) for a, b in zip(first[1:], second[1:], strict=True)]
        if all(shared) and shared != [{"o"}] * 4 and (first[0] != second[0] or first == second):
            overlaps.append(row)
        separating = [source for source, both in zip(SOURCES.values(), shared, strict=True) if not both]
        for tag in merged:
            if separating and first[0] != second[0] and all(tag in source for source in separating):
                merged[tag].add(frozenset((first[0], second[0])))
    assert [one.row for one in lint(rules) if "(row" in one.message or "repeats" in one.message] == sorted(
        overlaps
    )
    for loss in ambiguity_when_lost(rules):
        pairs = {frozenset(pair) for group in loss.ambiguous for pair in itertools.combinations(group, 2)}
        assert pairs == merged[loss.tag]


def test_ten_thousand_rows_are_checked_in_little_memory_and_told_briefly():
    patterns = random.Random(1).sample(list(itertools.product(("ok", "low", "high"), repeat=9))[1:], 10_000)
    rules = rules_of({f"s{n}": f"t{n}" for n in range(9)}, [(f"F{n}", *p) for n, p in enumerate(patterns)])
    tracemalloc.start()
    try:
        findings, losses = lint(rules), ambiguity_when_lost(rules)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert findings == [] and peak < 20e6
    assert len(losses) == 9
    assert all(loss.more and str(loss).endswith("; and more") and len(str(loss)) < 1000 for loss in losses)
