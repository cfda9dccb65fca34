"""The blocks of a subsystem together, as one plant's equations.

The vector z is a copy of the blocks' records and then the last input, and a step calls the blocks' own functions on it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from pydantic import PrivateAttr

from blockflow.core.block import Block, Context
from blockflow.core.errors import InputError, Problems
from blockflow.core.model import Model
from blockflow.core.parameters import Array
from blockflow.core.plants.dead_time import Taps
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.plants.dynamics_block import DynamicsBlock
from blockflow.core.plants.dynamics_model import DynamicsModel
from blockflow.core.ports import Input, Output, Port
from blockflow.core.site import Site
from blockflow.jit import Compiled, by_routine, copy_into, define, routine, scratch
from blockflow.language.documents.subsystems import MODEL_BLOCK, Flat, Part
from blockflow.language.documents.wire_syntax import End, Wire
from blockflow.language.graph.graph import Call, Node
from blockflow.language.graph.model_paths import dead_time
from blockflow.language.graph.records import Records


class SubsystemModel(Block):
    """The block behind a subsystem's output `model`."""

    role = "plant"
    _node: Node = PrivateAttr()
    _calls: list[Call] = PrivateAttr()

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m"),
            "y": Input("l"),
            "model": Output(("m", "l"), kind=Model, feedthrough=False, dynamics=self._dynamics),
            "unused": Output("m", feedthrough=False),
        }

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"dynamics": self._dynamics(site)}

    def state(self, site: Site) -> Mapping[str, Any]:
        dynamics = self._dynamics(site)
        shown = {
            "state": dynamics.memory[dynamics.states],
            "present": np.zeros(dynamics.outputs),
            "time": np.zeros(1),
        }
        return {"last_u": np.zeros(dynamics.inputs), **shown}

    def start(self, c: Context) -> None:
        mirror = _Mirror(c)
        c.model = DynamicsModel(c.dynamics, c, c.state, c.present, memory=mirror.z)
        c.reflect = mirror.reflect

    output = by_routine("reflect")

    @staticmethod
    def update(c: Context, t: float) -> None:
        c.last_u[:] = c.u

    def _dynamics(self, site: Site) -> Dynamics:
        return _SubsystemDynamics(self._node, self._calls)


class _Mirror(Compiled):
    """Keeps z, the state and the output as the subsystem's blocks have them."""

    def __init__(self, c: Context) -> None:
        dynamics = c.dynamics
        self.c, self.users_code, self.measure, self.data = c, dynamics.name, dynamics.measure, dynamics.data
        self.z, self.records, self.states = dynamics.memory.copy(), (*c.members, c.last_u), dynamics.states
        self.starts, self.regimes, self.first_z = dynamics.starts, dynamics.regimes, dynamics.memory

    @routine
    def reflect(self, t: float) -> None:
        c, z = self.c, self.z
        for index in range(len(self.starts)):
            copy_into(z[self.starts[index] :], self.records[index])
        for place in self.regimes:
            z[place] = self.first_z[place]
        for i in range(len(self.states)):
            c.state[i] = z[self.states[i]]
        c.time[0] = t
        self.measure(z, t, self.data, c.present)


def add_models(flat: Flat, problems: Problems) -> None:
    """Give each subsystem whose `model` is wired the block behind that output."""
    for wire in list(flat.wires):
        name, boundary = wire.source.block, flat.subsystems.get(wire.source.block)
        if boundary is None or wire.source.port != "model" or "model" in boundary.outputs:
            continue
        block, (inputs, outputs, where) = f"{name}/{MODEL_BLOCK}", boundary
        if (len(inputs), len(outputs)) != (1, 1):
            remedy = "Join its signals with Mux and Select, so that it has one of each."
            problems.add(f"{name} has a model only if it has one input and one output. {remedy}", wire.where)
            problems.raise_if_any()
        flat.parts[block] = Part(SubsystemModel(), {}, where)
        inner = End(f"{name}/in", inputs[0]), End(f"{name}/out", outputs[0])
        behind_output = [wire.source for wire in flat.wires if wire.target in (inner[1], End(inner[1].block))]
        flat.wires += [
            Wire(inner[0], End(block, "u"), where),
            Wire(End(block, "model"), End(inner[1].block, "model"), where),
        ]
        flat.wires += [Wire(source, End(block, "y"), where) for source in behind_output[:1]]
        outputs.append("model")


def find_members(nodes: dict[str, Node], problems: Problems) -> None:
    """A subsystem's model is made of the blocks that its output depends on."""
    for node in nodes.values():
        if not isinstance(node.block, SubsystemModel) or "y" not in node.links:
            continue
        prefix, waiting = node.name.removesuffix(MODEL_BLOCK), [node.links["y"].source.block]
        while waiting:
            inner = nodes[waiting.pop()]
            if inner.name.startswith(prefix) and inner is not node and inner not in node.members:
                node.members.append(inner)
                waiting += [link.source.block for link in inner.links.values()]
        node.members.sort(key=lambda member: member.name)
        if not node.members:
            problems.add(f"{prefix[:-1]} has no block before its output, and so no model.", node.where)
        for member in node.members:
            if reason := _why_not_in_a_model(member):
                message = f"{prefix[:-1]} cannot be a model, because {member.label} {reason}."
                problems.add(f"{message} Move that block out of the subsystem.", member.where)


def complete(node: Node, calls: list[Call]) -> None:
    """Once the blocks' periods are known. A step of the model lasts until they all fall together again."""
    if isinstance(node.block, SubsystemModel):
        node.period = math.lcm(*(member.period for member in node.members))
        node.block._node, node.block._calls = node, [call for call in calls if call.node in node.members]


def _why_not_in_a_model(node: Node) -> str:
    if any(node.inputs[port].kind for port in node.links):
        return "works with a model itself"
    if not node.block.checkpointable or node.block.role == "external":
        return "keeps its state elsewhere"
    is_random = node.block.role == "source" and not node.block.stateless
    return "cannot be foreseen" if is_random or any(port.has_gaps for port in node.outputs.values()) else ""


class _SubsystemDynamics(Dynamics):
    def __init__(self, node: Node, calls: list[Call]) -> None:
        self._node, self._records = node, Records(node.members)
        (m, outputs), self._end = (node.site.widths[name] for name in "ml"), len(self._records.floats)
        self._plants = [member for member in node.members if isinstance(member.block, DynamicsBlock)]
        self.is_direct = self._is_direct(node.links["y"].source)
        states = [index for member in node.members for index in self._states_of(member)]
        states += range(self._end, self._end + m * self.is_direct)
        if not states:
            raise InputError(f"{node.name} has no state, and so no model.", node.where)
        super().__init__(
            node.name.rpartition("/")[0],
            node.site.dt,
            *self._functions(calls),
            memory=np.append(self._records.floats, np.zeros(m)),
            states=np.array(states, np.intp),
            taps=Taps.of((j, 0) for j in range(m)),
            u0=np.zeros(m),
            dead_time=np.full((outputs, m), self._least_dead_time()),
        )
        self.starts = np.array([*(slot.offset // 8 for slot in self._records.slots.values()), self._end])
        # A model must not foresee a plant's `changes`, so it is told that the last of them has come.
        self.regimes = np.array(
            [self._records.indices(plant.name, "regime")[0] for plant in self._plants], np.intp
        )
        self.memory.view(np.int64)[self.regimes] = [
            len(self._records.records[plant.name]["regimes"]) for plant in self._plants
        ]
        self._name_constants()

    @property
    def data(self) -> float:
        """The diagram's tick."""
        return self.dt / self._node.period

    def _states_of(self, member: Node) -> Iterator[int]:
        held = self._records.contents[member.name]
        # An output is computed anew in each step, unless the block's offset holds it over.
        names = ["state", "input_line"] if member in self._plants else [*held.state]
        for name in [*names, *(held.outputs if member.offset else ())]:
            if " " not in name and name in held.numeric() and held.numeric()[name].dtype == np.float64:
                yield from self._records.indices(member.name, name)

    def _name_constants(self) -> None:
        """Those of the plants within, as block.constant, and by their own names where those are unique."""
        found: dict[str, list[tuple[Any, Any]]] = {}
        for plant in self._plants:
            own = self._records.contents[plant.name].constants["plant_dynamics"]
            shift = self._records.indices(plant.name, "in_force").start - len(own.states)
            for name, places in own.constants.items():
                for key in (name, f"{plant.name.removeprefix(f'{self.name}/')}.{name}"):
                    found.setdefault(key, []).append(
                        (np.where(places < 0, -1, places + shift), own.uncertain.get(name))
                    )
        self.constants = {key: entries[0][0] for key, entries in found.items() if len(entries) == 1}
        self.uncertain = {
            key: found[key][0][1] for key in found if "." in key and found[key][0][1] is not None
        }

    def _is_direct(self, end: End) -> bool:
        member = next((member for member in self._node.members if member.name == end.block), None)
        return member is None or any(
            self._is_direct(member.links[port].source) for port in member.feedthrough(end.port)
        )

    def _least_dead_time(self) -> float:
        paths, inside = nx.DiGraph(), self._records.slots
        paths.add_nodes_from(["in", *inside])
        for member in self._node.members:
            for source, _ in member.links.values():
                paths.add_edge(
                    source.block if source.block in inside else "in", member.name, weight=dead_time(member)
                )
        return nx.single_source_dijkstra_path_length(paths, "in").get(self._node.links["y"].source.block, 0.0)

    def _functions(self, calls: list[Call]) -> tuple[Callable[..., None], Callable[..., None]]:
        names: dict[str, Any] = {}
        updates = [Call(member, "update") for member in self._node.members]
        outputs, update = (
            define("\n    ".join(["def run(z, tick, dt):", "pass", *self._lines(some, names)]), **names)
            for some in (calls, updates)
        )
        end, m, period = self._end, self._node.site.widths["m"], self._node.period
        y_at = self._records.indices(*self._node.links["y"].source).start

        def advance(z: Array, w: Array, t: float, dt: float) -> None:
            for j in range(m):
                z[end + j] = w[j]
            for tick in range(round(t / dt), round(t / dt) + period):
                outputs(z, tick, dt)
                update(z, tick, dt)

        def measure(z: Array, t: float, dt: float, y: Array) -> None:
            spare = scratch(len(z), np.float64)  # since a block may change its state as it gives its output
            copy_into(spare, z)
            outputs(spare, round(t / dt), dt)
            for i in range(len(y)):
                y[i] = spare[y_at + i]

        return advance, measure

    def _lines(self, calls: list[Call], names: dict[str, Any]) -> Iterator[str]:
        """The code for the calls. It holds only numbers and names made up here, which are added to `names`."""
        for member, name, _ in calls:
            if (function := member.block.function(name, member.site)) is None:
                continue
            slot, number = self._records.slots[member.name], len(names)
            names[f"function{number}"], names[f"record{number}"] = function, np.dtype((np.record, slot.dtype))
            yield f"if tick >= {member.offset} and (tick - {member.offset}) % {member.period} == 0:"
            for port, (source, _) in member.links.items():
                target = self._records.indices(member.name, member.inputs[port].attribute or port)
                origin = (
                    self._records.indices(*source).start if source.block in self._records.slots else self._end
                )
                yield f"    for i in range({len(target)}): z[{target.start} + i] = z[{origin} + i]"
            record = (
                f"z[{slot.offset // 8} : {(slot.offset + slot.dtype.itemsize) // 8}].view(record{number})[0]"
            )
            yield f"    function{number}({record}, tick * dt)"
