"""Time zones as plain values, and back."""

import datetime
import re
import warnings
from typing import Any

from aibt_gpu.errors import AibtWarning

Zone = str | tuple[float, str | None]
"""A name that pandas knows, or a fixed offset from UTC in seconds with the name that it goes by."""

# Format 1 holds whatever `str` made of a zone.
_FROM_A_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)")
_FIXED = re.compile(r"tzoffset\((?:'(.*)'|None), (-?\d+)\)")
_PYTZ_FIXED = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")


def _tzinfo(zone: Zone) -> Any:
    if not isinstance(zone, str):
        offset, name = datetime.timedelta(seconds=zone[0]), zone[1]
        return datetime.timezone(offset, name) if name else datetime.timezone(offset)
    if found := _FROM_A_FILE.fullmatch(zone):
        return found[1]
    if found := _FIXED.fullmatch(zone):
        return _tzinfo((int(found[2]), found[1]))
    if found := _PYTZ_FIXED.fullmatch(zone):
        return _tzinfo((60 * int(found[1]), None))
    return "UTC" if zone == "tzutc()" else zone


def _converted(index: Any, zone: Zone) -> Any:
    """Give an index of dates in a zone, or None if this machine does not know the zone."""
    try:
        return index.tz_convert(_tzinfo(zone))
    except (KeyError, ValueError, OSError):
        return None


def stored(index: Any) -> Zone:
    """Describe the zone of an index of dates, such that each date comes back with the same local time."""
    zone, local = index.tz, index.tz_localize(None)
    offsets = (local - index.tz_convert(None)).dropna().unique()
    named = str(getattr(zone, "key", None) or getattr(zone, "zone", None) or zone)
    if found := _FROM_A_FILE.fullmatch(named):
        named = f"dateutil/{found[1]}"
    candidates: list[Zone] = [named]
    if (offset := zone.utcoffset(None)) is not None and named != "UTC" and not hasattr(zone, "key"):
        candidates = [(offset.total_seconds(), zone.tzname(None))]  # "CET" may name a fixed offset.
    elif len(offsets) == 1:
        candidates.append((offsets[0].total_seconds(), None))
    for candidate in candidates:
        again = _converted(index, candidate)
        if again is not None and again.tz_localize(None).equals(local):
            return candidate
    message = f"the time zone {zone} has no name to be saved under, so the same instants are saved in UTC"
    warnings.warn(message, AibtWarning, stacklevel=2)
    return "UTC"


def restored(index: Any, zone: Zone) -> Any:
    """Put an index of times in UTC into a stored zone."""
    in_utc = index.tz_localize("UTC")
    if (converted := _converted(in_utc, zone)) is not None:
        return converted
    message = f"the saved time zone {zone!r} is not known here, so the same instants are given in UTC"
    warnings.warn(message, AibtWarning, stacklevel=2)
    return in_utc
