"""What plants from equations and plants from Python share."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from blockflow.core.block import Block, Context
from blockflow.core.errors import suggest
from blockflow.core.model import Model
from blockflow.core.parameters import Array, Bound, Matrix, ParameterError, Vector, parameter
from blockflow.core.plants.integrators import METHODS, Function, limited
from blockflow.core.plants.plant_model import Dynamics, PlantModel
from blockflow.core.ports import Input, Output, Port
from blockflow.core.site import Site
from blockflow.jit.tuples import gatherer, scatterer


class Equations(NamedTuple):
    """`f(x, u, p, t)` gives the derivatives or the next state, and `g(x, p, t)` the outputs, all as tuples.

    `pack` turns values for the `constants` into the vector `p`.
    """

    f: Function
    g: Function
    is_discrete: bool
    x0: list[float]
    inputs: int
    outputs: int
    constants: Mapping[str, Any]
    pack: Callable[[Mapping[str, Any]], Array]


class DynamicsBlock(Block):
    """The base of `PlantBlock` and `Plant`. Extend it only to generate the code of a plant's equations yourself."""

    role = "plant"

    x0: Vector | None = parameter(None, "The initial state, in place of the plant's own.", shape="n")
    x_min: Bound = parameter(-np.inf, "The state is held above this.", shape="n")
    x_max: Bound = parameter(np.inf, "The state is held below this.", shape="n")
    method: Literal["rk4", "euler"] = parameter("rk4", "How derivatives are integrated.")
    substeps: int = parameter(1, "Integration steps in each period.", ge=1, le=10**6)
    changes: list[dict[str, Matrix]] = parameter(
        [],
        "New values for constants from a time on, as in [{at: 20, m: 1.5}]. The model learns of each as it comes.",
    )

    @abstractmethod
    def equations(self) -> Equations:
        """The functions that the block integrates, and that its model rolls out."""

    @functools.cached_property
    def _equations(self) -> Equations:
        return self.equations()

    def ports(self) -> Mapping[str, Port]:
        inputs, outputs = max(self._equations.inputs, 1), self._equations.outputs
        return {
            "u": Input(inputs, "The input, held over the period.", optional=not self._equations.inputs),
            "y": Output(outputs, "The output.", feedthrough=False, physical=True),
            "x": Output(len(self._equations.x0), "The state.", feedthrough=False, physical=True),
            "model": Output(
                (inputs, outputs), "The true dynamics, at the true state.", kind=Model, feedthrough=False
            ),
        }

    def named_widths(self) -> Mapping[str, int]:
        return {"n": len(self._equations.x0)}

    def check(self, site: Site) -> None:
        site.require_order("x_min", "x_max")
        if self._equations.is_discrete and self.substeps > 1:
            raise ParameterError("substeps", "is for derivatives. A discrete map takes one step a period")
        self._regimes(site)

    def setup(self, site: Site) -> Mapping[str, Any]:
        starts, regimes = self._regimes(site)
        return {"regime_starts": starts, "regimes": regimes}

    def state(self, site: Site) -> Mapping[str, Any]:
        x0 = site.arrays.get("x0", np.array(self._equations.x0, dtype=float))
        return {"state": x0, "in_force": self._regimes(site)[1][0], "regime": 0, "time": np.zeros(1)}

    def start(self, c: Context) -> None:
        c.x[:] = c.state
        c.model = PlantModel(self._dynamics(len(c.in_force)), type(self).__name__, c, self.substeps)

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        output, update = _block_functions(self._dynamics(self._regimes(site)[1].shape[1]))
        vars(update)["effort"] = self.substeps * (10 if self.method == "rk4" else 4)
        return {"output": output, "update": update}.get(name)

    def _dynamics(self, constants: int) -> Dynamics:
        equations, size = self._equations, len(self._equations.x0)
        step = METHODS["discrete" if equations.is_discrete else self.method](equations.f, size)
        if np.isfinite(self.x_min).any() or np.isfinite(self.x_max).any():
            step = limited(step, size)
        return Dynamics(step, equations.g, size, max(equations.inputs, 1), equations.outputs, constants)

    def _regimes(self, site: Site) -> tuple[Array, Array]:
        """When each set of constants comes into force, and its vector `p`, which ends with the state's bounds."""
        values, starts = dict(self._equations.constants), [-np.inf]
        rows = [self._equations.pack(values)]
        for index, change in enumerate(self.changes):
            if "at" not in change or change["at"].ndim or change["at"] < starts[-1]:
                raise ParameterError(
                    f"changes.{index}", "needs `at`, a time in seconds that is not before the last"
                )
            for name in change.keys() - {"at"}:
                if name not in values:
                    raise ParameterError(
                        f"changes.{index}.{name}", f"is not a constant. {suggest(name, values)}"
                    )
                if change[name].shape not in ((), np.shape(values[name])):
                    raise ParameterError(f"changes.{index}.{name}", "must keep the size that it had")
                values[name] = np.broadcast_to(change[name], np.shape(values[name]))
            starts.append(float(change["at"]))
            rows.append(self._equations.pack(values))
        bounds = np.concatenate([site.arrays["x_min"], site.arrays["x_max"]])
        return np.array(starts) - 1e-6 * site.dt, np.array([np.concatenate([row, bounds]) for row in rows])


def _block_functions(dynamics: Dynamics) -> tuple[Function, Function]:
    step, measure = dynamics.step, dynamics.measure
    states, inputs, constants = (
        gatherer(dynamics.states),
        gatherer(dynamics.inputs),
        gatherer(dynamics.constants),
    )
    put_states, put_outputs = scatterer(dynamics.states), scatterer(dynamics.outputs)

    def output(c: Context, t: float) -> None:
        while len(c.regimes) > 1 and c.regime + 1 < len(c.regimes) and c.regime_starts[c.regime + 1] <= t:
            c.regime += 1
            for index in range(len(c.in_force)):
                c.in_force[index] = c.regimes[c.regime, index]
        c.time[0] = t
        x = states(c.state, 0, 1)
        put_states(c.x, 0, 1, x)
        put_outputs(c.y, 0, 1, measure(x, constants(c.in_force, 0, 1), t))

    def update(c: Context, t: float) -> None:
        x, u, p, h = states(c.x, 0, 1), inputs(c.u, 0, 1), constants(c.in_force, 0, 1), c.dt / c.substeps
        for substep in range(c.substeps):
            x = step(x, u, p, t + substep * h, h)
        put_states(c.state, 0, 1, x)

    return output, update
