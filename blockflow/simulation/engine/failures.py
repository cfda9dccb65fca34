"""Why a run stopped, in words."""

import math
import traceback
from types import FrameType

from blockflow.core.errors import BlockflowError
from blockflow.core.plants.dynamics_block import DynamicsBlock
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node
from blockflow.simulation.engine.arena import Arena
from blockflow.simulation.engine.program import BlockFailure


def divergence(arena: Arena, tick: int, end: End, position: int, value: float) -> str:
    graph = arena.graph
    node = graph.nodes[end.block]
    port = f"{end}[{position}]" if graph.width(end) > 1 else str(end)
    what = "is NaN" if math.isnan(value) else f"reached {value:.3g}"
    remedy = "Check that the loop is stable, and bound the input."
    if math.isnan(value):
        overflow = f" Otherwise it has overflowed. {remedy}" * node.outputs[end.port].physical
        remedy = f"Look for 0/0, or the root or logarithm of a negative number.{overflow}"
    if math.isnan(value) and (gappy := _source_with_gaps(graph, end.block)):
        remedy = f"It cannot take the missing samples of {gappy}. Hold the last one, or use a KalmanFilter."
    elif advice := _solver_advice(arena, node):
        remedy = f"{advice} {remedy}"
    return f"{node.label} diverged: {port} {what} at {_moment(graph, tick)}. {remedy}"


def _solver_advice(arena: Arena, culprit: Node) -> str:
    """A plant's integration is the first suspect, even where another block overflowed first."""
    for node in (culprit, *arena.graph.with_role("plant")):
        if isinstance(node.block, DynamicsBlock) and (
            advice := node.block._solver_advice(arena.contexts[node.name], node is culprit)
        ):
            return advice if node is culprit else f"{node.label} may be the cause. {advice}"
    return ""


def exception(graph: Graph, failure: BlockFailure) -> str:
    error = failure.__cause__
    assert error is not None
    if isinstance(error, BlockflowError):
        return f"{failure.node.label} failed at {_moment(graph, failure.tick)}: {error}"
    frames = list(traceback.walk_tb(error.__traceback__))
    theirs = traceback.StackSummary.extract(frame for frame in frames if _is_users(frame[0]))
    summary = f"{failure.node.label} raised {type(error).__name__} at {_moment(graph, failure.tick)}: {error}"
    return "\n".join([summary, *(line.rstrip() for line in traceback.format_list(theirs))])


def ending(graph: Graph, failure: BlockFailure) -> str:
    return f"{failure.node.label} ended the run after {failure.tick:,} of {graph.steps:,} steps: {failure.__cause__}"


def _source_with_gaps(graph: Graph, block: str) -> End | None:
    sources = (link.source for link in graph.nodes[block].links.values())
    return next((end for end in sources if graph.nodes[end.block].outputs[end.port].has_gaps), None)


def _is_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in ("blockflow", "numba", "numpy")


def _moment(graph: Graph, tick: int) -> str:
    return f"t = {tick * graph.dt:.10g} {graph.time_unit} (tick {tick})"
