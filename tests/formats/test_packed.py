"""Recordings in gzip, zip and Parquet files."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from plcdiag.core.problems import InputError
from plcdiag.formats.recordings.recording import open_recording
from support.recordings import NINE, column, notes, opened, refusal, times, workbook

CSV = b"time,a\n2026-02-13 09:00:00,1.5\n2026-02-13 09:00:10,2.5\n"
MOMENTS = [datetime.fromtimestamp(NINE + seconds, UTC) for seconds in (0, 10)]


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def parquet(**columns):
    out = io.BytesIO()
    pq.write_table(pa.table(columns), out, compression="zstd")
    return out.getvalue()


PACKED = {
    "gzip": gzip.compress(CSV),
    "gzip, appended to": gzip.compress(CSV[:20]) + gzip.compress(CSV[20:]),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped({"logs/": "", "logs/a.csv": CSV, "__MACOSX/logs/._a.csv": "x", "README.txt": "x"}),
    "xlsx in a zip": zipped({"a.xlsx": workbook(s=[row.split(",") for row in CSV.decode().splitlines()])}),
    "Parquet": parquet(time=MOMENTS, a=pa.array([1.5, 2.5], pa.float32())),
    "Parquet, zoned, time last": parquet(
        a=[1.5, 2.5], __index_level_0__=pa.array(MOMENTS, pa.timestamp("ns", "Asia/Tokyo"))
    ),
    "Parquet, long": parquet(
        tag=["a", "a"], ts=[int(NINE * 1000), int(NINE * 1000) + 10_000], value=[1.5, 2.5]
    ),
}


@pytest.mark.parametrize("how", PACKED)
def test_a_packed_recording_reads_like_a_plain_one(how):
    recording = opened(PACKED[how])
    assert (recording.tags, column(recording, "a")) == (["a"], [1.5, 2.5])
    assert times(recording) == ["2026-02-13T09:00:00Z", "2026-02-13T09:00:10Z"]


def test_one_of_several_files_must_be_chosen():
    data = zipped({"a.csv": CSV, "b.csv": CSV.replace(b",a", b",b")})
    assert "--sheet among: a.csv, b.csv" in refusal(data).remedy
    assert opened(data, sheet="b.csv").tags == ["b"]


@pytest.mark.parametrize("how", ["gzip", "bzip2", "xz", "zip", "Parquet"])
def test_a_file_cut_short_is_refused(how):
    assert "again" in refusal(PACKED[how][:-12]).remedy


def test_archives_are_unpacked_once():
    assert "another archive" in refusal(gzip.compress(PACKED["gzip"])).message
    assert "empty" in refusal(zipped({})).message


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, lambda data: zipped({"a.csv": data}), lambda data: parquet(time=[0], a=[data.decode()])],
    ids=["gzip", "zip", "Parquet"],
)
def test_the_unpacked_size_is_limited(pack, monkeypatch, tmp_path):
    (path := tmp_path / "log").write_bytes(pack(CSV + b"\n" * 2**22))
    with pytest.raises(InputError, match="more than 1 MB"):
        open_recording(path, most_bytes=2**20)
    monkeypatch.setattr("plcdiag.formats.recordings.archives.ANY_RATIO_BYTES", 2**20)
    with pytest.raises(InputError, match="200 times its size"):
        open_recording(path)


def test_parquets_types():
    recording = opened(
        parquet(
            time=[timedelta(seconds=n / 2) for n in range(3)],
            a=[1.234, None, float("nan")],
            on=[True, False, None],
            text=["1,5\t", "x\ny", None],
            spectrum=[[1], [2], [3]],
        )
    )
    assert recording.read().time.tolist() == [0, 0.5, 1]
    assert (column(recording, "a"), column(recording, "on")) == ([1.234, 1.234, "bad"], [1, 0, 0])
    assert "'spectrum' holds lists" in notes(recording)


def test_parquet_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "plcdiag[parquet]" in refusal(PACKED["Parquet"]).remedy
