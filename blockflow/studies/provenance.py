"""All that a run's result depends on, as a digest, so that no stale result is ever reused."""

import ast
import functools
import hashlib
import importlib.util
import json
import sys
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from blockflow.core.versions import versions
from blockflow.language.documents.imports import imported_stems
from blockflow.language.documents.positions import digest_without_layout
from blockflow.language.graph.graph import Graph
from blockflow.language.graph.identity import identity


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:24]


def files_digest(paths: Iterable[Path]) -> str:
    return digest([digest_without_layout(path) for path in paths])


class Provenance:
    """One study's view of the installed code. Each package is read once."""

    def __init__(self) -> None:
        self._package_digest = functools.cache(_package_digest)
        self._imports_of = functools.cache(_imports_of)

    def key(self, graph: Graph) -> str:
        """What names the stored runs of a diagram."""
        # A long-lived process may still run a package as it first loaded it, or may have reloaded it.
        packages = {
            name: (_as_first_seen(name), self._package_digest(name), _doubt_of(name))
            for name in self.packages(graph)
        }
        return digest(identity(graph), files_digest(graph.files), software(), packages)

    def packages(self, graph: Graph) -> list[str]:
        """The plug-ins that define the diagram's blocks, and whatever else they and its own files import."""
        modules = {kind.__module__ for node in graph.nodes.values() for kind in type(node.block).__mro__}
        plug_ins = _foreign(name.partition(".")[0] for name in modules) - {"pydantic"}
        own = [file for file in graph.files if file.suffix == ".py"]
        folders = {file.parent for file in own}
        inside = ((file, folder) for file in own for folder in folders if file.is_relative_to(folder))
        neighbours = {file.relative_to(folder).parts[0].removesuffix(".py") for file, folder in inside}
        sources = [*own, *(file for name in plug_ins for file in _sources(name))]
        return sorted(plug_ins | (_foreign(set[str]().union(*map(self._imports_of, sources))) - neighbours))


def software(packages: Iterable[str] = ()) -> dict[str, str]:
    """What must be the same wherever a study's runs happen."""
    python = ".".join(map(str, sys.version_info[:2]))
    sources = {"blockflow's source": _our_source()}
    return {**versions(), "python": python, **sources, **{name: _as_first_seen(name) for name in packages}}


@functools.cache
def _our_source() -> str:
    """The same for a wheel, which holds the blocks and diagrams within the package, as for a checkout."""
    blocks = _sources("blockflow.blocks")
    beside = {*blocks, *_sources("blockflow.diagrams")}
    return files_digest([*(file for file in _sources("blockflow") if file not in beside), *blocks])[:8]


def _foreign(names: Iterable[str]) -> set[str]:
    """Without those that the versions or the diagram's identity already cover."""
    known = {"__main__", *sys.stdlib_module_names, *versions()}
    return {name for name in names if name not in known and not name.startswith("blockflow_import_")}


def _package_digest(name: str) -> str:
    sources = _sources(name)
    return files_digest(sources)[:8] if sources else "missing"


_as_first_seen = functools.cache(_package_digest)


@functools.cache
def _doubt_of(name: str) -> str:
    """A package that was imported, and edited since the process began, may run as either version.

    Its runs are then stored for this process alone.
    """
    began = psutil.Process().create_time()
    is_edited = name in sys.modules and any(file.stat().st_mtime > began for file in _sources(name))
    return uuid.uuid4().hex if is_edited else ""


def _sources(name: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None or not spec.submodule_search_locations:
        return [Path(spec.origin)] if spec and spec.origin and spec.has_location else []
    folders = map(Path, spec.submodule_search_locations)
    return [file for folder in folders for file in sorted(folder.rglob("*.py"))]


def _imports_of(file: Path) -> set[str]:
    try:
        return set(imported_stems(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):  # a file that nothing can have imported
        return set()
