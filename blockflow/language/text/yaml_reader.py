"""YAML with line numbers, and without its surprises.

PyYAML parses; the tree is built here from its events, so that depth and alias expansion are bounded, a repeated
key is an error, and `on`, `no`, `1:10` and `010` mean what they look like.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems, Where
from blockflow.language.text.line_numbers import Map, Seq, Spot

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"true": True, "false": False, "null": None, "~": None}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF|nan|NaN|NAN)")
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None, "\u2212": "-"})
_TOO_DEEP = f"Values are nested deeper than the limit of {limits.NESTING} levels. Flatten them."


class _Built(NamedTuple):
    value: Any
    size: int = 1
    depth: int = 0


def parse_yaml(text: str, source: str, *, numbered: bool = True, problems: Problems | None = None) -> Any:
    """The one document in `text`. Repeated keys go to `problems` where that is given, and are raised if not."""
    if text.count(",") + text.count("\n") > limits.VALUES:  # parsing that many would take seconds
        message = f"This passes the limit of {limits.VALUES:,} values and lines."
        raise InputError(f"{message} Keep long data in a table, and read it with a Reference.", Where(source))
    text = without_lookalikes(text)
    builder = _Builder(events(text), source, numbered)
    try:
        value = builder.document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, builder) from None
    except (yaml.YAMLError, UnicodeError):
        stray = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, stray.start()) if stray else 0
        found = f"the control character U+{ord(stray[0]):04X}" if stray else "a character that is not text"
        raise InputError(f"This line holds {found}. Delete it.", builder.where(line)) from None
    if problems is None:
        builder.problems.raise_if_any()
    else:
        problems.extend(builder.problems)
    return value


def anchored_values(text: str) -> dict[str, Any]:
    """By the names of their anchors."""
    builder = _Builder(events(text), "", numbered=False)
    builder.document()
    return {name: built.value for name, built in builder.anchors.items()}


def events(text: str) -> Iterator[Any]:
    return yaml.parse(without_lookalikes(text), Loader=_LOADER)


def without_lookalikes(text: str) -> str:
    return text.translate(_LOOKALIKES)


def scalar(text: str) -> Any:
    """What an unquoted value means. A blank stays blank, since it is more often a slip than a wish for null."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace(".inf", "inf").replace(".nan", "nan"))
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any], source: str, numbered: bool) -> None:
        self.events, self.source, self.numbered = events, source, numbered
        self.anchors: dict[str, _Built] = {}
        self.problems = Problems()

    def where(self, line: int) -> Where:
        return Where(self.source, line + 1 if self.numbered else None)

    def at(self, event: Any) -> Where:
        spot = Spot(*self.where(event.start_mark.line))
        spot.column = event.start_mark.column
        return spot

    def document(self) -> Any:
        value = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                found = self.node(next(self.events), 0).value
                if found != "" and value is not None:
                    raise InputError("A second document starts here. Keep one to a file.", self.at(event))
                value = value if found == "" else found
        return value

    def node(self, event: Any, depth: int) -> _Built:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                message = (
                    f"*{event.anchor} refers to no finished anchor. Put &{event.anchor} on a value above."
                )
                raise InputError(message, self.at(event))
            built = self.anchors[str(event.anchor)]
            self.check_depth(depth + built.depth, event)
            return built
        if event.tag is not None:
            raise InputError(f"A diagram takes no YAML tags. Remove '{event.tag}'.", self.at(event))
        if isinstance(event, yaml.ScalarEvent):
            built = _Built(event.value if event.style else scalar(event.value))
        else:
            self.check_depth(depth + 1, event)
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            built = self.mapping(event, depth + 1) if is_mapping else self.sequence(event, depth + 1)
        if event.anchor is not None:
            self.anchors[event.anchor] = built
        return built

    def sequence(self, start: Any, depth: int) -> _Built:
        items, size, deepest = Seq(self.at(start)), 1, 0
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            built = self.node(event, depth)
            items.put(built.value, self.at(event))
            size, deepest = self.check_size(size + built.size, event), max(deepest, built.depth)
        return _Built(items, size, deepest + 1)

    def mapping(self, start: Any, depth: int) -> _Built:
        entries, merged, size, deepest = Map(self.at(start)), [], 1, 0
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError("A key must be a plain name. Look for a stray bracket.", self.at(event))
            key, built = event.value.strip(), self.node(next(self.events), depth)
            size, deepest = self.check_size(size + built.size, event), max(deepest, built.depth)
            if key == "<<":
                merged += self.merge_sources(built.value, event)
            elif key in entries:
                first = entries.places[key]
                also = f", here and on line {first.line}" if first and first.line else ""
                self.problems.add(f"'{key}' is given twice{also}. Keep one.", self.at(event))
            else:
                entries.put(key, built.value, self.at(event))
        for source in merged:
            for key in source:
                if key not in entries:
                    entries.put(key, source[key], source.places[key])
        return _Built(entries, size, deepest + 1)

    def merge_sources(self, value: Any, event: Any) -> list[Map]:
        sources = value if isinstance(value, list) else [value]
        if not all(isinstance(source, Map) for source in sources):
            raise InputError("<< merges mappings. Give it an alias of one, as in <<: *base.", self.at(event))
        return sources

    def check_depth(self, depth: int, event: Any) -> None:
        if depth > limits.NESTING:
            raise InputError(_TOO_DEEP, self.at(event))

    def check_size(self, size: int, event: Any) -> int:
        if size > limits.VALUES:
            message = f"With its aliases expanded, the file passes the limit of {limits.VALUES:,} values."
            raise InputError(f"{message} Use fewer aliases of aliases.", self.at(event))
        return size


def _syntax_error(error: yaml.MarkedYAMLError, text: str, builder: _Builder) -> InputError:
    mark = error.problem_mark or error.context_mark
    lines = text.split("\n")
    line = min(mark.line if mark else 0, len(lines) - 1)
    if re.match(r" *-?\t", lines[line]):
        return InputError(
            "This line is indented with a tab, which YAML forbids. Use spaces.", builder.where(line)
        )
    if lines[line].startswith("```"):
        return InputError("This line is a Markdown fence, not YAML. Delete it.", builder.where(line))
    if "nesting depth" in str(error.problem):  # libyaml reads ahead, and has a limit of its own
        return InputError(_TOO_DEEP, builder.where(line))
    context = error.context or ""
    if error.context_mark and builder.numbered and error.context_mark.line != line:
        context += f" from line {error.context_mark.line + 1}"
    remedy = (
        "Close every bracket, and put quotes around an expression that has commas or brackets of its own."
        if "flow" in context
        else "Check the indentation and the space after each colon, and quote text that holds ': ' or ' #'."
    )
    cause = f"{error.problem}{f' ({context})' if context else ''}"
    return InputError(f"This is not valid YAML: {cause}. {remedy}", builder.where(line))
