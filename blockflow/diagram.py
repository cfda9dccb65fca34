"""Diagrams from Python: load or build one, change it, and run it."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blockflow.core.block import Block
from blockflow.core.errors import InputError, RunError, Where, suggest
from blockflow.language.documents.document import Document
from blockflow.language.documents.python_control import is_system, system_entry
from blockflow.language.documents.variants import apply_setting, apply_variant, change_setting, remove_block
from blockflow.language.documents.wire_syntax import parse_wire
from blockflow.language.graph.build import build
from blockflow.language.graph.graph import Graph
from blockflow.language.text.line_numbers import copy_map

if TYPE_CHECKING:
    from control import LTI, StateSpace

    from blockflow.simulation.engine.simulation import EngineName
    from blockflow.simulation.result import Result
    from blockflow.simulation.session import Session

PathLike = str | os.PathLike[str]


class Diagram:
    """Blocks and wires, with the keys of a diagram file. `add`, `connect`, `remove` and `set` change it in place."""

    def __init__(
        self,
        *,
        dt: float | str,
        steps: int | str | None = None,
        duration: float | str | None = None,
        seed: int = 0,
        name: str = "diagram",
        params: Mapping[str, Any] | None = None,
        time_unit: str | None = None,
    ) -> None:
        keys = {
            "name": name,
            "dt": dt,
            "steps": steps,
            "duration": duration,
            "time_unit": time_unit,
            "seed": seed,
            "params": dict(params or {}),
        }
        self._document = Document(
            copy_map({key: value for key, value in keys.items() if value is not None}), Path.cwd()
        )

    @property
    def name(self) -> str:
        """The title, or else the name of the file."""
        return str(self._document.tree["name"])

    @property
    def variants(self) -> list[str]:
        """The names of the variants, in the order written."""
        return list(self._document.tree["variants"])

    def add(self, name: str, type: "str | type[Block] | LTI", /, **parameters: Any) -> None:
        """Add a block: of a named type, of a class of one's own, or a python-control system."""
        if name in self._document.tree["blocks"]:
            raise InputError(
                f"There is a block '{name}' already. Choose another name, or change it with set()."
            )
        entry = system_entry(name, type, parameters) if is_system(type) else {"type": type, **parameters}
        self._document.tree["blocks"].put(name, copy_map(entry), None)

    def connect(self, *wires: str) -> None:
        """Add wires such as "plant.y -> ctrl.y, scope.y". To replace one, use `set({"wires": ...})`."""
        for wire in wires:
            parse_wire(wire)
            self._document.tree["wires"].put(wire, None)

    def remove(self, name: str) -> None:
        """Remove a block and its wires."""
        remove_block(self._document, name)

    def set(self, settings: Mapping[str, Any]) -> None:
        """Change what `--set` can: {"ctrl.horizon": 20, "ctrl.type": "QPMPC", "Q": 10, "dt": 0.05}."""
        for path, value in settings.items():
            apply_setting(self._document, path, value)

    def copy(self) -> "Diagram":
        """A diagram that can be changed without changing this one."""
        return from_document(self._document.copy())

    def variant(self, name: str) -> "Diagram":
        """A copy with a variant laid over it. "feedback+qpmpc" lays one over the other."""
        diagram = self.copy()
        for part in [name] if name in self.variants else name.split("+"):
            apply_variant(diagram._document, part.strip())
        return diagram

    def check(self) -> None:
        """Raise an InputError with everything that is wrong with the diagram, and log a warning for what is
        doubtful.
        """
        for doubt in graph_of(self).warnings:
            logging.getLogger("blockflow").warning("%s", doubt)

    def run(
        self,
        *,
        seed: int | None = None,
        steps: int | None = None,
        engine: "EngineName" = "auto",
        out: PathLike | None = None,
        overwrite: bool = False,
        resume: bool = False,
        realtime: bool = False,
        progress: Callable[[int, int], None] | None = None,
    ) -> "Result":
        """Run to the last step. The arguments are those of `blockflow sim`; `progress(done, total)` is told of it.

        A run that fails raises RunError, whose `result` has the signals so far. Nothing is written without `out`.
        """
        from blockflow.simulation.run import run

        folder = None if out is None else Path(out)
        graph = graph_of(self, seed=seed, steps=steps)
        result = run(
            graph,
            engine,
            out=folder,
            overwrite=overwrite,
            resume=resume,
            realtime=realtime,
            progress=progress,
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status == "failed":
            raise RunError(result.summary["error"], result)
        return result

    def start(
        self,
        *,
        seed: int | None = None,
        engine: "EngineName" = "python",
        realtime: bool = False,
        plant: str | None = None,
        inputs: Sequence[str] = (),
    ) -> "Session":
        """Begin a run that the caller steps, in the place of the block named `plant`, or else of an External block.

        The outputs of the blocks in `inputs` become arguments of `Session.step`, as in `step(y, ref=1)`.
        """
        from blockflow.simulation.session import Session

        return Session(graph_of(self, seed=seed), engine, realtime, plant, inputs)

    def linearize(
        self,
        inputs: str | Sequence[str],
        outputs: str | Sequence[str],
        *,
        at: float = 0.0,
        step: float = 1e-4,
    ) -> "StateSpace":
        """A discrete python-control system between ports such as "plant.y", about the state at time `at`.

        Among the `inputs`, an input port has its wire cut, and an output is added to with the loop closed.
        `step` sizes the finite differences, relative to each value or to 1, whichever is larger.
        """
        from blockflow.simulation.linearization.linearize import linearize

        sources, targets = ([ports] if isinstance(ports, str) else ports for ports in (inputs, outputs))
        return linearize(graph_of(self), sources, targets, at, step)

    def save(self, path: PathLike) -> None:
        """Write the diagram as YAML, with the paths in it relative to its new place."""
        from blockflow.data.output_folder import atomically

        with atomically(Path(path)) as draft:
            draft.write_text(self._document.as_yaml(Path(path).parent), encoding="utf-8")

    def draw(self, path: PathLike) -> None:
        """Write a drawing of the blocks and wires, as SVG, PNG or PDF by the file's suffix."""
        from blockflow.views.drawing.rendering import save_drawing

        save_drawing(graph_of(self), Path(path))

    def _repr_svg_(self) -> str | None:
        """None for a diagram that is not yet whole, so that a notebook falls back on its text."""
        from blockflow.views.drawing.rendering import glance

        try:
            return glance(graph_of(self)).svg or None
        except InputError:
            return None

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {', '.join(self._document.tree['blocks'])}>"


def load(source: PathLike, *, variant: str | None = None) -> Diagram:
    """The diagram in a YAML file, or a bundled one by its name. It is checked when it is run, or by `check`."""
    path = _find(source)
    document = Document.read(path)
    if not document.tree.get("name"):
        document.tree.put("name", path.stem, None)
    diagram = from_document(document)
    return diagram if variant is None else diagram.variant(variant)


def from_document(document: Document) -> Diagram:
    diagram = Diagram.__new__(Diagram)
    diagram._document = document
    return diagram


def document_of(diagram: Diagram) -> Document:
    """For the commands and studies. It is a function so that it is no part of Diagram's public interface."""
    return diagram._document


def graph_of(diagram: Diagram, **settings: Any) -> Graph:
    """The checked graph, with any of `seed` and `steps` that are not None in place of the diagram's own."""
    document = diagram._document.copy()
    for key, value in settings.items():
        if value is not None:
            change_setting(document, key, value)
    return build(document)


def bundled_diagrams() -> dict[str, Path]:
    return {
        file.stem: file for file in sorted(Path(str(resources.files("blockflow.diagrams"))).glob("*.yaml"))
    }


def _find(source: PathLike) -> Path:
    path, bundled = Path(source), bundled_diagrams()
    if os.path.isfile(path):  # noqa: PTH113 (unlike Path.is_file, it takes any string)
        return path
    if str(source) in bundled:
        return bundled[str(source)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError("This is a folder. Name a diagram file in it.", Where(str(source)))
    nearby = [str(file) for pattern in ("*.yaml", "*.yml") for file in path.parent.glob(pattern)]
    hint = suggest(str(source), [*bundled, *nearby])
    raise InputError(f"There is no such file or bundled diagram. {hint}", Where(str(source)))
