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
from blockflow.blocks.identification.disturbed_model import D_PORT, check_wiring, with_disturbances
from blockflow.blocks.identification.model_file import LearnedModel, load_model
from blockflow.blocks.identification.network import Indices, advance, dot, limited, scaled_inputs
from blockflow.jit import kernel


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

    def _at_rest(self, y: Array, u: Array | None, d: Array | None = None) -> Array:
        """[features, scaled output]."""
        return np.append(self._saved.resting_state(y, u, d), self._saved.network.y.apply(y))

    def _model(self, c: Context, output: Array, corrections: Array | None = None) -> Model:
        from blockflow.blocks.identification.network_model import NetworkModel, gaussian_draw

        saved = self._saved
        noise = (saved.residual_sd / saved.network.y.half_range) ** 2
        draw = (
            None if saved.factor is None else gaussian_draw(saved.readout, saved.factor, noise, corrections)
        )
        model = NetworkModel(
            saved.network, saved.readout, c.memory, output, corrections=corrections, draw=draw
        )
        return with_disturbances(model, c, saved.disturbances)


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

    def state(self, site: Site) -> Mapping[str, Any]:
        saved, scaling = self._saved, self._saved.network.y
        y0 = site.arrays.get("y0", scaling.center if saved.y0 is None else saved.y0)
        coming = self._at_rest(y0, site.arrays.get("u0"))
        return {"coming": coming, "memory": coming.copy(), "time": np.zeros(1)}

    def start(self, c: Context) -> None:
        c.model = self._model(c, c.y)

    @staticmethod
    def output(c: Context, t: float) -> None:
        c.time[0], c.memory[:] = t, c.coming
        c.y[:] = c.y_scaling[0] + c.y_scaling[1] * c.memory[-len(c.y) :]

    @staticmethod
    def update(c: Context, t: float) -> None:
        _step(
            c.weights,
            c.leak,
            c.factors,
            c.lags,
            c.limits,
            c.readout,
            c.coming,
            scaled_inputs(c.u_scaling, c.u, c.d),
        )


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

    def output(self, c: Context, t: float) -> None:
        scaling, seen, outputs = self._saved.network.y, np.isfinite(c.y), len(c.y)
        if not c.started:
            y0, u0 = np.where(seen, c.y, scaling.center), None if self.u0 is None else c.u0
            c.coming[:] = self._at_rest(y0, u0, c.d)
            c.started = 1
        c.time[0] = t
        c.y_hat[:] = scaling.undo(c.coming[-outputs:] + c.correction[:, 0])
        c.present[:] = np.where(seen, c.y, c.y_hat)
        c.error[:] = c.present - c.y_hat
        c.correction[:, 0] += c.offset_rate * c.error / scaling.half_range
        c.memory[:] = np.append(c.coming[:-outputs], scaling.apply(c.present))

    def update(self, c: Context, t: float) -> None:
        net = self._saved.network
        c.coming[:] = c.memory
        _step(
            *net.wiring,
            net.limits,
            self._saved.readout,
            c.coming,
            net.u.apply(np.append(c.u, c.d)[: net.input_count]),
        )


@kernel
def _step(
    weights: Array,
    leak: Array,
    factors: Indices,
    lags: int,
    limits: Array,
    readout: Array,
    memory: Array,
    u: Array,
) -> None:
    """Advance [features, output] by one tick, all scaled."""
    features, y = memory[: weights.shape[1]], memory[weights.shape[1] :]
    advance(weights, leak, factors, lags, features, u, y)
    for channel in range(len(y)):
        y[channel] = limited(y[channel] + dot(readout[channel], features), limits, channel)
