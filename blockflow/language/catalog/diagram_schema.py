"""A JSON Schema for whole diagrams, in draft 7, which editors know best."""

from collections.abc import Mapping
from typing import Any

from blockflow.core.block import Block
from blockflow.core.time_units import SECONDS
from blockflow.language.catalog.block_tables import documentation
from blockflow.language.catalog.parameter_schema import Schema, parameter_schemas, required_parameters
from blockflow.language.documents.document import FORMAT
from blockflow.language.documents.positions import FARTHEST, FLIPPED
from blockflow.language.documents.subsystems import RESERVED_NAMES

_TEXT = {"type": "string"}
_NULL = {"type": "null"}


def diagram_schema(kinds: Mapping[str, type[Block]], *, imports_known: bool) -> Schema:
    """Unless `kinds` has a diagram's own blocks, a diagram with `import` may name any other type too."""
    known_type = {"properties": {"type": _reference("type-name")}}
    only_known_types = {
        "properties": {
            "blocks": {"additionalProperties": known_type},
            "variants": {
                "additionalProperties": {"properties": {"params": True}, "additionalProperties": known_type}
            },
        }
    }
    is_subsystem = {"anyOf": [{"required": ["inputs"]}, {"required": ["outputs"]}]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Blockflow diagram",
        "type": "object",
        "properties": top_level(),
        "additionalProperties": False,
        "required": ["blocks"],
        "dependencies": {"steps": {"not": {"required": ["duration"]}}},
        "allOf": [
            {"if": is_subsystem, "else": {"required": ["dt"]}},
            only_known_types if imports_known else {"if": {"required": ["import"]}, "else": only_known_types},
        ],
        "definitions": {
            "type-name": {"enum": list(kinds)},
            "numbers": {"type": ["number", "string", "array"], "items": _reference("numbers")},
            "block": _block(kinds, whole=True),
            "block-change": _block(kinds, whole=False),
            **{name: _parameters(kind) for name, kind in kinds.items()},
        },
    }


def top_level() -> Schema:
    wires = _list_of({"type": "string", "pattern": "->|→"}, "Wires, such as `plant.y -> ctrl.y, scope.y`.")
    changeable = {
        "name": {"type": ["string", "number", "null"], "description": "A title for plots and reports."},
        "dt": _number("number", "The seconds in a tick.", exclusiveMinimum=0),
        "steps": _number("integer", "The length of the run, in ticks.", minimum=1),
        "duration": _number("number", "The length of the run, in seconds.", exclusiveMinimum=0),
        "time_unit": {
            "enum": [*SECONDS],
            "description": "The unit of dt and all other times. The default is s.",
        },
        "seed": _number("integer", "What each block's random stream derives from.", minimum=0),
        "params": _mapping_of(_reference("numbers"), "Named numbers, for expressions to use."),
        "wires": wires,
    }
    change = {"anyOf": [_reference("block-change"), _reference("numbers")]}
    variant = _mapping_of(change, "Changes by block or param. null removes a block.") | {
        "type": ["object", "null", "string"],
        "maxLength": 0,  # a blank variant changes nothing
        "properties": changeable | {"unwire": _list_of(_TEXT, "Inputs to take the wires off.")},
    }
    coordinate = {"type": "number", "minimum": -FARTHEST, "maximum": FARTHEST}
    position = {
        "type": "array",
        "items": [coordinate, coordinate, {"const": FLIPPED}],
        "minItems": 2,
        "maxItems": 3,
    }
    return {
        "format": {"const": FORMAT, "description": "The version of the diagram format."},
        "import": _list_of(_TEXT, "Python files with blocks and functions, relative to the diagram."),
        **changeable,
        "inputs": _list_of(_TEXT, "A subsystem's inputs, wired inside as in.NAME."),
        "outputs": _list_of(_TEXT, "A subsystem's outputs, wired inside as out.NAME."),
        "blocks": {
            "type": "object",
            "description": "The blocks by name.",
            "minProperties": 1,
            "propertyNames": {"pattern": r"^[^0-9\s./-][^\s./-]*$", "not": {"enum": list(RESERVED_NAMES)}},
            "additionalProperties": _reference("block"),
        },
        "variants": _mapping_of(variant, "Named sets of changes, each laid over the diagram."),
        "layout": _mapping_of(position, "Where blocks stand in drawings: [x, y] or [x, y, flipped]."),
    }


def _block(kinds: Mapping[str, type[Block]], whole: bool) -> Schema:
    """A whole block has a type and its required parameters. A variant's change need have neither."""
    cases = [
        {
            "if": {"type": "object", "properties": {"type": {"const": name}}, "required": ["type"]},
            "then": {"allOf": [_reference(name)], "required": required_parameters(kind) if whole else []},
        }
        for name, kind in kinds.items()
    ]
    return {
        "type": "object" if whole else ["object", "null"],
        "properties": {"type": {"anyOf": [_reference("type-name"), _TEXT]}},
        "required": ["type"] if whole else [],
        "allOf": cases,
    }


def _parameters(kind: type[Block]) -> Schema:
    summary, required = documentation(kind)[0], required_parameters(kind)
    properties = {
        name: _as_written(schema) if name in required else _or_null(_as_written(schema))
        for name, schema in parameter_schemas(kind).items()
    }
    return {"properties": {"type": {"description": summary}, **properties}, "additionalProperties": False}


def _as_written(schema: Any) -> Any:
    """A type as a diagram may write it: an expression can stand for a number, or for a list of them."""
    if not isinstance(schema, dict):
        return schema
    written = {key: value for key, value in schema.items() if key not in ("shape", "format", "prefixItems")}
    for key in schema.keys() & {"items", "additionalProperties"}:
        written[key] = _as_written(schema[key])
    for key in schema.keys() & {"anyOf", "oneOf", "allOf"}:
        written[key] = list(map(_as_written, schema[key]))
    if "prefixItems" in schema:
        written["items"] = list(map(_as_written, schema["prefixItems"]))
    if "properties" in schema:
        written["properties"] = {name: _as_written(inner) for name, inner in schema["properties"].items()}
    if _is_numeric(schema):
        written["type"] = [schema["type"], "string"]
    return written


def _is_numeric(schema: Schema) -> bool:
    if schema.get("type") == "array":
        return _is_numeric(schema.get("prefixItems", [schema.get("items", {})])[0])
    return schema.get("type") in ("number", "integer")


def _or_null(schema: Schema) -> Schema:
    """null restores a default."""
    if "anyOf" in schema:
        return schema | {"anyOf": [*schema["anyOf"], _NULL]}
    notes = {key: schema[key] for key in ("description", "default", "examples") if key in schema}
    return notes | {"anyOf": [{key: value for key, value in schema.items() if key not in notes}, _NULL]}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _number(kind: str, description: str, **limits: float) -> Schema:
    return {"type": [kind, "string"], "description": description, **limits}


def _list_of(item: Schema, description: str) -> Schema:
    return {"description": description, "anyOf": [{"type": "array", "items": item}, item, _NULL]}


def _mapping_of(item: Schema, description: str) -> Schema:
    return {"type": ["object", "null"], "description": description, "additionalProperties": item}
