"""The words by which a column, or a row of a header, is recognised."""

import re

TIME = re.compile(
    r"(time|timestamp|date|datetime|date_time|zeit|datum|temps|tiempo|index)(\W.*|_(s|ms|us|ns|sec|utc))?",
    re.I,
)
TIME_IF_ORDERED = re.compile(
    r"(|t|x|n|i|#|id|idx|no|row|record|sample|step|frame|year|day|hour|minute|sec|second|ms|elapsed|time"
    r"|epoch|m?jd|wavelength|wavenumber|wave|freq|frequency|position|depth|unnamed)s?([\W_].*)?",
    re.I,
)
ANOTHER_CLOCK = re.compile(r"(.*[\W_])?(time|timestamp|clock|elapsed|uptime|millis|ticks)([\W_].*)?", re.I)
LABEL = re.compile(r"(.*[\W_])?(flag|qc|quality|status|id|station|code|record|recno|seq)s?", re.I)
"""Names for a column of whole numbers that measure nothing."""
GROUP = re.compile(
    r"(.*[\W_])?(id|subject|patient|participant|site|station|run|trial|rep|replicate|group|series|device)"
    r"(_?(id|no|number))?",
    re.I,
)
TRIAL = re.compile(
    r"(.*[\W_])?(trial|rep|repeat|replicate|run|sweep|epoch|scan|subject|patient|participant|channel|lead|sensor)"
    r"([\W_]?(id|no|number))?",
    re.I,
)
"""Names for a column that tells apart the trials or the channels of one condition."""
CALENDAR = re.compile(
    r"(.*[\W_])?(year|yr|season|quarter|qtr|period|month|mon|week|weekday|day|doy|dow|hour|hr|minute)s?", re.I
)
CALENDAR_VALUE = re.compile(
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
    r"|(mon|tue|wed|thu|fri|sat|sun)(\w{0,3}day)?|q[1-4]|[ap]m|spring|summer|autumn|fall|winter",
    re.I,
)
"""The names of a date's parts, and their values. Neither labels series."""
UNIT = re.compile(
    r"|-+|=+|%.*|[(\[].*[)\]]|°\s?[CF]?|[kMGmµμunp]?(s|V|A|W|Hz|Pa|m|g|K|N|Ohm|bar)|[kmµu]?\w{1,3}/\w{1,3}\S*"
    r"|(?i:sec|seconds?|min|hr|yr|mo|dy|mn|dB\w?|counts|volts?|deg\s?[cft]?|hpa|ppm|ppb|rpm|ft|a\.u\.)"
    r"|TS|RN|Avg|Smp|Tot|Min|Max|Std|Sequence|\d+[sdn]"
)
"""A unit, or a logger's word for how it took a reading."""
SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|avg|median|min|max|std|stdev|sd|count)\W*", re.I)
PROSE = re.compile(
    r"[:=]\s*$|[<>*=~]{3}|\s(by|of|the|from|for|with|on|at|and|are|is|was)\s|\w=\S|^\[[^\]]*\]$"
)
"""Marks of a title or a setting, which a row of names would not have."""


def names_a_time(name: str) -> bool:
    """Say whether this may be the name of a column of times."""
    return name[:1].isalpha() and bool(TIME.fullmatch(name) or TIME_IF_ORDERED.fullmatch(name))


def unit_in(name: str) -> str:
    """Give the unit in brackets at the end of a name, if there is one."""
    found = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    return found[1] if found else ""
