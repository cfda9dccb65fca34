"""Putting a block down, which on a wire splices it in and makes room for it."""

from blockflow.editor.editing.draft import Draft
from blockflow.editor.editing.wiring_edits import splice
from blockflow.language.documents.positions import Position, Positions
from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.pinned import symbol_at

_GAP, _SAME_ROW = 5, 5  # cells


def drop(draft: Draft, name: str, position: Position, into: End | None) -> None:
    """`into` is the input whose wire it is dropped on."""
    source = next((wire.source.block for wire in draft.sketch.wires if wire.target == into), None)
    if into is None or source is None or source not in draft.shown:
        draft.put({name: position})
        return
    splice(draft.sketch, name, into)
    runs_left = draft.shown[source].x > position.x > draft.shown[into.block].x
    draft.put(_with_room(draft, name, position._replace(flipped=runs_left), source, into.block))


def _with_room(draft: Draft, name: str, position: Position, source: str, target: str) -> Positions:
    """Between two blocks of one row, it pushes on all that lies beyond it."""
    before, after, way = draft.shown[source], draft.shown[target], -1 if position.flipped else 1
    is_in_row = max(abs(before.y - position.y), abs(after.y - position.y)) <= _SAME_ROW
    if not is_in_row or not way * before.x < way * position.x < way * after.x:
        return {name: position}
    parts = draft.sketch.sheet().parts
    half = {
        each: symbol_at(parts[each], Position(0, 0), [], {}).bounds.right for each in (source, name, target)
    }
    along = max(way * position.x, way * before.x + half[source] + _GAP + half[name])
    push = way * max(0, along + half[name] + _GAP + half[target] - way * after.x)
    beyond = {
        other: at._replace(x=at.x + push)
        for other, at in draft.shown.items()
        if way * at.x > way * position.x
    }
    return beyond | {name: position._replace(x=way * along)}
