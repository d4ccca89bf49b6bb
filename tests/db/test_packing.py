import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from plcdiag.core.scans import Scans
from plcdiag.db.history.packing import pack, unpack
from plcdiag.db.history.rollups import Rollups


@st.composite
def any_scans(draw):
    shape = draw(array_shapes(min_dims=2, max_dims=2, max_side=20))
    values = draw(arrays(draw(st.sampled_from([np.float32, np.float64])), shape)).astype(np.float64)
    time = draw(arrays(np.float64, shape[0], elements=st.floats(0, 4e9)))
    return Scans(time, time, values, draw(arrays(np.uint8, shape, elements=st.integers(0, 3))))


@given(any_scans(), st.booleans())
def test_any_samples_come_back_exactly(scans, deflate):
    back = unpack(pack(scans, deflate=deflate))
    assert np.array_equal(back.time, scans.time)
    assert np.array_equal(back.values, scans.values, equal_nan=True)
    assert np.array_equal(
        np.signbit(back.values[scans.values == 0]), np.signbit(scans.values[scans.values == 0])
    )
    assert np.array_equal(back.quality, scans.quality)


@given(any_scans(), st.booleans(), st.data())
def test_cut_off_data_is_refused(scans, deflate, data):
    packed = pack(scans, deflate=deflate)
    with pytest.raises(ValueError, match="damaged"):
        unpack(packed[: data.draw(st.integers(0, len(packed) - 1))])


def test_the_documented_format_can_be_read_with_the_standard_library():
    packed = pack(Scans.of([10.0, 10.5, 11.0], [[1, 4], [2, np.nan], [3, 6.5]]), deflate=True)
    assert struct.unpack_from("<BBxxII", packed) == (1, 7, 3, 2)
    body = zlib.decompress(packed[12:])
    times, values, qualities = body[:24], body[24:48], body[48:]
    assert [struct.unpack("<d", times[row::3])[0] for row in range(3)] == [10.0, 10.5, 11.0]
    assert [struct.unpack("<f", values[place::6])[0] for place in (0, 1, 2, 3, 5)] == [1, 2, 3, 4, 6.5]
    assert list(qualities) == [0, 0, 0, 0, 2, 0]


@given(any_scans())
def test_rollups_of_parts_combine_to_the_rollup_of_the_whole(scans):
    values, quality = scans.values[:, 0], scans.quality[:, 0]
    good = values[(quality == 0) & np.isfinite(values)]
    whole = Rollups.of_columns(values[:, np.newaxis], quality[:, np.newaxis])
    combined = Rollups.of_samples(values, quality).combined(np.zeros(len(values), np.intp), 1)
    for rollup in (whole, combined):
        assert rollup.good[0] == len(good)
        if len(good):
            assert good.min() == rollup.minimum[0] <= rollup.mean[0] <= rollup.maximum[0] == good.max()
        else:
            assert np.isnan([rollup.minimum, rollup.mean, rollup.maximum]).all()


@pytest.mark.parametrize("rows", [7, 60, 1100])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_noise_between_runs_comes_back_exactly_and_takes_no_extra_room(rows, kind):
    values = np.random.default_rng(0).normal(50, 0.1, (rows, 64)).astype(kind)
    packed = pack(Scans.of(np.arange(rows), values), deflate=True)
    assert np.array_equal(unpack(packed).values, values)
    assert len(packed) < 0.9 * values.nbytes


@given(arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=20)))
def test_a_rollup_is_the_same_whether_or_not_its_samples_were_widened(values):
    quality = np.zeros(values.shape, np.uint8)
    with np.errstate(invalid="ignore"):
        narrow, wide = (Rollups.of_columns(one, quality) for one in (values, values.astype(np.float64)))
    for name in ("good", "minimum", "maximum", "worst"):
        np.testing.assert_array_equal(getattr(narrow, name), getattr(wide, name))
    size = np.abs(np.nan_to_num([wide.minimum, wide.maximum])).max()
    np.testing.assert_allclose(narrow.mean, wide.mean, atol=1e-12 * size)
