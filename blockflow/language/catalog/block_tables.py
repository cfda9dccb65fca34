"""One block type in words: its equations, ports and parameters."""

import dataclasses
import inspect
import json
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core.block import Block
from blockflow.core.ports import Input, Output, Port
from blockflow.language.catalog.parameter_schema import Schema, parameter_schemas, required_parameters

_LIMITS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_TYPES = {"integer": "whole number", "boolean": "true or false", "string": "text", "object": "mapping"}


class PortRow(NamedTuple):
    name: str
    side: str
    carries: str
    description: str


class ParameterRow(NamedTuple):
    name: str
    type: str
    default: str
    description: str


def documentation(kind: type[Block]) -> tuple[str, str]:
    """The first paragraph of the block's docstring on one line, and the rest, with its equations."""
    summary, _, rest = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")
    return " ".join(summary.split()), textwrap.dedent(rest)


def parameter_rows(kind: type[Block]) -> list[ParameterRow]:
    required = required_parameters(kind)
    return [
        ParameterRow(
            name,
            _type(schema),
            "required" if name in required else _default(schema.get("default")),
            schema.get("description", ""),
        )
        for name, schema in parameter_schemas(kind).items()
    ]


def specimen_ports(kind: type[Block]) -> dict[str, Port] | None:
    """The ports of a specimen, or None where none can be made."""
    try:
        return dict(kind.model_validate(_specimen_values(kind)).ports())
    except Exception:  # a block's own code can refuse a stand-in in any way
        return None


def _specimen_values(kind: type[Block]) -> dict[str, Any]:
    """Besides the defaults: the first of a parameter's `examples`, and stand-ins for what else is required."""
    schemas, required = parameter_schemas(kind), required_parameters(kind)
    return {
        name: Path("specimen") if kind.model_fields[name].annotation is Path else _stand_in(schema)
        for name, schema in schemas.items()
        if name in required or "examples" in schema
    }


def port_rows(kind: type[Block]) -> list[PortRow] | None:
    if (ports := specimen_ports(kind)) is None:
        return None
    if kind.any_input is not None:
        description = kind.any_input.description or "A wire to a new name adds an input."
        ports["any name"] = dataclasses.replace(kind.any_input, width="any", description=description)
    is_made_up = bool(_specimen_values(kind))
    rows = [_port_row(name, port, is_made_up) for name, port in ports.items()]
    return sorted(rows, key=lambda row: row.side.startswith("out"))


def _stand_in(schema: Schema) -> Any:
    if choices := schema.get("examples") or schema.get("enum"):
        return choices[0]
    if "anyOf" in schema:
        return _stand_in(schema["anyOf"][0])
    if schema.get("type") == "array":
        return [_stand_in(schema.get("items", {}))] * schema.get("minItems", 1)
    return {"string": "u", "object": {}}.get(str(schema.get("type")), 1)


def _port_row(name: str, port: Port, is_made_up: bool) -> PortRow:
    """A width that is a rule, or a number that a stand-in may have set, is left unsaid."""
    width = port.widths[0]
    is_known = isinstance(width, str) or (isinstance(width, int) and not is_made_up)
    carries = port.kind.__name__.lower() if port.kind else f"vector [{width}]" if is_known else "vector"
    side = "in, optional" if isinstance(port, Input) and port.optional else "in"
    if isinstance(port, Output):
        side = "out"
    return PortRow(name, side, carries, port.description)


def _type(schema: Schema) -> str:
    limits = [f"{sign} {schema[key]:.12g}" for key, sign in _LIMITS.items() if key in schema]
    shape = f" [{', '.join(map(str, schema['shape']))}]" if "shape" in schema else ""
    return f"{_bare_type(schema)}{shape} {', '.join(limits)}".strip()


def _bare_type(schema: Schema) -> str:
    if "enum" in schema or "const" in schema:
        return ", ".join(map(_written, schema.get("enum") or [schema["const"]]))
    if "anyOf" in schema:
        options = list(dict.fromkeys(map(_type, schema["anyOf"])))
        # A number stands for a vector, and either for a matrix.
        if "matrix" in options or "vector" in options:
            lesser = {"number", "vector"} if "matrix" in options else {"number"}
            options = [option for option in options if option not in lesser]
        return " or ".join(options)
    if "properties" in schema:
        return f"mapping with {', '.join(schema['properties'])}"
    kind = schema.get("type", "anything")
    if kind == "array":
        item = _bare_type(schema.get("prefixItems", [schema.get("items", {})])[0])
        return {"number": "vector", "vector": "matrix"}.get(item, "list")
    if isinstance(kind, list):
        return "expression"
    return "file" if schema.get("format") == "path" else _TYPES.get(kind, str(kind))


def _default(value: Any) -> str:
    return "" if value in (None, [], {}) else _written(value)


def _written(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value)
