"""From a block's entry in a diagram to a Block, with an error in plain words for each thing that is wrong."""

import re
import typing
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from blockflow.block.base import Block
from blockflow.block.parameters import ParameterError
from blockflow.description.registry import Registry
from blockflow.description.values import Params
from blockflow.errors import InputError, Problems, Where, suggest
from blockflow.text.located import brief, place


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
    label, values, failed = f"{name} ({kind.__name__})", {}, set()
    for key, value in entry.items():
        where = place(entry, key)
        if key in kind.model_fields and value is not None:
            failed.add(key)
            with problems.gathering(where):
                values[key] = params.resolve(
                    kind.model_fields[key].annotation, value, f"{label}: {key}", where
                )
                failed.remove(key)
        elif key != "type" and key not in kind.model_fields:
            problems.add(f"{label} has no parameter '{key}'. {_remedy(key, value, kind)}", where)
    for key in file_parameters(kind):
        if isinstance(values.get(key), str | Path):
            values[key] = locate(values[key], folder, place(entry, key))
    while True:
        try:
            return kind.model_validate(values, context={"params": params, "functions": registry.functions})
        except ValidationError as error:
            culprits = _report(error, label, entry, failed, problems)
        if not culprits & values.keys():
            return None
        failed |= culprits
        values = {key: value for key, value in values.items() if key not in culprits}


def file_parameters(kind: type[Block]) -> list[str]:
    fields = kind.model_fields.items()
    return [key for key, field in fields if Path in (field.annotation, *typing.get_args(field.annotation))]


def locate(file: str | Path, folder: Path, where: Where | None) -> Path:
    """A path in a diagram starts at that diagram. One from the command line or from Python may start here."""
    if "\0" in str(file) or len(str(file)) > 4096 or max(map(len, Path(file).parts), default=0) > 250:
        raise InputError(f"{brief(file)} is not a possible file name.", where)
    path = Path(str(file).replace("\\", "/"))
    in_a_file = where is not None and where.line is not None
    return path if not in_a_file and path.exists() else folder / path


def parameter_place(entry: Any, error: ParameterError) -> Where | None:
    return place(entry, *(int(key) if key.isdecimal() else key for key in error.parameter.split(".")))


def _remedy(key: str, value: Any, kind: type[Block]) -> str:
    if isinstance(value, str) and not value and not key.isidentifier():
        return "Inside { }, a comma ends a value: write decimals with a point, and quote expressions with commas."
    return suggest(key, kind.model_fields)


def _report(error: ValidationError, label: str, entry: Any, failed: set[str], problems: Problems) -> set[str]:
    """Note what pydantic found, and return the parameters at fault."""
    culprits: set[str] = set()
    # Where a parameter takes a word or a number, what is said of the other kind would mislead.
    for detail in sorted(
        error.errors(), key=lambda it: (it["type"] == "literal_error") != isinstance(it["input"], str)
    ):
        path, cause = _written_path(entry, detail["loc"]), detail.get("ctx", {}).get("error")
        key = str(detail["loc"][0]) if detail["loc"] else ""
        if key in failed | culprits or (failed and not key):
            continue  # it follows from what is reported already
        if isinstance(cause, ParameterError):
            problems.add(_sentence(f"{label}: {cause}"), parameter_place(entry, cause))
        elif detail["type"] == "missing":
            problems.add(
                f"{label} needs a value for '{'.'.join(map(str, detail['loc']))}'.", place(entry, *path)
            )
        else:
            subject = ".".join(map(str, path))
            problems.add(
                _sentence(f"{label}: {subject} {_complaint(detail)}".replace(":  ", ": ")),
                place(entry, *path),
            )
        culprits.add(key)
    return culprits


def _written_path(entry: Any, location: tuple[int | str, ...]) -> list[int | str]:
    """Pydantic's location without its labels for the members of unions."""
    path = []
    for key in location:
        if (isinstance(entry, dict) and key in entry) or (
            isinstance(entry, list) and key in range(len(entry))
        ):
            path.append(key)
            entry = entry[key]  # type: ignore[index]
    return path


def _complaint(detail: Any) -> str:
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if detail["type"] == "extra_forbidden":
        return "is not a known key"
    if detail["type"] == "literal_error" and isinstance(detail["input"], str):
        choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"cannot be {brief(detail['input'])}. {suggest(detail['input'], choices)}"
    wanted = re.sub(r"^\w+ should", "must", detail["msg"]).partition(", unable")[0].partition(", got")[0]
    return f"{wanted.replace('valid ', '').replace('a integer', 'an integer')}, not {brief(detail['input'])}"


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "…")) else f"{text}."
