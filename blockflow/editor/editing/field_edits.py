"""What is typed into a form."""

from typing import Any

from blockflow.core.errors import InputError
from blockflow.editor.editing.draft import Draft
from blockflow.editor.editing.write_back import mapping
from blockflow.language.catalog.parameter_schema import parameter_schemas
from blockflow.language.documents.document import SETTINGS
from blockflow.language.text.short_yaml import typed


def set_field(draft: Draft, path: list[str], text: str) -> None:
    sketch, value = draft.sketch, typed(text) if text.strip() else None
    match path:
        case [key] if key in SETTINGS:
            if value is not None:
                sketch.settings.pop({"steps": "duration", "duration": "steps"}.get(key, ""), None)
            sketch.settings = _with(sketch.settings, path, value)
        case ["params", _]:
            sketch.params = _with(sketch.params, path[1:], value)
        case ["blocks", name, key, *_] if name in sketch.blocks and key != "type":
            kind = sketch.face(name).kind
            is_text = kind and parameter_schemas(kind).get(key, {}).get("type") == "string"
            if is_text and value is not None and not isinstance(value, str):
                value = text.strip()
            sketch.blocks[name] = _with(mapping(sketch.blocks[name]), path[2:], value)
        case _:
            raise InputError(f"There is no field {'.'.join(path)}.")


def _with(values: dict[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    """A mapping that loses its last entry goes too."""
    key, *rest = path
    if rest:
        value = _with(mapping(values.get(key)), rest, value) or None
    return (
        {name: item for name, item in values.items() if name != key}
        if value is None
        else {**values, key: value}
    )
