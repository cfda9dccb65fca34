"""Decide at each step whether a controller's rollouts can afford a product with an 8-bit state."""

import numpy as np

from blockflow import Readout
from blockflow.blocks.identification.esn_kernels import vnni8
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.blocks.identification.network import dot
from blockflow.jit import Compiled, one_blas_thread, routine

# Rounding may add this share to the variance of a prediction's error, which is 1% to its root mean square.
NEGLIGIBLE = 0.02
_PROBES = 8


class RoughProduct(Compiled, fastmath=True, doing="the reservoir's rollouts"):
    """The `weights` and `scale` of the 8-bit product, and the judge of when to use it."""

    def __init__(
        self, reservoir: Reservoir, state: Array, readout: Readout, readouts: Readouts, horizon: int
    ) -> None:
        self.weights, scale = vnni8.pack(reservoir.W_res)
        self.scale, self.variance = np.float32(scale), rounding_variance(reservoir, horizon)
        self.state, self.learned, self.noise, self.rows = (
            state,
            readout.weights,
            readout.noise,
            readouts.values,
        )

    @routine
    def is_harmless(self) -> bool:
        """A prediction's own error is the residuals' variance, and the spread of any weight samples."""
        for i in range(len(self.learned)):
            rounding, error, expected = 0.0, 0.0, dot(self.state, self.learned[i])
            for row in range(i, len(self.rows), len(self.learned)):
                rounding += self.variance * dot(self.rows[row], self.rows[row])
                error += self.noise[i] + (dot(self.state, self.rows[row]) - expected) ** 2
            if not rounding <= NEGLIGIBLE * error:
                return False
        return True


def rounding_variance(reservoir: Reservoir, horizon: int) -> float:
    """What rounding at each step adds to a unit by the horizon's end, if no unit saturates and some unit is at ±1."""
    random, errors = np.random.default_rng(0), np.zeros((len(reservoir.W_res), _PROBES))
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        for _ in range(horizon):
            rounding = random.uniform(-0.5, 0.5, errors.shape) / vnni8.STEPS
            errors += reservoir.leak * (reservoir.W_res @ (errors + rounding) - errors)
        return float(np.mean(errors**2))
