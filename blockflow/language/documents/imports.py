"""`import:`, the one way in which a diagram runs Python."""

import ast
import hashlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from blockflow.core.errors import InputError, Where
from blockflow.jit import ProcessLock
from blockflow.jit.fingerprint import is_library

_importing = ProcessLock()
_shares_modules = ContextVar("shares_modules", default=True)


class Imported(NamedTuple):
    """A module, and its file together with the files beside it that it imports."""

    module: ModuleType
    files: list[Path]


def import_file(path: Path) -> Imported:
    """Run the file, unless it and its neighbours are as they were the last time."""
    if path.suffix != ".py" or not path.is_file():
        raise InputError(f"import needs a .py file, and there is none at {path}. Paths start at the diagram.")
    path = path.resolve()
    try:
        sources = _sources(path)
        with _importing:
            neighbours = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in sources}
            shared, hidden = _already_imported(neighbours, path.parent)
            name = f"blockflow_import_{hashlib.sha256(repr((sources, shared)).encode()).hexdigest()[:16]}"
            if name not in sys.modules:
                with _neighbours_importable(path.parent, neighbours, hidden):
                    _execute(name, path, sources[path])
    except (Exception, SystemExit) as error:
        raise _import_error(error, path) from None
    return Imported(sys.modules[name], list(sources))


@contextmanager
def from_the_files() -> Iterator[None]:
    """Within this, a neighbour is read from its file even if the program has imported it, perhaps before an edit."""
    token = _shares_modules.set(False)
    try:
        yield
    finally:
        _shares_modules.reset(token)


def _already_imported(neighbours: set[str], folder: Path) -> tuple[list[str], list[str]]:
    """The modules that have the neighbours' names: those that the file shares with the program, and the others."""
    shared, hidden = list[str](), list[str]()
    for top in sorted(neighbours & sys.modules.keys()):
        if (module := sys.modules[top]) is not None and not is_library(module):
            places = [getattr(module, "__file__", None) or "", *getattr(module, "__path__", ())]
            is_the_neighbour = any(place and Path(place).resolve().is_relative_to(folder) for place in places)
            names = sorted(name for name in [*sys.modules] if name.partition(".")[0] == top)
            (shared if is_the_neighbour and _shares_modules.get() else hidden).extend(names)
    return shared, hidden


def _sources(path: Path) -> dict[Path, bytes]:
    sources, waiting = dict[Path, bytes](), [path]
    while waiting:
        if (file := waiting.pop()) not in sources:
            sources[file] = file.read_bytes()
            for stem in imported_stems(ast.parse(sources[file], str(file))):
                waiting += files_of(path.parent / stem) if stem != "blockflow" else []
    return sources


def files_of(module: Path) -> list[Path]:
    """In Python's own order: a package, a file, and last a plain folder, unless something installed has its name."""
    is_package = (module / "__init__.py").is_file()
    if not is_package and module.with_suffix(".py").is_file():
        return [module.with_suffix(".py")]
    if is_package or (module.is_dir() and not _is_installed(module.name)):
        return sorted(module.rglob("*.py"))
    return []


def _is_installed(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return spec is not None and spec.origin is not None


def imported_stems(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _execute(name: str, path: Path, source: bytes) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise


@contextmanager
def _neighbours_importable(folder: Path, neighbours: set[str], hidden: list[str]) -> Iterator[None]:
    """Neighbours are forgotten afterwards, so that an edit is seen and two projects can each have a helpers.py."""
    aside = {name: sys.modules.pop(name) for name in hidden}
    before, finder = set(sys.modules), _FromSource(folder, neighbours)
    sys.meta_path.insert(sys.meta_path.index(PathFinder) if PathFinder in sys.meta_path else 0, finder)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.meta_path.remove(finder)
        for name in set(sys.modules) - before:
            if name.partition(".")[0] in neighbours:
                del sys.modules[name]
        sys.modules.update(aside)


class _FromSource:
    """Loads the neighbours without bytecode, which is dated to the second and so can miss a quick edit."""

    class _Loader(SourceFileLoader):
        def get_code(self, fullname: str) -> CodeType:
            return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def __init__(self, folder: Path, neighbours: set[str]) -> None:
        self._folder, self._neighbours = folder, neighbours

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in self._neighbours:
            return None
        spec = PathFinder.find_spec(name, path or [str(self._folder)])
        if spec is not None and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = self._Loader(name, spec.origin)
        return spec


def _import_error(error: BaseException, path: Path) -> InputError:
    if isinstance(error, SyntaxError):
        return InputError(
            f"Python cannot read this: {error.msg}.", Where(error.filename or str(path), error.lineno)
        )
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent == path.parent
    ]
    where = Where(frames[-1].filename, frames[-1].lineno) if frames else Where(str(path))
    return InputError(f"Importing this file raised {type(error).__name__}: {error}", where)
