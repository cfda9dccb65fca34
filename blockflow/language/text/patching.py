"""Changing a YAML text so that it reads as a new value, and touching nothing else in it.

Each pass compares what the text says with what it should, edits the spans that differ, and parses the result.
So what one edit does to a distant alias is seen, and mended, by the next pass.
"""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import Any

from blockflow.core.errors import InputError, Where
from blockflow.language.text.entry_edits import Edit, column, inserted, line_end, removed, renamed
from blockflow.language.text.short_yaml import after_colon, inline, quoted, takes_lines
from blockflow.language.text.spans import Entry, Span, spans
from blockflow.language.text.yaml_reader import anchored_values, parse_yaml

Keys = tuple[str | int, ...]

_MOST_PASSES = 50


def patched(text: str, value: dict[str, Any], source: str, is_ordered: Callable[[Keys], bool]) -> str:
    """`is_ordered` says of the mapping at a path whether the order of its keys means something."""
    try:
        for _ in range(_MOST_PASSES):
            old, root = parse_yaml(text, source), spans(text)
            if root is None:
                text += "\n" * (text[-1:] not in "\n")
                text += "".join(f"{key}:{after_colon(item, 0, True)}\n" for key, item in value.items())
                continue
            patch = _Patch(text, is_ordered)
            if patch.same(old, value, ()):
                return text
            edits = list(patch.edits(Entry("", 0, 0, root), old, value, (), False))
            text = _applied(text, _anchor_handed_on(text, root, edits) or edits)
    except InputError:
        pass  # An edit broke the syntax, so the caller keeps the text that it has.
    message = "This change cannot be made without rewriting the YAML around it. Make it in the text."
    raise InputError(message, Where(source))


def _applied(text: str, edits: list[Edit]) -> str:
    pieces, done = [], 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [text[done:start], new]
        done = max(done, end)
    return "".join([*pieces, text[done:]])


def _anchor_handed_on(text: str, root: Span, edits: list[Edit]) -> list[Edit]:
    """Before an anchor is deleted, its value moves to the first of its aliases that stays."""

    def is_lost(span: Span) -> bool:
        return any(start <= span.start < end for start, end, _ in edits)

    named = [span for span in root.walk() if span.anchor]
    for index, span in enumerate(named):
        heirs = (later for later in named[index + 1 :] if later.anchor == span.anchor and not is_lost(later))
        if span.kind != "alias" and is_lost(span) and (heir := next(heirs, None)) and heir.kind == "alias":
            value = inline(anchored_values(text)[str(span.anchor)], True)
            return [Edit(span.start, span.body, ""), Edit(heir.start, heir.end, f"&{span.anchor} {value}")]
    return []


class _Patch:
    def __init__(self, text: str, is_ordered: Callable[[Keys], bool]) -> None:
        self.text, self.is_ordered = text, is_ordered

    def same(self, old: Any, new: Any, path: Keys) -> bool:
        if isinstance(old, dict) and isinstance(new, dict):
            has_keys = list(old) == list(new) if self.is_ordered(path) else old.keys() == new.keys()
            return has_keys and all(self.same(old[key], new[key], (*path, key)) for key in old)
        if isinstance(old, list) and isinstance(new, list):
            pairs = enumerate(zip(old, new, strict=False))
            return len(old) == len(new) and all(self.same(a, b, (*path, index)) for index, (a, b) in pairs)
        return repr(old) == repr(new)  # which tells 1 from true, and takes NaN for NaN

    def edits(self, entry: Entry, old: Any, new: Any, path: Keys, in_flow: bool) -> Iterator[Edit]:
        span = entry.value
        if self.same(old, new, path):
            return
        if span.entries and span.kind == "mapping" and isinstance(new, dict):
            yield from self._mapping(entry, old, new, path, in_flow)
        elif span.entries and span.kind == "sequence" and isinstance(new, list):
            yield from self._sequence(span, old, new, path)
        elif span.kind == "alias" and self._can_inherit(old, new, path):
            yield Edit(span.start, span.end, f"{{<<: *{span.anchor}}}")
        else:
            yield from self._replaced(entry, new, path, in_flow)

    def _can_inherit(self, old: Any, new: Any, path: Keys) -> bool:
        are_mappings = isinstance(old, dict) and isinstance(new, dict)
        return are_mappings and old.keys() <= new.keys() and not self.is_ordered(path)

    def _mapping(self, whole: Entry, old: Any, new: Any, path: Keys, in_flow: bool) -> Iterator[Edit]:
        span = whole.value
        own = {entry.key: entry for entry in span.entries}
        kept = [key for key in own if key in new]
        if self.is_ordered(path) and kept != [key for key in new if key in own]:
            yield from self._replaced(whole, new, path, in_flow)
            return
        for was, now in zip(old, new, strict=False):
            if (
                was in own
                and was not in new
                and now not in old
                and self.same(old[was], new[now], (*path, now))
            ):
                yield from renamed(self.text, span, own[was], now)
                return
        for key in kept:
            yield from self.edits(own[key], old[key], new[key], (*path, key), not span.is_block)
        # What comes by << can be overridden, but not taken out or put in another order.
        inherited = old.keys() - own.keys()
        is_merge_lost = not inherited <= new.keys() or (self.is_ordered(path) and list(old) != list(new))
        additions: dict[int, list[tuple[str | None, Any]]] = {}
        after, indices = -1, {key: index for index, key in enumerate(own)}
        for key, value in new.items():
            if key in own:
                after = indices[key]
            elif key not in old or is_merge_lost or not self.same(old[key], value, (*path, key)):
                additions.setdefault(max(after, indices.get("<<", -1)), []).append((key, value))
        gone = [indices[key] for key in own if (is_merge_lost if key == "<<" else key not in new)]
        yield from self._restructured(span, additions, gone, path)

    def _sequence(self, span: Span, old: list[Any], new: list[Any], path: Keys) -> Iterator[Edit]:
        before, after = ([inline(item) for item in items] for items in (old, new))
        changes = difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
        if len(old) == len(new) and not any(isinstance(item, str) for item in old):
            changes = [("replace", 0, len(old), 0, len(new))]
        additions: dict[int, list[tuple[str | None, Any]]] = {}
        gone: list[int] = []
        for _, start, stop, new_start, new_stop in changes:
            paired = min(stop - start, new_stop - new_start)
            for index, value in enumerate(new[new_start : new_start + paired], start):
                yield from self.edits(
                    span.entries[index], old[index], value, (*path, index), not span.is_block
                )
            gone += range(start + paired, stop)
            if extra := new[new_start + paired : new_stop]:
                additions[stop - 1] = [(None, value) for value in extra]
        yield from self._restructured(span, additions, gone, path)

    def _restructured(
        self, span: Span, additions: dict[int, list[tuple[str | None, Any]]], gone: list[int], path: Keys
    ) -> Iterator[Edit]:
        """Removals wait for the next pass, so that what is added has neighbours to take its style from."""
        for after, entries in additions.items():
            yield inserted(self.text, span, after, entries, is_root=not path)
        if not additions:
            yield from removed(self.text, span, gone, is_root=not path)

    def _replaced(self, entry: Entry, new: Any, path: Keys, in_flow: bool) -> Iterator[Edit]:
        text, span, is_section = self.text, entry.value, len(path) == 1
        lead = len(text[: span.body].rstrip(" "))
        if span.is_block and not span.anchor and isinstance(entry.key, str):
            lead = text.index(":", entry.key_end) + 1
        may_take_lines = not in_flow and isinstance(entry.key, str) and (span.is_block or not span.entries)
        if may_take_lines and takes_lines(new, is_section):
            end = line_end(text, span.end)
            yield Edit(lead, span.end, "")
            yield Edit(end, end, after_colon(new, column(text, entry.start), is_section))
        elif span.is_block or span.body == span.end:
            yield Edit(lead, span.end, f" {inline(new, in_flow)}")
        elif isinstance(new, str) and text[span.body] == '"':
            yield Edit(span.body, span.end, quoted(new))
        elif isinstance(new, str) and text[span.body] == "'" and re.fullmatch(r"[ -&(-~]*", new):
            yield Edit(span.body, span.end, f"'{new}'")
        else:
            yield Edit(span.body, span.end, inline(new, in_flow))
