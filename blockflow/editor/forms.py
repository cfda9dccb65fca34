"""What the palette and the forms show: the blocks' own declarations, and the values in a diagram."""

import functools
from typing import Any

from blockflow.core.block import Block
from blockflow.editor.editing.write_back import mapping
from blockflow.language.catalog.block_reference import by_family, first_sentence
from blockflow.language.catalog.block_tables import documentation, parameter_rows
from blockflow.language.catalog.diagram_schema import top_level
from blockflow.language.catalog.parameter_schema import Schema, parameter_schemas
from blockflow.language.documents.document import SETTINGS
from blockflow.language.documents.registry import Registry
from blockflow.language.text.short_yaml import as_typed

_PORT_HELP = {"In": "An input of this subsystem.", "Out": "An output of this subsystem."}


def catalogue(registry: Registry, in_subsystem: bool) -> dict[str, Any]:
    kinds = registry.kinds()
    types = [
        {"name": name, "family": family, **_declaration(kinds[name])}
        for family, names in by_family(kinds).items()
        for name in names
    ]
    ports = [
        {
            "name": name,
            "family": "Ports",
            "role": "port",
            "brief": text,
            "summary": text,
            "details": "",
            "fields": [],
        }
        for name, text in _PORT_HELP.items()
        if in_subsystem
    ]
    schemas = top_level()
    settings = [_field(key, "", "", schemas[key]["description"], schemas[key]) for key in SETTINGS]
    return {"types": ports + types, "settings": settings}


def field_texts(values: Any) -> dict[str, Any]:
    """Each value as it is typed. A mapping gives its entries too, so that each can have a field."""
    return {
        key: {"text": as_typed(value), "entries": field_texts(value) if isinstance(value, dict) else None}
        for key, value in mapping(values).items()
        if value is not None
    }


@functools.lru_cache(maxsize=1024)
def _declaration(kind: type[Block]) -> dict[str, Any]:
    (summary, details), schemas = documentation(kind), parameter_schemas(kind)
    fields = [_field(*row, schemas[row.name]) for row in parameter_rows(kind)]
    return {
        "role": kind.role,
        "brief": first_sentence(kind),
        "summary": summary,
        "details": details,
        "fields": fields,
    }


def _field(name: str, kind: str, default: str, description: str, schema: Schema) -> dict[str, Any]:
    options = schema.get("anyOf", [schema])
    choices = ["true", "false"] if schema.get("type") == "boolean" else map(as_typed, schema.get("enum", []))
    return {
        "name": name,
        "type": kind,
        "default": default,
        "help": description,
        "choices": list(choices),
        "isWhole": any("integer" in option.get("type", "") for option in options),
        "isMapping": schema.get("type") == "object",
    }
