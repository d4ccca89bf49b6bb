import itertools

import numpy as np
import pytest

from plcdiag.core.problems import InputError
from plcdiag.core.scans import Scans
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.replay.binding import Scope
from plcdiag.service.replay.run import replay
from plcdiag.service.replay.summary import headline
from plcdiag.service.runtime.pipeline import Pipeline
from plcdiag.sim.record import record
from support.needs import ROOT
from support.recordings import NINE, opened, steps, tank

BLOCKED = ((200, 10, 2), (200, 5, 2), (200, 10, 2))
TWO_TANKS = {
    "tags": "tag\na_flow\na_level\nb_flow\nb_level\n",
    "units": "unit,prefix\nA,a_\nB,b_\n",
}


def names(result, unit="main"):
    return [e.name for e in result.episodes if e.verdict.unit == unit and e.name != "transient"]


@pytest.fixture(scope="module")
def geothermal():
    return load_plant(PlantFiles.read(ROOT / "service" / "templates" / "geothermal"))


def only(tags, scans, wanted):
    columns = [tags.column(tag) for tag in wanted]
    return Scans(scans.time, scans.clock, scans.values[:, columns], scans.quality[:, columns])


def test_each_units_episodes_cover_the_recording(tmp_path):
    scans = steps((200, 10, 2, 10, 2), (200, 5, 2, 10, 2), (200, 10, 2, 10, 1))
    result = replay(tank(tmp_path, **TWO_TANKS), ["a_flow", "a_level", "b_flow", "b_level"], [scans])
    assert (names(result, "A"), names(result, "B")) == (["normal", "blocked", "normal"], ["normal", "leak"])
    for unit in "AB":
        own = [episode for episode in result.to_json()["episodes"] if episode["unit"] == unit]
        assert (own[0]["start"], own[-1]["end"]) == ("2026-02-13T09:00:00Z", "2026-02-13T09:09:59Z")
        assert all(one["end"] == following["start"] for one, following in itertools.pairwise(own))


def test_replay_announces_when_the_live_engine_would(tmp_path):
    plant, scans = tank(tmp_path), steps(*BLOCKED)
    engine = Pipeline(plant)
    live = [verdict for row in range(len(scans)) for verdict in engine.process(scans[row : row + 1])[1]]
    result = replay(plant, ["flow", "level"], [scans[:0], scans[:77], scans[77:]])
    assert [(e.start, e.verdict.state) for e in result.episodes] == [(v.since, v.state) for v in live]


def test_six_tags_are_enough_for_the_geothermal_table(geothermal):
    six = ["u3", "u1", "theta3", "theta1", "theta_ar", "theta_ac"]
    tags, scans = record(1100, period_s=1, script=[(400, lambda plant: plant.inject("RB1-FC"))])
    result = replay(geothermal, six, [only(tags, scans, six)])
    assert (names(result), result.events) == (["normal", "RB1-FC"], [])
    [note] = result.notes
    assert "h1" in result.to_json()["set_aside"]["main"]["tags"] and "TTe" in note.message


@pytest.mark.parametrize("more", [[], ["theta_ac"]])
def test_the_redundant_sensors_alone_give_their_events(geothermal, more):
    tags, scans = record(200, script=[(100, lambda plant: plant.jump("TT1", -2))])
    block = only(tags, scans, ["theta1_loop", "theta1", *more])
    result = replay(geothermal, ["theta1_loop", "theta1", *more], [block])
    first = result.to_json()["events"][0]
    assert (first["kind"], first["tag"]) == ("sensor_failed", "theta1_loop")
    assert names(result) == ["no_data", "TT1"]
    assert "u1" in result.missing["main"]
    assert not block.quality.any()


def test_a_missing_tag_is_named_with_a_likely_column(tmp_path):
    with pytest.raises(InputError, match=r"no column for level\b.*'levle'.*--map level="):
        replay(tank(tmp_path), ["flow", "levle"], [])


def test_units_without_any_tag_are_left_out_and_half_recorded_ones_have_no_data(tmp_path):
    plant = tank(tmp_path, **TWO_TANKS)
    result = replay(plant, ["a_flow", "a_level"], [steps((100, 10, 2))])
    assert (result.left_out, names(result, "B")) == (["B"], [])
    assert "left out" in result.notes[0].message
    result = replay(plant, ["a_flow", "a_level", "b_flow"], [steps((100, 10, 2, 10))])
    assert (result.missing, names(result, "A"), names(result, "B")) == (
        {"B": ["b_level"]},
        ["normal"],
        ["no_data"],
    )
    assert "No data for" in headline(result)


def test_columns_are_mapped_and_units_chosen_by_hand(tmp_path):
    plant, scope = tank(tmp_path, **TWO_TANKS), Scope(mapping={"b_flow": "FT-7"}, units=["B"])
    result = replay(plant, ["FT-7", "[x]Site/B Level"], [steps(*BLOCKED)], scope=scope)
    assert (names(result, "B"), result.left_out) == (["normal", "blocked", "normal"], [])
    with pytest.raises(InputError, match="no unit 'C'"):
        replay(plant, ["a_flow"], [], scope=Scope(units=["C"]))


def test_a_sentinel_in_the_file_is_no_reading(tmp_path):
    plant = tank(tmp_path, tags="tag,scale,sentinel\nflow,0.1,-9999\nlevel,1,\n")
    assert names(replay(plant, ["flow", "level"], [steps((100, 10, 2), (100, -999.9, 2))])) == [
        "normal",
        "no_data",
    ]


def test_a_gap_is_no_data_unless_the_log_holds_only_changes(tmp_path):
    text = "time [s],flow,level\n" + "".join(f"{n},10,2\n" for n in np.r_[0:100, 400:500])
    for hold, expected in ((None, ["normal", "no_data", "normal"]), (600, ["normal"])):
        blocks = opened(text, hold=hold).blocks()
        assert names(replay(tank(tmp_path), ["flow", "level"], blocks, scope=Scope(gap_s=hold))) == expected


def test_too_short_a_recording_is_not_called_healthy(tmp_path):
    result = replay(tank(tmp_path), ["flow", "level"], [steps((1, 10, 2))])
    assert (result.start, result.end, headline(result)) == (NINE, NINE, "No diagnosis was reached.")
    with pytest.raises(InputError, match="no samples"):
        replay(tank(tmp_path), ["flow", "level"], [])
