"""Where each value stands in a YAML text, to the character."""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import yaml

from blockflow.language.text.yaml_reader import events

_ANCHOR = re.compile(r"&[^\s,\[\]{}]+ *")


class Entry(NamedTuple):
    """One pair of a mapping, or one item of a sequence. `start` is that of its key, or of its dash."""

    key: str | int
    start: int
    key_end: int
    value: "Span"


@dataclass
class Span:
    """`start` includes the anchor, and `body` does not. For an alias, `anchor` is the one that it refers to."""

    kind: Literal["scalar", "alias", "mapping", "sequence"]
    start: int
    body: int
    end: int
    anchor: str | None = None
    is_block: bool = False
    entries: list[Entry] = field(default_factory=list)

    def walk(self) -> Iterator["Span"]:
        yield self
        for entry in self.entries:
            yield from entry.value.walk()

    def find(self, *path: str | int) -> Entry | None:
        """The entry at `path`, unless that is absent or only inherited through an alias."""
        found = next((entry for entry in self.entries if entry.key == path[0]), None)
        return found.value.find(*path[1:]) if found and path[1:] else found


def spans(text: str) -> Span | None:
    """Of a text that `parse_yaml` accepts. None where it holds no value."""
    reader = _Reader(text)
    for event in reader.events:
        if isinstance(event, yaml.DocumentStartEvent):
            root = reader.span(next(reader.events))
            if root.end > root.start:
                return root
    return None


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.events = text, events(text)
        # The parser never sees a zero-width space, so its positions fall short by one for each.
        self.unseen = [found.start() - count for count, found in enumerate(re.finditer("\u200b", text))]

    def limits(self, event: Any) -> tuple[int, int]:
        start, end = event.start_mark.index, event.end_mark.index
        start += bisect.bisect_right(self.unseen, start)
        return start, max(start, end + bisect.bisect_left(self.unseen, end))

    def span(self, event: Any) -> Span:
        start, end = self.limits(event)
        if isinstance(event, yaml.AliasEvent):
            return Span("alias", start, start, end, event.anchor)
        anchor = _ANCHOR.match(self.text, start) if event.anchor else None
        body = anchor.end() if anchor else start
        if isinstance(event, yaml.ScalarEvent):
            end = start + len(self.text[start:end].rstrip())  # a | or > takes in the line breaks after it
            return Span("scalar", start, min(body, end), end, event.anchor)
        is_mapping = isinstance(event, yaml.MappingStartEvent)
        span = Span(
            "mapping" if is_mapping else "sequence", start, body, start, event.anchor, not event.flow_style
        )
        while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
            if is_mapping:
                entry = Entry(inner.value.strip(), *self.limits(inner), self.span(next(self.events)))
            else:
                value = self.span(inner)
                dash = self.text.rfind("-", span.end, value.start) if span.is_block else value.start
                entry = Entry(len(span.entries), dash, dash, value)
            span.entries.append(entry)
            span.end = entry.value.end
        if not span.is_block:
            span.end = self.limits(inner)[1]
        return span
