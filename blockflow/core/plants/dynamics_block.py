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
from blockflow.core.plants import step_errors
from blockflow.core.plants.dead_time import Taps, intervals
from blockflow.core.plants.dynamics import Indices
from blockflow.core.plants.dynamics_model import DynamicsModel
from blockflow.core.plants.equation_dynamics import EquationDynamics, FixedStepDynamics, Solver
from blockflow.core.plants.equation_forms import Equations
from blockflow.core.plants.plant_ticks import block_functions
from blockflow.core.ports import Input, Output, Port
from blockflow.core.site import Site

# How many simple blocks a step is worth, for the choice of the engine.
_EFFORTS = {"rk4": 16, "euler": 8}


class DynamicsBlock(Block):
    """The base of `PlantBlock` and `Plant`. Extend it only to generate the code of a plant's equations yourself."""

    role = "plant"
    episode_state = ("state", "input_line", "model_state")

    x0: Vector | None = parameter(None, "The initial state, in place of the plant's own.", shape="n")
    x_min: Bound = parameter(-np.inf, "The state is held above this.", shape="n")
    x_max: Bound = parameter(np.inf, "The state is held below this.", shape="n")
    method: Literal["rk4", "euler", "adaptive", "stiff"] = parameter(
        "rk4", "How derivatives are integrated. The last two divide each step as `tolerance` needs."
    )
    tolerance: float = parameter(
        1e-7, "adaptive, stiff: the relative error allowed in one of their steps.", ge=1e-13, le=0.1
    )
    substeps: int = parameter(1, "Integration steps in each period.", ge=1, le=10**6)
    changes: list[dict[str, Matrix]] = parameter(
        [],
        "New values for constants from a sample on, as in [{at: 20, m: 1.5}]. The model learns of each as it comes.",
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
        names = {port: tuple(equations.names.get(port, ())) for port in "udxy"}
        d = Input(equations.disturbances, "The measured disturbances.", forecast="if known", names=names["d"])
        return {
            "u": Input(
                inputs, "The input, held over the period.", optional=not equations.inputs, names=names["u"]
            ),
            **({"d": d} if disturbed else {}),
            "y": Output(outputs, "The output.", feedthrough=False, physical=True, names=names["y"]),
            "x": Output(len(equations.x0), "The state.", feedthrough=False, physical=True, names=names["x"]),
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
        if self._equations.is_discrete and self.method in ("adaptive", "stiff"):
            raise ParameterError("method", "is for derivatives. A discrete map takes one step a period")
        if self._is_watched and self._is_built_in("tolerance") and "tolerance" in self.model_fields_set:
            site.warnings.append(
                f"tolerance has no effect with method: {self.method}. Use adaptive or stiff."
            )
        between = [
            at
            for at in self._regimes(site)[0][1:]
            if at > 0 and 2e-6 < (self.offset - at) / site.dt % 1 < 1 - 1e-6
        ]
        site.warnings.extend(
            f"its change at {at + 1e-6 * site.dt:.9g} falls between two samples, and so acts from the next. For "
            "the exact moment, use `t` in the equations."
            for at in between[:1]
        )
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
        in_force = np.append(self._regimes(site)[1][0], self._plant_dynamics(site).notes)
        state = {"state": x0, "in_force": in_force, "regime": 0, "time": np.zeros(1)}
        if self._is_watched:
            state["step_errors"] = step_errors.first_record(len(x0))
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

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        """The first release kept the equations' unnamed numbers in the code, and not among those in force."""
        if saved["in_force"].shape == c.in_force.shape:
            return saved
        in_force = c.in_force.copy()
        in_force[: c.regimes.shape[1]] = c.regimes[int(saved["regime"])]
        return {**saved, "in_force": in_force}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name not in ("output", "update"):
            return None
        dynamics, equations, watched = self._plant_dynamics(site), self._equations, None
        if self._is_watched:
            has_limits = bool(np.isfinite(dynamics.limits).any())
            watched = step_errors.watched_step(self.method, equations.f, len(equations.x0), has_limits)
        output, update = block_functions(dynamics, equations.g, watched)
        vars(update)["effort"] = self.substeps * (
            _EFFORTS.get(self.method, 4) if self._has_fixed_steps else 2000
        )
        return output if name == "output" else update

    def warnings(self, c: Context) -> list[str]:
        chatter = (
            [] if self._has_fixed_steps else step_errors.event_troubles(c.in_force[c.regimes.shape[1] :])
        )
        found = self._step_error(c)
        step = f"its step of {c.dt / self.substeps:.3g} is unstable or too coarse for `method: {self.method}`"
        remedy = step_errors.finer_steps(self.substeps)
        return chatter + [f"{step}, so its numbers are not to be trusted: {found}. {remedy}"] * bool(found)

    def _solver_advice(self, c: Context, is_at_fault: bool) -> str:
        """What to tell first of a run that diverged, in this block's own outputs or elsewhere."""
        if self._equations.is_discrete:
            return ""
        if not self._has_fixed_steps and (
            reason := step_errors.why_it_gave_up(self.method, c.in_force[c.regimes.shape[1] :])
        ):
            return reason
        if not self._is_watched or not (is_at_fault or self._step_error(c)):
            return ""
        return f"Its step may be unstable. {step_errors.finer_steps(self.substeps)}"

    def _step_error(self, c: Context) -> str:
        if not self._is_watched:
            return ""
        equations, p = self._equations, tuple(c.in_force[: c.regimes.shape[1]])
        u, names = (
            (*c.u, *(c.d if equations.disturbances else ())),
            equations.names.get("x") or [f"x[{i}]" for i in range(len(c.x))],
        )
        with np.errstate(all="ignore"):
            return step_errors.too_coarse(
                *(self.method, c.step_errors, c.state, names),
                lambda x: equations.f(tuple(x), u, p, c.time[0]),
                c.dt / self.substeps,
                self.substeps,
            )

    @property
    def _has_fixed_steps(self) -> bool:
        return self.method not in ("adaptive", "stiff") and not self._equations.conditions

    @property
    def _is_watched(self) -> bool:
        return self.method in ("rk4", "euler") and not self._equations.is_discrete

    @classmethod
    def _is_built_in(cls, name: str) -> bool:
        """A plant may have a parameter of its own under one of the names that this class gained later."""
        declared_by = next((kind for kind in cls.__mro__ if name in inspect.get_annotations(kind)), None)
        is_taken = name in ("delay", "u0", "uncertain", "tolerance") and declared_by is not DynamicsBlock
        return name in DynamicsBlock.model_fields and not is_taken

    def _if_built_in(self, name: str, site: Site) -> Array:
        return site.arrays[name] if self._is_built_in(name) else np.zeros(site.widths["inputs"])

    def _intervals(self, site: Site) -> tuple[Array, Taps]:
        return intervals(
            *Taps.split(self._if_built_in("delay", site), site.dt, not self._equations.is_discrete)
        )

    def _plant_dynamics(self, site: Site) -> EquationDynamics:
        equations = self._equations
        tolerance = (
            self.tolerance
            if self._is_built_in("tolerance")
            else DynamicsBlock.model_fields["tolerance"].default
        )
        solver = Solver("discrete" if equations.is_discrete else self.method, self.substeps, tolerance)
        dynamics = (FixedStepDynamics if self._has_fixed_steps else EquationDynamics)(
            *(type(self).__name__, site.dt, equations, self._regimes(site)[1][0], solver),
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
        places, packed = np.full(count, -1, np.intp), equations.pack(numbered)
        is_named = packed != equations.pack({name: numbers + 1 for name, numbers in numbered.items()})
        places[packed[is_named].astype(np.intp)] = len(equations.x0) + np.flatnonzero(is_named)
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
