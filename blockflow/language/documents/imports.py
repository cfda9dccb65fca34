"""`import:`, the one way in which a diagram runs Python."""

import ast
import hashlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from blockflow.core.errors import InputError, Where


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
        name = f"blockflow_import_{hashlib.sha256(repr(sources).encode()).hexdigest()[:16]}"
        if name not in sys.modules:
            _execute(name, path, sources)
    except (Exception, SystemExit) as error:
        raise _import_error(error, path) from None
    return Imported(sys.modules[name], list(sources))


def _sources(path: Path) -> dict[Path, bytes]:
    sources, waiting = dict[Path, bytes](), [path]
    while waiting:
        if (file := waiting.pop()) not in sources:
            sources[file] = file.read_bytes()
            for stem in imported_stems(ast.parse(sources[file], str(file))):
                waiting += _files_of(path.parent / stem) if stem != "blockflow" else []
    return sources


def _files_of(module: Path) -> list[Path]:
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


def _execute(name: str, path: Path, sources: dict[Path, bytes]) -> None:
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    neighbours = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in sources}
    try:
        with _neighbours_importable(path.parent, neighbours):
            exec(compile(sources[path], str(path), "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise


@contextmanager
def _neighbours_importable(folder: Path, neighbours: set[str]) -> Iterator[None]:
    """Neighbours are forgotten afterwards, so that an edit is seen and two projects can each have a helpers.py."""
    before, no_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # bytecode is dated to the second, and so can miss a quick edit
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = no_bytecode
        for name in set(sys.modules) - before:
            if name.partition(".")[0] in neighbours:
                del sys.modules[name]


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
