import numpy as np

from plcdiag.core.scans import Scans
from plcdiag.rules.diagnosis.listing import RETOLD_IN_A_ROW
from support.rules import diagnoser


def plant(units):
    return diagnoser(
        [f"u{n}_{tag}" for n in range(units) for tag in "ab"],
        units="unit,prefix,confirm_s\n" + "".join(f"u{n},u{n}_,3\n" for n in range(units)),
        symptoms="symptom,nominal,tolerance,window_s\na,0,1,2\nb,0,1,2",
        faults="fault,a,b\nF1,high,ok\nF2,ok,high",
    )


def rows(units, seconds):
    """Faults come and go, and so does the data."""
    random = np.random.default_rng(0)
    values = np.repeat(random.choice([0, 5, np.nan], (seconds // 15, 2 * units), p=[0.5, 0.4, 0.1]), 15, 0)
    return Scans.of(np.arange(seconds), values + random.normal(0, 0.1, values.shape))


def test_in_a_small_plant_the_list_is_what_each_unit_says_now():
    engine, scans = plant(5), rows(5, 150)
    for row in range(len(scans)):
        engine.process(scans[row : row + 1])
        assert engine.listed() == engine.current(evidence=False)


def test_with_many_faults_only_the_figures_in_sentences_wait_for_their_turn():
    units = 3 * RETOLD_IN_A_ROW
    engine, scans, lately = plant(units), rows(units, 45), []
    for row in range(len(scans)):
        engine.process(scans[row : row + 1])
        lately = [*lately[-2:], engine.current(evidence=False)]
        for number, listed in enumerate(engine.listed()):
            now = lately[-1][number]
            facts = ("state", "since", "faults", "candidates", "lost", "priority", "onset")
            assert all(getattr(listed, fact) == getattr(now, fact) for fact in facts)
            assert listed in [each[number] for each in lately]
