"""Matches column names as people type them, and tells a name from its unit."""

import re
import unicodedata
from difflib import get_close_matches

from blockflow.core.errors import InputError, Where
from blockflow.data.tables.cells import quoted

_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.S)
_AFTER_SLASH = re.compile(r"(.*?)(?:\s*/\s*|\s+in\s+|[_\s]+)([^\s/_]+)", re.S)
_SYMBOL = (
    r"(?:[nuµμmckMh]?(?:s|m|g|V|A|W|N|Nm|Pa|Hz|J|[lL]|bar|rad|mol|Ω|[oO]hm)|[°º]?[CFK]|deg ?[CFK]?"
    r"|sec(?:ond)?s?|msec|min(?:ute)?s?|h|hrs?|hours?|days?|rpm|psi|ppm|[vV]olts?|%|°|-)[²³23]?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{_SYMBOL}(?:[/*·]{_SYMBOL})*")
_LONGEST_NAME = 200


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return f"{name} ({unit})" if name and unit else name


def split_unit(name: str) -> tuple[str, str]:
    """Part 'Time (s)', 'time [s]', 't / s' or 'time_s' into name and unit."""
    if len(name) <= _LONGEST_NAME:
        if (match := _BRACKETED.fullmatch(name)) and not match[2].isdigit():
            return match[1], match[2].strip()
        if (match := _AFTER_SLASH.fullmatch(name)) and is_unit(match[2]):
            return match[1], match[2]
    return name, ""


def simplified(name: str) -> str:
    """The name without case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def matching_columns(wanted: str, names: list[str], aliases: list[list[str]]) -> list[int]:
    """The columns that match at the strictest level at which any does."""
    key = simplified(wanted)
    stems = [split_unit(name)[0] for name in names]
    levels = (
        [name == wanted.strip() != "" for name in names],
        [stem == wanted.strip() != "" for stem in stems],
        [simplified(name) == key != "" for name in names],
        [simplified(stem) == key != "" for stem in stems],
        [key != "" and key in map(simplified, others) for others in aliases],
    )
    return next(([i for i, hit in enumerate(hits) if hit] for hits in levels if any(hits)), [])


def find_column(
    wanted: str | int, names: list[str], aliases: list[list[str]], path: str, has_header: bool
) -> int:
    """By its name, whatever the case, spacing and unit, or by its number."""
    found = matching_columns(wanted, names, aliases) if isinstance(wanted, str) else []
    if len(found) > 1:
        choices = " or ".join(f"{i} for {quoted(names[i])}" for i in found)
        raise InputError(f"{wanted!r} fits several columns. Give a number: {choices}.", Where(path))
    if found or str(wanted).strip() in map(str, range(len(names))):
        return found[0] if found else int(wanted)
    stems = {split_unit(name)[0].casefold(): name for name in names}
    near = get_close_matches(str(wanted).casefold(), stems, n=1)
    hint = f" Did you mean {quoted(stems[near[0]])}?" if near else ""
    listed = ", ".join(f"{i} {quoted(name)}" for i, name in enumerate(names[:30]))
    if not has_header:
        listed = f"numbered 0 to {len(names) - 1}, since the file has no header"
    raise InputError(f"there is no column {wanted!r}.{hint} The columns are {listed}.", Where(path))
