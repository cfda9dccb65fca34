"""The edits that the page can ask for. Each is named by its `op`."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from blockflow.core.errors import InputError
from blockflow.editor.editing import clipboard, grouping, wire_lines
from blockflow.editor.editing.draft import Draft
from blockflow.editor.editing.dropping import drop
from blockflow.editor.editing.field_edits import set_field
from blockflow.editor.editing.wiring_edits import connect, refit
from blockflow.editor.editing.write_back import mapping, with_section
from blockflow.language.documents.positions import Position
from blockflow.language.documents.subsystems import check_name
from blockflow.language.documents.variants import apply_setting
from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.layout import arrangement

_USUAL_NAMES = {"Reference": "ref", "FeedbackESN": "esn", "ESNIdentifier": "esn", "TransferFunction": "tf"}
_NAMES_BY_ROLE = {"controller": "ctrl", "plant": "plant", "external": "plant"}
# In the palette of a subsystem, these stand for its own ports.
PORT_TYPES = {"In": "in.u", "Out": "out.y"}


class Add(BaseModel):
    """`into` is the input whose wire it is dropped on."""

    op: Literal["add"]
    type: str
    x: int
    y: int
    into: End | None = None

    def make(self, draft: Draft) -> None:
        sketch = draft.sketch
        if self.type in PORT_TYPES:
            sketch.ports.append(name := sketch.free_name(PORT_TYPES[self.type]))
        else:
            role = sketch.faces.registry.find(self.type).role
            wish = _USUAL_NAMES.get(self.type) or _NAMES_BY_ROLE.get(role)
            name = sketch.free_name(wish or re.sub("(?<=[a-z])(?=[A-Z])", "_", self.type).lower())
            sketch.blocks[name] = {"type": self.type}
        drop(draft, name, Position(self.x, self.y), self.into)
        draft.selection = [name]


class Move(BaseModel):
    op: Literal["move"]
    blocks: list[str]
    dx: int = 0
    dy: int = 0
    flip: bool = False
    into: End | None = None

    def make(self, draft: Draft) -> None:
        draft.require(*self.blocks)
        old = {name: draft.shown[name] for name in self.blocks}
        new = {
            name: Position(x + self.dx, y + self.dy, way != self.flip) for name, (x, y, way) in old.items()
        }
        if self.into and len(new) == 1:
            drop(draft, *new.popitem(), self.into)
        else:
            draft.put(new)


class Arrange(BaseModel):
    op: Literal["arrange"]

    def make(self, draft: Draft) -> None:
        draft.shown = arrangement(draft.sketch.sheet())
        if draft.sketch.positions:
            draft.put({})


class Remove(BaseModel):
    """`wires` are named by their inputs."""

    op: Literal["remove"]
    blocks: list[str] = []
    wires: list[End] = []

    def make(self, draft: Draft) -> None:
        draft.require(*self.blocks)
        draft.sketch.remove(self.blocks)
        draft.sketch.wires = [wire for wire in draft.sketch.wires if wire.target not in self.wires]


class Connect(BaseModel):
    """`instead` is the input from which the wire was pulled."""

    op: Literal["connect"]
    source: End
    target: End
    instead: End | None = None

    def make(self, draft: Draft) -> None:
        draft.require(self.source.block, self.target.block)
        if self.instead != self.target:
            draft.sketch.wires = [wire for wire in draft.sketch.wires if wire.target != self.instead]
        connect(draft.sketch, self.source, self.target)


class Set(BaseModel):
    """`path` is such as ["dt"], ["params", "Q"] or ["blocks", "plant", "constants", "mass"]. No text unsets it."""

    op: Literal["set"]
    path: list[str] = Field(min_length=1)
    text: str

    def make(self, draft: Draft) -> None:
        set_field(draft, self.path, self.text)


class Swap(BaseModel):
    op: Literal["swap"]
    block: str
    type: str

    def make(self, draft: Draft) -> None:
        draft.require(self.block)
        document = draft.sketch.document.copy()
        apply_setting(document, f"{self.block}.type", self.type)
        draft.sketch.blocks[self.block] = document.tree["blocks"][self.block]
        refit(draft.sketch, self.block)


class Rename(BaseModel):
    """In the diagram and all its variants."""

    op: Literal["rename"]
    block: str
    name: str

    def make(self, draft: Draft) -> None:
        draft.require(self.block)
        check_name(self.name, in_subsystem=bool(draft.sketch.ports))
        side, dot, own = self.block.rpartition(".")
        old, new = self.block, side + dot + self.name
        if new != old and draft.sketch.free_name(new) != new:
            raise InputError(f"The name '{self.name}' is taken. Choose another.")

        def keys(section: Any) -> Any:
            if not isinstance(section, dict):
                return section
            return {
                new if key == old else key: wire_lines.renamed(item, old, new)
                if key in ("wires", "unwire")
                else item
                for key, item in section.items()
            }

        tree = draft.tree
        tree |= {key: keys(tree[key]) for key in ("blocks", "layout") if key in tree}
        if "wires" in tree:
            tree["wires"] = wire_lines.renamed(tree["wires"], old, new)
        if variants := mapping(tree.get("variants")):
            tree["variants"] = {name: keys(overlay) for name, overlay in variants.items()}
        if dot:
            tree[f"{side}puts"] = wire_lines.renamed(tree[f"{side}puts"], own, self.name)
        draft.shown[new], draft.selection = draft.shown[old], [new]


class Paste(BaseModel):
    """With no place given, the blocks go beneath where they were copied from."""

    op: Literal["paste"]
    text: str
    at: tuple[int, int] | None = None

    def make(self, draft: Draft) -> None:
        clipboard.paste(draft, self.text, self.at)


class Group(BaseModel):
    op: Literal["group"]
    blocks: list[str] = Field(min_length=1)
    name: str

    def make(self, draft: Draft) -> None:
        draft.require(*self.blocks)
        grouping.group(draft, self.blocks, self.name)


class AddVariant(BaseModel):
    """It starts as a copy of the variant that is shown."""

    op: Literal["add_variant"]
    name: str

    def make(self, draft: Draft) -> None:
        variants = mapping(draft.tree.get("variants"))
        if self.name in variants or not re.fullmatch(r"\w[\w.-]{0,99}", self.name):
            raise InputError("A variant needs a new name, of letters, digits, _ and -.")
        overlay = mapping(variants.get(draft.sketch.variant or ""))
        draft.tree = with_section(draft.tree, "variants", {**variants, self.name: overlay})


class RemoveVariant(BaseModel):
    """The one that is shown."""

    op: Literal["remove_variant"]

    def make(self, draft: Draft) -> None:
        draft.drop_variant()


Edit = Annotated[
    Add
    | Move
    | Arrange
    | Remove
    | Connect
    | Set
    | Swap
    | Rename
    | Paste
    | Group
    | AddVariant
    | RemoveVariant,
    Field(discriminator="op"),
]
