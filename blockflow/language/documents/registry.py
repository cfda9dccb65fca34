"""Block types by name: a diagram's own, then those of the entry-point group `blockflow.blocks`."""

import functools
import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from blockflow.core.block import Block
from blockflow.core.errors import InputError, suggest
from blockflow.core.parameters import Matrix, parameter
from blockflow.language.documents.access import require_trusted
from blockflow.language.documents.imports import import_file
from blockflow.language.text.line_numbers import brief

# A plug-in may have had one of these names before our library did, and keeps it.
ADDED_LATER = {
    *("Assert", "Backlash", "Clock", "Constant", "Demux", "Derivative", "Estimator", "HighPass", "LeadLag"),
    *("LowPass", "Notch", "Pulse", "Relay", "SampleHold", "Step"),
}


class Subsystem(Block):
    """The blocks and wires of another diagram file, as one block.

    That file lists its ports under `inputs` and `outputs`, and wires them as `in.NAME` and `out.NAME`.
    Its blocks take this block's period and offset unless they have their own.
    """

    file: Path = parameter(..., "The diagram file.")
    params: dict[str, Matrix] = parameter({}, "Values for that file's params.")


class Registry:
    """The block types and functions that one diagram can name."""

    def __init__(self) -> None:
        self._own: dict[str, type[Block]] = {"Subsystem": Subsystem}
        self.functions: dict[str, Callable[..., Any]] = {}
        self.files: list[Path] = []

    def load(self, path: Path) -> None:
        """Add the blocks that a Python file offers, and the functions that it defines."""
        require_trusted(path)
        module, files = import_file(path)
        self.files += files
        for name, value in vars(module).items():
            if _is_block(value):
                self._own[name] = value
            function = getattr(value, "py_func", value)
            if inspect.isfunction(function) and Path(function.__code__.co_filename) in files:
                self.functions[name] = function

    def names(self) -> list[str]:
        own = (name for name, kind in self._own.items() if not kind.__module__.startswith("blockflow."))
        return sorted({"Subsystem", *own, *(name for names in _installed() for name in names)})

    def kinds(self) -> dict[str, type[Block]]:
        """Every type by name. One whose package lacks a dependency should not hide the others."""
        kinds = {}
        for name in self.names():
            try:
                kinds[name] = self.find(name)
            except ImportError as error:
                logging.getLogger("blockflow").warning(
                    "%s is left out, as it failed to load: %s", name, error
                )
        return kinds

    def find(self, name: Any) -> type[Block]:
        if _is_block(name):
            return name
        if not isinstance(name, str):
            raise InputError(f"A type is the name of a block, such as Gain, not {brief(name)}.")
        if name in self._own:
            return self._own[name]
        for loaders in reversed([*_installed()]) if name in ADDED_LATER else _installed():
            if name in loaders:
                return loaders[name]()
        hint = suggest(name, self.names())
        if not hint.startswith("Did you mean"):
            hint = "`blockflow blocks` lists the types, and `import:` adds your own."
        raise InputError(f"There is no block type {brief(name)}. {hint}")


def _is_block(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Block)


def _installed() -> Iterator[Mapping[str, Callable[[], type[Block]]]]:
    """Lazily, and our own library first, so that another package is imported only when it is needed."""
    return map(_offered_by, _entry_points())


@functools.cache
def _entry_points() -> list[Any]:
    return sorted(entry_points(group="blockflow.blocks"), key=lambda point: point.value != "blockflow.blocks")


@functools.cache
def _offered_by(point: Any) -> Mapping[str, Callable[[], type[Block]]]:
    """An entry point is one block class, or a module, which offers its `__all__` or else all its blocks."""
    try:
        target = point.load()
    except Exception as error:
        logging.getLogger("blockflow").warning("The plug-in %s failed to load: %r", point.value, error)
        return {}
    if not isinstance(target, ModuleType):
        return {point.name: lambda: target} if _is_block(target) else {}
    own = (
        name
        for name, value in vars(target).items()
        if _is_block(value) and value.__module__ == target.__name__
    )
    return {
        name: functools.partial(getattr, target, name) for name in getattr(target, "__all__", None) or own
    }
