"""A graph with its plant cut out, and with some of its sources given from outside: what a session or an export runs."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import PrivateAttr

from blockflow.core.block import Block, Context
from blockflow.core.errors import InputError, suggest
from blockflow.core.parameters import Array
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.plants.dynamics_model import DynamicsModel
from blockflow.core.ports import Input, Output
from blockflow.core.site import Site
from blockflow.jit import copy_into
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.cut_warnings import doubts_about
from blockflow.language.graph.graph import Call, Graph, Link, Node
from blockflow.language.graph.schedule import outputs_with_gaps


class Cut(NamedTuple):
    """The `plant` has the ports u and y. `inputs` are the outputs that are set from outside, by their blocks' names."""

    graph: Graph
    plant: Node | None
    inputs: dict[str, End]


class Given(Block):
    """A signal that is set from outside, and holds."""

    role = "source"

    @staticmethod
    def output(c: Context, t: float) -> None:
        pass


class Outside(Block):
    """A plant that is elsewhere."""

    role = "external"


class Measured(Outside):
    """One whose output tells its whole state, which is reading @ [y, 1]. So it still has `x` and `model`."""

    episode_state = ("state", "past")
    _dynamics: Dynamics = PrivateAttr()
    _reading: Array = PrivateAttr()

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"reading": self._reading}

    def state(self, site: Site) -> Mapping[str, Any]:
        past = np.tile(self._dynamics.u0, self._dynamics.taps.depth + 1).astype(float)
        return {"state": np.zeros(self._dynamics.size), "past": past, "time": np.zeros(1)}

    def start(self, c: Context) -> None:
        c.model = DynamicsModel(self._dynamics, c, c.state, c.y)

    @staticmethod
    def output(c: Context, t: float) -> None:
        c.time[0] = t
        for i in range(len(c.reading)):
            c.state[i] = c.reading[i, -1]
            for j in range(len(c.y)):
                c.state[i] += c.reading[i, j] * c.y[j]
        copy_into(c.x, c.state)
        copy_into(c.state[len(c.reading) :], c.past[len(c.u) :])

    @staticmethod
    def update(c: Context, t: float) -> None:
        copy_into(c.past, c.state[len(c.reading) :])
        copy_into(c.past[len(c.past) - len(c.u) :], c.u)


def plant_of(graph: Graph) -> str | None:
    """The one block or subsystem that is evidently the plant, or None for a diagram with no plant or controller."""
    if not graph.with_role("external") and ("plant" in graph.nodes or "plant" in graph.subsystems):
        return "plant"
    controllers = {node.name for node in graph.with_role("controller")}
    driven = [
        node
        for node in graph.nodes.values()
        if node.block.role == "math" and "model" in node.outputs and "u" in node.links
        if node.links["u"].source.block in controllers
    ]
    found = (
        graph.with_role("external")
        or [node for node in graph.with_role("plant") if not node.is_idle]
        or driven
    )
    names = sorted({node.name.partition("/")[0] for node in found})
    if len(names) > 1:
        raise InputError(f"Any of {', '.join(names)} could be the plant. Name one, as in --plant {names[0]}.")
    if controllers and not names:
        raise InputError(
            "No block is evidently the plant. Name it by --plant, or give --plant none to export it all."
        )
    return next(iter(names), None)


def cut(whole: Graph, plant: str | None, inputs: Sequence[str]) -> Cut:
    nodes = {name: dataclasses.replace(node, links=dict(node.links)) for name, node in whole.nodes.items()}
    for name, node in nodes.items():
        node.site, node.members = whole.nodes[name].site, [nodes[member.name] for member in node.members]
    given = {name: _given(whole, name, plant) for name in inputs}
    nodes |= given
    outside = None if plant is None else _cut_plant(whole, nodes, plant)
    first = [*given.values(), *([] if outside is None else [outside])]
    calls = [Call(node, "output", tuple(node.outputs)) for node in first]
    calls += [
        call._replace(node=nodes[call.node.name])
        for call in whole.schedule
        if call.node.name in nodes and nodes[call.node.name] not in first
    ]
    subsystems = {
        name: ports for name, ports in whole.subsystems.items() if not f"{name}/".startswith(f"{plant}/")
    }
    graph = dataclasses.replace(
        whole, nodes=nodes, schedule=calls, gaps=outputs_with_gaps(nodes, calls), subsystems=subsystems
    )
    if outside is not None:
        kept = only_behind(graph, [outside.name])
        doubts = doubts_about(kept, outside, {name: whole.nodes[name] for name in given})
        graph.warnings = [*whole.warnings, *doubts]
    return Cut(graph, outside, {name: End(name, *node.outputs) for name, node in given.items()})


def only_behind(graph: Graph, names: Iterable[str]) -> Graph:
    """Without the blocks on which these do not depend."""
    kept, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) not in kept:
            kept.add(name)
            node = graph.nodes[name]
            waiting += [
                link.source.block for port, link in node.links.items() if not node.inputs[port].equations
            ]
    nodes = {name: node for name, node in graph.nodes.items() if name in kept}
    return dataclasses.replace(
        graph, nodes=nodes, schedule=[call for call in graph.schedule if call.node.name in kept]
    )


def plant_ends(graph: Graph, name: str) -> tuple[End, End, Link | None]:
    """Where the plant's input and output are in the whole graph, and the wire of its measured disturbances."""
    if name in graph.subsystems:
        inputs, outputs, where = graph.subsystems[name]
        passed = {
            end: node.links[port].source
            for node in graph.nodes.values()
            for port, ends in node.via.items()
            for end in ends
        }
        ends = [
            passed.get(End(f"{name}/{side}", ports[0]))
            for side, ports in (("in", inputs), ("out", outputs))
            if ports
        ]
        if len(ends) < 2 or ends[0] is None or ends[1] is None:
            raise InputError(
                f"Subsystem {name} needs an input and an output, both wired, to be the plant.", where
            )
        return ends[0], ends[1], None
    node = _node(graph, name, "be the plant")
    u, y = next(iter(node.inputs), ""), next(iter(node.outputs), "")
    if u not in node.links or not y or node.inputs[u].kind or node.outputs[y].kind:
        raise InputError(f"{node.label} needs a wired input and an output to be the plant.", node.where)
    return node.links[u].source, End(name, y), node.links.get("d")


def _node(graph: Graph, name: str, purpose: str) -> Node:
    if name not in graph.nodes:
        raise InputError(f"There is no block '{name}' to {purpose}. {suggest(name, graph.nodes)}")
    return graph.nodes[name]


def _given(graph: Graph, name: str, plant: str | None) -> Node:
    node = _node(graph, name, "be an input")
    read = node.site.read_outputs or list(node.outputs)[:1]
    if name == plant or len(read) != 1 or node.outputs[port := next(iter(read))].kind:
        raise InputError(
            f"{node.label} cannot be an input. Name a block other than the plant, with just one wired output.",
            node.where,
        )
    return _in_place_of(node, name, Given(), {}, {port: node.site.widths[port]})


def _in_place_of(
    node: Node, name: str, block: Block, inputs: dict[str, int], outputs: dict[str, int]
) -> Node:
    ports = (
        {port: Input(width) for port, width in inputs.items()},
        {port: Output(width, feedthrough=False) for port, width in outputs.items()},
    )
    made = Node(name, block, node.entry, node.where, *ports, {}, period=node.period)
    made.site = dataclasses.replace(node.site, name=name, widths=inputs | outputs, arrays={})
    return made


def _cut_plant(whole: Graph, nodes: dict[str, Node], name: str) -> Node:
    u, y, d = plant_ends(whole, name)
    inside = {other: nodes.pop(other) for other in list(nodes) if f"{other}/".startswith(f"{name}/")}
    readers = [
        (node, port)
        for node in nodes.values()
        for port, link in node.links.items()
        if link.source.block in inside
    ]
    plant, widths = whole.nodes[y.block], ({"u": whole.width(u)}, {"y": whole.width(y)})
    if plant.offset:
        raise InputError(
            f"{plant.label} has an offset, but a plant that is cut out is first measured in the first tick. "
            "Take that offset off all the blocks.",
            plant.where,
        )
    wants_state = any(
        node.links[port].source in (End(name, "x"), End(name, "model")) and not node.inputs[port].equations
        for node, port in readers
    )
    if wants_state and (block := _measured(plant)) is not None:
        widths[0].update({"d": whole.width(d.source)} if d else {})
        made = _in_place_of(plant, name, block, widths[0], widths[1] | {"x": plant.site.widths.get("x", 1)})
        made.outputs["model"] = plant.outputs["model"]
        if d:
            made.inputs["d"], made.links["d"] = plant.inputs["d"], d
    else:
        made = _in_place_of(plant, name, Outside(), *widths)
    made.links["u"], nodes[name] = Link(u, plant.where), made
    passed = {link.source: node.via[port] for node in inside.values() for port, link in node.links.items()}
    made.via = {port: passed[link.source] for port, link in made.links.items()}
    for node in nodes.values():
        node.via = {
            port: [end for end in ends if not end.block.startswith(f"{name}/")]
            for port, ends in node.via.items()
        }
    for node, port in readers:
        source, where = node.links.pop(port)
        if source == y or (source.block == name and source.port in made.outputs):
            node.links[port] = Link(End(name, "y") if source == y else source, where)
        elif not node.inputs[port].equations and node.block.role != "scope":
            remedy = (
                ", and that does not tell this one's state. Put an Estimator between them, or use a learner."
                if source.port in ("x", "model")
                else ". Join its outputs into one with a Mux, and part them outside with a Demux."
            )
            message = (
                f"{node.label} reads {source}, but of a plant that is cut out only the first output is known"
            )
            raise InputError(message + remedy, where)
    return made


def _measured(plant: Node) -> Measured | None:
    """Where the state is an affine function of the output, as trials at scattered states show."""
    if "model" not in plant.outputs or (make := plant.outputs["model"].dynamics) is None:
        return None
    dynamics, random = make(plant.site), np.random.default_rng(0)
    n, first = len(dynamics.states), dynamics.memory[dynamics.states]
    states = first + np.maximum(np.abs(first), 1) * random.uniform(-2, 2, (4 * n + 20, n))
    outputs = np.ones((len(states), dynamics.outputs + 1))
    for state, y in zip(states, outputs, strict=True):
        z = dynamics.memory.copy()
        z[dynamics.states] = state
        with np.errstate(all="ignore"):
            dynamics.measure(z, random.uniform(0, plant.site.duration), dynamics.data, y[:-1])
    # An output that is a state stands for it exactly.
    reading = (states.T[:, None] == outputs.T).all(axis=2).astype(float)
    reading *= reading.cumsum(axis=1) == 1
    if not reading.any(axis=1).all():
        if not np.isfinite(outputs).all():
            return None
        reading = np.ascontiguousarray(np.linalg.lstsq(outputs, states)[0].T)
        if (np.abs(outputs @ reading.T - states) > 1e-9 * np.abs(states).max(axis=0)).any():
            return None
    block = Measured()
    block._dynamics, block._reading = dynamics, reading
    return block
