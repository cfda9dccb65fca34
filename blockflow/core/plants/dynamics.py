"""A plant's equations without its state, as plain functions of flat arrays, which compile.

Sizes: M inputs, L outputs, D disturbances, H steps of horizon, K input sequences, S samples of the uncertainty.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.core.plants.dead_time import Taps
from blockflow.core.plants.model_kernels import LANES, differencing_kernels, following_kernel, rollout_kernel
from blockflow.jit import Kernel

Indices = NDArray[np.intp]


class Dynamics:
    """The equations of a plant, from which `DynamicsModel` makes a model for controllers.

    They work on one vector z, which holds the plant's state and its constants. `advance(z, w, t, data)` moves z on by
    one period, in place, where w is the inputs that `taps` picks and then the disturbances. `measure(z, t, data, y)`
    sets the output. The Jacobians are by finite differences, unless a subclass knows better.

    memory: z at the start of a run, by the equations' own initial state.
    states: the entries of z that make up the state.
    u0[M]: the input before the run.
    dead_time[L, M]: the seconds before each input can affect each output.
    """

    # For each named constant, where its entries lie in z, or -1 for one that is not used.
    constants: Mapping[str, Indices] = {}
    # For some of the constants, their lowest and highest values, as [entries, 2].
    uncertain: Mapping[str, Array] = {}
    # Whether the step and the output are linear in z and w, and do not depend on the time.
    is_linear = False
    # False for a plant with no input, which still has an idle one.
    takes_input = True
    # Whether the true output depends on the input of the same tick. The model's then uses that of the tick before.
    is_direct = False
    # The lowest and highest values of the first entries of the state, where it has limits.
    limits: Array = np.empty((2, 0))

    def __init__(
        self,
        name: str,
        dt: float,
        advance: Callable[..., None],
        measure: Callable[..., None],
        *,
        memory: Array,
        states: Indices,
        taps: Taps,
        u0: Array,
        dead_time: Array,
        disturbances: int = 0,
    ) -> None:
        self.name, self.dt, self.advance, self.measure = name, dt, advance, measure
        (self.outputs, self.inputs), self.disturbances = dead_time.shape, disturbances
        # z ends with a bias on each input and on each output, which is zero unless it is estimated.
        self.memory = np.concatenate([memory, np.zeros(self.inputs + self.outputs)])
        self.states, self.taps, self.u0, self.dead_time = states, taps, u0, dead_time

    @property
    def data(self) -> Any:
        """What the functions need besides z, and no estimate changes."""
        return 0

    @property
    def size(self) -> int:
        """The length of a model's state: `states`, and then the past inputs, the oldest first."""
        return len(self.states) + self.taps.depth * self.inputs

    def bias(self, on: str) -> Indices:
        """Where the bias on the "input" or the "output" lies in z."""
        ends = np.arange(len(self.memory) - self.inputs - self.outputs, len(self.memory))
        return ends[: self.inputs] if on == "input" else ends[self.inputs :]

    def augmented(self, memory: Array, unknowns: Sequence[Indices]) -> Self:
        """A copy that starts from `memory`, and whose state takes in more entries of z, for an estimator to find."""
        other = copy.copy(self)
        other.memory, other.states = memory, np.concatenate([self.states, *unknowns])
        return other

    def follow(self, *arguments: Any) -> None:
        """Simulate one plan, for `DynamicsModel.trajectory`."""
        self._following.call_or_interpret(self.name, *arguments, self.data)

    def roll_out(self, zs: Array, history: Array, inputs: Array, d: Array, t: float, hold: int) -> Array:
        """`outputs[H + 1, S, L, K]` from `zs[S, :]` under `inputs[H, M, K]`, which each hold for `hold` periods.

        The bias on the output is left for the caller to add.
        """
        horizon, _, samples = inputs.shape
        outputs = np.empty((horizon + 1, len(zs), self.outputs, samples))
        self._rollouts.for_work(self._work(horizon * hold * samples * len(zs))).call_or_interpret(
            self.name,
            len(zs) * -(-samples // LANES),
            *(zs, history, inputs, *self.taps, d, t, self.dt, hold, self.data, outputs),
        )
        return outputs

    def step_jacobians(self, zs: Array, ws: Array, ts: Array, free: Indices, past_limits: bool) -> Array:
        """For each row of the arguments, the slopes of the next `z[free]` in `z[free]` and then in w.

        With `past_limits`, a state that a limit holds keeps the slopes that it would have without the limit.
        """
        out = np.empty((len(zs), len(free), len(free) + ws.shape[1]))
        self._differences[0].call_or_interpret(self.name, zs, ws, ts, free, self.data, out)
        return out

    def output_jacobians(self, zs: Array, ts: Array, free: Indices) -> Array:
        """For each row of the arguments, the slopes of the output in `z[free]`."""
        out = np.empty((len(zs), self.outputs, len(free)))
        self._differences[1].call_or_interpret(self.name, zs, ts, free, self.data, out)
        return out

    def _work(self, steps: int) -> int:
        """That many steps, counted in those of a small model."""
        return steps * len(self.states)

    @functools.cached_property
    def _following(self) -> Kernel:
        return following_kernel(self.advance, self.measure)

    @functools.cached_property
    def _rollouts(self) -> Kernel:
        return rollout_kernel(self.advance, self.measure)

    @functools.cached_property
    def _differences(self) -> tuple[Kernel, Kernel]:
        return differencing_kernels(self.advance, self.measure)
