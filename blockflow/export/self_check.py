"""Each export checks itself: a simulated run is replayed through the library, on its target or in an emulator."""

import ctypes
import dataclasses
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import PrivateAttr

from blockflow.core.block import Block, Context
from blockflow.core.errors import BlockflowError, InputError
from blockflow.core.parameters import Array
from blockflow.core.ports import Input, Output
from blockflow.export.stepper import FAILED, Exported
from blockflow.jit.exporting import exporting
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.cutting import cut, plant_ends
from blockflow.language.graph.graph import Call, Graph, Link, Node
from blockflow.simulation.engine.simulation import Simulation

_MOST_STEPS, _MOST_EMULATED_STEPS = 5000, 200


class Run(NamedTuple):
    """A row of each for each step."""

    inputs: Array
    outputs: Array


def simulate(whole: Graph, plant: str | None, exported: Exported, is_emulated: bool) -> Run:
    """A plant that is outside the diagram already cannot answer, so its output is made to wander a little."""
    ends = [signal.end for signal in exported.inputs + exported.outputs]
    if plant is not None:
        ends[0] = plant_ends(whole, plant)[1]
    steps = min(-(-whole.steps // exported.ticks), _MOST_EMULATED_STEPS if is_emulated else _MOST_STEPS)
    with exporting():
        simulation = Simulation(whole, "python")
        try:
            rows = _record(
                simulation, ends, min(steps, 200) if whole.with_role("external") else steps, exported.ticks
            )
        finally:
            simulation.close()
    if not rows:
        raise InputError(
            f"The diagram fails at once, so there is no run to check an export with. {simulation.failure}"
        )
    return Run(*np.hsplit(np.array(rows), [sum(signal.width for signal in exported.inputs)]))


def _record(simulation: Simulation, ends: Sequence[End], steps: int, ticks: int) -> list[Array]:
    arena, rows = simulation.arena, list[Array]()
    indices = [index for end in ends for index in arena.indices(*end)]
    with simulation.working():
        for step in range(steps):
            for node in simulation.graph.with_role("external"):
                y = arena.contexts[node.name].y
                y[:] = 0.1 * np.sin(0.1 * step * np.sqrt(1 + np.arange(len(y))))
            simulation.advance(1)
            if simulation.failure or simulation.ending:
                break
            rows.append(arena.floats[indices])
            simulation.advance(ticks - 1)
    return rows


def replay(runner: Sequence[str], program: Path, run: Run) -> dict[str, Any]:
    """The figures of a replay by the program of templates/replay.c.template."""
    np.append(len(run.inputs), run.inputs).astype("<f8").tofile(program.with_name("given"))
    program.with_name("answers").touch()
    done = subprocess.run(
        [*runner, program], cwd=program.parent, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    answers = np.fromfile(program.with_name("answers"), "<f8")
    if done.returncode or len(answers) != run.outputs.size + 2 * len(run.outputs) + 1:
        raise BlockflowError(
            f"The library was built, but its replay ended with status {done.returncode}. Do not use it."
        )
    rows = answers[:-1].reshape(len(run.outputs), -1)
    differences = np.where(
        np.isnan(rows[:, 2:]) & np.isnan(run.outputs), 0, np.abs(rows[:, 2:] - run.outputs)
    )
    return {
        "steps": len(rows),
        "failed_steps": int((rows[:, 0] == FAILED).sum()),
        "largest_difference": float(differences.max()),
        "largest_output": float(np.nanmax(np.abs(run.outputs))),
        "median_us": float(np.median(rows[:, 1])),
        "p99_us": float(np.percentile(rows[:, 1], 99)),
        "stack_bytes": int(answers[-1]),
    }


class _Library(Block):
    """The built library, in the place of the block that feeds the plant."""

    _step: Any = PrivateAttr()

    def output(self, c: Context, t: float) -> None:
        given = np.concatenate([getattr(c, f"in{index}") for index in range(len(c.widths))])
        self._step(ctypes.c_void_p(given.ctypes.data), ctypes.c_void_p(c.u.ctypes.data))

    def setup(self, site: Any) -> dict[str, Any]:
        return {"widths": [width for port, width in site.widths.items() if port != "u"]}


def closed_loop(
    whole: Graph, plant: str, exported: Exported, library: Path, name: str
) -> dict[str, list[float]]:
    """The metrics of the simulation, and of the same with the library in the loop.

    A sampled or learning controller makes much of a rounding error, and in a replay the plant does not answer it.
    """
    code = ctypes.CDLL(str(library))
    getattr(code, f"{name}_size").restype = ctypes.c_size_t
    room = np.zeros(getattr(code, f"{name}_size")() + 64, np.uint8)
    memory, block = ctypes.c_void_p(room.ctypes.data + -room.ctypes.data % 64), _Library()
    getattr(code, f"{name}_init")(memory)
    block._step = lambda given, u: getattr(code, f"{name}_step")(memory, given, u)
    (u, y, _), graph = plant_ends(whole, plant), cut(whole, None, ()).graph
    ends, source = [y, *(signal.end for signal in exported.inputs[1:])], graph.nodes[u.block]
    ports = {f"in{index}": Input(graph.width(end)) for index, end in enumerate(ends)}
    node = Node(
        "(library)", block, None, None, ports, {"u": Output(graph.width(u))}, {}, period=exported.ticks
    )
    node.links = {port: Link(end, None) for port, end in zip(ports, ends, strict=True)}
    node.site = dataclasses.replace(
        source.site,
        arrays={},
        widths={"u": graph.width(u)}
        | {port: graph.width(end) for port, end in zip(ports, ends, strict=True)},
    )
    for reader in graph.nodes.values():
        reader.links |= {
            port: Link(End(node.name, "u"), None) for port, link in reader.links.items() if link.source == u
        }
    graph.nodes[node.name] = node
    after = max(
        index
        for index, call in enumerate(graph.schedule)
        if any(End(call.node.name, port) in (u, *ends) for port in call.ports)
    )
    graph.schedule.insert(after + 1, Call(node, "output", ("u",)))
    first, second = _metrics(whole), _metrics(graph)
    return {key: [value, second.get(key, np.nan)] for key, value in first.items()}


def _metrics(graph: Graph) -> dict[str, float]:
    with exporting():
        simulation = Simulation(graph, "python")
        try:
            with simulation.working():
                simulation.advance(min(graph.steps, _MOST_STEPS))
            names = {node.name for node in graph.with_role("metric")}
            return (
                {}
                if simulation.failure
                else {key: value for key, value in simulation.metrics().items() if key in names}
            )
        finally:
            simulation.close()
