"""Small files for the readers, and plants and recordings for replay."""

import io
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from plcdiag.core.clock import iso
from plcdiag.core.problems import InputError
from plcdiag.core.scans import Quality, Scans
from plcdiag.formats.recordings.recording import ReadOptions, open_recording
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant

NINE = 1_770_973_200.0
"""2026-02-13T09:00:00Z"""


def opened(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_recording(path, ReadOptions(**options), name="log.csv")


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        opened(content, **options)
    return caught.value.problems[0]


def times(recording):
    return [iso(time) for time in recording.read().time]


def column(recording, tag):
    """Each sample's value if it is good, or else the name of its quality."""
    scans, place = recording.read(), recording.tags.index(tag)
    pairs = zip(scans.values[:, place].tolist(), scans.quality[:, place].tolist(), strict=True)
    return [value if quality == Quality.GOOD else Quality(quality).label for value, quality in pairs]


def notes(recording):
    return "\n".join(map(str, recording.notes))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


TANK = {
    "plant.toml": 'name = "Tank"\n',
    "tags.csv": "tag,unit,component\nflow,l/s,\nlevel,m,LT1\n",
    "symptoms.csv": "symptom,source,kind,nominal,tolerance,window_s\n"
    "flow,flow,level,10,1,10\nlevel,level,level,2,0.5,10\n",
    "faults.csv": "fault,component,flow,level\nblocked,V1,low,ok\nleak,T1,ok,low\n",
}


def tank(folder, **tables):
    """A small plant, written to `folder`. `tables` add or replace CSV files."""
    folder.mkdir(exist_ok=True)
    for name, text in {**TANK, **{f"{name}.csv": text for name, text in tables.items()}}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return load_plant(PlantFiles.read(folder))


def steps(*stretches):
    """Scans a second apart, from (seconds, value, value, ...) for each stretch."""
    values = np.array([values for seconds, *values in stretches for _ in range(seconds)], dtype=float)
    return Scans.of(NINE + np.arange(len(values)), values)


def write_csv(path, names, scans):
    rows = (
        ",".join([iso(time), *map(repr, row)])
        for time, row in zip(scans.time, scans.values.tolist(), strict=True)
    )
    path.write_text("\n".join([",".join(["time", *names]), *rows]) + "\n", encoding="utf-8")
    return path
