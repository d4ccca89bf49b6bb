"""A column of dates and times, to seconds."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from ...core.clock import as_datetime
from ...core.problems import InputError, Problem
from ...core.scans import Floats
from .options import DateOrder, ReadOptions, Reconsider
from .spellings import ZEROED, Spelling, as_ascii, find_spelling

Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Texts = NDArray[np.bytes_]

DAY_S = 86_400
LAST_YEAR = 2200
_ZEROED = np.frombuffer(ZEROED, np.uint8)


def as_texts(cells: Sequence[str]) -> Texts:
    return np.array([as_ascii(cell) for cell in cells], dtype=np.bytes_)


class StampReader:
    """Reads one file's stamps, chunk by chunk, and keeps what they show about the order of day and month."""

    def __init__(self, name: str, column: str, options: ReadOptions, *, dated: bool) -> None:
        self._name = name
        self._column = column
        self._options = options
        self._dated = dated
        self._order: DateOrder | None = options.date_order
        self._doubt: tuple[int, str] | None = None
        self._short_year: tuple[int, str, float] | None = None

    def read(self, texts: Texts, rows: Ints) -> tuple[Floats, Flags]:
        """Seconds since 1970, NaN where unreadable, and which of them are local time for want of a zone."""
        if self._options.time_format:
            return self._by_format(texts, self._options.time_format)
        seconds, local = np.full(len(texts), np.nan), np.ones(len(texts), np.bool_)
        if not len(texts):
            return seconds, local
        texts = texts.astype(f"S{max(1, np.strings.str_len(texts).max())}")
        letters = texts.view(np.uint8).reshape(len(texts), -1)
        shapes = _ZEROED[letters].view(texts.dtype).ravel()
        if (shapes == shapes[0]).all():
            groups = [np.arange(len(texts))]
        else:
            order = np.argsort(shapes, kind="stable")
            groups = np.split(order, np.flatnonzero(shapes[order][1:] != shapes[order][:-1]) + 1)
        for group in groups:
            spelling = find_spelling(bytes(shapes[group[0]]))
            if spelling and spelling.has_date == self._dated:
                seconds[group] = self._seconds(spelling, letters[group], texts[group], rows[group])
                local[group] = spelling.zone_s is None
        return seconds, local

    def finish(self, notes: list[Problem]) -> None:
        if self._doubt and self._order is None:
            row, text = self._doubt
            message = f"'{text}' may have the day or the month first, and no other date settles it"
            raise self._error(message, "Add --date-order dmy or --date-order mdy.", row)
        if self._short_year and self._options.date_order is None:
            row, text, seconds = self._short_year
            message = f"'{text}' was read as {as_datetime(seconds):%d %B %Y}"
            remedy = "If the year comes first, add --date-order ymd."
            notes.append(Problem(self._name, message, remedy, row, self._column, "warning"))

    def _seconds(self, spelling: Spelling, letters: NDArray[np.uint8], texts: Texts, rows: Ints) -> Floats:
        def field(key: str) -> Ints:
            start, end = spelling.spans.get(key, (0, 0))
            number = np.zeros(len(letters), np.int64)
            for place in range(start, min(end, start + 9)):
                number = number * 10 + (letters[:, place] - 48)
            return number

        if spelling.unknown_zone and not self._options.timezone:
            message = f"the time zone '{spelling.unknown_zone}' is unknown or has several meanings"
            raise self._error(message, "Name the zone, as in --timezone Europe/London.", int(rows[0]))
        hour, minute, second = field("hour"), field("minute"), field("sec")
        valid = (minute < 60) & (second <= 60)
        if spelling.half:
            valid &= hour <= 12
            hour = hour % 12 + (12 if spelling.half == "p" else 0)
        whole = hour * 3600 + minute * 60 + second
        short_year = False
        if spelling.has_date:
            year, month, day = field("year"), field("month") + spelling.month, field("day")
            short = spelling.spans["year"][1] - spelling.spans["year"][0] == 2
            if "first" in spelling.spans:
                first, other = field("first"), field("second")
                if self._order == "ymd":
                    year, month, day = first, other, year
                else:
                    day_first = self._is_day_first(spelling, first, other, texts, rows)
                    day, month = (first, other) if day_first else (other, first)
                    short_year = short and day_first and spelling.mark != "."
            if short:
                year = year + np.where(year < 70, 2000, 1900)
            months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
            days, next_days = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
            valid &= (year >= 1970) & (year < LAST_YEAR) & (month >= 1) & (month <= 12)
            valid &= (day >= 1) & (day <= next_days - days) & (whole <= DAY_S)
            whole += (days + day - 1) * DAY_S
        zone_hour, zone_minute = field("zone_hour"), field("zone_minute")
        valid &= (zone_hour <= 14) & (zone_minute < 60)
        whole -= (spelling.zone_s or 0) + spelling.sign * (zone_hour * 3600 + zone_minute * 60)
        start, end = spelling.spans.get("fraction", (0, 0))
        seconds = np.where(valid, whole + field("fraction") / 10 ** min(end - start, 9), np.nan)
        if short_year and valid[0] and not self._short_year:
            self._short_year = (int(rows[0]), texts[0].decode("latin-1"), float(seconds[0]))
        return seconds

    def _is_day_first(self, spelling: Spelling, first: Ints, other: Ints, texts: Texts, rows: Ints) -> bool:
        if self._order is None:
            day_first, month_first = (
                ((first > 12) & (other <= 12)).sum(),
                ((other > 12) & (first <= 12)).sum(),
            )
            if month_first > day_first:
                raise Reconsider(date_order="mdy")
            if day_first:
                self._order = "dmy"
            # Where dates are written with points, the day comes first.
            elif spelling.mark != "." and not self._doubt and (unlike := np.flatnonzero(first != other)).size:
                self._doubt = (int(rows[unlike[0]]), texts[int(unlike[0])].decode("latin-1"))
        return self._order != "mdy"

    def _by_format(self, texts: Texts, time_format: str) -> tuple[Floats, Flags]:
        seconds, local = np.full(len(texts), np.nan), np.ones(len(texts), np.bool_)
        time_format = as_ascii(time_format).decode()
        for place, text in enumerate(texts):
            try:
                moment = datetime.strptime(text.decode("latin-1").strip(), time_format)  # noqa: DTZ007
            except Exception:  # a malformed format raises re.error, among others
                continue
            if not self._dated:
                moment = moment.replace(year=1970, month=1)
            if 1970 <= moment.year < LAST_YEAR:
                local[place] = moment.tzinfo is None
                seconds[place] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        return seconds, local

    def _error(self, message: str, remedy: str, row: int) -> InputError:
        return InputError(Problem(self._name, message, remedy, row, self._column))
