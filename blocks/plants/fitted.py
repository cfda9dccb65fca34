"""A saved model in a diagram: in place of the plant, or beside it as a controller's model."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from blockflow.jit import fill_normal, kernel
from blockflow.learning.model_file import WARMUP, LearnedModel, load_model
from blockflow.learning.network import advance, dot, limited

if TYPE_CHECKING:
    from blockflow.jit.random import Stream


class _Fitted(Block):
    file: Path = parameter(..., "A model file, from `blockflow fit` or from a run.")
    u0: Vector | None = parameter(
        None, "The input before the run. The default is the log's first.", shape="m"
    )

    @functools.cached_property
    def _saved(self) -> LearnedModel:
        return load_model(self.file)

    def named_widths(self) -> Mapping[str, int]:
        return {"m": self._saved.network.input_count, "l": self._saved.network.output_count}

    def check(self, site: Site) -> None:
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
            "lags": network.output_lags,
            "limits": network.limits,
            "readout": self._saved.readout,
            "u_scaling": np.array([network.u.center, network.u.half_range]),
            "y_scaling": np.array([network.y.center, network.y.half_range]),
            "u0": _first_given(site.arrays.get("u0"), self._saved.u0, network.u.center),
        }

    def _model(self, c: Context, output: Array, corrections: Array | None = None) -> Model:
        from blockflow.learning.network_model import NetworkModel

        draw = None if self._saved.factor is None else functools.partial(self._draw, corrections)
        return NetworkModel(
            self._saved.network, c.readout, c.memory, output, corrections=corrections, draw=draw
        )

    def _draw(
        self, corrections: Array | None, stream: "Stream", count: int, covariance: Array | None
    ) -> tuple[Array, Array]:
        """Readouts as uncertain as the log left them."""
        saved = self._saved
        if covariance is None:
            covariance = np.diag((saved.residual_sd / saved.network.y.half_range) ** 2)
        variances, directions = np.linalg.eigh(covariance)
        normal = np.empty((count, *saved.readout.shape))
        fill_normal(stream, normal.reshape(-1))
        spread = (directions * np.sqrt(variances.clip(0))) @ normal @ np.transpose(saved.factor)
        offsets = np.zeros((len(covariance), 1)) if corrections is None else corrections
        return saved.readout + spread, np.tile(offsets, (count, 1, 1))


class FittedPlant(_Fitted):
    """A saved model that runs freely, and so stands in for the plant that it was learned from.

    It starts as if u0 and y0 had held for a while. Its input range is the log's: beyond that it extrapolates.
    """

    role = "plant"

    y0: Vector | None = parameter(None, "The first output. The default is the log's first.", shape="l")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m", "The input, held over the period."),
            "y": Output("l", "The output.", feedthrough=False, physical=True),
            "model": Output(
                ("m", "l"), "The same dynamics, at the same state.", kind=Model, feedthrough=False
            ),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        saved, network = self._saved, self._saved.network
        u0, y0 = self.setup(site)["u0"], _first_given(site.arrays.get("y0"), saved.y0, network.y.center)
        features = saved.cold_state(u0, y0)
        network.features(np.tile(u0, (WARMUP, 1)), np.tile(y0, (WARMUP, 1)), features)
        coming = np.append(features, network.y.apply(y0))
        return {"coming": coming, "memory": coming.copy()}

    def start(self, c: Context) -> None:
        c.model = self._model(c, c.y)

    @staticmethod
    def output(c: Context, t: float) -> None:
        c.memory[:] = c.coming
        c.y[:] = c.y_scaling[0] + c.y_scaling[1] * c.memory[-len(c.y) :]

    @staticmethod
    def update(c: Context, t: float) -> None:
        _step(
            c.weights, c.leak, c.lags, c.limits, c.readout, c.coming, (c.u - c.u_scaling[0]) / c.u_scaling[1]
        )


class FittedModel(_Fitted):
    """A saved model that follows the measured output, for a controller to plan with. It learns nothing more.

    Its one-step error e is averaged into an offset, which is added to each predicted step, so that
    a constant disturbance or a slightly wrong model leaves no steady error:

        offset ← offset + offset_rate·(e − offset)
    """

    role = "learner"

    offset_rate: float = parameter(0.05, "How fast the offset follows the error. 0 turns it off.", ge=0, le=1)

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m", "The input that the plant is given."),
            "y": Input("l", "The measured output. NaN marks a missing sample.", handles_gaps=True),
            "model": Output(("m", "l"), "The model, at the measured output.", kind=Model, feedthrough=["y"]),
            "y_hat": Output(
                "l", "The prediction of y, from the tick before.", feedthrough=["y"], health=True
            ),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        outputs, features = self._saved.readout.shape
        size = features + outputs
        vectors = {"coming": size, "memory": size, "present": outputs, "correction": (outputs, 1)}
        return {"started": 0, **{name: np.zeros(shape) for name, shape in vectors.items()}}

    def start(self, c: Context) -> None:
        c.model = self._model(c, c.present, c.correction)

    @staticmethod
    def output(c: Context, t: float) -> None:
        measured, features = (c.y - c.y_scaling[0]) / c.y_scaling[1], len(c.memory) - len(c.y)
        if not c.started:
            c.started = 1
            for _ in range(WARMUP):
                c.coming[features:] = np.where(np.isfinite(measured), measured, 0.0)
                _step(
                    c.weights,
                    c.leak,
                    c.lags,
                    c.limits,
                    c.readout,
                    c.coming,
                    (c.u0 - c.u_scaling[0]) / c.u_scaling[1],
                )
            c.coming[features:] = np.where(np.isfinite(measured), measured, 0.0)
        predicted = c.coming[features:] + c.correction[:, 0]
        error = np.where(np.isfinite(measured), measured - predicted, 0.0)
        c.correction[:, 0] += c.offset_rate * error
        c.memory[:features] = c.coming[:features]
        c.memory[features:] = predicted + error
        c.y_hat[:] = c.y_scaling[0] + c.y_scaling[1] * predicted
        c.present[:] = c.y_scaling[0] + c.y_scaling[1] * c.memory[features:]

    @staticmethod
    def update(c: Context, t: float) -> None:
        c.coming[:] = c.memory
        _step(
            c.weights, c.leak, c.lags, c.limits, c.readout, c.coming, (c.u - c.u_scaling[0]) / c.u_scaling[1]
        )


def _first_given(*choices: Array | None) -> Array:
    return next(choice for choice in choices if choice is not None)


@kernel
def _step(
    weights: Array, leak: Array, lags: int, limits: Array, readout: Array, memory: Array, u: Array
) -> None:
    """Advance [features, output] by one tick, all scaled."""
    features, y = memory[: weights.shape[1]], memory[weights.shape[1] :]
    advance(weights, leak, lags, features, u, y)
    for channel in range(len(y)):
        y[channel] = limited(y[channel] + dot(readout[channel], features), limits, channel)
