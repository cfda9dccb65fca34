"""Single values as a person would write them: in { } and [ ] where they fit a line, and quoted only where needed."""

import json
import re
from typing import Any

from blockflow.language.text.yaml_reader import parse_yaml, scalar, without_lookalikes

_LINE = 100
_NEEDS_QUOTES = re.compile(r"""^[\s?:,\[\]{}#&*!|>'"%@`]|^-(\s|$)|^<<$|:(\s|$)|\s#|\s$|^$""")
_NEEDS_QUOTES_IN_FLOW = re.compile(r"[,\[\]{}?:]")


def inline(value: Any, in_flow: bool = False) -> str:
    """On one line. `in_flow`: it will stand within { } or [ ]."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{inline(key, True)}: {inline(item, True)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(inline(item, True) for item in value)}]"
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", repr(value)).replace("inf", ".inf").replace("nan", ".nan")
    if not isinstance(value, str):
        return json.dumps(value)
    is_bare = not (_NEEDS_QUOTES.search(value) or (in_flow and _NEEDS_QUOTES_IN_FLOW.search(value)))
    return value if is_bare and _is_visible(value) and scalar(value) == value else quoted(value)


def quoted(text: str) -> str:
    escaped = (f"\\{c}" if c in '"\\' else c if _is_visible(c) else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'


def after_colon(value: Any, indent: int, is_section: bool) -> str:
    """What follows the colon of a key in column `indent`. A section has a line for each of its entries."""
    if not takes_lines(value, is_section):
        return f" {inline(value)}"
    margin = f"\n{' ' * (indent + 2)}"
    if isinstance(value, list):
        return "".join(f"{margin}- {inline(item)}" for item in value)
    return "".join(
        f"{margin}{inline(key)}:{after_colon(item, indent + 2, False)}" for key, item in value.items()
    )


def takes_lines(value: Any, is_section: bool) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    is_nested = any(isinstance(item, dict | list) or "->" in str(item) for item in items)
    return (is_section and is_nested) or (
        len(inline(value)) > _LINE and (is_nested or isinstance(value, dict))
    )


def typed(text: str) -> Any:
    """What someone means by the text of a form's field, where an expression needs no quotes for its commas."""
    text = without_lookalikes(text).strip()
    return parse_yaml(text, "", numbered=False) if text.startswith(("[", "{", '"', "'")) else scalar(text)


def as_typed(value: Any) -> str:
    """The text for a field, which `typed` reads as this value."""
    is_bare = isinstance(value, str) and not value.startswith(("[", "{", '"', "'")) and typed(value) == value
    return value if is_bare and _is_visible(value) else inline(value)


def _is_visible(text: str) -> bool:
    return text.isprintable() and without_lookalikes(text) == text
