"""A saved model in a diagram: in place of the plant, or beside it as a controller's model."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blockflow import (
    Array,
    Block,
    Context,
    Input,
    Model,
    Output,
    ParameterError,
    Port,
    Site,
    Vector,
    parameter,
)
from blockflow.blocks.identification.disturbances import D_PORT, check_wiring
from blockflow.blocks.identification.model_file import WARMUP, LearnedModel, load_model
from blockflow.blocks.identification.network import Indices, advance, dot, limited, scale_inputs
from blockflow.jit import Compiled, Routine, by_routine, copy_into, fill, kernel, routine, scratch


class _Fitted(Block):
    file: Path = parameter(..., "A model file, from `blockflow fit` or from a run.")
    u0: Vector | None = parameter(None, "The input before the run. The default holds y still.", shape="m")

    @functools.cached_property
    def _saved(self) -> LearnedModel:
        return load_model(self.file)

    def named_widths(self) -> Mapping[str, int]:
        return self._saved.widths

    def check(self, site: Site) -> None:
        check_wiring(site, type(self).__name__, self._saved.disturbances, "Fit it with --disturbances.")
        period = self._saved.dt
        if period and abs(site.dt / period - 1) > 0.02:
            raise ParameterError(
                "file",
                f"holds a model that steps every {period:g} s, but this block runs every {site.dt:g} s. "
                f"Set dt or the block's period to {period:g}, or fit again with --dt {site.dt:g}",
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        network = self._saved.network
        return {
            "weights": network.weights,
            "leak": network.leak,
            "factors": network.factors,
            "lags": network.output_lags,
            "limits": network.limits,
            "readout": self._saved.readout,
            "u_scaling": np.array([network.u.center, network.u.half_range]),
            "y_scaling": np.array([network.y.center, network.y.half_range]),
        }

    def _model(self, c: Context, output: Array, corrections: Array | None = None) -> Model:
        from blockflow.blocks.identification.network_model import NetworkModel, gaussian_draw

        saved = self._saved
        noise = (saved.residual_sd / saved.network.y.half_range) ** 2
        draw = None if saved.factor is None else gaussian_draw(c.readout, saved.factor, noise, corrections)
        return NetworkModel(
            saved.network,
            c.readout,
            c.memory,
            output,
            corrections=corrections,
            draw=draw,
            context=c,
            disturbances=saved.disturbances,
        )


class FittedPlant(_Fitted):
    """A saved model that runs freely, and so stands in for the plant that it was learned from.

    It starts as if u0 and y0 had held for a while, with any disturbances in the middle of their ranges. Its input
    range is the log's: beyond that it extrapolates.
    """

    role = "plant"

    y0: Vector | None = parameter(None, "The first output. The default is the log's first.", shape="l")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m", "The input, held over the period."),
            "d": D_PORT,
            "y": Output("l", "The output.", feedthrough=False, physical=True),
            "model": Output(
                ("m", "l"),
                "The same dynamics, at the same state.",
                kind=Model,
                feedthrough=["d", "y"],
                function="await d",
            ),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        saved, scaling = self._saved, self._saved.network.y
        y0 = site.arrays.get("y0", scaling.center if saved.y0 is None else saved.y0)
        coming = np.append(saved.resting_state(y0, site.arrays.get("u0")), scaling.apply(y0))
        return {"coming": coming, "memory": coming.copy(), "time": np.zeros(1)}

    def start(self, c: Context) -> None:
        c.model = self._model(c, c.y)

    @staticmethod
    def output(c: Context, t: float) -> None:
        c.time[0] = t
        copy_into(c.memory, c.coming)
        for i in range(len(c.y)):
            c.y[i] = c.y_scaling[0, i] + c.y_scaling[1, i] * c.memory[i - len(c.y)]

    @staticmethod
    def update(c: Context, t: float) -> None:
        _step(c)


class FittedModel(_Fitted):
    """A saved model that follows the measured output, for a controller to plan with. It learns nothing more.

    Its one-step error e is averaged into an offset, which is added to each predicted step, so that
    a constant disturbance or a slightly wrong model leaves no steady error:

        offset ← offset + offset_rate·(e − offset)
    """

    role = "learner"
    episode_state = ("started",)

    offset_rate: float = parameter(0.05, "How fast the offset follows the error. 0 turns it off.", ge=0, le=1)

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m", "The input that the plant is given."),
            "y": Input("l", "The measured output. NaN marks a missing sample.", handles_gaps=True),
            "d": D_PORT,
            "model": Output(
                ("m", "l"), "The model, at the measured output.", kind=Model, feedthrough=["y", "d"]
            ),
            "y_hat": Output("l", "The prediction of y, from the tick before.", feedthrough=["y", "d"]),
            "error": Output(
                "l", "The error of that prediction, y - y_hat.", feedthrough=["y", "d"], health=True
            ),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        outputs, features = self._saved.readout.shape
        return {
            "started": 0,
            "time": np.zeros(1),
            "memory": np.zeros(features + outputs),
            "present": np.zeros(outputs),
            "coming": np.zeros(features + outputs),
            "correction": np.zeros((outputs, 1)),
        }

    def start(self, c: Context) -> None:
        c.model = self._model(c, c.present, c.correction)
        follower = _Follower(c, self._saved, self.u0 is not None)
        c.measure, c.advance = follower.measure, follower.advance

    output = by_routine("measure")
    update = by_routine("advance")


class _Follower(Compiled, doing="the fitted model"):
    def __init__(self, c: Context, saved: LearnedModel, has_first_input: bool) -> None:
        network, count = saved.network, len(c.u)
        self.c, self.first_input = c, np.zeros(count)
        self.output_slots, self.input_slots = network.output_slots, network.input_slots

        def find_first_input() -> None:
            self.first_input[:] = saved.resting_input(c.present, c.d)

        self.find_first_input = Routine(
            find_first_input, reason="it searches for the input at rest. Give it u0"
        )
        if has_first_input:
            self.first_input, self.find_first_input = c.u0, Routine()

    @routine
    def measure(self, t: float) -> None:
        c, count = self.c, self.c.readout.shape[1]
        if not c.started:
            self._settle()
        c.time[0], c.started = t, 1
        copy_into(c.memory, c.coming)
        for i in range(len(c.y)):
            center, half_range = c.y_scaling[0, i], c.y_scaling[1, i]
            c.y_hat[i] = (c.coming[count + i] + c.correction[i, 0]) * half_range + center
            c.present[i] = c.y[i] if abs(c.y[i]) < np.inf else c.y_hat[i]
            c.error[i] = c.present[i] - c.y_hat[i]
            c.correction[i, 0] += c.offset_rate * c.error[i] / half_range
            c.memory[count + i] = (c.present[i] - center) / half_range

    @routine
    def advance(self) -> None:
        copy_into(self.c.coming, self.c.memory)
        _step(self.c)

    def _settle(self) -> None:
        """As `LearnedModel.resting_state` does, at the first measurement."""
        c, count = self.c, self.c.readout.shape[1]
        u, y = scratch(c.u_scaling.shape[1], np.float64), c.coming[count:]
        fill(c.coming, 0.0)
        for i in range(len(y)):
            c.present[i] = c.y[i] if abs(c.y[i]) < np.inf else c.y_scaling[0, i]
            y[i] = (c.present[i] - c.y_scaling[0, i]) / c.y_scaling[1, i]
        self.find_first_input()
        scale_inputs(c.u_scaling, self.first_input, c.d, u)
        for slots, values in ((self.output_slots, y), (self.input_slots, u)):
            for lag in range(len(slots)):
                copy_into(c.coming[slots[lag, 0] :], values)
        for _ in range(WARMUP):
            advance(c.weights, c.leak, c.factors, c.lags, c.coming[:count], u, y)


def _step(c: Context) -> None:
    """Advance c.coming, which is [features, output], all scaled."""
    scaled = scratch(c.u_scaling.shape[1], np.float64)
    scale_inputs(c.u_scaling, c.u, c.d, scaled)
    _step_scaled(c.weights, c.leak, c.factors, c.lags, c.limits, c.readout, c.coming, scaled)


@kernel
def _step_scaled(
    weights: Array,
    leak: Array,
    factors: Indices,
    lags: int,
    limits: Array,
    readout: Array,
    memory: Array,
    u: Array,
) -> None:
    features, y = memory[: weights.shape[1]], memory[weights.shape[1] :]
    advance(weights, leak, factors, lags, features, u, y)
    for channel in range(len(y)):
        y[channel] = limited(y[channel] + dot(readout[channel], features), limits, channel)
