"""Dates and times of day in their usual spellings."""

import re
from datetime import date
from functools import lru_cache

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?P<date>.*?)[\sT,_]*(?<![\d:])(?:(?P<hour>\d\d?):)?(?P<minute>\d\d?):(?P<second>\d\d?(?:[.,]\d+)?)"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|gpst?)?\s*(?P<ahead>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


class Stamp:
    """A time of day, with or without a date before it. Raises ValueError, with the remedy, for other text."""

    def __init__(self, text: str, date_order: str | None = None) -> None:
        if not (parts := _TIME.fullmatch(text.strip())):
            raise ValueError("write seconds, or a date and time as 2024-05-17 13:45:10.25")
        hour = int(parts["hour"] or 0)
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].lower() == "p")
        self.has_date = bool(parts["date"])
        if self.has_date and not parts["hour"]:
            raise ValueError("its seconds are missing, so export the log again with them")
        whole_s = 3600 * hour + 60 * int(parts["minute"])
        if self.has_date:
            whole_s += 86400 * _days(parts["date"], date_order)
        if ahead := (parts["ahead"] or "").replace(":", ""):
            whole_s -= int(ahead[0] + "1") * (3600 * int(ahead[1:3]) + 60 * int(ahead[3:] or 0))
        self.time_s = whole_s + float(parts["second"].replace(",", "."))
        """Since 1970 on a calendar without leap seconds, or since midnight without a date."""
        zone = (parts["zone"] or "").lower()
        self.scale = "gps" if zone.startswith("gps") else "utc" if zone or ahead else None


class DateOrderError(ValueError):
    pass


@lru_cache(maxsize=16)
def _days(text: str, order: str | None) -> int:
    """Since 1970."""
    numbers = re.findall(r"\d+", text)
    named = [
        _MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text.lower()) if word[:3] in _MONTHS
    ]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) + len(named[:1]) != 3:
        raise ValueError("write the date as 2024-05-17")
    values = [int(number) for number in numbers]
    if named:
        month, (day, year) = named[0], values[::-1] if len(numbers[0]) == 4 else values
    elif len(numbers[0]) == 4:
        year, month, day = values
    else:
        day, month, year = values
        if order is None and "." not in text and day != month and max(day, month) <= 12:
            raise DateOrderError
        if order == "month first" or (order is None and month > 12):
            day, month = month, day
    return (date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days
