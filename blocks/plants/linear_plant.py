"""What StateSpace and TransferFunction share: running a LinearDynamics as a block."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import Block, Context, DynamicsModel, Model, Output, Site
from blockflow.blocks.math.vector_helpers import copy, multiply, multiply_add, shift_in
from blockflow.blocks.plants.linear_dynamics import LinearDynamics


class LinearPlant(Block):
    """`c.known` has the state, the taps and the disturbances, and `c.model_state` the state and the past inputs."""

    episode_state = ("state", "x", "input_line", "model_state")

    @abstractmethod
    def linear_dynamics(self, site: Site) -> LinearDynamics: ...

    def model_port(self, inputs: int | str, outputs: int | str, is_disturbed: bool = False) -> Output:
        return Output(
            (inputs, outputs),
            "The true dynamics, at the true state.",
            kind=Model,
            feedthrough=["d", "x"] if is_disturbed else False,
            function="await d" if is_disturbed else "output",
            dynamics=self.linear_dynamics,
        )

    def memory(self, site: Site) -> float:
        dynamics = self.linear_dynamics(site)
        return 32.0 * (dynamics.size + len(dynamics.states) ** 2)

    def setup(self, site: Site) -> Mapping[str, Any]:
        dynamics = self.linear_dynamics(site)
        places = dynamics.inputs * (dynamics.taps.depth - dynamics.taps.lags) + dynamics.taps.channels
        A, B = (part.copy() for part in np.hsplit(dynamics.matrices.step, [len(dynamics.states)]))
        return {**dynamics.matrices._asdict(), "A": A, "B": B, "tap_places": places, "dynamics": dynamics}

    def state(self, site: Site) -> Mapping[str, Any]:
        dynamics = self.linear_dynamics(site)
        x, x0 = dynamics.memory[dynamics.states], site.arrays.get("x0", np.empty(0))
        x[: len(x0)] = x0
        if self._is_plain(dynamics, site):
            return {"state": x}
        line = np.tile(dynamics.u0, dynamics.taps.depth + 1)
        return {
            "state": x,
            "input_line": line,
            "model_state": np.concatenate([x, line[dynamics.inputs :]]),
            "measured": np.zeros(dynamics.outputs),
            "known": np.zeros(len(x) + len(dynamics.taps.lags) + dynamics.disturbances),
            "time": np.zeros(1),
        }

    def start(self, c: Context) -> None:
        if hasattr(c, "x"):
            c.x[:] = c.state[: len(c.x)]
        views = (c.model_state, c.measured) if hasattr(c, "measured") else (c.x, c.y)
        c.model = DynamicsModel(c.dynamics, c, *views)

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        dynamics = self.linear_dynamics(site)
        if self._is_plain(dynamics, site):
            return {"output": _give_plainly, "update": _advance_plainly}.get(name)
        shows_x, is_direct, is_disturbed = "x" in site.widths, dynamics.is_direct, bool(dynamics.disturbances)
        show_x, show_y = _show_x if shows_x else _nothing, _nothing if is_direct else _show_y
        take_d = _take_d if is_disturbed else _nothing

        def output(c: Context, t: float) -> None:
            c.time[0] = t
            copy(c.state, c.model_state[: len(c.state)])
            copy(c.input_line[len(c.u) :], c.model_state[len(c.state) :])
            multiply(c.C_model, c.state, c.measured)
            show_x(c)
            show_y(c)

        def update(c: Context, t: float) -> None:
            shift_in(c.u, c.input_line)
            copy(c.state, c.known[: len(c.state)])
            for i in range(len(c.tap_places)):
                c.known[len(c.state) + i] = c.input_line[c.tap_places[i]]
            take_d(c)
            multiply(c.step, c.known, c.state)

        return {"output": output, "direct": _give_direct, "update": update}.get(name)

    @staticmethod
    def _is_plain(dynamics: LinearDynamics, site: Site) -> bool:
        """The usual case, which is worth its own quicker functions."""
        return "x" in site.widths and not (dynamics.taps.depth or dynamics.disturbances or dynamics.is_direct)


def _give_plainly(c: Context, t: float) -> None:
    copy(c.state, c.x)
    multiply(c.C, c.x, c.y)


def _advance_plainly(c: Context, t: float) -> None:
    multiply(c.A, c.x, c.state)
    multiply_add(c.B, c.u, c.state)


def _give_direct(c: Context, t: float) -> None:
    multiply(c.C, c.state, c.y)
    multiply_add(c.D, c.u, c.y)


def _show_x(c: Context) -> None:
    copy(c.state[: len(c.x)], c.x)


def _show_y(c: Context) -> None:
    copy(c.measured, c.y)


def _take_d(c: Context) -> None:
    copy(c.d, c.known[len(c.known) - len(c.d) :])


def _nothing(c: Context) -> None:
    pass
