"""Durations as clocks, Python, pandas and ISO 8601 write them, in seconds."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pandas as pd

Duration = datetime.timedelta | datetime.time | np.timedelta64

# Five digits of days keep within what a count of nanoseconds can hold.
_SECONDS = r"(?P<s>[0-5]\d(?:[.,]\d+)?)"
_CLOCK = rf"(?P<h>\d{{1,5}}):(?P<m>[0-5]\d):{_SECONDS}"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<sign>[+-]?){_CLOCK}",
        rf"(?P<sign>[+-]?)(?P<m>\d{{1,5}}):{_SECONDS}",
        rf"(?P<d>-?\d{{1,5}}) days?(?:,? \+?{_CLOCK})?",
        r"(?P<sign>-?)P(?:(?P<d>\d{1,5})D)?T(?=\d)(?:(?P<h>\d{1,5})H)?(?:(?P<m>\d{1,6})M)?"
        r"(?:(?P<s>\d{1,8}(?:[.,]\d+)?)S)?",
    )
]
_LENGTHS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_TWO_FIELDS = re.compile(r"[+-]?\d+:\d\d")


def read(text: str) -> float | None:
    """Return a text's seconds, if it is a duration. Two fields are minutes and seconds."""
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict()
            total = sum(
                Decimal((parts.get(name) or "0").replace(",", ".")) * length
                for name, length in _LENGTHS.items()
            )
            return float(-total if parts.get("sign") == "-" else total)
    return None


def could_be_hours(text: str) -> bool:
    """Say whether a duration is like 12:34, which could as well be hours and minutes."""
    return bool(_TWO_FIELDS.fullmatch(text))


def seconds(duration: Duration) -> float:
    """A time of day counts from midnight. pandas' longest durations stand for infinite ones."""
    if isinstance(duration, datetime.time):
        whole = 3_600 * duration.hour + 60 * duration.minute + duration.second
        return (whole * 10**6 + duration.microsecond) / 10**6
    if isinstance(duration, pd.Timedelta):
        if duration in (pd.Timedelta.min, pd.Timedelta.max):
            return np.inf if duration.days > 0 else -np.inf
        duration = duration.to_timedelta64()
    if isinstance(duration, np.timedelta64):
        return float(duration / np.timedelta64(1, "s"))
    return duration.total_seconds()


def from_seconds(length: float) -> pd.Timedelta:
    if np.isinf(length):
        return pd.Timedelta.max if length > 0 else pd.Timedelta.min
    return pd.Timedelta(round(length * 1e9), "ns")


def as_clock(length: float) -> str:
    """Write seconds as hours, minutes and seconds, to the microsecond."""
    whole, micro = divmod(round(abs(length) * 1e6), 10**6)
    clock = f"{'-' * (length < 0)}{whole // 3_600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{clock}.{micro:06}" if micro else clock
