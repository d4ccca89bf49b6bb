"""Bytes to text, in the encodings that editors, spreadsheets and loggers use."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from ...core.problems import InputError, Problem

SAVE_AS_UTF8 = 'Save the file as UTF-8 (in Excel: "CSV UTF-8").'

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASCII = bytes(range(128))
# Signs that the European Windows code pages share, so that the choice among them cannot matter.
_SHARED_SIGNS = "\xa0°±µ§·²³–—‘’“”…".encode("cp1252")
_CYRILLIC = bytes(range(0xC0, 0x100)) + "Ёё№«»".encode("cp1251")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")) | {0xA0: " ", 0x202F: " "}
_STRAY_BYTES = "plcdiag-cp1252"


@dataclass(frozen=True, slots=True)
class Encoding:
    name: str
    guessed: bool = False
    """Another code page might give other letters."""
    errors: str = "strict"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def marked_encoding(name: str, head: bytes) -> Encoding | None:
    """The encoding that a file's first bytes show. None for UTF-8 without a mark, or a code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return Encoding(encoding)
    head = head[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return Encoding("utf-16-le" if odd > even else "utf-16-be")
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]|\x00+", head))
    if controls > 2 + len(head) / 50 or head.startswith((b"PK\x03\x04", b"%PDF")):
        raise InputError(Problem(name, "this is not a text file", "Save it as CSV or xlsx."))
    return None


def code_page(sample: bytes) -> Encoding:
    """The likeliest code page of text that is not UTF-8."""
    if not sample.translate(None, _ASCII + _SHARED_SIGNS):
        return Encoding("cp1252")
    # UTF-8 into which another editor has put a few bytes of its own.
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > 2 * as_utf8.count("\ufffd"):
        return Encoding("utf-8", guessed=True, errors=_STRAY_BYTES)
    if re.search(rb"[\xe0-\xff]{3}", sample) and not sample.translate(
        None, _ASCII + _SHARED_SIGNS + _CYRILLIC
    ):
        return Encoding("cp1251", guessed=True)
    # Western text has its accented letters one or two at a time; other scripts come in whole words.
    if len(re.findall(rb"[\x80-\xff]{3}", sample)) * 12 < len(sample.translate(None, _ASCII)):
        for name in ("cp1252", "cp1250"):
            if _decodes(sample, name):
                return Encoding(name, guessed=True)
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    best = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return Encoding(best.encoding if best and _decodes(sample, best.encoding) else "latin-1", guessed=True)


def decode_text(name: str, data: bytes, problems: list[Problem] | None = None) -> str:
    """The file's text with "\\n" line ends. A guessed code page adds a warning to `problems`."""
    encoding = marked_encoding(name, data) or (Encoding("utf-8") if _decodes(data, "utf-8") else None)
    encoding = encoding or code_page(data)
    try:
        text = data.decode(encoding.name, encoding.errors)
    except UnicodeDecodeError as error:
        row = data[: error.start].decode(encoding.name, "replace").count("\n") + 1
        raise InputError(
            Problem(name, f"this is not valid {encoding.name} text", SAVE_AS_UTF8, row)
        ) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if encoding.guessed and problems is not None:
        problems.append(guess_warning(name, text, encoding, SAVE_AS_UTF8))
    return text


def guess_warning(name: str, text: str, encoding: Encoding, remedy: str, first_row: int = 1) -> Problem:
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    example = f", which gives '{word[0]}'" if word else ""
    row = text.count("\n", 0, word.start()) + first_row if word else None
    message = f"the file does not state its encoding and was read as {encoding.name}{example}"
    return Problem(name, message, remedy, row, severity="warning")


def tidy(cell: str) -> str:
    """A cell without the padding and invisible characters that pasting leaves."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
