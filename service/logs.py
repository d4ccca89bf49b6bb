"""Logs as lines of text or of JSON, with secrets taken out."""

import json as jsonlib
import logging
import re
import sys
from typing import Any

from ..core.clock import iso

_HIDDEN = "***"
_SECRET_NAME = r"password|passwd|pwd|secret|token|api_?key|authorization|cookie"
_SECRET_FIELD = re.compile(_SECRET_NAME, re.IGNORECASE)
_SECRET_SHAPES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(://[^\s:/@]{0,200}:)[^\s/]{1,500}(?=@)",
        r"(\bbearer )[\w.~+/=-]{16,}",
        r"(\bplcd_)[\w-]{16,}",
        r"(#login=)\S+",
        rf"""((?:{_SECRET_NAME})(?:=|["']\s*:\s*))(?:"[^"]*"|'[^']*'|[^\s&,;]+)""",
    )
]
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# The drivers report an outage once, where these report each try. At debug level some print what they send.
_LIBRARY_LEVELS = {
    "alembic": logging.WARNING,
    "apprise": logging.CRITICAL,
    "asyncio": logging.WARNING,
    "asyncua": logging.CRITICAL,
    "filelock": logging.WARNING,
    "httpcore": logging.WARNING,
    "httpx": logging.WARNING,
    "psycopg": logging.WARNING,
    "pymodbus": logging.CRITICAL,
    "python_multipart": logging.WARNING,
    "sqlalchemy": logging.WARNING,
    "urllib3": logging.ERROR,
    "uvicorn": logging.WARNING,
}


def redact(text: str) -> str:
    for shape in _SECRET_SHAPES:
        text = shape.sub(rf"\1{_HIDDEN}", text)
    return text


def _field(name: str, value: object) -> object:
    if _SECRET_FIELD.search(name):
        return _HIDDEN
    return value if value is None or isinstance(value, int | float) else redact(str(value))


class _Formatter(logging.Formatter):
    def __init__(self, json: bool) -> None:
        super().__init__()
        self._json = json

    def format(self, record: logging.LogRecord) -> str:
        time, message = iso(record.created), redact(record.getMessage())
        fields: dict[str, Any] = {
            name: _field(name, value) for name, value in vars(record).items() if name not in _STANDARD_FIELDS
        }
        trace = redact(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._json:
            head = {
                "time": time,
                "level": record.levelname.lower(),
                "logger": record.name,
                "message": message,
            }
            return jsonlib.dumps(head | fields | head | ({"exception": trace} if trace else {}))
        line = " ".join([time, record.levelname, message, *(f"{k}={v}" for k, v in fields.items())])
        # A line break in a user's text must not start what looks like another entry.
        line = _CONTROL.sub(lambda found: repr(found[0])[1:-1], line)
        return line + "".join(f"\n    {part}" for part in trace.splitlines())


class _Handler(logging.StreamHandler):
    """Its own class, so that configuring again replaces it and no other."""


def configure_logging(level: str = "info", json: bool = False) -> None:
    """Log to standard error. A record's `extra` becomes its fields."""
    handler = _Handler(sys.stderr)
    handler.setFormatter(_Formatter(json))
    root = logging.getLogger()
    root.handlers = [*(other for other in root.handlers if not isinstance(other, _Handler)), handler]
    root.setLevel(level.upper())
    for name, least in _LIBRARY_LEVELS.items():
        logging.getLogger(name).setLevel(max(least, root.level))
