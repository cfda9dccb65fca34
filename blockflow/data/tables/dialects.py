"""What oscilloscopes, LabVIEW and serial monitors put in and around their tables."""

import re
from collections.abc import Iterator, Sequence

from blockflow.data.tables.cells import parse_number
from blockflow.data.tables.column_names import simplified, split_unit
from blockflow.data.tables.table_limits import SAMPLE_ROWS
from blockflow.data.tables.time_column import SECONDS_IN

_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# Arduino's monitor writes "12:00:00.123 -> " before each line, and terminals write "[12:00:00.123] ".
_RECEIVED = re.compile(
    r"(?m)^(?:(\d\d:\d\d:\d\d[.,:]\d+) -> |\[((?:[\d/.-]{8,10} )?\d\d:\d\d:\d\d(?:[.,:]\d+)?)\] )"
)
_LABELLED = re.compile(r"(?<![\w.])([^\W\d][\w.]{0,40}) ?[:=] {0,9}([-+.\d][^\s,;|]{0,40}|nan|inf|ovf)", re.I)

_PERIODS = "deltax increment tinc sampleinterval samplinginterval sampleperiod samplingperiod sampletime samplingtime"
_RATES = "samplerate samplingrate samplefrequency samplingfrequency fs"
_RATE_UNIT = re.compile(r"([kKMG]?)(?:Hz|hz|HZ|Sa?/s|SPS|sps)|")
_SETTING = re.compile(r"([^:=]{1,40}?) *[:=] *(\S.*)")


def plain_table(text: str) -> tuple[str, list[str]]:
    """The same lines as plain cells, and the columns' names if the file has them elsewhere than in a header."""
    text = _COLOUR_CODE.sub("", text) if "\x1b" in text else text
    head = [line for line in text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip()]
    body = [line[:1000] for line in head[len(head) // 2 :]]
    if text.lstrip('"').startswith("Record Length") and head[0].count(",") >= 4:
        return _tektronix(text)
    if (
        text.startswith("LabVIEW Measurement") and "\nX_Value" in text
    ):  # whose settings may outnumber its samples
        end = text.index("\nX_Value")
        return re.sub(r"(?m)^", "# ", text[:end]) + text[end:], []
    is_stamped = 2 * sum(bool(_RECEIVED.match(line)) for line in body) > len(body)
    if 2 * sum(map(_is_labelled, body)) > len(body):
        return _without_labels(text, [line for line in body if _is_labelled(line)], is_stamped)
    if is_stamped:
        values = _RECEIVED.sub("", body[-1])
        separator = next((mark for mark in "\t;," if mark in values), " " if " " in values.strip() else "\t")
        return _RECEIVED.sub(lambda found: f'"{found[1] or found[2]}"{separator}', text), []
    return text, []


def stated_period(preamble: Sequence[Sequence[str]]) -> float | None:
    """The seconds from row to row, if the lines above the table give them, or the sampling rate."""
    for key, text in _settings(preamble):
        name, unit = split_unit(key.strip(" :="))
        if not (number := parse_number(text, ".") or parse_number(text, ",")) or not 0 < number[0] < 1e30:
            continue
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}\D*", text):  # which could be read in two ways
            continue
        unit = number[1] or unit
        if simplified(name) in _PERIODS.split() and (scale := SECONDS_IN.get(simplified(unit) or "s")):
            return number[0] * scale
        if simplified(name) in _RATES.split() and (rate := _RATE_UNIT.fullmatch(unit)):
            return 1 / number[0] / {"K": 1e3, "M": 1e6, "G": 1e9}.get((rate[1] or "").upper(), 1)
    return None


def _settings(rows: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    """A value follows its key in the same cell, or in the next, with a unit or not, or stands below it."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        if setting := _SETTING.fullmatch(" ".join(row).strip()):
            yield setting[1], setting[2]
        for index, cell in enumerate(row):
            if setting := _SETTING.fullmatch(cell):
                yield setting[1], setting[2]
            yield from ((cell, " ".join(row[index + 1 : index + end]).strip()) for end in (3, 2))
            yield from (
                (cell, under) for under in below[index : index + 1] if simplified(cell) == "increment"
            )


def _tektronix(text: str) -> tuple[str, list[str]]:
    """Its settings fill the first three columns, beside the first samples."""
    source = re.search(r'(?m)^"?Source"?,"?(\w+)', text[:5000])
    return re.sub(r"(?m)^(?:[^,\n]*,){3}", "", text), ["Time (s)", source[1] if source else "CH1"]


def _is_labelled(line: str) -> bool:
    """As in "u:1.5, y:0.25", with nothing else on the line."""
    rest, count = _LABELLED.subn("", _RECEIVED.sub("", line))
    return count > 0 and not rest.strip(" \t,;|>")


def _without_labels(text: str, examples: list[str], is_stamped: bool) -> tuple[str, list[str]]:
    names = list(dict.fromkeys(name for line in examples for name, _ in _LABELLED.findall(line)))

    def cells(line: str) -> str:
        found, stamp = dict(_LABELLED.findall(line[:10_000])), _RECEIVED.match(line)
        if not found.keys() & set(names):
            return line.replace("\t", " ").replace('"', "'")
        return "\t".join(
            [*[stamp[1] or stamp[2] if stamp else ""] * is_stamped, *(found.get(name, "?") for name in names)]
        )

    return "\n".join(map(cells, text.split("\n"))), ["received"] * is_stamped + names
