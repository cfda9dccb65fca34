"""A learned model, and the JSON file that holds it."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from blockflow import InputError, atomically, read_text
from blockflow.blocks.identification.network import Array, Network, Scaling

KIND = "blockflow model"
FORMAT = 2  # which adds `disturbances` and `products`. A model with neither is written in format 1.
MAX_BYTES = 64 * 2**20
WARMUP = 50


@dataclass(frozen=True, eq=False)
class LearnedModel:
    """A network and its readout, learned from a log by `fit` or during a run."""

    network: Network
    readout: Array
    residual_sd: Array  # of a one-step prediction, for each output, in the output's own unit
    dt: float | None = None
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    factor: Array | None = None  # a readout row's covariance is its scaled residual variance · factor factorᵀ
    y0: Array | None = None  # the first output in the log
    disturbances: int = 0  # how many of the inputs, at their end, are measured disturbances

    def simulate(self, u: ArrayLike, y: ArrayLike) -> Array:
        """Run freely under u[ticks, inputs], after following the measured first outputs y[fewer, outputs].

        Any disturbances are the last columns of u. The result has a row for each row of u, and begins with y.
        """
        network = self.network
        inputs, given = as_columns(u, "u", network.input_count), as_columns(y, "y", network.output_count)
        if not 1 <= len(given) <= len(inputs):
            raise InputError(f"y has {len(given)} rows. Give between 1 and the {len(inputs)} rows of u.")
        state, last = self._cold_state(inputs[0], given[0]), len(given) - 1
        network.features(inputs[:last], given[:last], state)
        return np.vstack([given, network.free_run(self.readout, inputs[last:-1], given[last], state)[1:]])

    def resting_state(self, y: Array, u: Array | None = None, d: Array | None = None) -> Array:
        """The state after y has held for a while under u, by default the input that holds it best.

        The disturbances `d` are by default in the middle of their ranges.
        """
        network = self.network
        held = (
            network.u.center[network.input_count - self.disturbances :]
            if d is None
            else d[: self.disturbances]
        )
        state = self._cold_state(u := np.append(self.resting_input(y, d) if u is None else u, held), y)
        network.features(np.tile(u, (WARMUP, 1)), np.tile(y, (WARMUP, 1)), state)
        return state

    def resting_input(self, y: Array, d: Array | None = None) -> Array:
        """The input that holds y best, and the most central where several would do."""
        from scipy.optimize import least_squares

        count = self.network.input_count - self.disturbances
        scaling = Scaling(self.network.u.center[:count], self.network.u.half_range[:count])

        def drift(shifted: Array) -> Array:
            state = self.resting_state(y, scaling.undo(shifted - 2), d)
            return np.append(1e3 * self.readout @ state, 1e-3 * (shifted - 2))

        # The solver takes its first step's size from the start, so the range -1 … 1 is shifted off zero.
        return scaling.undo(least_squares(drift, np.full(count, 2.0), bounds=(1, 3)).x - 2)

    @property
    def widths(self) -> dict[str, int]:
        """The widths of u, y and, if there are disturbances, d, by the names that blocks give them."""
        widths = {"m": self.network.input_count - self.disturbances, "l": self.network.output_count}
        return {**widths, "d": self.disturbances} if self.disturbances else widths

    def _cold_state(self, u: Array, y: Array) -> Array:
        """Where training starts from: the units at zero, and every lag at these values."""
        state = np.zeros(self.network.feature_count)
        state[self.network.input_slots] = self.network.u.apply(u)
        state[self.network.output_slots] = self.network.y.apply(y)
        state[-1] = 1.0
        return state

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, which `load_model` and the blocks read."""
        with atomically(Path(path)) as draft:
            draft.write_text(self.text(), encoding="utf-8")

    def text(self) -> str:
        """The content of the model file."""
        network = self.network
        added = {"disturbances": self.disturbances, "products": network.factors.tolist()}
        added = {name: value for name, value in added.items() if value}
        fields = {
            "kind": KIND,
            "format": FORMAT if added else 1,
            **added,
            "dt": self.dt,
            "input_names": self.input_names,
            "output_names": self.output_names,
            "input_center": network.u.center,
            "input_half_range": network.u.half_range,
            "output_center": network.y.center,
            "output_half_range": network.y.half_range,
            "input_lags": network.input_lags,
            "output_lags": network.output_lags,
            "y0": self.y0,
            "limits": network.limits,
            "residual_sd": self.residual_sd,
            "leak": network.leak,
            "weights": network.weights,
            "readout": self.readout,
            "factor": self.factor,
        }
        lines = (
            f'"{name}": {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}'
            for name, value in fields.items()
        )
        return "{\n" + ",\n".join(lines) + "\n}\n"


def as_columns(values: ArrayLike, name: str, width: int | None = None) -> Array:
    """A finite array [rows, channels], from one that may be flat if it has one channel."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != (width or array.shape[1] or 1):
        raise InputError(f"{name} has shape {array.shape}. It must be [rows, {width or 'channels'}].")
    if not np.isfinite(array).all():
        row = int(np.argmin(np.isfinite(array).all(axis=1)))
        raise InputError(f"{name} is not finite in row {row}. Fill the gap, or use the rows on one side.")
    return array


def load_model(path: str | PathLike[str]) -> LearnedModel:
    """Open a model file, as written by `blockflow fit` or `LearnedModel.save`."""
    stored = _read(path)
    readout = np.array(stored.readout)
    network = Network(
        weights=np.array(stored.weights).reshape(len(stored.leak), readout.shape[1]),
        leak=np.array(stored.leak),
        output_lags=stored.output_lags,
        input_lags=stored.input_lags,
        u=Scaling(np.array(stored.input_center), np.array(stored.input_half_range)),
        y=Scaling(np.array(stored.output_center), np.array(stored.output_half_range)),
        limits=np.array(stored.limits),
        factors=np.array(stored.products, np.intp).reshape(-1, 3),
    )
    factor, y0 = (None if value is None else np.array(value) for value in (stored.factor, stored.y0))
    names = tuple(stored.input_names), tuple(stored.output_names)
    return LearnedModel(
        network, readout, np.array(stored.residual_sd), stored.dt, *names, factor, y0, stored.disturbances
    )


def _read(path: str | PathLike[str]) -> "_Stored":
    where = str(path)
    try:
        content = json.loads(read_text(path, max_bytes=MAX_BYTES))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.pop("kind", None) != KIND:
        raise InputError(
            "this is not a whole model file. Name the model.json that `blockflow fit` wrote.", where
        )
    if (version := content.pop("format", None)) not in (1, FORMAT):
        raise InputError(
            f"this model has format {version!r:.20}, and this release reads up to {FORMAT}. Upgrade Blockflow.",
            where,
        )
    try:
        return _Stored.model_validate(content)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        cause = ": ".join([*map(str, first["loc"][:1]), first["msg"].removeprefix("Value error, ")])
        raise InputError(
            f"this model file is damaged ({cause}). Fit or save the model again.", where
        ) from None


_Positive = Annotated[float, Field(gt=0)]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    disturbances: int = Field(0, ge=0)
    products: list[tuple[int, int, int]] = []
    dt: _Positive | None
    input_names: list[str]
    output_names: list[str]
    input_center: list[float] = Field(min_length=1)
    input_half_range: list[_Positive]
    output_center: list[float] = Field(min_length=1)
    output_half_range: list[_Positive]
    input_lags: int = Field(ge=1)
    output_lags: int = Field(ge=1)
    y0: list[float] | None
    limits: list[list[float]]
    residual_sd: list[Annotated[float, Field(ge=0)]]
    leak: list[Annotated[float, Field(ge=0, le=1)]]
    weights: list[list[float]]
    readout: list[list[float]]
    factor: list[list[float]] | None

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        """Compiled code does not check its indices, so every size is checked here."""
        units, inputs, outputs = len(self.leak), len(self.input_center), len(self.output_center)
        features = units + len(self.products) + self.output_lags * outputs + self.input_lags * inputs + 1
        shapes = {
            "input_half_range": (inputs,),
            "output_half_range": (outputs,),
            "residual_sd": (outputs,),
            "limits": (2, outputs),
            "weights": (units, features),
            "readout": (outputs, features),
            "factor": (features, features),
            "y0": (outputs,),
            "input_names": (inputs if self.input_names else 0,),
            "output_names": (outputs if self.output_names else 0,),
        }
        for name, shape in shapes.items():
            if (value := getattr(self, name)) is not None and not _has_shape(value, shape):
                raise ValueError(f"{name} must have shape {list(shape)}")
        if any(not -1 <= unit < units for product in self.products for unit in product):
            raise ValueError("products must name units, or -1 for none")
        if any(any(row[units : units + len(self.products)]) for row in self.weights):
            raise ValueError("weights must be zero for the products, which feed the readout alone")
        if self.disturbances >= inputs:
            raise ValueError("disturbances must be fewer than the inputs")
        if any(low >= high for low, high in zip(*self.limits, strict=True)):
            raise ValueError("each lower limit must be below its upper one")
        return self


def _has_shape(value: list[Any], shape: tuple[int, ...]) -> bool:
    return len(value) == shape[0] and (len(shape) == 1 or all(len(row) == shape[1] for row in value))
