"""The JSON Schema of one block's parameters, which both the reference and the diagram schema start from."""

import functools
import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from blockflow.core.block import Block
from blockflow.data.plain_values import plain

Schema = dict[str, Any]


class _Generator(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        """A type that only Python can give, such as a function, has a name in a diagram."""
        return {"type": "string"}

    def default_schema(self, schema: Any) -> Schema:
        inner, default = self.generate_inner(schema["schema"]), plain(schema.get("default"))
        try:
            json.dumps(default, allow_nan=False)
        except ValueError:  # JSON has no infinity, but an expression has
            default = str(default)
        return inner if default is None else {**inner, "default": default}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


@functools.lru_cache(maxsize=1024)
def parameter_schemas(kind: type[Block]) -> Schema:
    """By name, the block's own parameters first. Each stands alone, with no references."""
    whole = kind.model_json_schema(schema_generator=_Generator)
    schemas = _inlined(whole["properties"], whole.get("$defs", {}))
    inherited = {name: sum(name in base.model_fields for base in _bases(kind)) for name in schemas}
    return {name: schemas[name] for name in sorted(schemas, key=inherited.__getitem__)}


def required_parameters(kind: type[Block]) -> list[str]:
    return [name for name, field in kind.model_fields.items() if field.is_required()]


def _bases(kind: type[Block]) -> list[type[Block]]:
    return [base for base in kind.__mro__ if issubclass(base, Block)]


def _inlined(value: Any, definitions: Schema) -> Any:
    if isinstance(value, list):
        return [_inlined(item, definitions) for item in value]
    if not isinstance(value, dict):
        return value
    if isinstance(reference := value.get("$ref"), str):
        # Leaving the definition out of its own expansion lets a recursive type end, as anything.
        name = reference.rpartition("/")[2]
        others = {key: item for key, item in definitions.items() if key != name}
        beside = {key: item for key, item in value.items() if key != "$ref"}
        return _inlined(definitions.get(name, {}), others) | beside
    return {key: _inlined(item, definitions) for key, item in value.items()}
