"""The state of any plant, and its unknown constants, from noisy measurements."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from blockflow import (
    Block,
    Context,
    Definite,
    Dynamics,
    DynamicsModel,
    Input,
    InputError,
    Model,
    Output,
    ParameterError,
    Port,
    Semidefinite,
    Site,
    Vector,
    parameter,
    suggest,
)
from blockflow.blocks.estimation import held_samples
from blockflow.blocks.estimation.extended_filter import SURPRISING, ExtendedFilter
from blockflow.blocks.estimation.noise_defaults import NoiseModel
from blockflow.jit import by_routine


class Estimator(Block):
    """An extended Kalman filter, in square-root form, on the equations of any plant.

        x[k+1] = f(x, u + input bias, d, constants) + w,    w ~ N(0, Q)
        y = g(x, constants) + output bias + v,              v ~ N(0, R)

    Wire a plant's `model` to `equations`. The filter takes the equations and the first constants alone, and never the
    true state or a later change. A controller on this block's `model` then plans from the estimate. With a `bias`,
    it tracks its reference with no offset, even where the equations are wrong.
    Only R is needed. Entries of y that are NaN are left out, and so are those that a slower sensor still holds.
    """

    role = "learner"
    episode_state = ("has_begun",)

    R: Definite = parameter(..., "The covariance of the measurement noise.", shape=("l", "l"))
    x0: Vector | None = parameter(
        None,
        "The first guess of the state. The default is the one in the equations, and not the plant's x0.",
        shape="n",
    )
    constants: dict[str, Vector] = parameter(
        {}, "Values or first guesses, in place of those in the equations."
    )
    estimate: list[str] = parameter([], "The constants to estimate.", examples=[["m"]])
    bias: Literal["none", "input", "output"] = parameter(
        "none",
        "A constant unknown disturbance to estimate. Use input on a plant that integrates or is unstable.",
    )
    Q: Semidefinite | None = parameter(
        None,
        "The covariance of the process noise over one period. The default adapts to the data.",
        shape=("n", "n"),
    )
    P0: Semidefinite | None = parameter(
        None, "The covariance of the error in x0. The default is wide.", shape=("n", "n")
    )
    Q_estimates: Semidefinite | None = parameter(
        None, "The same as Q, for the drift of the estimated constants. 0 holds them fixed.", shape=("e", "e")
    )
    P0_estimates: Semidefinite | None = parameter(
        None,
        "The same as P0, for them. The default follows `uncertain`, or else their size.",
        shape=("e", "e"),
    )
    Q_bias: Semidefinite | None = parameter(
        None,
        "The same as Q, for the bias. More removes an offset sooner, and passes more noise.",
        shape=("b", "b"),
    )

    def ports(self) -> Mapping[str, Port]:
        needs = ("y", "d")
        estimates = Output("e", "The estimated constants, in the order of `estimate`.", feedthrough=needs)
        return {
            "y": Input("l", "The measurement. NaN marks a missing sample.", handles_gaps=True),
            "u": Input("m", "The input that the plant is given.", optional=True),
            "d": Input(
                "d", "The measured disturbances, where the plant has any.", optional=True, forecast="if known"
            ),
            "equations": Input(("m", "l"), "A plant's model.", kind=Model, equations=self._widths),
            "x": Output("n", "The estimate of the state, given this tick's measurement.", feedthrough=needs),
            "y_hat": Output("l", "The output at that estimate, with any bias.", feedthrough=needs),
            "variance": Output("n", "The variance of each entry of x.", feedthrough=needs),
            **({"estimates": estimates} if self.estimate else {}),
            **(
                {"bias": Output("b", "The estimated bias.", feedthrough=needs)} if self.bias != "none" else {}
            ),
            "model": Output(
                ("m", "l"),
                "The equations, at the estimate.",
                kind=Model,
                feedthrough=needs,
                dynamics=self._dynamics,
            ),
        }

    def check(self, site: Site) -> None:
        lent, name = site.dynamics["equations"], site.name.rpartition("/")[2]
        self._dynamics(site)
        for port, is_needed in ("u", lent.takes_input), ("d", lent.disturbances):
            if is_needed and not site.wired(port):
                raise InputError(
                    f"{site.name} (Estimator) needs the plant's {port}. Add `- SOURCE -> {name}.{port}`."
                )
        if site.wired("d") and not lent.disturbances:
            raise InputError(
                f"{site.name} (Estimator) has a wire to d, but its equations have no disturbances. Remove it."
            )
        if lent.is_direct:
            raise InputError(
                f"{site.name} (Estimator) needs an output that depends on the state alone, and this plant's has "
                "feedthrough. Give the plant a fast lag or a dead time, or use a KalmanFilter."
            )
        if abs(site.dt / lent.dt - max(round(site.dt / lent.dt), 1)) > 1e-9:
            raise ParameterError(
                "period", f"({site.dt:g} s) must be a whole multiple of its equations' ({lent.dt:g} s)"
            )
        for key, needs, is_there in (
            ("Q_estimates", "estimate", self.estimate),
            ("P0_estimates", "estimate", self.estimate),
            ("Q_bias", "bias", self.bias != "none"),
        ):
            if key in site.arrays and not is_there:
                raise ParameterError(key, f"has no effect without `{needs}`. Add that, or remove this")

    def setup(self, site: Site) -> Mapping[str, Any]:
        lent = site.dynamics["equations"]
        return {
            "dynamics": self._dynamics(site),
            "noise": NoiseModel(site, self._dynamics(site), self.estimate),
            "steps_of_equations": round(site.dt / lent.dt),
            **held_samples.constants(site),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        dynamics, outputs = self._dynamics(site), site.widths["l"]
        count = len(dynamics.states)
        return {
            "memory": dynamics.memory,
            "estimate": np.append(
                dynamics.memory[dynamics.states], np.tile(dynamics.u0, dynamics.taps.depth)
            ),
            "root": np.zeros((count, count)),
            "keeps_sign": np.zeros(count, bool),
            "noise_level": np.ones(1),
            "time": np.zeros(1),
            **held_samples.state(outputs),
            "has_begun": 0,
            "samples": 0,
            "surprises": 0,
        }

    def start(self, c: Context) -> None:
        c.model = DynamicsModel(c.dynamics, c, c.estimate, c.y_hat, memory=c.memory, root=c.root)
        steps = ExtendedFilter(c)
        c.correct, c.predict = steps.correct, steps.predict

    output = by_routine("correct")
    update = by_routine("predict")

    def warnings(self, c: Context) -> list[str]:
        message = (
            f"in {c.surprises} of {c.samples} steps the measurement was over {SURPRISING} standard deviations "
            "from its prediction, so the estimate is not to be trusted. Check R, raise Q or leave it out, or "
            "estimate a bias or the constants in doubt."
        )
        blind = [
            f"y[{entry}] never had a sample, so the estimate owes nothing to it. Check the wire and the sensor."
            for entry in np.flatnonzero(np.isnan(c.last_y))
        ]
        return blind + [message] * bool(c.surprises > max(c.samples / 5, 10))

    def _widths(self, lent: Dynamics) -> Mapping[str, int]:
        widths = {"n": len(lent.states), "d": max(lent.disturbances, 1)}
        widths["b"] = lent.inputs if self.bias == "input" else lent.outputs
        return {**widths, "e": max(sum(len(lent.constants.get(name, [0])) for name in self.estimate), 1)}

    def _dynamics(self, site: Site) -> Dynamics:
        lent = site.dynamics["equations"]
        memory = lent.memory.copy()
        memory[lent.states] = site.arrays.get("x0", memory[lent.states])
        named = [(f"constants.{name}", name) for name in self.constants]
        for key, name in (*named, *((f"estimate.{index}", name) for index, name in enumerate(self.estimate))):
            if name not in lent.constants:
                raise ParameterError(
                    key, f"names '{name}', which is no constant of the plant. {suggest(name, lent.constants)}"
                )
        for name, value in self.constants.items():
            places = lent.constants[name]
            if value.size not in (1, len(places)):
                raise ParameterError(
                    f"constants.{name}", f"must have {len(places)} entries, as it has in the plant"
                )
            memory[places[places >= 0]] = np.broadcast_to(value, places.shape)[places >= 0]
        unknowns = [lent.constants[name] for name in self.estimate]
        every = np.concatenate([lent.states, *unknowns])
        if every.min() < 0 or len(set(every)) < len(every):
            raise ParameterError(
                "estimate", "must name each constant once, and only those that the equations use in full"
            )
        return lent.augmented(memory, unknowns + ([] if self.bias == "none" else [lent.bias(self.bias)]))
