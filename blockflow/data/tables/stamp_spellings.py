"""The ways in which dates and clock times are written. The rarer ones are first rewritten as the usual ones."""

import re

# Hours ahead of UTC, for the names that come in pairs, whose change matters within a log.
ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "BST": 1,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
}
ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
ZONES |= {"JST": 9, "AEST": 10, "AEDT": 11}
# How each month's name starts in English, German, French, Spanish, Italian and Dutch.
MONTHS = (
    *(
        "jan jän ene gen",
        "feb fév fev",
        "mar mär mrz maa mrt",
        "apr avr abr",
        "may mai mag mei",
        "jun juin giu",
    ),
    *("jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott", "nov", "dec dez déc dic"),
)

_MONTH = r"[^\W\d_]{3,10}"
_STAMP = re.compile(
    rf"(?P<date>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[-./ ]*{_MONTH}[-.,/ ]*\d{{2,4}}"
    rf"|{_MONTH}[-./ ]+\d\d?[-,/ ]+\d{{4}}|\d{{4}}[-./ ]{_MONTH}[-./ ]\d\d?)?"
    r"(?:(?:^|[-T_ :]|, | - ) *(?P<clock>\d{1,5}:\d\d(?::\d\d)?(?:[.,]\d+)?) ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>{'|'.join(ZONES)}|[+-]\d\d(?::?\d\d)?)?)?",
    re.I,
)
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?"
_REWRITES = [
    (re.compile(pattern, re.I), replacement)
    for pattern, replacement in (
        (r"[\xa0\u202f ]+", " "),
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^(?:mo|di|mi|do|fr|sa|so)\.?,? |^L?DT#", ""),
        (r"([ap])\. ?m\.$", r"\1m"),
        (r"(?<=\d)(?:st|nd|rd|th)\b| (?:at|Uhr)\b|(?:UTC|GMT)(?=[+-]\d\d)", ""),
        (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(?=\d)", r"\1-\2-\3 "),
        (r"^(\d+)\. (\d+)\. (\d+)\.?", r"\1.\2.\3"),
        (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?=[T_ ]\d\d|-\d{6})", r"\1-\2-\3"),
        (r"^(\d+[-/.]\d+[-/.]\d+)[-T_ ](\d\d)[-._]?(\d\d)[-._]?(\d\d)(?!\d)", r"\1 \2:\3:\4"),
        (r"(\d:\d\d:\d\d)[:_ ](\d{3})(?!\d)", r"\1.\2"),
        (
            rf"^({_MONTH} \d\d?) ({_CLOCK}(?: [A-Z]{{3,4}})?) (\d{{4}})$",
            r"\1 \3 \2",
        ),  # as C's ctime and `date`
        (rf"^({_CLOCK}),? (\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
    )
]
_DAYS_AND_CLOCK = re.compile(r"(\d{1,3}) days?,? (\d\d?)(:\d\d:.*)")  # as pandas and Python write a duration
_DIGITS_ALONE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)?(\.\d+)?")


def match_stamp(cell: str) -> re.Match[str] | None:
    """With the groups date, clock, half and zone. A plain number is never a stamp."""
    if duration := _DAYS_AND_CLOCK.fullmatch(cell):
        cell = f"{24 * int(duration[1]) + int(duration[2])}{duration[3]}"
    if (found := _STAMP.fullmatch(cell)) is None and sum(map(str.isdigit, cell)) >= 5:
        for pattern, replacement in _REWRITES:
            cell = pattern.sub(replacement, cell)
        found = _STAMP.fullmatch(cell)
    return found if found and all(map(month_number, re.findall(_MONTH, found["date"] or ""))) else None


def month_number(word: str) -> int:
    """0 for a word that is no month."""
    return next(
        (n for n, starts in enumerate(MONTHS, 1) if word.lower().startswith(tuple(starts.split()))), 0
    )


def spelled_out(digits: str) -> str | None:
    """20200115093000 as a date and a time, where it can be one."""
    found = _DIGITS_ALONE.fullmatch(digits)
    return found and "{}-{}-{} {}:{}:{}{}".format(*found.groups()[:5], found[6] or "00", found[7] or "")
