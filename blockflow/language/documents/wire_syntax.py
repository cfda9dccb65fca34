"""The wire notation: `a.y -> b.u, c`, and chains such as `a -> b -> c`."""

import itertools
from typing import Any, NamedTuple

from blockflow.core.errors import InputError, Problems, Where
from blockflow.language.text.line_numbers import brief, place


class End(NamedTuple):
    """A block and one of its ports. No port stands for the main one."""

    block: str
    port: str = ""

    def __str__(self) -> str:
        return f"{self.block}.{self.port}" if self.port else self.block


class Wire(NamedTuple):
    source: End
    target: End
    where: Where | None = None


def parse_wires(lines: list[Any], problems: Problems) -> list[Wire]:
    wires = []
    for index, line in enumerate(lines):
        with problems.gathering(place(lines, index)):
            wires += parse_wire(line, place(lines, index))
    return wires


def parse_wire(text: Any, where: Where | None = None) -> list[Wire]:
    stages = text.replace("→", "->").split("->") if isinstance(text, str) else []
    if len(stages) < 2:
        hint = "Write one to a line, such as `- plant.y -> ctrl.y, scope.y`; inside [ ], put each in quotes."
        raise InputError(f"{brief(text)} is not a wire. {hint}", where)
    chain = [parse_end(stage, where) for stage in stages[:-1]]
    wires = [Wire(source, target, where) for source, target in itertools.pairwise(chain)]
    wires += [Wire(chain[-1], parse_end(target, where), where) for target in stages[-1].split(",")]
    # In the middle of a chain, a port names the input, and the wire goes on from the main output.
    inner = set(chain[1:])
    return [wire._replace(source=End(wire.source.block)) if wire.source in inner else wire for wire in wires]


def parse_end(text: str, where: Where | None) -> End:
    parts = [part.strip() for part in text.split(".")]
    if len(parts) > 2 or not all(part.isidentifier() for part in parts):
        hint = "Only the last stage can list several." if "," in text else "Write block or block.port."
        if "[" in text:
            hint = "To take one entry of a signal, use a Select block."
        raise InputError(f"{brief(text.strip())} is not a block or a port. {hint}", where)
    return End(*parts)
