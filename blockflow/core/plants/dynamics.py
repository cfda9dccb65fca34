"""A plant's equations without its state, as plain functions of flat arrays, which compile.

Sizes: M inputs, L outputs.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.core.plants.dead_time import Taps
from blockflow.core.plants.model_kernels import by_differences, one_by_one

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
        self.name, self.dt, self.advance, self.measure = name, float(dt), advance, measure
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

    @property
    def users_code(self) -> str:
        """What to call the equations if they cannot be compiled. Empty for those that always can, without the heap."""
        return self.name

    @property
    def effort(self) -> float:
        """How many steps of a small model one of these is worth."""
        return len(self.states)

    @functools.cached_property
    def rollout_function(self) -> Callable[..., None]:
        """`roll_out(roller, slot, draw)`, which fills the roller's outputs for one tile and one draw, but for their
        bias.
        """
        return one_by_one(self.advance, self.measure)

    @functools.cached_property
    def slope_functions(self) -> tuple[Callable[..., None], Callable[..., None]]:
        """`of_steps(follower, past_limits)` and `of_outputs(follower)`, which fill the follower's Jacobians."""
        return by_differences(self.advance, self.measure)
