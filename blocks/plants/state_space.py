"""A linear plant."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import Context, Input, Model, Output, Port, Site
from blockflow.blocks.math.linear_system import LinearBlock
from blockflow.blocks.math.vector_helpers import copy, multiply, multiply_add
from blockflow.blocks.plants.linear_model import LinearModel


class StateSpace(LinearBlock):
    """A linear system.

        x[k+1] = A x + B u    or, if continuous,    dx/dt = A x + B u
        y = C x + D u

    Only y has feedthrough, and only where D is not zero. The model's output is then C x[k] + D u[k−1]:
    what a controller measures just before it acts.
    """

    role = "plant"

    def ports(self) -> Mapping[str, Port]:
        direct = bool(self.D.any())
        return {
            "u": Input("m", "The input, held over the period."),
            "y": Output(
                "l",
                "The output.",
                feedthrough=direct,
                function="direct" if direct else "output",
                physical=True,
            ),
            "x": Output("n", "The state.", feedthrough=False, physical=True),
            "model": Output(
                ("m", "l"), "The true dynamics, at the true state.", kind=Model, feedthrough=False
            ),
        }

    def setup(self, site: Site) -> Mapping[str, Any]:
        return self.sampled(site)._asdict()

    def state(self, site: Site) -> Mapping[str, Any]:
        n, m, outputs = (site.widths[name] for name in "nml")
        for_the_model = {"last_u": np.zeros(m), "x_and_u": np.zeros(n + m), "measured": np.zeros(outputs)}
        return {"state": site.arrays["x0"], **(for_the_model if self.D.any() else {})}

    def start(self, c: Context) -> None:
        c.x[:] = c.state
        if not self.D.any():
            c.model = LinearModel(c.A, c.B, c.C, c.x, c.y)
            return
        n, m = c.B.shape
        c.x_and_u[:n] = c.state
        A, B, C = np.pad(c.A, (0, m)), np.vstack([c.B, np.eye(m)]), np.hstack([c.C, c.D])
        c.model = LinearModel(A, B, C, c.x_and_u, c.measured)

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if self.D.any():
            return {"output": _give_state, "direct": _give_direct, "update": _advance_and_remember}.get(name)
        return {"output": _give_state_and_output, "update": _advance}.get(name)


def _give_state_and_output(c: Context, t: float) -> None:
    copy(c.state, c.x)
    multiply(c.C, c.x, c.y)


def _advance(c: Context, t: float) -> None:
    multiply(c.A, c.x, c.state)
    multiply_add(c.B, c.u, c.state)


def _give_state(c: Context, t: float) -> None:
    for i in range(len(c.x)):
        c.x[i] = c.x_and_u[i] = c.state[i]
    for j in range(len(c.last_u)):
        c.x_and_u[len(c.x) + j] = c.last_u[j]
    multiply(c.C, c.x, c.measured)
    multiply_add(c.D, c.last_u, c.measured)


def _give_direct(c: Context, t: float) -> None:
    multiply(c.C, c.state, c.y)
    multiply_add(c.D, c.u, c.y)


def _advance_and_remember(c: Context, t: float) -> None:
    _advance(c, t)
    copy(c.u, c.last_u)
