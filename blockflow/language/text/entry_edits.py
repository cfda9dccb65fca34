"""Adding, removing and renaming the entries of a mapping or sequence, in the style of their neighbours."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from blockflow.language.text.short_yaml import after_colon, inline
from blockflow.language.text.spans import Entry, Span


class Edit(NamedTuple):
    start: int
    end: int
    text: str


def line_end(text: str, position: int) -> int:
    return end if (end := text.find("\n", position)) >= 0 else len(text)


def column(text: str, position: int) -> int:
    return position - text.rfind("\n", 0, position) - 1


def inserted(text: str, span: Span, after: int, entries: list[tuple[str | None, Any]], is_root: bool) -> Edit:
    """The entries follow the one at index `after`, which is -1 for the front. Those of a sequence have no key."""
    first = span.entries[0].start
    if not span.is_block:
        items = ", ".join(
            f"{inline(key, True)}: " * (key is not None) + inline(new, True) for key, new in entries
        )
        position = span.entries[after].value.end if after >= 0 else first
        return Edit(position, position, f", {items}" if after >= 0 else f"{items}, ")
    indent, aligned = column(text, first), _value_column(text, span)
    margin, lines = f"\n{' ' * indent}", []
    for key, value in entries:
        rest = after_colon(value, indent, is_root)
        if key is None:
            lines.append(f"- {inline(value)}")
        elif rest.startswith("\n"):
            lines.append("\n" * (is_root and after >= 0 and "\n\n" in text) + f"{inline(key)}:{rest}")
        else:
            lines.append(f"{inline(key)}:".ljust(aligned - indent - 1) + rest)
    if after < 0:
        return Edit(first, first, "".join(line + margin for line in lines))
    position = _past_own_comments(text, span.entries[after].value.end, indent)
    return Edit(position, position, "".join(margin + line for line in lines))


def removed(text: str, span: Span, indices: list[int], is_root: bool) -> Iterator[Edit]:
    """A comment on an entry's own line goes with it, and all others stay."""
    entries = span.entries
    for _, numbered in itertools.groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0]):
        run = [index for _, index in numbered]
        if not span.is_block:
            yield from _removed_from_flow(text, span, run[0], run[-1])
            continue
        for index in run:
            start, end = entries[index].start, line_end(text, entries[index].value.end)
            line = start - column(text, start)
            if text[line:start].strip():  # as the first key after a dash is
                yield Edit(start, entries[index + 1].start if index + 1 < len(entries) else end, "")
            elif (
                is_root
                and index
                and text[line - 2 : line] == "\n\n"
                and text[end : end + 2] in ("", "\n", "\n\n")
            ):
                yield Edit(line - 2, end, "")  # with the blank line that set it apart
            else:
                yield Edit(line - 1, end, "") if line else Edit(0, end + 1, "")


def renamed(text: str, span: Span, entry: Entry, key: str) -> Iterator[Edit]:
    name = inline(key, not span.is_block)
    if span.is_block and (aligned := _value_column(text, span)) == column(text, entry.value.start) > 0:
        width = aligned - column(text, entry.start) - 1
        yield Edit(entry.start, entry.value.start, f"{name}:".ljust(width) + " ")
    else:
        yield Edit(entry.start, entry.key_end, name)


def _removed_from_flow(text: str, span: Span, first: int, last: int) -> Iterator[Edit]:
    """The entries go with one comma: that before them, unless they begin a line that goes on."""
    entries = span.entries
    start, end = entries[first].start, entries[last].value.end
    before = (entries[first - 1].value.end, start) if first else None
    behind = (end, entries[last + 1].start if last + 1 < len(entries) else span.end - 1)
    gap = before if before and (last + 1 == len(entries) or "\n" not in text[slice(*before)]) else behind
    yield Edit(start, end, "")
    if "#" not in text[slice(*gap)]:
        yield Edit(*gap, "")
    elif comma := re.compile(r"\s*,").match(text, *gap):
        yield Edit(comma.end() - 1, comma.end(), "")


def _value_column(text: str, span: Span) -> int:
    """The column to which most of a mapping's values are padded, or else 0."""
    beside = [entry for entry in span.entries if "\n" not in text[entry.start : entry.value.start]]
    columns = [column(text, entry.value.start) for entry in beside]
    padded = [at for at, entry in zip(columns, beside, strict=True) if entry.value.start > entry.key_end + 2]
    common = max(set(padded), key=columns.count, default=0)
    return common if span.kind == "mapping" and 2 * columns.count(common) > len(columns) else 0


def _past_own_comments(text: str, position: int, indent: int) -> int:
    """The end of an entry's last line, or of the comments that are indented beneath it."""
    comments = re.compile(rf"(\n {{{indent + 1},}}#.*)*").match(text, line_end(text, position))
    assert comments is not None
    return comments.end()
