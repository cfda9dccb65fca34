"""Why a run stopped, in words."""

import math
import traceback
from types import FrameType

from blockflow.core.errors import BlockflowError
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine.program import BlockFailure


def divergence(graph: Graph, tick: int, end: End, position: int, value: float) -> str:
    node = graph.nodes[end.block]
    port = f"{end}[{position}]" if graph.width(end) > 1 else str(end)
    what = "is NaN" if math.isnan(value) else f"reached {value:.3g}"
    remedy = "Check that the loop is stable, bound the input, or integrate in smaller steps."
    if math.isnan(value):
        overflow = f" Otherwise it has overflowed. {remedy}" * node.outputs[end.port].physical
        remedy = f"Look for 0/0, or the root or logarithm of a negative number.{overflow}"
    if math.isnan(value) and (gappy := _source_with_gaps(graph, end.block)):
        remedy = f"It cannot take the missing samples of {gappy}. Hold the last one, or use a KalmanFilter."
    return f"{node.label} diverged: {port} {what} at {_moment(graph, tick)}. {remedy}"


def exception(graph: Graph, failure: BlockFailure) -> str:
    error = failure.__cause__
    assert error is not None
    if isinstance(error, BlockflowError):
        return f"{failure.node.label} failed at {_moment(graph, failure.tick)}: {error}"
    frames = list(traceback.walk_tb(error.__traceback__))
    theirs = traceback.StackSummary.extract(frame for frame in frames if _is_users(frame[0]))
    summary = f"{failure.node.label} raised {type(error).__name__} at {_moment(graph, failure.tick)}: {error}"
    return "\n".join([summary, *(line.rstrip() for line in traceback.format_list(theirs))])


def _source_with_gaps(graph: Graph, block: str) -> End | None:
    sources = (link.source for link in graph.nodes[block].links.values())
    return next((end for end in sources if graph.nodes[end.block].outputs[end.port].has_gaps), None)


def _is_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in ("blockflow", "numba", "numpy")


def _moment(graph: Graph, tick: int) -> str:
    return f"t = {tick * graph.dt:.10g} s (tick {tick})"
