"""How the optimiser simulates a plan and linearises about it: in open loop, or under a feedback law."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from blockflow import Array, Context, Site
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.objective import convexified
from blockflow.blocks.control.qp_coordinates import Coordinates, Quadratic, by_cholesky, by_riccati

# The Riccati recursion costs the cube of the number of states, which a long dead time makes large.
_MOST_STATES_FOR_FEEDBACK = 40


class Iterate(NamedTuple):
    """A plan[H, M], its outputs[H + 1, L], and what else the simulation gave."""

    plan: Array
    outputs: Array
    details: Any


# The cost near an iterate. It may ask for the outputs' responses [L, M] to the first input, step by step.
Expand = Callable[[Iterate, Iterator[Array]], Quadratic]


def feedback_state(site: Site, horizon: int) -> dict[str, Array]:
    """The law and the trajectory of the last plan, for a model that is small enough to have them."""
    dynamics, m = site.dynamics.get("model"), site.widths["m"]
    if dynamics is None or dynamics.size > _MOST_STATES_FOR_FEEDBACK:
        return {}
    return {
        "gains": np.zeros((horizon, m, dynamics.size + m)),
        "nominal": np.zeros((horizon + 1, dynamics.size + m)),
    }


class OpenLoop:
    """For any model. It is linearised `along` the plan, or else once, and then stands for the model in the search
    too.
    """

    def __init__(self, c: Context, along: bool, is_quadratic: bool) -> None:
        self._c, self._along, self._is_quadratic = c, along, is_quadratic

    def first(self, plan: Array) -> Iterate:
        return self.at(plan)

    def admissible(self, plan: Array) -> Array:
        plan = plan.copy()
        make_admissible(plan, self._c.previous, self._c.limits)
        plan[self._c.moves :] = plan[self._c.moves - 1]
        return plan

    def at(self, plan: Array) -> Iterate:
        plan = self.admissible(plan)
        return Iterate(plan, *self._c.dynamics.linearize(plan, self._along))

    def coordinates(
        self, point: Iterate, expand: Expand, past_limits: bool
    ) -> tuple[Iterate, Quadratic, Coordinates]:
        """The iterate that it gives back is the one to which the coordinates refer."""
        cost = expand(point, iter(point.details[1:, :, 0]))
        found, is_accurate = by_cholesky(point.details, cost)
        if is_accurate or not (self._along or self._is_quadratic):
            return point, cost, found
        A, B, C, drifts, outputs = self._step_by_step(point.plan)
        point = point._replace(outputs=outputs)
        cost = expand(point, _responses(A, B, C))
        return point, cost, by_riccati(A, B, C, drifts, cost)

    def path(self, point: Iterate, coordinates: Coordinates, z: Array) -> Callable[[float], Iterate]:
        """The iterates at each share of the step z."""
        change = (coordinates.inputs @ z).reshape(point.plan.shape)
        if self._along:
            return lambda length: self.at(point.plan + length * change)
        effect = np.tensordot(point.details, change)
        return lambda length: Iterate(
            point.plan + length * change, point.outputs + length * effect, point.details
        )

    def keep(self, point: Iterate) -> None:
        """Remember what the next step starts from, besides the plan."""

    def _step_by_step(self, plan: Array) -> tuple[Array, ...]:
        """A, B, C and the drift of each step, and the outputs from which the changes count."""
        model = self._c.dynamics
        state, varies = model.state, self._along or model.is_previewing
        steps, readings = [], [model.observe(state)]
        for ahead, u in enumerate(plan):
            at = u if self._along else plan[0]
            if varies or not ahead:
                following, A, B = model.tangent(state, at, ahead)
            state = following if self._along else state
            steps.append((A, B, following - state + B @ (u - at)))
            readings.append(model.observe_ahead(state, ahead + 1) if self._along else readings[0])
        (A, B, drifts), (outputs, C) = (map(np.array, zip(*rows, strict=True)) for rows in (steps, readings))
        return A, B, C, drifts, outputs


class UnderFeedback:
    """For a plant's own equations. Each trial plan is simulated under the Riccati feedback law, as in iterative LQR.

    So it stays near the trajectory that was linearised, even where the plant is unstable and the horizon long.
    """

    def __init__(self, c: Context, is_quadratic: bool) -> None:
        self._is_quadratic = is_quadratic
        self._c, self._limits = c, np.tile(c.limits, (len(c.plan), 1, 1))
        self._limits[c.moves :, 2:] = 0
        self._no_gains = np.zeros(c.gains.shape)

    def first(self, plan: Array) -> Iterate:
        """The last plan, a step on, corrected for how the plant has strayed from it."""
        c = self._c
        c.gains[:-1], c.nominal[:-1] = c.gains[1:], c.nominal[1:]
        return self._follow(plan, c.gains, c.nominal)

    def at(self, plan: Array) -> Iterate:
        return self._follow(plan, self._no_gains, self._c.nominal)

    def coordinates(
        self, point: Iterate, expand: Expand, past_limits: bool
    ) -> tuple[Iterate, Quadratic, Coordinates]:
        A, B, C = self._c.dynamics.jacobians(point.details, past_limits)
        cost = expand(point, _responses(A, B, C))
        curvatures: Array | float = 0.0
        # A cost of the user's may be linear in an output such as an energy, which then has all of the curvature.
        if not self._is_quadratic and np.ptp(C, axis=0).any():
            curvatures = convexified(
                self._c.dynamics.curvatures(point.details, cost.gradients[:, : C.shape[1]])
            )
        return point, cost, by_riccati(A, B, C, np.zeros(B.shape[:2]), cost, curvatures)

    def path(self, point: Iterate, coordinates: Coordinates, z: Array) -> Callable[[float], Iterate]:
        """An input that the step leaves on a bound cannot correct anything, so the others' gains make up for it."""
        assert coordinates.stages is not None
        c, change = self._c, (coordinates.inputs @ z).reshape(point.plan.shape)
        room = np.minimum(point.plan + change - c.u_min, c.u_max - point.plan - change)
        gains = coordinates.stages.gains(room <= 1e-6 * np.abs(point.plan + change).max(axis=0))[0]
        c.gains[:], moved = gains[..., :-1], (coordinates.stages.states @ z)[:, :-1]
        return lambda length: self._follow(
            point.plan + length * change, c.gains, point.details.states + length * moved
        )

    def keep(self, point: Iterate) -> None:
        is_sound = np.isfinite(self._c.gains.sum() + point.details.states.sum())
        self._c.gains[:], self._c.nominal[:] = (self._c.gains, point.details.states) if is_sound else (0, 0)

    def _follow(self, plan: Array, gains: Array, nominal: Array) -> Iterate:
        found = self._c.dynamics.trajectory(plan, self._c.previous, (gains, nominal, self._limits))
        return Iterate(found.inputs, found.outputs, found)


def _responses(A: Array, B: Array, C: Array) -> Iterator[Array]:
    effect = B[0]
    for ahead in range(len(A)):
        effect = A[ahead] @ effect if ahead else effect
        yield C[ahead + 1] @ effect
