"""Blocks that watch a run for the editor. They join the graph after its check, and so change no result."""

import dataclasses
import math
from typing import Any

import numpy as np

from blockflow.core.block import Block, Context
from blockflow.core.model import Model
from blockflow.core.parameters import Array
from blockflow.core.ports import Input
from blockflow.core.site import Site
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Call, Graph, Link, Node
from blockflow.simulation.engine.simulation import Simulation

WIRES = "(wires)"
_MOST_VALUES_OF_WIRES, _MOST_PLANS = 20_000_000, 500


class _WireProbe(Block):
    role = "scope"


class _PlanProbe(Block):
    log: Any

    def output(self, c: Context, t: float) -> None:
        self.log.note(c.model, t)


def _plan_of(controller: Node, simulation: Simulation) -> Array | None:
    """A live view of its inputs[H, M] from this step on. This is all that the editor knows of a controller's state."""
    found = dict(simulation.arena.changing()).get(f"{controller.name}.plan")
    return None if found is None else found[0]


class PlanLog:
    """A predictive controller's plans, each with the outputs that its model predicts under it."""

    def __init__(self, controller: Node, graph: Graph) -> None:
        self.controller = controller
        self.model_steps = round(
            controller.period / graph.nodes[controller.links["model"].source.block].period
        )
        self.times, self.plans, self.predictions = list[float](), list[Array](), list[Array]()
        self._plan: Array | None = None
        self._model: Model | None = None

    def attach(self, simulation: Simulation) -> None:
        self._plan = _plan_of(self.controller, simulation)

    def note(self, model: Model, t: float) -> None:
        if self._plan is None:
            return
        if self._model is None:
            held = model.held(self.model_steps)
            self._model = held.previewing() if getattr(self.controller.block, "preview", False) else held
        self.times.append(float(t))
        self.plans.append(self._plan.copy())
        self.predictions.append(
            np.array(self._model.rollout(self._plan[:, :, None].copy())[:, 0, :, 0], float)
        )


def with_wire_probe(graph: Graph) -> tuple[Graph, dict[End, str]]:
    """Also gives the name under which each output is recorded. Of a very long run, none is."""
    links = (
        link
        for node in graph.nodes.values()
        for port, link in node.links.items()
        if not node.inputs[port].kind
    )
    sources = sorted({source for source, _ in links if not graph.nodes[source.block].is_idle})
    if graph.steps * sum(map(graph.width, sources)) > _MOST_VALUES_OF_WIRES:
        return graph, {}
    ports = {f"wire {index}": source for index, source in enumerate(sources)}
    node = _node(WIRES, _WireProbe(), ports, graph)
    names = {source: f"{WIRES}.{port}" for port, source in ports.items()}
    return dataclasses.replace(graph, nodes=graph.nodes | {WIRES: node}), names


def with_plan_probes(graph: Graph) -> tuple[Graph, list[PlanLog]]:
    """Each runs after all outputs and before any update, when the model is still as its controller saw it."""
    logs, nodes, schedule = [], dict(graph.nodes), list(graph.schedule)
    for controller in graph.with_role("controller"):
        if "model" in controller.links and not controller.is_idle:
            logs.append(PlanLog(controller, graph))
            name = f"(plan of {controller.name})"
            node = nodes[name] = _node(
                name, _PlanProbe(log=logs[-1]), {"model": controller.links["model"].source}, graph
            )
            node.period = controller.period * math.ceil(graph.steps / controller.period / _MOST_PLANS)
            node.offset = controller.offset
            schedule.append(Call(node, "output"))
    return dataclasses.replace(graph, nodes=nodes, schedule=schedule), logs


def _node(name: str, block: Block, sources: dict[str, End], graph: Graph) -> Node:
    kinds = {port: graph.nodes[source.block].outputs[source.port].kind for port, source in sources.items()}
    inputs = {port: Input(kind=kind, handles_gaps=True) for port, kind in kinds.items()}
    node = Node(
        name, block, {}, None, inputs, {}, {}, {port: Link(source, None) for port, source in sources.items()}
    )
    widths = {port: graph.width(source) for port, source in sources.items() if not kinds[port]}
    node.site = Site(name, graph.dt, graph.steps * graph.dt, graph.seed, widths, {}, {})
    return node
