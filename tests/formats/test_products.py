"""Invented files in the shapes of particular products, each with the same two signals."""

import pytest

from plcdiag.formats.recordings.names import match_columns
from support.recordings import NINE, column, notes, opened, refusal, times

A, B = [60.5, 61.5, 62.5], [7.25, 8.25, 9.25]
FILETIME = (int(NINE) + 11_644_473_600) * 10**7


def rows(pattern):
    return "".join(
        pattern.format(n=n, s=f"{2 * n:02}", ms=2000 * n, a=a, b=b, ticks=FILETIME + n * 2 * 10**7) + "\n"
        for n, (a, b) in enumerate(zip(A, B, strict=True))
    )


INFLUX = "#group,false,false,true,true\n#default,_result,,,\n,result,table,_start,_stop,_time,"
RANGE = ",,0,2026-02-13T08:00:00Z,2026-02-13T10:00:00Z,2026-02-13T09:00:{s}Z,"
TWINCAT = f"Name\tRig\nStarttime of export\t{FILETIME}\tFreitag, 13. Februar 2026\t10:00:00.000\n\n"
NIAGARA = "history:Plant/{}\n\nTimestamp,Trend Flags,Status,Value ({})\n"

DATED = {
    "InfluxDB, tables with different columns": f"{INFLUX}_value,_field,_measurement\n"
    + rows(RANGE + "{a},a,plant")
    + f"\n{INFLUX}_field,line,_value\n"
    + rows(RANGE + "b,L1,{b}"),
    "InfluxDB, pivoted": f"{INFLUX}_measurement,a,b\n" + rows(RANGE + "plant,{a},{b}"),
    "InfluxDB 1": "name,tags,time,value\n"
    + rows("plant,sensor=a,17709732{s}000000000,{a}")
    + "name,tags,time,value\n"
    + rows("plant,sensor=b,17709732{s}000000000,{b}"),
    "Home Assistant": "entity_id,state,last_changed\n"
    + rows("sensor.a,{a},2026-02-13T09:00:{s}.000Z")
    + rows("sensor.b,{b},2026-02-13T09:00:{s}.000Z"),
    "Niagara, joined": NIAGARA.format("a", "°C")
    + rows("13-Feb-26 9:00:{s} AM UTC,{{ }},{{ok}},{a}")
    + NIAGARA.format("b", "%")
    + rows('13-Feb-26 9:00:{s} AM UTC,{{start}},"{{alarm,unackedAlarm}}",{b}'),
    "points under titles": "Point Name:,a\nInterval:,2\nDate,Time,Value,Status\n"
    + rows("2/13/2026,09:00:{s},{a},Normal")
    + "\nPoint Name:,b\nInterval:,2\nDate,Time,Value,Status\n"
    + rows("2/13/2026,09:00:{s},{b},Normal"),
    "Grafana": '"Time","a","b"\n' + rows("2026-02-13 09:00:{s},{a} °C,{b}%"),
    "Grafana, series to rows": "Time,Metric,Value\n"
    + rows("2026-02-13 09:00:{s},a,{a} °C\n2026-02-13 09:00:{s},b,{b} m³/h"),
    "Wonderware": "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality\n"
    + rows("2026-02-13 09:00:{s}.0000000,a,{a},{a},0,192,192\n2026-02-13 09:00:{s},b,{b},{b},133,252,192"),
    "Ignition's tables": "tagpath,intvalue,floatvalue,stringvalue,dataintegrity,t_stamp\n"
    + rows("a,NULL,{a},NULL,192,17709732{s}000\nb,{b},,,192,17709732{s}000"),
    "PI": "tag,time,value,status,questionable,substituted\n"
    + rows("a,13-Feb-26 09:00:{s},{a},0,False,False\nb,13-Feb-26 09:00:{s},{b},0,False,False"),
    "FactoryTalk": ";Date,Time,Millitm,Tagname,Value,Status,Marker\n"
    + rows("02/13/2026,09:00:{s},000,a,{a},,B\n02/13/2026,09:00:{s},000,b,{b},,"),
    "TwinCAT": TWINCAT
    + "Name\ta\tName\tb\t\nSampleTime[ms]\t2000\tSampleTime[ms]\t2000\t\nUnit\t°C\tUnit\t(None)\t\n\n"
    + rows("{ms}\t{a}\t{ms}\t{b}\t")
    + "EOF",
    "TwinCAT, one time, semicolons": (TWINCAT + "Name\ta\tb\nPort\t851\t851\n\n").replace("\t", ";")
    + rows("{ms};{a};{b}").replace(".", ","),
    "TwinCAT, full stamps": TWINCAT + "Name\ta\tName\tb\n\n" + rows("{ticks}\t{a}\t{ticks}\t{b}"),
    "Campbell": '"TOA5","Rig","CR1000"\n"TIMESTAMP","RECORD","a","b"\n"TS","RN","Deg C","meters"\n'
    + '"","","Smp","Avg"\n'
    + rows('"2026-02-13 09:00:{s}",{n},{a},{b}'),
    "Graphtec": 'Model,"GL840"\nStart time,2026-02-13,09:00:00\nAMP settings\nCH,Signal name,Input\n'
    + 'CH1,"a",TEMP\nCH2,"b",DC\nData\nNumber,Date&Time,ms,CH1,CH2,Alarm1-10\nNO.,Time,ms,degC,V,A1234\n'
    + rows("{n},2026/02/13 09:00:{s},0,+ {a},+  {b},LLLL"),
    "recorder": "YREC\nModel\tGX20\nStart Time\t2026/02/13 09:00:00\nCh\t0001\t0002\nTag\ta\tb\n"
    + "Unit\t°C\tbar\nSampling Data\n"
    + rows("2026/02/13 09:00:{s}.000\t{a}\t{b}"),
    "recorder, converted": "Start Time,2026/02/13,09:00:00,0.000\n,,Ch.,CH001,b\n,,Tag,a,\n,,Unit,V,V\n"
    + "Date,Time,sec,,\n"
    + rows("2026/02/13,09:00:{s},0.000,{a},{b}"),
    "recorder, date apart": "Channel,1,2\nTag,a,b\nUnit,V,V\n" + rows("2026/02/13,09:00:{s},{a},{b}"),
    "Hioki": 'File name,A.CSV\nTrigger Time,"\'26-02-13 09:00:00"\nComment,a,b\nTime,CH1[V],CH2[V]\n'
    + rows("{s}.0E+00,{a},{b}"),
    "Apogee": "Point_1:,AHU.a,,2 seconds\nPoint_2:,AHU.b,,2 seconds\n\n<>Date,Time,Point_1,Point_2\n"
    + rows("2/13/2026,09:00:{s},{a},{b}"),
    "PI DataLink": "a,,b,\n" + rows("13-Feb-26 09:00:{s},{a},13-Feb-26 09:00:{s},{b}"),
    "Niagara, a table": "Timestamp,a,b\n" + rows("13-Feb-26 9:00:{s} AM UTC,{a} °F {{ok}},{b} {{alarm}}"),
    "ioBroker": "id,ts,val,ack\n" + rows("hm.a,17709732{s}000,{a},true\nhm.b,17709732{s}000,{b},true"),
    "calendar columns": "Year,Month,Day,Hour,Minute,Second,a,b\n" + rows("2026,2,13,9,0,{s},{a},{b}"),
    "ThingSpeak": "created_at,entry_id,a,b\n" + rows("2026-02-13 09:00:{s} UTC,{n},{a},{b}"),
}
UNDATED = {
    "Rigol": "X,a,b,Start,Increment,\nSequence,Volt,Volt,-1.0e+00,2.0e+00\n" + rows("{n},{a},{b},"),
    "Keysight": "x-axis,a,b\nsecond,Volt,Volt\n" + rows("+{s}.0E+00,{a},{b}"),
    "Siglent": "Record Length,Analog:3\nSource,a,b\nSecond,Value,Value\n" + rows("{s},{a},{b}"),
    "Tektronix": "Model,MSO54\nSample Interval,2\nRecord Length,3\n\nTIME,a,b\n" + rows("{s},{a},{b}"),
    "PicoScope": "Time,a,b\n(ms),(V),(V)\n\n" + rows("{ms},{a},{b}"),
    "TIA Portal": "Sample,X(ms),Data.a,Data.b\n" + rows("{n},{ms},{a},{b}"),
    "CODESYS": "[key]; [value]\nName; Trace\n0.Variable; PRG.a\n0.Data;\n"
    + rows("; {ms}; {a}")
    + "1.Variable; PRG.b\n1.Size; 4\n1.Data;\n"
    + rows("; {ms}; {b}"),
}


@pytest.mark.parametrize("product", DATED | UNDATED)
def test_a_products_export_reads_as_it_is(product):
    recording = opened((DATED | UNDATED)[product])
    found = match_columns("", recording.tags, ["a", "b"])
    assert [column(recording, found[tag]) for tag in "ab"] == [A, B]
    assert len(recording.tags) == 2
    assert (recording.read().time - (NINE if product in DATED else 0)).tolist() == [0, 2, 4]
    assert "left out" not in notes(recording)


@pytest.mark.parametrize(
    ("product", "units"),
    [
        ("Niagara, joined", ["°C", "%"]),
        ("Grafana, series to rows", ["°C", "m³/h"]),
        ("TwinCAT", ["°C"]),
        ("Graphtec", ["degC", "V"]),
        ("recorder", ["°C", "bar"]),
        ("Campbell", ["Deg C", "meters"]),
    ],
)
def test_units_are_kept(product, units):
    assert list(opened(DATED[product]).units.values()) == units


def test_a_channel_can_still_be_mapped_by_its_number():
    assert match_columns("", opened(DATED["Graphtec"]).tags, ["x"], {"x": "CH2"}) == {"x": "CH2/b"}


def test_a_scope_with_its_settings_beside_the_samples():
    recording = opened("Record Length,3,,-0.5,1.5,\nSource,CH2,,0.0,2.5,\n,,,0.5,9.9E+37,\n")
    assert column(recording, "CH2") == [1.5, 2.5, "bad"]


def test_a_sample_is_not_taken_for_a_header():
    assert column(opened("Record Length,3,,0,1\n,,,1,0\n,,,2,x\n"), "CH1") == [1, 0, "bad"]
    assert column(opened("x-axis,1,2\nsecond,Volt,Volt\n0,5,5\n1,2,5\n2,x,5\n"), "1") == [5, 2, "bad"]


def test_a_title_does_not_hide_other_signals():
    assert opened("Tag: a\ntime,value,setpoint\n0,1,2\n").tags == ["value", "setpoint"]


def test_cells_with_units_may_keep_their_point_among_decimal_commas():
    recording = opened("time;a;b\n0;62.620 °C;0,5\n1;62.584 °C;0,5\n")
    assert (column(recording, "a"), column(recording, "b")) == ([62.62, 62.584], [0.5, 0.5])


def test_a_recorders_least_and_greatest_values():
    recording = opened(
        ",,Ch.,CH1,,CH2,\n,,Tag,a,,b,\n,,Unit,V,,A,\nDate,Time,sec,Min,Max,Min,Max\n"
        "2026/02/13,09:00:00,0.500,1,2,3,+OVER\n"
    )
    assert recording.units == {"a Min": "V", "a Max": "V", "b Min": "A", "b Max": "A"}
    assert (times(recording), column(recording, "b Max")) == (["2026-02-13T09:00:00.500Z"], ["bad"])


@pytest.mark.parametrize(
    ("header", "marks"),
    [
        ("Status", ["{ok} @ 16", "{overridden}", '"{alarm,fault}"']),
        ("Status", ["{unackedAlarm}", "{overridden} @ 8", "{stale}"]),
        ("Trend Flags,Status", ["{start},{ok}", "{interpolated},{ok}", "{ },{down}"]),
        ("Status Flags", ["1000", "0010", "0001"]),
        ("StatusFlags", ['"{F,F,F,F}"', '"{F,F,T,F}"', '"{F,T,F,F}"']),
        ("Reliability", ["Reliable", "Questionable", "Open loop"]),
        ("Quality,QualityDetail", ["0,192", "16,192", "1,24"]),
        ("Quality,OPCQuality", ["133,192", "0,64", "0,0"]),
        ("Quality", ["192", "216", "0"]),
        ("Quality", ["Good", "Good_LocalOverride", "Bad"]),
        ("Good,Substituted", ["True,False", "True,True", "False,False"]),
    ],
)
@pytest.mark.parametrize("tag", ["", "a,"])
def test_quality_marks(header, marks, tag):
    body = "".join(f"{tag}{n},5,{mark}\n" for n, mark in enumerate(marks))
    recording = opened(f"{tag and 'tag,'}time,value,{header}\n{body}")
    assert [column(recording, name) for name in recording.tags] == [[5, "uncertain", "bad"]]


@pytest.mark.parametrize(
    "text",
    [
        "TOA5,Rig\nTIMESTAMP,a,Quality\nTS,C,\n,Smp,Smp\n2026-02-13 09:00:00,5,1\n",
        "time,a,Quality,Satellites\n0,5,1,9\n",
        "time,a,Quality\ns,bar,%\n0,5,1\n",
        "time,a,Quality\n" + "".join(f"{n},5,{n + 1}\n" for n in range(20)),
    ],
)
def test_a_measured_quality_is_a_signal(text):
    recording = opened(text)
    assert (column(recording, "a")[0], column(recording, "Quality")[0]) == (5, 1)


def test_a_dashboards_prefixes_are_undone_and_other_words_are_bad():
    cells = ["950 W", "980 W", "1.25 kW", "3 bar", "0 W {fault}", "404 Not Found"]
    recording = opened("time,p\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    assert (column(recording, "p"), recording.units) == ([950, 980, 1250, "bad", "bad", "bad"], {"p": "W"})
    assert "a value in bar" in notes(recording)


@pytest.mark.parametrize(
    ("count", "day"), [("46327375000,0000", "2026-11-01"), ("46033375000,0", "2026-01-11")]
)
def test_a_count_beside_the_date_settles_its_order(count, day):
    text = f"VarName;TimeString;VarValue;Validity;Time_ms\na;01/11/2026 9:00:00;1,5;1;{count}\n"
    assert times(opened(text)) == [f"{day}T09:00:00Z"]
    assert "--date-order" in refusal(text.replace(count, "5")).remedy


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("received,measured", "2026-02-13 10:00:{s},2026-02-13 09:00:{s}"),
        ("batch,when", "2026-02-13 08:00:00,2026-02-13 09:00:{s}"),
        ("serviced,time", "2026-01-01 08:00:00,17709732{s}"),
        ("time,timestamp", "17709732{s},{n}"),
    ],
)
def test_a_choice_among_times_is_said(header, row):
    recording = opened(f"{header},a\n" + rows(row + ",{a}"))
    assert (recording.read().time - NINE).tolist() == [0, 2, 4]
    assert "--time-column" in notes(recording)


def test_a_doubtful_name_is_not_taken_for_the_time_silently():
    assert "--time-column" in notes(opened("count,a,hours\n" + rows("{n},{a},{ms}")))


def test_a_name_guarded_against_spreadsheets_loses_its_apostrophe():
    assert opened("time,'=P1-TT1\n0,1\ntime,'=P1-TT1\n1,2\n").tags == ["=P1-TT1"]
    assert opened("time,tag,value\n0,'=P1-TT1,1\n").tags == ["=P1-TT1"]
