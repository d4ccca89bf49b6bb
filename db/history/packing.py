"""The lossless format of raw samples, in the spool and in SQL. docs/storage.md specifies it."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.scans import Between, Scans

TILE = 64
"""Tags in a row of packed_samples: all that must be inflated to read one of them."""

_HEADER = struct.Struct("<BBxxII")
_VERSION = 1
_WITH_BETWEEN = 128
"""In place of the version, in the spool alone."""
_FLOAT32, _QUALITIES, _DEFLATED = 1, 2, 4
_ZLIB_HEADER = b"\x78\x01"
_LONGEST_STORED_BLOCK = 0xFFFF


def pack(scans: Scans, *, deflate: bool = False) -> bytes:
    values = _narrowest(scans.values)
    time = scans.time.astype("<f8", copy=False)
    has_qualities = bool(scans.quality.any())
    flags = _FLOAT32 * (values.itemsize == 4) | _QUALITIES * has_qualities | _DEFLATED * deflate
    header = _HEADER.pack(_VERSION, flags, *values.shape)
    if not deflate:
        return b"".join([header, time.tobytes(), values.tobytes(), scans.quality.tobytes() * has_qualities])
    # Each byte of a tag's values makes a plane of its own, in which sign and exponent become long runs.
    parts = [_planes(time), _planes(values.T), *([scans.quality.T.reshape(1, -1)] * has_qualities)]
    return header + _deflated(np.ascontiguousarray(plane) for part in parts for plane in part)


def _narrowest(values: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        narrow = values.astype("<f4", copy=False)
        fits = narrow is values or ((narrow == values) | np.isnan(narrow)).all()
    return narrow if fits else values.astype("<f8", copy=False)


def _deflated(planes: Iterable[NDArray[np.uint8]]) -> bytes:
    """One zlib stream. It is framed here, so that noise can go into it as stored blocks, at no cost."""
    deflater = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
    pieces, checksum = [_ZLIB_HEADER], zlib.adler32(b"")
    for plane in planes:
        data = plane.tobytes()
        checksum = zlib.adler32(data, checksum)
        if len(data) < 256:
            pieces.append(deflater.compress(data))
        elif len(data) <= _LONGEST_STORED_BLOCK and _is_noise(plane):
            block = struct.pack("<BHH", 0, len(data), _LONGEST_STORED_BLOCK - len(data))
            pieces += [deflater.flush(zlib.Z_FULL_FLUSH), block, data]
        else:
            pieces += [deflater.compress(data), deflater.flush(zlib.Z_BLOCK)]  # a new code table for the next
    return b"".join([*pieces, deflater.flush(), struct.pack(">I", checksum)])


def _is_noise(plane: NDArray[np.uint8]) -> bool:
    """Neither runs nor a few common bytes, as in the last digits of measured values."""
    rare = len(plane) / 64
    return bool(np.count_nonzero(plane[1:] == plane[:-1]) < rare and np.bincount(plane).max() < rare)


def unpack(data: bytes, *, widen: bool = True) -> Scans:
    """The arrays may be read-only. Raises ValueError for damaged data.

    Without `widen`, values that were stored as float32 stay so, for a caller that only packs them again.
    """
    try:
        version, flags, rows, columns = _HEADER.unpack_from(data)
        body = memoryview(data)[_HEADER.size :]
        octets = np.frombuffer(zlib.decompress(body) if flags & _DEFLATED else body, np.uint8)
    except (struct.error, zlib.error) as error:
        raise ValueError(f"damaged samples: {error}") from None
    size = 4 if flags & _FLOAT32 else 8
    values_end = 8 * rows + size * rows * columns
    if version != _VERSION or len(octets) != values_end + (rows * columns if flags & _QUALITIES else 0):
        raise ValueError("damaged samples: wrong version or length")
    time, values, quality = octets[: 8 * rows], octets[8 * rows : values_end], octets[values_end:]
    if not flags & _QUALITIES:
        quality = np.zeros(rows * columns, np.uint8)
    if flags & _DEFLATED:
        time = _from_planes(time, 8)
        values = _from_planes(values, size).reshape(columns, rows).T
        quality = quality.reshape(columns, rows).T
    else:
        time = time.view("<f8")
        values = values.view(f"<f{size}").reshape(rows, columns)
        quality = quality.reshape(rows, columns)
    return Scans(time, time, values.astype(np.float64, copy=False) if widen else values, quality)


def pack_for_spool(scans: Scans) -> bytes:
    """With its scans between, which SQL keeps as ordinary rows of their bands."""
    whole = pack(scans)
    if scans.between is None:
        return whole
    columns = scans.between.columns.astype("<u4")
    header = _HEADER.pack(_WITH_BETWEEN, 0, len(whole), len(columns))
    return b"".join([header, whole, columns.tobytes(), pack(scans.between.scans)])


def unpack_from_spool(data: bytes) -> Scans:
    """Its values may be float32."""
    if len(data) < _HEADER.size or data[0] != _WITH_BETWEEN:
        return unpack(data, widen=False)
    _, _, size, count = _HEADER.unpack_from(data)
    end = _HEADER.size + size
    columns = np.frombuffer(data, "<u4", count, end).astype(np.intp)
    return replace(
        unpack(data[_HEADER.size : end]), between=Between(columns, unpack(data[end + 4 * count :]))
    )


def columns_of(scans: Scans, first: int, count: int) -> Scans:
    places = slice(first, first + count)
    return Scans(scans.time, scans.clock, scans.values[:, places], scans.quality[:, places])


def _planes(numbers: NDArray[np.floating]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(numbers).view(np.uint8).reshape(-1, numbers.itemsize).T


def _from_planes(octets: NDArray[np.uint8], size: int) -> NDArray[Any]:
    return np.ascontiguousarray(octets.reshape(size, -1).T).view(f"<f{size}").ravel()
