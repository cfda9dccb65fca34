"""A plant's true dynamics as a model for controllers."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from blockflow.core.block import Context
from blockflow.core.model import Model, Tangent
from blockflow.core.parameters import Array
from blockflow.core.plants.integrators import Function
from blockflow.jit import Kernel, kernel
from blockflow.jit.tuples import copy_rows, gatherer, scatterer

_LANES = 64
# The best step for a central difference, relative to the size of the value.
_NUDGE = np.finfo(float).eps ** (1 / 3)


class Dynamics(NamedTuple):
    """`step(x, u, p, t, h)` and `measure(x, p, t)`, and the sizes of their tuples."""

    step: Function
    measure: Function
    states: int
    inputs: int
    outputs: int
    constants: int


class PlantModel(Model):
    def __init__(self, dynamics: Dynamics, name: str, c: Context, substeps: int) -> None:
        self._dynamics, self._name, self._c = dynamics, name, c
        self._h, self._substeps = float(c.dt) / substeps, substeps
        self.state, self.output = c.x, c.y

    def rollout(self, inputs: Array) -> Array:
        return self._run(self.state[:, None].repeat(inputs.shape[2], axis=1), inputs, 0)

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        points, nudges = _around(np.concatenate([state, u]))
        states = points[: len(state)]
        self._run(states, points[None, len(state) :], ahead)
        slopes = _slopes(states, nudges)
        return Tangent(states[:, 0].copy(), slopes[:, : len(state)], slopes[:, len(state) :])

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self.observe_ahead(state, 0)

    def observe_ahead(self, state: Array, ahead: int) -> tuple[Array, Array]:
        points, nudges = _around(state)
        outputs = self._run(points, np.empty((0, self._dynamics.inputs, points.shape[1])), ahead)[0, 0]
        return outputs[:, 0], _slopes(outputs, nudges)

    def held(self, steps: int) -> Model:
        slower = copy.copy(self)
        slower._substeps *= steps
        return slower

    def _run(self, states: Array, inputs: Array, ahead: int) -> Array:
        """The outputs from each column of `states`, which is left at the end of the horizon."""
        horizon, _, samples = inputs.shape
        outputs = np.empty((horizon + 1, 1, self._dynamics.outputs, samples))
        t = self._c.time[0] + ahead * self._h * self._substeps
        flat = states.reshape(-1), inputs.reshape(-1), outputs.reshape(-1)
        self._rollouts.for_work(2 * samples * horizon * self._substeps).call_or_interpret(
            self._name,
            -(-samples // _LANES),
            *flat,
            samples,
            horizon,
            self._c.in_force,
            t,
            self._h,
            self._substeps,
        )
        return outputs

    @functools.cached_property
    def _rollouts(self) -> Kernel:
        return _rollout_kernel(self._dynamics)


def _around(point: Array) -> tuple[Array, Array]:
    """Columns: the point, then the point nudged up in each entry, then down."""
    nudges = _NUDGE * np.maximum(np.abs(point), 1e-2)
    return point[:, None] + np.hstack([np.zeros((len(point), 1)), np.diag(nudges), -np.diag(nudges)]), nudges


def _slopes(values: Array, nudges: Array) -> Array:
    return (values[:, 1 : 1 + len(nudges)] - values[:, 1 + len(nudges) :]) / (2 * nudges)


def _rollout_kernel(dynamics: Dynamics) -> Kernel:
    step, measure, n, m, outputs_a_step, constants = dynamics
    get_x, get_u, get_p = gatherer(n), gatherer(m), gatherer(constants)
    put_x, put_y = scatterer(n), scatterer(outputs_a_step)

    @kernel(parallel=True, fastmath={"contract", "arcp"}, vector_math=True, doing="the plant's rollouts")
    def roll_out(
        tile: int,
        states: Array,
        inputs: Array,
        outputs: Array,
        samples: int,
        horizon: int,
        in_force: Array,
        t: float,
        h: float,
        substeps: int,
    ) -> None:
        first, p = tile * _LANES, get_p(in_force, 0, 1)
        lanes = min(_LANES, samples - first)
        # States, inputs and outputs share one array, at fixed places, so LLVM can see that they do not overlap.
        work, u_at, y_at = np.empty((n + m + outputs_a_step) * _LANES), n * _LANES, (n + m) * _LANES
        copy_rows(states[first:], samples, work, _LANES, n, lanes)
        for ahead in range(horizon + 1):
            for lane in range(lanes):
                put_y(work, y_at + lane, _LANES, measure(get_x(work, lane, _LANES), p, t))
            copy_rows(
                work[y_at:],
                _LANES,
                outputs[ahead * outputs_a_step * samples + first :],
                samples,
                outputs_a_step,
                lanes,
            )
            if ahead == horizon:
                break
            copy_rows(inputs[ahead * m * samples + first :], samples, work[u_at:], _LANES, m, lanes)
            for _ in range(substeps):
                for lane in range(lanes):
                    x, u = get_x(work, lane, _LANES), get_u(work, u_at + lane, _LANES)
                    put_x(work, lane, _LANES, step(x, u, p, t, h))
                t += h
        copy_rows(work, _LANES, states[first:], samples, n, lanes)

    return roll_out
