"""The echo state network of Inoue et al.: a fixed random reservoir, driven by the plant's input alone."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from blockflow import (
    Array,
    Block,
    Context,
    Features,
    Input,
    Matrix,
    Output,
    ParameterError,
    Port,
    Site,
    Vector,
    parameter,
)
from blockflow.jit import Compiled, by_routine, one_blas_thread, routine


class ESNIdentifier(Block):
    """A leaky reservoir whose state is the features from which RLS learns to predict the output.

    x[k+1] = (1 - leak)·x[k] + leak·f(W_res x[k] + W_in (u[k] - u_op)), from x[0] = 0
    y[k] ≈ y_op + W x[k], where W is the readout
    """

    role = "learner"
    episode_state = ("x",)

    size: int = parameter(100, "The number of units, unless W_res or W_in is given.", ge=1, le=10_000)
    density: float = parameter(0.2, "The share of a random W_res that is not zero.", gt=0, le=1)
    spectral_radius: float = parameter(0.9, "The largest |eigenvalue| of a random W_res.", ge=0)
    input_scale: float = parameter(1.0, "A random W_in is uniform in ± this.", gt=0)
    leak: float = parameter(1.0, "The share of the state that each step renews.", gt=0, le=1)
    activation: Literal["tanh", "identity", "tanhshrink", "relu", "sigmoid"] = parameter(
        "tanh", "The function f. tanhshrink is x - tanh x."
    )
    W_res: Matrix | None = parameter(None, "The recurrent weights, used as given, in place of random ones.")
    W_in: Matrix | None = parameter(None, "The input weights, a row for each unit, in place of random ones.")
    u_op: Vector = parameter(0.0, "The input at the operating point.", shape="m")
    y_op: Vector = parameter(0.0, "The output at the operating point.", shape="l")
    reduced_precision: bool = parameter(
        True,
        "Let predictions round the state where that is faster. Learning is always in float64.",
    )

    @property
    def units(self) -> int:
        given = self.W_in if self.W_res is None else self.W_res
        return self.size if given is None else len(_as_rows(given))

    def ports(self) -> Mapping[str, Port]:

        return {
            "u": Input("m", "The plant's input."),
            "features": Output(
                ("m", "l", self.units, 0), "The reservoir's state.", kind=Features, feedthrough=False
            ),
        }

    def check(self, site: Site) -> None:
        shapes = {"W_res": (self.units, self.units), "W_in": (self.units, site.widths["m"])}
        for name, wanted in shapes.items():
            given = getattr(self, name)
            if given is not None and (shape := _as_rows(given).shape) != wanted:
                column = "unit" if name == "W_res" else "input"
                raise ParameterError(
                    name,
                    f"is {shape[0]} × {shape[1]}, but must be {wanted[0]} × {wanted[1]}: "
                    f"a row for each unit and a column for each {column}.",
                )
        if "size" in self.model_fields_set and self.size != self.units:
            raise ParameterError(
                "size", f"is {self.size}, but the given weights are for {self.units}. Remove it."
            )

    def memory(self, site: Site) -> float:
        return 48.0 * self.units**2

    def setup(self, site: Site) -> Mapping[str, Any]:
        # Separate streams, so that giving one matrix leaves the other as it was.
        recurrent, driving = site.rng().spawn(2)
        W_res, W_in = self.W_res, self.W_in
        if W_res is None:
            W_res = random_reservoir(recurrent, self.units, self.density, self.spectral_radius)
        if W_in is None:
            W_in = driving.uniform(-self.input_scale, self.input_scale, (self.units, site.widths["m"]))
        return {"recurrent_weights": _as_rows(W_res), "input_weights": _as_rows(W_in)}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"x": np.zeros(self.units)}

    def start(self, c: Context) -> None:
        from blockflow.blocks.identification.esn_kernels import activations
        from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
        from blockflow.blocks.identification.esn_model import ReservoirFeatures

        activation = activations.NAMES.index(self.activation)
        reservoir = Reservoir(c.recurrent_weights, c.input_weights, self.leak, activation, c.u_op)
        c.features = ReservoirFeatures(reservoir, c.x, c.y_op, self.reduced_precision)
        c.advance = _Driver(reservoir, c.x, c.u).advance

    update = by_routine("advance")


class _Driver(Compiled, doing="the reservoir"):
    def __init__(self, reservoir: Any, x: Array, u: Array) -> None:
        self.reservoir, self.x, self.u = reservoir, x, u

    @routine
    def advance(self) -> None:
        self.reservoir.advance(self.x, self.u)


def random_reservoir(rng: np.random.Generator, size: int, density: float, spectral_radius: float) -> Array:
    """Weights at random places, uniform over 254 evenly spaced values, so that each is exact in one byte."""

    count = max(1, round(density * size**2))
    weights = np.zeros((size, size))
    places = rng.choice(size**2, count, replace=False)
    weights.flat[places] = rng.integers(1, 127, count, endpoint=True) * rng.choice([-1, 1], count)
    weights.flat[places[0]] = 127 * rng.choice([-1, 1])  # the kernels find the spacing from the largest
    with one_blas_thread():  # the last digits of an eigenvalue depend on the number of threads
        radius = abs(np.linalg.eigvals(weights)).max()
    # Whole weights give a radius of 1 or more, or of 0 where they are too sparse to form a loop.
    return weights * (spectral_radius / (radius if radius > 0.5 else 127))


def _as_rows(matrix: Array) -> Array:
    """A plain list is one column."""
    return matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
