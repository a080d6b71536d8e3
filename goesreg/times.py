"""Times are UTC everywhere, and written as ISO 8601."""

from datetime import UTC, datetime, timedelta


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
    return None if moment is None else moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_day_of_year(year: int, day: int, hhmmss: int) -> datetime | None:
    """Build a time from the numbers that satellite headers hold; None if they make none."""
    try:
        first = datetime(year, 1, 1, hhmmss // 10000, hhmmss // 100 % 100, hhmmss % 100, tzinfo=UTC)
        return first + timedelta(days=day - 1) if 1 <= day <= 366 else None
    except (ValueError, OverflowError):
        return None


def hour_of_day(moment: datetime) -> float:
    return moment.hour + moment.minute / 60 + moment.second / 3600
