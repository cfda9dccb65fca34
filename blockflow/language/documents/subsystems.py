"""A document and its subsystems as one flat set of blocks and wires. Block `b` of subsystem `a` is `a/b`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core import limits
from blockflow.core.block import Block
from blockflow.core.errors import InputError, Problems, Where, suggest
from blockflow.language.documents.access import unsaved_text
from blockflow.language.documents.document import Document
from blockflow.language.documents.file_parameters import files_in, locate
from blockflow.language.documents.instantiation import instantiate
from blockflow.language.documents.params import Params
from blockflow.language.documents.positions import Positions, read_positions
from blockflow.language.documents.registry import Subsystem
from blockflow.language.documents.wire_syntax import End, Wire, parse_wires
from blockflow.language.text.line_numbers import brief, place

RESERVED_NAMES = ("params", "unwire", "wires")
# The block that gives a subsystem its output `model`. No block of the user's can have this name.
MODEL_BLOCK = "(model)"
_BOUNDARY_NAMES = ("in", "out")


class Part(NamedTuple):
    """A block and its entry in the diagram. The block is None where the entry is too faulty to make one."""

    block: Block | None
    entry: Any
    where: Where | None


class Boundary(NamedTuple):
    """A subsystem's ports. Seen from inside, they are the blocks `a/in` and `a/out`."""

    inputs: list[str]
    outputs: list[str]
    where: Where | None


@dataclass
class Flat:
    parts: dict[str, Part] = field(default_factory=dict)
    subsystems: dict[str, Boundary] = field(default_factory=dict)
    wires: list[Wire] = field(default_factory=list)
    files: dict[Path, None] = field(default_factory=dict)
    layouts: dict[str, Positions] = field(default_factory=dict)


def flatten(document: Document, params: Params, problems: Problems) -> Flat:
    flattener = _Flattener(problems)
    flattener.count(document, ())
    flattener.add(document, params, "", {})
    return flattener.flat


class _Flattener:
    def __init__(self, problems: Problems) -> None:
        self.flat, self.problems = Flat(), problems
        self.documents: dict[Path, Document] = {}
        self.sizes: dict[Path, int] = {}

    def count(self, document: Document, chain: tuple[Path, ...]) -> int:
        """Read the subsystems, and refuse cycles and sheer size before any block is made."""
        blocks = document.tree["blocks"]
        total = len(blocks)
        for name, entry in blocks.items():
            if isinstance(entry, dict) and entry.get("type") == "Subsystem" and entry.get("file"):
                where = place(entry, "file")
                total += self.size_of(
                    locate(str(entry["file"]), document.folder, where).resolve(), chain, where
                )
            if total > limits.BLOCKS:
                message = f"With its subsystems, the diagram passes the limit of {limits.BLOCKS:,} blocks."
                raise InputError(message, place(blocks, name))
        return total

    def size_of(self, path: Path, chain: tuple[Path, ...], where: Where | None) -> int:
        if path in chain:
            cycle = " -> ".join(file.name for file in (*chain[chain.index(path) :], path))
            raise InputError(f"These subsystems include themselves, in a cycle: {cycle}. Break it.", where)
        if len(chain) >= limits.INCLUDE_DEPTH:
            raise InputError(f"Subsystems are nested deeper than the limit of {limits.INCLUDE_DEPTH}.", where)
        if path not in self.sizes:
            if not path.is_file() and unsaved_text(path) is None:
                self.problems.add(f"There is no file {path}. Paths start at the diagram's folder.", where)
                return 0
            self.documents[path] = Document.read(path)
            self.sizes[path] = self.count(self.documents[path], (*chain, path))
        return self.sizes[path]

    def add(self, document: Document, params: Params, prefix: str, timing: dict[str, Any]) -> None:
        problems, blocks = self.problems, document.tree["blocks"]
        problems.extend(document.problems)
        params.check(problems)
        self.flat.layouts[prefix.removesuffix("/")] = read_positions(document.tree["layout"], problems)
        failed_imports = Problems()
        registry = document.registry(failed_imports)
        problems.extend(failed_imports)
        self.flat.files.update(dict.fromkeys(registry.files))
        for name, entry in blocks.items():
            block, where = None, place(blocks, name)
            with problems.gathering(where):
                check_name(name, in_subsystem=bool(prefix))
                if not failed_imports or not isinstance(entry, dict) or entry.get("type") in registry.names():
                    block = instantiate(prefix + name, entry, params, registry, document.folder, problems)
            self.add_block(prefix + name, Part(block, entry, where), params, timing)
        for wire in parse_wires(document.tree["wires"], problems):
            source, target = (End(prefix + end.block, end.port) for end in (wire.source, wire.target))
            self.flat.wires.append(Wire(source, target, wire.where))

    def add_block(self, name: str, part: Part, params: Params, timing: dict[str, Any]) -> None:
        block = part.block
        if block is not None:
            inherited = {key: value for key, value in timing.items() if key not in block.model_fields_set}
            block = block.model_copy(update=inherited) if inherited else block
            self.flat.files.update({file.resolve(): None for file in files_in(block)})
        if not isinstance(block, Subsystem):
            self.flat.parts[name] = part._replace(block=block)
        elif (document := self.documents.get(block.file.resolve())) is None:
            self.flat.parts[name] = part._replace(block=None)
        else:
            self.add_subsystem(name, block, part, document, params)

    def add_subsystem(
        self, name: str, block: Subsystem, part: Part, document: Document, outer: Params
    ) -> None:
        declared = document.tree["params"]
        for key in block.params.keys() - declared.keys():
            message = f"{name} ({block.file.name}) has no param '{key}'. {suggest(key, declared)}"
            self.problems.add(message, place(part.entry, "params", key))
        inputs, outputs = ([str(port) for port in document.tree[key]] for key in ("inputs", "outputs"))
        self.flat.subsystems[name] = Boundary(inputs, outputs, part.where)
        given = dict(block.params)
        with self.problems.gathering():
            given.update({"dt": outer["dt"]} if "dt" in outer else {})
        timing = {key: value for key in ("period", "offset") if (value := getattr(block, key))}
        self.add(document, document.params(given), f"{name}/", timing)


def check_name(name: str, in_subsystem: bool) -> None:
    if not name.isidentifier() or len(name) > 100:
        raise InputError(
            f"{brief(name)} cannot name a block. Use letters, digits and _, and start with a letter."
        )
    if name in RESERVED_NAMES or (in_subsystem and name in _BOUNDARY_NAMES):
        raise InputError(f"'{name}' is a reserved word, and cannot name a block. Choose another name.")
