"""From a block's entry in a diagram to a Block."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from blockflow.core.block import Block
from blockflow.core.errors import InputError, Problems, suggest
from blockflow.language.documents.access import require_trusted
from blockflow.language.documents.file_parameters import locate, with_files
from blockflow.language.documents.params import Params
from blockflow.language.documents.registry import Registry
from blockflow.language.documents.validation import report_invalid
from blockflow.language.text.line_numbers import place


def instantiate(
    name: str, entry: Any, params: Params, registry: Registry, folder: Path, problems: Problems
) -> Block | None:
    """The block, even where some parameters had to be set aside, so that its wires can still be checked."""
    if not isinstance(entry, dict) or entry.get("type") is None:
        raise InputError(f"{name} needs a type, as in {name}: {{type: Gain, gain: 2}}.")
    kind = None
    with problems.gathering(place(entry, "type")):
        kind = registry.find(entry["type"])
    if kind is None:
        return None
    label = f"{name} ({kind.__name__})"
    values, failed = _values(entry, kind, label, params, problems)
    values = with_files(
        kind, values, lambda file, path: locate(file, folder, place(entry, *path), len(path) > 1)
    )
    if isinstance(values.get("file"), Path) and any(base.__name__ == "FMU" for base in kind.__mro__):
        require_trusted(values["file"])
    while True:
        try:
            return kind.model_validate(values, context={"params": params, "functions": registry.functions})
        except ValidationError as error:
            culprits = report_invalid(error, label, entry, failed, problems)
        # Without its tables, each formula that calls one would be reported too.
        if not culprits & values.keys() or "tables" in culprits:
            return None
        failed |= culprits
        values = {key: value for key, value in values.items() if key not in culprits}


def _values(
    entry: dict[str, Any], kind: type[Block], label: str, params: Params, problems: Problems
) -> tuple[dict[str, Any], set[str]]:
    """The parameters with their expressions worked out, and the names of those for which that failed."""
    fields, values = kind.model_fields, {}
    for key in entry:
        if key != "type" and key not in fields:
            problems.add(
                f"{label} has no parameter '{key}'. {_remedy(key, entry[key], kind)}", place(entry, key)
            )
    given = [key for key in entry if key in fields and entry[key] is not None]
    for key in given:
        where = place(entry, key)
        with problems.gathering(where):
            values[key] = params.resolve(fields[key].annotation, entry[key], f"{label}: {key}", where)
    return values, set(given) - values.keys()


def _remedy(key: str, value: Any, kind: type[Block]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    if isinstance(value, str) and not value and not key.isidentifier():
        return "Inside { }, a comma ends a value: write decimals with a point, and quote expressions with commas."
    return suggest(key, kind.model_fields)
