"""What makes two diagrams the same run."""

import functools
import hashlib
import inspect
import json
import uuid
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

from blockflow.core.block import Block
from blockflow.data.plain_values import plain
from blockflow.jit.fingerprint import fingerprint
from blockflow.language.documents.file_parameters import files_in
from blockflow.language.documents.positions import digest_without_layout
from blockflow.language.graph.graph import Graph
from blockflow.language.text.yaml_writer import format_yaml

# Starts the identity of a diagram that was given classes or functions from Python.
HOLDS_CODE = "code-"

_PLAIN = str | int | float | PurePath | np.ndarray | np.generic | BaseModel | None


def resolved_yaml(graph: Graph) -> str:
    """The diagram with its variant and settings applied, and its paths absolute, so that it reruns from anywhere."""
    tree = graph.document.standalone(lambda path: path.resolve().as_posix())
    tree.pop("variants", None)
    return format_yaml(tree if "seed" in tree else {**tree, "seed": graph.seed})


def is_read_from(graph: Graph, path: Path) -> bool:
    where = graph.document.tree.where
    own = None if where is None else graph.document.folder / Path(where.source).name
    return own is not None and own.is_file() and path.is_file() and own.samefile(path)


def identity(graph: Graph, first_release: bool = False) -> str:
    """A digest of the diagram, its seed, and the code and data it refers to, wherever they lie.

    The `first_release` took folders by their names, and missed the files within a parameter's list or mapping.
    """
    digest = functools.cache(
        lambda path: path.name if first_release and path.is_dir() else digest_without_layout(path)
    )
    tree = graph.document.standalone(digest, nested=not first_release)
    files = set(graph.files) - _only_nested(graph) if first_release else graph.files
    for key in ("name", "variants", "layout", "steps", "duration"):
        tree.pop(key, None)
    tree |= {"seed": graph.seed, "steps": graph.steps, "files": sorted(map(digest, files))}
    # The order of the blocks and their parameters means nothing, but that of a plant's states does.
    tree["blocks"] = {name: _sorted(entry) for name, entry in _sorted(tree["blocks"]).items()}
    text, without_code = (json.dumps(plain(form)) for form in (_with_code(_sorted(tree)), _sorted(tree)))
    return HOLDS_CODE * (text != without_code) + hashlib.sha256(text.encode()).hexdigest()[:32]


def _only_nested(graph: Graph) -> set[Path]:
    values = [value for node in graph.nodes.values() for _, value in node.block]
    direct = {value.resolve() for value in values if isinstance(value, Path)}
    return {file.resolve() for file in files_in(values)} - direct


def _sorted(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key: mapping[key] for key in sorted(mapping)}


def _with_code(value: Any) -> Any:
    """Classes and functions given from Python stand for their code, and other objects for their content."""
    if isinstance(value, dict):
        return {key: _with_code(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_code, value))
    if isinstance(value, type) and issubclass(value, Block):
        own = [
            kind
            for kind in value.__mro__
            if issubclass(kind, Block) and not kind.__module__.startswith("blockflow.")
        ]
        # What the class inherits from Blockflow is left out, so that an upgrade keeps the identity.
        # Pydantic's __hash__ lists the inherited parameters too.
        members = [
            getattr(member, "__func__", member)
            for kind in own
            for name, member in vars(kind).items()
            if name != "__hash__"
        ]
        functions = [member for member in members if inspect.isfunction(getattr(member, "py_func", member))]
        declared = {name for kind in own for name in (*vars(kind), *inspect.get_annotations(kind))}
        attributes = {name: getattr(value, name, None) for name in sorted(declared & value.__class_vars__)}
        defaults = {name: field.default for name, field in value.model_fields.items() if name in declared}
        return fingerprint(
            value.__name__, own, functions, plain(attributes), plain(defaults), by_name="blockflow"
        )
    if inspect.isfunction(getattr(value, "py_func", value)):
        return fingerprint(value, by_name="blockflow")
    return value if isinstance(value, _PLAIN) else _content(value)


def _content(value: Any) -> str:
    """The pickle is only digested, and never stored or loaded."""
    import cloudpickle

    try:
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    except Exception:  # With its content unknown, it is like no other.
        return uuid.uuid4().hex
