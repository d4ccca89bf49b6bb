"""A recording inside a gzip, bzip2, xz or zip file, unpacked within limits."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from ...core.problems import InputError, Problem

ANY_RATIO_BYTES = 128 * 2**20
MOST_RATIO = 200
"""Past ANY_RATIO_BYTES, a file may unpack to this many times its size. Measurements pack about tenfold."""

_STREAMS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\0": lzma.open}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_DATA_ENDINGS = (".csv", ".tsv", ".dat", ".lvm", ".xlsx", ".parquet")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError, ValueError)
_PIECE = 2**20


@contextmanager
def unpacked(name: str, file: IO[bytes], member: str | None, most_bytes: int) -> Iterator[IO[bytes]]:
    """The file itself if it is not packed, or else a temporary file. `member` chooses among a zip's files."""
    packed_bytes = file.seek(0, 2)
    stream = _open(name, file, member, most_bytes)
    if stream is None:
        yield file
        return
    with stream, tempfile.TemporaryFile(prefix="plcdiag-") as plain:
        while piece := _read(name, stream):
            # Judged by what has been taken from the file so far, so that a hostile one is refused early.
            check_unpacked(name, plain.tell() + len(piece), min(file.tell(), packed_bytes), most_bytes)
            plain.write(piece)
        plain.seek(0)
        head = plain.read(512)
        if head[257:262] == b"ustar" or any(re.match(mark, head) for mark in _STREAMS):
            raise InputError(Problem(name, "this archive holds another archive", "Unpack it first."))
        yield plain


def check_unpacked(name: str, size: int, packed_size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(
            Problem(name, f"the file unpacks to more than {most_bytes // 2**20:,} MB", "Split it.")
        )
    if size > max(ANY_RATIO_BYTES, MOST_RATIO * packed_size):
        message = f"the file unpacks to more than {MOST_RATIO} times its size"
        raise InputError(Problem(name, message, "If you trust it, give it as a plain CSV file."))


def _open(name: str, file: IO[bytes], member: str | None, most_bytes: int) -> Any:
    file.seek(0)
    head = file.read(16)
    file.seek(0)
    if head.startswith(_ZIP):
        return _open_member(name, file, member, most_bytes)
    return next((opener(file) for mark, opener in _STREAMS.items() if re.match(mark, head)), None)


def _open_member(name: str, file: IO[bytes], member: str | None, most_bytes: int) -> IO[bytes] | None:
    try:
        archive = zipfile.ZipFile(file)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a spreadsheet
            return None
        part = _choose(name, archive.infolist(), member)
        check_unpacked(name, part.file_size, part.compress_size, most_bytes)
        if part.flag_bits & 1:
            raise InputError(Problem(name, "the archive has a password", "Unpack it first."))
        # zipfile unpacks its other methods without bound, whatever size the archive declares.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(Problem(name, "the archive is packed by an unusual method", "Unpack it first."))
        return archive.open(part)
    except InputError:
        raise
    except (*_DAMAGE, NotImplementedError):
        raise _damaged(name) from None


def _choose(name: str, parts: list[zipfile.ZipInfo], member: str | None) -> zipfile.ZipInfo:
    paths = {part: PurePosixPath(part.filename) for part in parts if not part.is_dir()}
    files = [
        part for part, path in paths.items() if not path.name.startswith(".") and "__MACOSX" not in path.parts
    ]
    if not files:
        raise InputError(Problem(name, "the archive is empty", "Export it again."))
    chosen = [part for part in files if member in (part.filename, paths[part].name)]
    if not chosen:
        beside_notes = [part for part in files if not re.match("readme|licen[cs]e", paths[part].name.lower())]
        chosen = beside_notes or files
        if len(chosen) > 1 and not any(paths[part].suffix.lower() == ".txt" for part in chosen):
            chosen = [part for part in chosen if paths[part].suffix.lower() in _DATA_ENDINGS] or chosen
    if len(chosen) > 1:
        choice = f"Choose with --sheet among: {', '.join(part.filename for part in chosen[:20])}."
        raise InputError(Problem(name, f"the archive holds {len(chosen):,} files", choice))
    return chosen[0]


def _read(name: str, stream: IO[bytes]) -> bytes:
    try:
        return stream.read(_PIECE)
    except _DAMAGE:
        raise _damaged(name) from None


def _damaged(name: str) -> InputError:
    return InputError(Problem(name, "the packed file is damaged or cut short", "Copy or export it again."))
