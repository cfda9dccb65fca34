"""What the page can ask of a workspace, and the view that it gets in reply."""

import difflib
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from blockflow.core.errors import InputError, Problem, Problems, suggest
from blockflow.diagram import bundled_diagrams
from blockflow.editor import examples, forms
from blockflow.editor.diagnosis import Diagnosis, checked, for_the_canvas
from blockflow.editor.editing.clipboard import copied
from blockflow.editor.editing.draft import Draft
from blockflow.editor.editing.edits import Edit
from blockflow.editor.editing.sketch import Sketch, document_from
from blockflow.editor.meaning import meaning_of
from blockflow.editor.open_file import Buffer
from blockflow.editor.scene import drawn, positions_of, scene
from blockflow.editor.workspace import Workspace
from blockflow.language.documents.access import real_path

EMPTY_DIAGRAM = "dt: 0.1\nsteps: 400\n\nblocks:\n\nwires:\n"


class Viewpoint(BaseModel):
    """What a page is looking at: the diagram or one of its subsystems' files, and a variant of the diagram."""

    file: str = ""
    variant: str | None = None


class EditorSession:
    """Each method is a request, whose arguments come from the page. Those that return nothing reply with the view."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def view(self, at: Viewpoint) -> dict[str, Any]:
        workspace, buffer = self.workspace, self._buffer(at)
        with workspace.access().in_force() as access:
            shown = self._drawing_and_problems(at, buffer)
        workspace.watch(access.named)
        conflict = next((each for each in workspace.buffers.values() if each.is_in_conflict), None)
        return shown | {
            "revision": workspace.revision,
            "diagram": workspace.root.path.name,
            "file": "" if buffer is workspace.root else workspace.name_of(buffer.path),
            "text": buffer.text or "",
            "meanings": {
                workspace.name_of(each.path): meaning_of(each.text or "")
                for each in workspace.buffers.values()
            },
            "gallery": examples.gallery() if buffer.text is None else None,
            "isUnsaved": any(each.is_unsaved for each in workspace.buffers.values()),
            "canUndo": bool(workspace.done),
            "canRedo": bool(workspace.undone),
            "notice": str(buffer.trouble or workspace.notice),
            "untrusted": sorted(map(workspace.name_of, access.withheld)),
            "conflict": conflict and {"file": workspace.name_of(conflict.path), "diff": _diff(conflict)},
        }

    def catalogue(self, at: Viewpoint) -> dict[str, Any]:
        buffer = self._buffer(at)
        with self.workspace.access().in_force():
            try:
                document = document_from(buffer.text or "", buffer.path)
            except InputError:
                document = document_from("", buffer.path)
            is_subsystem = buffer is not self.workspace.root or any(
                document.tree[key] for key in ("inputs", "outputs")
            )
            return forms.catalogue(document.registry(Problems()), is_subsystem)

    def edit(self, at: Viewpoint, edit: Edit, gesture: str | None = None) -> dict[str, Any]:
        selection = self.make(at, edit, gesture)
        return self.view(at) | {"selection": selection}

    def make(self, at: Viewpoint, edit: Edit, gesture: str | None) -> list[str] | None:
        """No request, but the part of one that changes the text. It gives the blocks to select."""
        buffer = self._buffer(at)
        with self.workspace.access().in_force():
            draft = self._draft(at, buffer)
            edit.make(draft)
            text = draft.new_text()
        self.workspace.change({buffer.path: text, **draft.new_files}, gesture)
        if not draft.sketch.positions:
            buffer.arranged[draft.sketch.variant] = draft.shown
        return draft.selection

    def write(self, at: Viewpoint, text: str, replaces: str, gesture: str | None = None) -> None:
        """The text pane's whole text, in place of the one that it last had from here."""
        buffer = self._buffer(at)
        is_overtaken = replaces != (buffer.text or "")
        if is_overtaken and buffer.text == buffer.theirs:
            buffer.base = replaces  # The disk's change was never seen here, so now both have changed.
        self.workspace.change({buffer.path: text}, None if is_overtaken else gesture)
        if is_overtaken and not buffer.is_in_conflict:
            self.workspace.notice = (
                "The text was changed elsewhere as you typed. Undo brings that version back."
            )
        buffer.arranged.clear()

    def copy(self, at: Viewpoint, blocks: list[str]) -> dict[str, Any]:
        with self.workspace.access().in_force():
            return {"text": copied(self._draft(at, self._buffer(at)), blocks)}

    def start(self, at: Viewpoint, example: str | None = None) -> None:
        """Give a new diagram its first text."""
        bundled = bundled_diagrams()
        if example is not None and example not in bundled:
            raise InputError(f"There is no bundled diagram '{example}'. {suggest(example, bundled)}")
        text = bundled[example].read_text(encoding="utf-8") if example else EMPTY_DIAGRAM
        if self.workspace.root.text is None:
            self.workspace.root.arranged.clear()
            self.workspace.change({self.workspace.root.path: text})

    def undo(self, at: Viewpoint) -> None:
        self.workspace.undo()

    def redo(self, at: Viewpoint) -> None:
        self.workspace.redo()

    def save(self, at: Viewpoint) -> None:
        self.workspace.save()

    def resolve(self, at: Viewpoint, file: str, keeps_mine: bool) -> None:
        if (buffer := self.workspace.buffer(file)).is_in_conflict:
            self.workspace.resolve(buffer, keeps_mine)

    def trust(self, at: Viewpoint, files: list[str]) -> None:
        self.workspace.trusted |= {real_path(self.workspace.folder / file) for file in files}
        self.workspace.revision += 1

    def _buffer(self, at: Viewpoint) -> Buffer:
        """A subsystem's file that an undo has taken away gives way to the diagram."""
        buffer = self.workspace.buffer(at.file)
        return self.workspace.root if buffer.text is None else buffer

    def _sketch(self, at: Viewpoint, buffer: Buffer) -> Sketch:
        document = document_from(buffer.text or "", buffer.path)
        is_varied = buffer is self.workspace.root and at.variant in document.tree["variants"]
        return Sketch(document, at.variant if is_varied else None)

    def _draft(self, at: Viewpoint, buffer: Buffer) -> Draft:
        sketch = self._sketch(at, buffer)
        return Draft(buffer.text or "", buffer.path, sketch, positions_of(drawn(sketch, buffer)))

    def _drawing_and_problems(self, at: Viewpoint, buffer: Buffer) -> dict[str, Any]:
        """A subsystem is checked as a part of the diagram. A text that cannot be read has no scene."""
        try:
            sketch = self._sketch(at, buffer)
            whole = sketch if buffer is self.workspace.root else self._sketch(at, self.workspace.root)
        except InputError as error:
            return {"scene": None, "problems": [self._described(problem, True) for problem in error.problems]}
        graph, problems = checked(whole.document)
        diagnosis = Diagnosis(sketch, buffer.path)
        shown = scene(sketch, buffer, graph if whole is sketch else None)
        for block in shown["blocks"]:
            block["file"] = block["file"] and self.workspace.name_of(block["file"])
        return {
            "scene": shown
            | {"variants": list(whole.base.tree["variants"]), "variant": whole.variant}
            | {"types": sketch.faces.registry.names()},
            "problems": [
                self._described(problem, graph is None) | diagnosis.of(problem) for problem in problems
            ],
        }

    def _described(self, problem: Problem, is_error: bool) -> dict[str, Any]:
        source, line = problem.where or ("", None)
        file = self.workspace.name_of(Path(source)) if source else ""
        message = for_the_canvas(problem.message).replace(f"{self.workspace.folder}/", "")
        return {"message": message, "file": file, "line": line, "isError": is_error, "field": [], "wires": []}


def _diff(buffer: Buffer) -> list[str]:
    theirs, mine = ((text or "").split("\n") for text in (buffer.theirs, buffer.text))
    return list(difflib.unified_diff(theirs, mine, lineterm="", n=1))[2:]
