"""The score of a run."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import (
    Array,
    Block,
    Context,
    Input,
    Output,
    Port,
    Semidefinite,
    Site,
    Tables,
    Vector,
    parameter,
)
from blockflow.blocks.control.custom_cost import CustomCost, Stages, needs_reference, stages
from blockflow.blocks.control.model_based import input_weights
from blockflow.blocks.math.vector_helpers import copy
from blockflow.jit import compiled_as, gatherer


class Cost(Block):
    """The sum over the run of what the controllers minimise, as a metric under the block's name.

        Σ ½ (y − ref)ᵀ Q (y − ref) + ½ (u − u_ref)ᵀ R (u − u_ref) + ½ Δuᵀ R_du Δu

    `cost` takes the place of the first term. A terminal cost is added once, for the last sample.
    A sample in which y is missing counts for its input alone.
    """

    role = "metric"

    Q: Semidefinite = parameter(1.0, "Weight on the output's error.", shape=("l", "l"), keep_diagonal=True)
    R: Semidefinite = parameter(
        1.0,
        "Weight on the input. Where R_du is given, the default is 0.",
        shape=("m", "m"),
        keep_diagonal=True,
    )
    R_du: Semidefinite | None = parameter(
        None,
        "Weight on the input's change from one sample to the next.",
        shape=("m", "m"),
        keep_diagonal=True,
    )
    u_ref: Vector = parameter(0.0, "The input that costs nothing.", shape="m")
    u0: Vector | None = parameter(None, "The input before the first sample. The default is u_ref.", shape="m")
    Q_terminal: Semidefinite = parameter(
        0.0, "Weight on the last sample's error, on top of Q.", shape=("l", "l"), keep_diagonal=True
    )
    cost: CustomCost | None = parameter(
        None, "An expression in y, ref, u and t, or an imported function of them."
    )
    terminal_cost: CustomCost | None = parameter(None, "The same, in place of Q_terminal.")
    tables: Tables = parameter({}, "Lookup tables by name, for the costs to call.")

    def ports(self) -> Mapping[str, Port]:
        needed = needs_reference(self.cost, self.terminal_cost, self.Q_terminal)
        return {
            "y": Input("l", "The plant's output."),
            "ref": Input(
                "l", "Its reference. A cost that does not use it needs no wire.", optional=not needed
            ),
            "u": Input("m", "The plant's input."),
            "metric": Output(1, "The cost so far."),
        }

    def check(self, site: Site) -> None:
        self._stages(site)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"p": np.append(self._stages(site).constants, 0.0), **input_weights(self, site)}

    def state(self, site: Site) -> Mapping[str, Any]:
        last = {} if self.R_du is None else {"last_u": site.arrays.get("u0", site.arrays["u_ref"])}
        return {"total": 0.0, **last}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name != "output":
            return None
        given = self._stages(site).functions
        running = _of_context(given["cost"], site) if "cost" in given else _running
        terminal = _of_context(given["terminal_cost"], site) if "terminal_cost" in given else _terminal
        effort = _effort if self.R_du is None else _effort_and_change

        def output(c: Context, t: float) -> None:
            measured = True
            for i in range(len(c.y)):
                measured &= c.y[i] == c.y[i]
            c.total += effort(c) + (running(c, t) if measured else 0.0)
            c.metric[0] = c.total + (terminal(c, t) if measured else 0.0)

        return output

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"": c.metric[0]}

    def _stages(self, site: Site) -> Stages:
        return stages(self, site.widths["y"], site.widths["u"])


def _of_context(stage: Callable[..., float], site: Site) -> Callable[[Context, float], float]:
    outputs, inputs = gatherer(site.widths["y"]), gatherer(site.widths["u"])

    def cost(c: Context, t: float) -> float:
        return stage(outputs(c.y, 0, 1), outputs(c.ref, 0, 1), inputs(c.u, 0, 1), t, c.p)

    return cost


def _effort(c: Context) -> float:
    return _half_square(c.u, c.u_ref, c.R)


def _effort_and_change(c: Context) -> float:
    cost = _effort(c) + _half_square(c.u, c.last_u, c.R_du)
    copy(c.u, c.last_u)
    return cost


def _running(c: Context, t: float) -> float:
    return _half_square(c.y, c.ref, c.Q)


def _terminal(c: Context, t: float) -> float:
    return _half_square(c.y, c.ref, c.Q_terminal)


def _half_square_in_loops(value: Array, centre: Array, weight: Array) -> float:
    total, entries = 0.0, weight.reshape(-1)
    for i in range(len(value)):
        if len(entries) == len(value):
            total += entries[i] * (value[i] - centre[i]) * (value[i] - centre[i])
        else:
            for j in range(len(value)):
                total += entries[i * len(value) + j] * (value[i] - centre[i]) * (value[j] - centre[j])
    return total / 2


@compiled_as(lambda: _half_square_in_loops)
def _half_square(value: Array, centre: Array, weight: Array) -> float:
    """`weight` is a matrix, or its diagonal."""
    error = value - centre
    return float((weight * error if weight.ndim == 1 else weight.dot(error)).dot(error)) / 2
