"""From a diagram to a python-control StateSpace."""

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from blockflow.core.errors import InputError, RunError
from blockflow.core.extras import require
from blockflow.core.features import Features
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine.simulation import Simulation
from blockflow.simulation.linearization.finite_differences import Slopes, slopes
from blockflow.simulation.linearization.period_map import PeriodMap, refusal
from blockflow.simulation.linearization.signal_paths import SignalPaths, find_paths

_TICKS_AT_A_TIME = 4096
_ROUGHNESS = 1e-3


def linearize(graph: Graph, inputs: Sequence[str], outputs: Sequence[str], at: float, step: float) -> Any:
    control = require("control", extra="control")
    ticks = at / graph.dt
    if not 0 <= ticks < math.inf or not math.isclose(ticks, round(ticks), rel_tol=1e-9):
        raise InputError(f"at must be a whole number of ticks of {graph.dt:g} s from 0 on, not {at:g}.")
    if not 0 < step < 1:
        raise InputError(f"step must be between 0 and 1, not {step:g}.")
    paths = find_paths(graph, inputs, outputs)
    _refuse_by_declaration(graph, paths)
    with contextlib.closing(Simulation(graph, "python")) as simulation, simulation.working():
        while simulation.tick < round(ticks):
            simulation.advance(min(_TICKS_AT_A_TIME, round(ticks) - simulation.tick))
            if simulation.failure is not None:
                raise RunError(simulation.failure)
        period = PeriodMap(simulation, paths)
        states, jacobian = _jacobian(period, step)
        for node in period.counting():
            period.count_on(node)
            later_states, later = _jacobian(period, step)
            if later_states != states or not np.allclose(later, jacobian):
                raise refusal(node, "it counts or switches from one period to the next")
    n = len(states)
    return control.ss(
        jacobian[:n, :n],
        jacobian[:n, n:],
        jacobian[n:, :n],
        jacobian[n:, n:],
        period.ticks * graph.dt,
        # python-control keeps the dot for its own use.
        inputs=[name.replace(".", "_") for name in period.input_names],
        outputs=[name.replace(".", "_") for name in period.output_names],
        states=[period.state_names[state].replace(".", "_") for state in states],
    )


def _refuse_by_declaration(graph: Graph, paths: SignalPaths) -> None:
    for node in graph.with_role("external"):
        raise InputError(f"{node.label} has no dynamics to linearise. Put a plant in its place.", node.where)
    for node in paths.between:
        if any(port.kind is Features for port in (*node.inputs.values(), *node.outputs.values())):
            raise refusal(node, "it is part of a learner")
        for port, (source, _) in node.links.items():
            is_reached = source in paths.inputs or graph.nodes[source.block] in paths.between
            if node.inputs[port].forecast and (is_reached or (node.name, port) in paths.inputs):
                raise refusal(node, f"it looks ahead on '{port}'")


def _jacobian(period: PeriodMap, step: float) -> tuple[list[int], Any]:
    """The states that the inputs move and that move the outputs, and [[A, B], [C, D]] over those."""
    size = len(period.state_names)
    inputs = range(size, size + len(period.input_names))
    outputs = range(size, size + len(period.output_names))
    columns: dict[int, Slopes] = {}
    scales = np.fmax(np.abs(period.point), 1)
    moves, waiting = nx.DiGraph(), list(inputs)
    moves.add_node("outputs")
    while waiting:
        if (position := waiting.pop()) not in columns:
            column = columns[position] = slopes(functools.partial(period, position), step * scales[position])
            rows = np.flatnonzero((column.values != 0) | (column.doubts != 0)).tolist()
            moves.add_edges_from((position, row if row < size else "outputs") for row in rows)
            waiting += [row for row in rows if row < size]
    states = sorted(position for position in nx.ancestors(moves, "outputs") if position < size)
    rows, kept = [*states, *outputs], [*states, *inputs]
    values = np.column_stack([columns[position].values[rows] for position in kept])
    doubts = np.column_stack([columns[position].doubts[rows] for position in kept])
    # A block that solves or differentiates inside is a little rough, so doubts count beside the row's slopes.
    largest = np.abs(values * scales[kept]).max(axis=1, keepdims=True)
    for row, column in np.argwhere(~(doubts * scales[kept] <= _ROUGHNESS * largest)):
        cause = [*period.state_names, *period.input_names][kept[column]]
        effect = [*period.state_names, *period.output_names][rows[row]]
        raise InputError(
            f"At this operating point {effect} has a corner or a jump in {cause}, and so no slope, "
            "like a saturation at its limit. Choose another point, or another step."
        )
    return states, values
