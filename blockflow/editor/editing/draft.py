"""One file in the course of one edit."""

from pathlib import Path
from typing import Any

from blockflow.core.errors import InputError, suggest
from blockflow.editor.editing.sketch import Sketch
from blockflow.editor.editing.write_back import mapping, with_section, written_back
from blockflow.language.documents.positions import FARTHEST, Position, Positions
from blockflow.language.text.patching import Keys, patched
from blockflow.language.text.yaml_reader import parse_yaml


class Draft:
    """An edit changes `sketch`, or else `tree`, the file's values with all its variants.

    shown: where the blocks stand on the canvas, whether the file says so or not.
    selection: the blocks to select afterwards. new_files: the texts of any that the edit makes.
    """

    def __init__(self, text: str, path: Path, before: Sketch, shown: Positions) -> None:
        self.text, self.path, self.shown = text, path, dict(shown)
        self.tree: dict[str, Any] = dict(parse_yaml(text, str(path)) or {})
        self._before, self.sketch = before, before.copy()
        self.selection: list[str] | None = None
        self.new_files: dict[Path, str] = {}

    def require(self, *names: str) -> None:
        known = self.sketch.names()
        for name in set(names).difference(known):
            raise InputError(f"There is no block '{name}'. {suggest(name, known)}")

    def put(self, positions: Positions) -> None:
        """Once one block is placed by hand, the file holds the positions of all, or the others would shift."""
        for name, (x, y, flipped) in (self.shown | positions).items():
            if name in self.sketch.blocks or name in self.sketch.ports:
                x, y = (min(max(value, -FARTHEST), FARTHEST) for value in (x, y))
                self.sketch.positions[name] = Position(x, y, flipped)

    def drop_variant(self) -> None:
        variants = mapping(self.tree.get("variants"))
        variants.pop(self.sketch.variant or "", None)
        self.tree = with_section(self.tree, "variants", variants)
        self._before = self.sketch = Sketch(self.sketch.base, None)

    def new_text(self) -> str:
        return patched_diagram(self.text, written_back(self.tree, self._before, self.sketch), self.path)


def patched_diagram(text: str, tree: dict[str, Any], path: Path) -> str:
    return patched(text, tree, str(path), _is_ordered)


def _is_ordered(keys: Keys) -> bool:
    """Only within a block's parameter can order mean something, as that of a plant's states does."""
    return len(keys) >= (4 if keys[:1] == ("variants",) else 3)
