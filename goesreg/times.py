"""Times are UTC everywhere, and written as ISO 8601."""

import re
from calendar import isleap
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

DAY = 24.0  # hours
_CLOCK = re.compile(
    r"(?:^|[\sT,_])(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[ap])\.?m\.?)?\s*(?:z|utc|gmt|ut)?\s*"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?P<year>\s+\d{4})?$",
    re.IGNORECASE,
)
_DATE_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y", "%Y %j"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y"),
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_WHOLE_DATE = re.compile(rf"\d+ (?:\d+|{_MONTH}) \d+|{_MONTH} \d+ \d{{4}}|\d{{4}} \d{{3}}")
_SPREADSHEET_DAY_0 = datetime(1899, 12, 30, tzinfo=UTC)


class TimeOfDay(NamedTuple):
    """A time as it was typed: an hour of the day (UTC), and the date if it is unambiguous."""

    hour: float
    moment: datetime | None = None


def in_utc(moment: datetime) -> datetime:
    """Convert to UTC; a time without a zone is UTC already."""
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def parse_time(text: str) -> datetime:
    """Read ISO 8601; a time without a zone is UTC."""
    cleaned = text.strip().upper().removesuffix("UTC").removesuffix("GMT").strip()
    moment = datetime.fromisoformat(cleaned)
    try:
        return in_utc(moment)
    except OverflowError as error:
        raise ValueError(f"{text!r} is out of range") from error


def time_or_none(value: object) -> datetime | None:
    """Read a time that a file may or may not state properly."""
    try:
        return parse_time(str(value))
    except ValueError:
        return None


def format_time(moment: datetime | None) -> str | None:
    """Write a time as ISO 8601 in UTC, to the second."""
    return None if moment is None else moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_day_of_year(year: int, day: int, hhmmss: int) -> datetime:
    """Build a time from the numbers in satellite headers; raise ValueError if it does not exist."""
    first = datetime(year, 1, 1, hhmmss // 10000, hhmmss // 100 % 100, hhmmss % 100, tzinfo=UTC)
    if not 1 <= day <= 365 + isleap(year):
        raise ValueError(f"{year} has no day {day}")
    return first + timedelta(days=day - 1)


def hour_of_day(moment: datetime) -> float:
    """Return the hours since midnight."""
    return moment.hour + moment.minute / 60 + moment.second / 3600


def format_hour(hour: float) -> str:
    """Write an hour of the day as HH:MM."""
    minutes = int(hour * 60 + 1e-6) % 1440
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def parse_time_of_day(text: str) -> TimeOfDay:
    """Read a time, with or without a date, as people and spreadsheets write it.

    >>> parse_time_of_day("6:30 PM"), parse_time_of_day("01/02/2024 06:00")
    (TimeOfDay(hour=18.5, moment=None), TimeOfDay(hour=6.0, moment=None))
    >>> format_time(parse_time_of_day("13.02.2024 01:00+02:00").moment)
    '2024-02-12T23:00:00Z'
    """
    if moment := time_or_none(text):
        return TimeOfDay(hour_of_day(moment), moment)
    if (hours := re.fullmatch(r"(\d\d?):\d\d ?- ?(\d\d?):\d\d", text)) and 0 <= int(hours[2]) - int(
        hours[1]
    ) <= 3:
        raise ValueError("it could be a range or a time zone; give one time, in UTC")
    if clock := _CLOCK.search(text):
        return _when(_midnight(text[: clock.start()] + (clock["year"] or "")), _hours(clock))
    if re.fullmatch(r"\d{1,4}([./-])\d\d?\1\d{2,4}", text):  # spreadsheets leave midnight out
        return _when(_midnight(text), 0.0)
    if compact := re.fullmatch(r"(?i)([01]\d|2[0-3])([0-5]\d) ?(z|utc)?", text):
        return TimeOfDay(int(compact[1]) + int(compact[2]) / 60)
    if re.fullmatch(r"[2-7]\d{4}([.,]\d*)?", text):  # a smaller number might be hours or days
        days = float(text.replace(",", "."))
        return _when(_SPREADSHEET_DAY_0 + timedelta(days // 1), round(days % 1 * 86400) / 3600)
    raise ValueError("it must be a time such as 06:30 or 2015-07-01T06:30Z")


def _when(midnight: datetime | None, hours: float) -> TimeOfDay:
    return TimeOfDay(hours % DAY, midnight and midnight + timedelta(hours=hours))


def _hours(clock: re.Match[str]) -> float:
    """Return the hours since midnight UTC, which a zone may take below 0 or past 24."""
    hour, minute, half = int(clock["hour"]), int(clock["minute"]), clock["half"]
    second = float((clock["second"] or "0").replace(",", "."))
    zone = int(clock["zone_hour"] or 0) + int(clock["zone_minute"] or 0) / 60
    if hour > (12 if half else 24) or minute > 59 or second > 60 or zone > 14:
        raise ValueError("that time does not exist")
    hour = hour % 12 + 12 * (half.lower() == "p") if half else hour
    return hour + minute / 60 + second / 3600 + (zone if clock["sign"] == "-" else -zone)


@lru_cache(maxsize=64)
def _midnight(text: str) -> datetime | None:
    """Return the start of a typed date, or None if it is ambiguous or incomplete."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)", "", text.lower())
    words = " ".join(w if w.isdecimal() else w[:3] for w in re.findall(r"\d+|[a-z]+", text))
    dates = set()
    for order in _DATE_ORDERS:
        with suppress(ValueError):
            date = datetime.strptime(words, order).replace(tzinfo=UTC)
            if "%j" not in order or words.startswith(str(date.year)):  # day 366 rolls over
                dates.add(date)
    if not dates and _WHOLE_DATE.fullmatch(words):
        raise ValueError("that date does not exist")
    return dates.pop() if len(dates) == 1 else None
