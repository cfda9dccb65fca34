"""The key `layout`: where blocks stand in a drawing. No result depends on it."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems
from blockflow.data.decoding import encoded_like, read_bytes, to_text
from blockflow.data.file_digests import content_digest
from blockflow.language.text.line_numbers import brief, place
from blockflow.language.text.patching import patched
from blockflow.language.text.yaml_reader import parse_yaml

FLIPPED = "flipped"
FARTHEST = 10_000


class Position(NamedTuple):
    """Of a block's centre, in cells of the drawing's grid, with y down. A flipped block faces left."""

    x: int
    y: int
    flipped: bool = False

    def written(self) -> list[Any]:
        return [self.x, self.y, *[FLIPPED] * self.flipped]


Positions = dict[str, Position]


def read_positions(layout: dict[str, Any], problems: Problems) -> Positions:
    """A name that is no block's is let be, since it may be that of another variant's block."""
    positions = {}
    for name, entry in layout.items():
        match entry:
            case [int() | float() as x, int() | float() as y, *rest] if (
                abs(x) <= FARTHEST and abs(y) <= FARTHEST and rest in ([], [FLIPPED])
            ):
                positions[name] = Position(round(x), round(y), bool(rest))
            case _:
                form = f"[x, y] or [x, y, {FLIPPED}], with numbers within ±{FARTHEST:,}"
                problems.add(
                    f"The position of {brief(name)} must be {form}. Mend or delete it.", place(layout, name)
                )
    return positions


def digest_without_layout(path: Path) -> str:
    """A file's `content_digest`. For a subsystem with a layout, that of the file as it would be with none."""
    with contextlib.suppress(InputError):  # which leaves all that is no diagram
        data = read_bytes(path, max_bytes=limits.FILE_BYTES) if path.is_file() else b""
        if b"layout" in data.replace(b"\0", b""):
            text = to_text(data, str(path), None)
            tree = parse_yaml(text, str(path))
            if isinstance(tree, dict) and {"blocks", "layout"} <= tree.keys():
                rest = {key: value for key, value in tree.items() if key != "layout"}
                bare = patched(text, rest, str(path), lambda keys: False)
                return hashlib.sha256(encoded_like(data, bare, str(path))).hexdigest()
    return content_digest(path)
