"""Warnings where a controller's model is not the path that the controller acts on."""

from collections.abc import Iterator

import networkx as nx

from blockflow.core.errors import Problem
from blockflow.core.model import Model
from blockflow.language.documents.subsystems import MODEL_BLOCK
from blockflow.language.graph.graph import Node


def dead_time(node: Node) -> float:
    """The seconds for which a block holds back every change of its input."""
    if is_delay(node):
        return getattr(node.block, "steps") * node.site.dt  # noqa: B009
    described = (output.dynamics(node.site) for output in node.outputs.values() if output.dynamics)
    return min((float(dynamics.dead_time.min()) for dynamics in described), default=0.0)


def model_warnings(nodes: dict[str, Node]) -> Iterator[Problem]:
    planners = [
        (node, port)
        for node in nodes.values()
        for port in node.links
        if node.block.role == "controller" and node.inputs[port].kind is Model and not node.is_idle
    ]
    signals = _Signals(nodes) if planners else None
    for controller, port in planners:
        source, where = controller.links[port]
        if signals and nodes[source.block].outputs[source.port].dynamics:
            for text in signals.doubts(controller, nodes[source.block]):
                yield Problem(f"{controller.label}: {text}", where)


class _Signals:
    """Which blocks feed which. The wires that lend equations are left out, since they carry nothing of the run."""

    def __init__(self, nodes: dict[str, Node]) -> None:
        self._nodes, self._flow = nodes, nx.DiGraph()
        self._flow.add_nodes_from(nodes.values())
        for node in nodes.values():
            wired = (link for port, link in node.links.items() if not node.inputs[port].equations)
            self._flow.add_edges_from((nodes[link.source.block], node) for link in wired)

    def doubts(self, controller: Node, source: Node) -> Iterator[str]:
        lent = [link.source.block for port, link in source.links.items() if source.inputs[port].equations]
        if source.block.role == "learner":
            yield from self._of_estimator(controller, source, self._nodes[lent[0]] if lent else None)
        elif twin := self._unseen_plant(controller, source):
            yield (
                f"it drives {twin.label}, but plans with {_name(source)}, and nothing of {twin.name} reaches "
                f"it. So the loop is open. Wire {_name(source)}.model to the `equations` of an Estimator that measures "
                f"{twin.name}, and give the controller the Estimator's model."
            )
        elif (before := self._between(controller, source, "u")) is None:
            yield f"its output does not reach {_name(source)}, whose model it plans with. Wire the two together."
        else:
            yield from self._left_out(controller, source, before)

    def _of_estimator(self, controller: Node, estimator: Node, lender: Node | None) -> Iterator[str]:
        measured = self._between(controller, estimator, "y") or []
        if lender is None or lender.is_idle or not set(measured) & {lender, *lender.members}:
            # The equations stand for a rig, and may count its Delay blocks in their own dead time.
            delays, known = list(filter(is_delay, measured)), dead_time(lender) if lender else 0.0
            is_known = not delays or sum(map(dead_time, measured)) - known <= sum(map(dead_time, delays)) / 2
            if not is_known:
                yield from self._left_out(controller, lender or estimator, delays)
            elif late := next(filter(is_delay, self._between(controller, estimator, "u") or []), None):
                yield (
                    f"{late.label} lies between it and {estimator.name}.u, which its plans leave out. Wire it straight "
                    f"to {estimator.name}.u, and give the equations the whole dead time."
                )
        elif rig := self._unseen_plant(controller, lender):
            yield (
                f"it drives {rig.label}, but {estimator.name} measures {_name(lender)}, and nothing of {rig.name} "
                f"reaches it. So the loop is open. Wire the measurement of {rig.name} to {estimator.name}.y."
            )
        else:
            yield from self._left_out(
                controller, lender, [node for node in measured if node not in lender.members]
            )

    def _left_out(self, controller: Node, modelled: Node, path: list[Node]) -> Iterator[str]:
        """A limiter has state too, but no lag of its own once the controller is told what it let through."""
        is_told = any(controller.inputs[port].latest for port in controller.links)
        for node in path:
            is_direct = any(
                map(node.feedthrough, (port for port, output in node.outputs.items() if not output.kind))
            )
            is_static = node.block.stateless or node.block.role in ("source", "controller", "learner")
            lags = not is_direct or any(output.dynamics for output in node.outputs.values())
            has_gaps = any(output.has_gaps for output in node.outputs.values())
            if (
                node is not modelled
                and not (is_static or has_gaps)
                and (lags or not (is_told or is_delay(node)))
            ):
                remedy = "Put both in a subsystem, and use its model"
                if is_delay(node):
                    total = dead_time(node) + dead_time(modelled)
                    remedy = f"Use `delay: {total:g}` on {_name(modelled)} instead, or p{remedy[1:]}"
                elif not lags:
                    remedy += f". For a limiter, it is enough to wire its output to {controller.name}.applied"
                yield (
                    f"{node.label} lies on the path from it to the measurement, but is not part of the model of "
                    f"{_name(modelled)}, so the plans leave it out. {remedy}."
                )

    def _between(self, controller: Node, node: Node, port: str) -> list[Node] | None:
        """The blocks on the shortest way from the controller to an input, or None if there is no way."""
        if port not in node.links:
            return None
        end = self._nodes[node.links[port].source.block]
        return (
            nx.shortest_path(self._flow, controller, end)[1:]
            if nx.has_path(self._flow, controller, end)
            else None
        )

    def _unseen_plant(self, controller: Node, modelled: Node) -> Node | None:
        """A plant that the controller drives by a way around the modelled one, and that has no way back to it."""
        around = nx.restricted_view(self._flow, [modelled, *modelled.members], [])
        kinds = {type(node.block) for node in (modelled, *modelled.members) if "model" in node.outputs}
        for node in sorted(nx.descendants(around, controller), key=lambda node: node.name):
            is_plant = node.block.role in ("plant", "external") or type(node.block) in kinds
            if is_plant and not node.members and not nx.has_path(self._flow, node, controller):
                return node
        return None


def is_delay(node: Node) -> bool:
    return type(node.block).__name__ == "Delay" and type(node.block).__module__.startswith("blockflow.")


def _name(node: Node) -> str:
    return node.name.removesuffix(f"/{MODEL_BLOCK}")
