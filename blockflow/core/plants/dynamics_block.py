"""What plants from equations and plants from Python share."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blockflow.core.block import Block, Context
from blockflow.core.errors import suggest
from blockflow.core.model import Model
from blockflow.core.parameters import Array, Bound, Matrix, ParameterError, Vector, parameter
from blockflow.core.plants.dead_time import Taps, intervals
from blockflow.core.plants.dynamics import Indices
from blockflow.core.plants.dynamics_model import DynamicsModel
from blockflow.core.plants.equation_dynamics import EquationDynamics, Equations
from blockflow.core.plants.integrators import Function
from blockflow.core.ports import Input, Output, Port
from blockflow.core.site import Site
from blockflow.jit import compiled_as, define
from blockflow.jit.tuples import gatherer, scatterer, tuple_code


class DynamicsBlock(Block):
    """The base of `PlantBlock` and `Plant`. Extend it only to generate the code of a plant's equations yourself."""

    role = "plant"
    episode_state = ("state", "input_line", "model_state")

    x0: Vector | None = parameter(None, "The initial state, in place of the plant's own.", shape="n")
    x_min: Bound = parameter(-np.inf, "The state is held above this.", shape="n")
    x_max: Bound = parameter(np.inf, "The state is held below this.", shape="n")
    method: Literal["rk4", "euler"] = parameter("rk4", "How derivatives are integrated.")
    substeps: int = parameter(1, "Integration steps in each period.", ge=1, le=10**6)
    changes: list[dict[str, Matrix]] = parameter(
        [],
        "New values for constants from a time on, as in [{at: 20, m: 1.5}]. The model learns of each as it comes.",
    )
    delay: Vector = parameter(
        0.0, "Seconds of dead time on each input. It need not be whole periods.", shape="inputs"
    )
    u0: Vector = parameter(0.0, "With a dead time, the input before the run.", shape="inputs")
    uncertain: dict[str, Matrix] = parameter(
        {},
        "[low, high] for each constant that is not known well, as in {m: [1, 1.5]}. UMPPI plans for that range.",
    )

    @abstractmethod
    def equations(self) -> Equations:
        """The functions that the block integrates, and that its model rolls out."""

    @functools.cached_property
    def _equations(self) -> Equations:
        return self.equations()

    def ports(self) -> Mapping[str, Port]:
        equations = self._equations
        inputs, outputs, disturbed = max(equations.inputs, 1), equations.outputs, bool(equations.disturbances)
        d = Input(equations.disturbances, "The measured disturbances.", forecast="if known")
        return {
            "u": Input(inputs, "The input, held over the period.", optional=not equations.inputs),
            **({"d": d} if disturbed else {}),
            "y": Output(outputs, "The output.", feedthrough=False, physical=True),
            "x": Output(len(equations.x0), "The state.", feedthrough=False, physical=True),
            "model": Output(
                (inputs, outputs),
                "The true dynamics, at the true state.",
                kind=Model,
                feedthrough=["d", "y"] if disturbed else False,
                function="await d" if disturbed else "output",
                dynamics=self._plant_dynamics,
            ),
        }

    def named_widths(self) -> Mapping[str, int]:
        return {"n": len(self._equations.x0), "inputs": max(self._equations.inputs, 1)}

    def check(self, site: Site) -> None:
        site.require_order("x_min", "x_max")
        if self._equations.is_discrete and self.substeps > 1:
            raise ParameterError("substeps", "is for derivatives. A discrete map takes one step a period")
        self._regimes(site)
        self._intervals(site)
        self._uncertain_ranges()

    def memory(self, site: Site) -> float:
        return 32.0 * self._intervals(site)[1].depth * site.widths["inputs"]

    def setup(self, site: Site) -> Mapping[str, Any]:
        (starts, regimes), dynamics = self._regimes(site), self._plant_dynamics(site)
        taps = {
            "tap_channels": dynamics.taps.channels,
            "tap_lags": dynamics.taps.lags,
            "step_sizes": dynamics.data[0],
        }
        return {"regime_starts": starts, "regimes": regimes, "plant_dynamics": dynamics, **taps}

    def state(self, site: Site) -> Mapping[str, Any]:
        x0 = site.arrays.get("x0", np.array(self._equations.x0, dtype=float))
        state = {"state": x0, "in_force": self._regimes(site)[1][0], "regime": 0, "time": np.zeros(1)}
        if not (depth := self._intervals(site)[1].depth):
            return state
        # The past inputs and then the present one, and what the model sees of them.
        line = np.tile(self._if_built_in("u0", site), depth + 1)
        return {
            **state,
            "input_line": line,
            "model_state": np.concatenate([x0, line[: -site.widths["inputs"]]]),
        }

    def start(self, c: Context) -> None:
        c.x[:] = c.state
        state = c.model_state if c.plant_dynamics.taps.depth else c.x
        c.model = DynamicsModel(c.plant_dynamics, c, state, c.y, memory=c.in_force, memory_at=len(c.x))

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name not in ("output", "update"):
            return None
        output, update = _block_functions(self._plant_dynamics(site), self._equations.g)
        vars(update)["effort"] = self.substeps * (10 if self.method == "rk4" else 4)
        return output if name == "output" else update

    @classmethod
    def _is_built_in(cls, name: str) -> bool:
        """A plant may have a parameter of its own under one of the names that this class gained later."""
        declared_by = next((kind for kind in cls.__mro__ if name in inspect.get_annotations(kind)), None)
        is_taken = name in ("delay", "u0", "uncertain") and declared_by is not DynamicsBlock
        return name in DynamicsBlock.model_fields and not is_taken

    def _if_built_in(self, name: str, site: Site) -> Array:
        return site.arrays[name] if self._is_built_in(name) else np.zeros(site.widths["inputs"])

    def _intervals(self, site: Site) -> tuple[Array, Taps]:
        return intervals(
            *Taps.split(self._if_built_in("delay", site), site.dt, not self._equations.is_discrete)
        )

    def _plant_dynamics(self, site: Site) -> EquationDynamics:
        equations = self._equations
        dynamics = EquationDynamics(
            *(type(self).__name__, site.dt, equations, self._regimes(site)[1][0], self.method, self.substeps),
            self._intervals(site),
            u0=self._if_built_in("u0", site),
            dead_time=np.tile(self._if_built_in("delay", site), (equations.outputs, 1)),
        )
        dynamics.constants, dynamics.uncertain = self._places_of_constants, self._uncertain_ranges()
        return dynamics

    @functools.cached_property
    def _places_of_constants(self) -> dict[str, Indices]:
        """Where each entry of each constant lies in z, which packing their serial numbers shows."""
        equations, numbered, count = self._equations, {}, 0
        for name, value in equations.constants.items():
            numbered[name] = count + np.arange(np.size(value)).reshape(np.shape(value))
            count += np.size(value)
        places, packed = np.full(count, -1, np.intp), equations.pack(numbered).astype(np.intp)
        places[packed] = len(equations.x0) + np.arange(len(packed))
        return {name: places[numbers.ravel()] for name, numbers in numbered.items()}

    def _uncertain_ranges(self) -> dict[str, Array]:
        constants, ranges = self._equations.constants, {}
        for name, ends in self.uncertain.items() if self._is_built_in("uncertain") else ():
            if name not in constants:
                raise ParameterError(f"uncertain.{name}", f"is not a constant. {suggest(name, constants)}")
            if ends.shape not in ((2,), (np.size(constants[name]), 2)) or (ends[..., 0] > ends[..., 1]).any():
                raise ParameterError(
                    f"uncertain.{name}", "must be [low, high], or one such pair for each entry"
                )
            ranges[name] = np.broadcast_to(ends, (np.size(constants[name]), 2))
        return ranges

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


def _block_functions(dynamics: EquationDynamics, g: Function) -> tuple[Function, Function]:
    step, (n, m, disturbances, width, size) = dynamics.step, dynamics.sizes
    get_x, get_u, get_d, get_p = map(gatherer, (n, m, disturbances, size))
    put_x, put_y = scatterer(n), scatterer(width)
    known = (lambda c: get_d(c.d, 0, 1)) if disturbances else (lambda c: ())
    delayed = define(
        f"def delayed(c, part):\n    return {tuple_code(f'tap(c, part * {m} + {j})' for j in range(m))}",
        tap=_tap,
    )

    def output(c: Context, t: float) -> None:
        while len(c.regimes) > 1 and c.regime + 1 < len(c.regimes) and c.regime_starts[c.regime + 1] <= t:
            c.regime += 1
            for index in range(len(c.in_force)):
                c.in_force[index] = c.regimes[c.regime, index]
        c.time[0] = t
        x = get_x(c.state, 0, 1)
        put_x(c.x, 0, 1, x)
        put_y(c.y, 0, 1, g(x, get_p(c.in_force, 0, 1), t))

    def update(c: Context, t: float) -> None:
        x, u, p, h = get_x(c.x, 0, 1), get_u(c.u, 0, 1) + known(c), get_p(c.in_force, 0, 1), c.dt / c.substeps
        for substep in range(c.substeps):
            x = step(x, u, p, t + substep * h, h)
        put_x(c.state, 0, 1, x)

    def output_with_delay(c: Context, t: float) -> None:
        output(c, t)
        put_x(c.model_state, 0, 1, get_x(c.x, 0, 1))
        _copy(c.input_line[m:], c.model_state[n:])

    def update_with_delay(c: Context, t: float) -> None:
        _copy(c.model_state[n:], c.input_line[:-m])
        _copy(c.u, c.input_line[-m:])
        x, p = get_x(c.x, 0, 1), get_p(c.in_force, 0, 1)
        for part in range(len(c.step_sizes)):
            u, h = delayed(c, part) + known(c), c.step_sizes[part]
            for substep in range(c.substeps):
                x = step(x, u, p, t + substep * h, h)
            t += c.substeps * h
        put_x(c.state, 0, 1, x)

    return (output_with_delay, update_with_delay) if dynamics.taps.depth else (output, update)


def _tap(c: Context, index: int) -> float:
    return c.input_line[c.tap_channels[index] - len(c.u) * (1 + c.tap_lags[index])]


def _copy_in_a_loop(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@compiled_as(lambda: _copy_in_a_loop)
def _copy(source: Array, target: Array) -> None:
    target[:] = source
