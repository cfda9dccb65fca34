"""The peers that rollouts.py times, each written for speed in float32 and checked against Blockflow's model.

A peer takes a problem and returns a function that does one step's work. JAX and pytorch-mppi are optional.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blockflow import Array, Model

Step = Callable[[], object]


class Problem(NamedTuple):
    """A model as a run left it, inputs[H, M, K] for it, and its controller's settings (Q, R: diagonals)."""

    model: Model
    inputs: Array
    reference: Array
    Q: Array
    R: Array
    temperature: float
    u_ref: Array
    u_min: Array
    u_max: Array
    reservoir: Any = None

    def require_outputs(self, outputs: Any) -> None:
        """Stop unless outputs[H, L, K], from the first step on, are those of our model."""
        _require_close(outputs, self.model.rollout(self.inputs)[1:, 0])

    def costs(self, inputs: Array) -> Array:
        """What our model makes of the tracking cost of each sample, from the first step on."""
        errors = self.model.rollout(np.ascontiguousarray(inputs, float))[1:, 0] - self.reference[:, None]
        return 0.5 * np.einsum("hlk,l->k", errors**2, self.Q)

    def network(self) -> list[Any]:
        """W_res, W_in, the readout and the state."""
        state = self.model.state
        arrays = self.reservoir.W_res, self.reservoir.W_in, self.model.observe(state)[1], state
        return [array.astype(np.float32) for array in arrays]


def numpy_rollout(problem: Problem) -> Step:
    """The rollout alone: no noise, weight samples or cost. It works in place and shares the first product."""
    W_res, W_in, readout, start = problem.network()
    inputs, leak, size = problem.inputs.astype(np.float32), problem.reservoir.leak, len(start)
    weights = np.hstack([W_res, W_in])
    stacked = np.empty((weights.shape[1], inputs.shape[2]), np.float32)
    x, z = stacked[:size], np.empty_like(stacked[:size])

    def rollout() -> Any:
        outputs = []
        x[:] = start[:, None]
        for step, u in enumerate(inputs):
            stacked[size:] = u
            if step:
                np.matmul(weights, stacked, out=z)
            else:
                np.add(np.dot(W_in, u, out=z), (W_res @ start)[:, None], out=z)
            np.tanh(z, out=z)
            np.subtract(z, x, out=z)
            np.add(x, np.multiply(z, leak, out=z), out=x)
            outputs.append(readout @ x)
        return outputs

    problem.require_outputs(rollout())
    return rollout


def jax_rollout(problem: Problem) -> Step:
    """The rollout alone, under jit, sharing the first product."""
    import jax
    import jax.numpy as jnp

    W_res, W_in, readout, start = map(jnp.asarray, problem.network())
    inputs, leak = jnp.asarray(problem.inputs, jnp.float32), problem.reservoir.leak

    def advance(x: Any, u: Any) -> tuple[Any, Any]:
        drive = sum(W_in[:, channel, None] * row for channel, row in enumerate(u))
        x = x + leak * (jnp.tanh(W_res @ x + drive) - x)
        return x, readout @ x

    @jax.jit
    def rollout(start: Any, inputs: Any) -> Any:
        x, first = advance(start[:, None], inputs[0])
        return jnp.concatenate([first[None], jax.lax.scan(advance, x, inputs[1:])[1]])

    problem.require_outputs(rollout(start, inputs))
    return lambda: rollout(start, inputs).block_until_ready()


def pytorch_mppi_step(problem: Problem) -> Step:
    """A whole MPPI step, with no weight samples."""
    import torch
    from pytorch_mppi import MPPI

    def tensor(values: Any) -> Any:
        return torch.tensor(values, dtype=torch.float32)

    W_res, W_in, readout, start = map(tensor, problem.network())
    reference, Q = tensor(problem.reference), tensor(problem.Q)
    horizon, _, samples = problem.inputs.shape

    def advance(x: Any, u: Any) -> Any:
        return torch.lerp(x, (x @ W_res.T).addmm_(u, W_in.T).tanh_(), problem.reservoir.leak)

    def cost(x: Any, u: Any) -> Any:
        return 0.5 * (x @ readout.T - reference).square() @ Q

    torch.set_grad_enabled(False)
    controller = MPPI(
        advance,
        cost,
        len(start),
        tensor(np.diag(problem.temperature / problem.R)),
        num_samples=samples,
        horizon=horizon,
        lambda_=problem.temperature,
        u_min=tensor(problem.u_min),
        u_max=tensor(problem.u_max),
        U_init=tensor(problem.u_ref).repeat(horizon, 1),
    )
    plan = controller.U.clone()
    controller.command(start, shift_nominal_trajectory=False)
    tracking = controller.cost_total - (plan * tensor(problem.R) * controller.noise).sum(dim=(1, 2))
    _require_close(tracking, problem.costs(controller.perturbed_action.permute(1, 2, 0).numpy()))
    return lambda: controller.command(start, shift_nominal_trajectory=False)


def jax_cart_pole_step(problem: Problem, dt: float, method: str) -> Step:
    """A whole MPPI step under jit, on the equations of CartPole at its defaults."""
    import jax
    import jax.numpy as jnp

    horizon, _, samples = problem.inputs.shape
    temperature, Q, reference = problem.temperature, problem.Q.tolist(), problem.reference.tolist()
    low, high, R = float(problem.u_min[0]), float(problem.u_max[0]), float(problem.R[0])

    def slopes(x: Any, force: Any) -> Any:
        _, velocity, theta, omega = x
        sin, cos = jnp.sin(theta), jnp.cos(theta)
        acceleration = (force + 0.1 * sin * (0.5 * omega**2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
        return velocity, acceleration, omega, (9.81 * sin - acceleration * cos) / 0.5

    def along(x: Any, slope: Any, h: float) -> Any:
        return tuple(value + h * rate for value, rate in zip(x, slope, strict=True))

    def advance(carried: Any, force: Any) -> Any:
        x, cost = carried
        slope = k1 = slopes(x, force)
        if method == "rk4":
            k2 = slopes(along(x, k1, dt / 2), force)
            k3 = slopes(along(x, k2, dt / 2), force)
            k4 = slopes(along(x, k3, dt), force)
            slope = [(a + 2 * (b + c) + d) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        x = along(x, slope, dt)
        return (x, cost + sum(q / 2 * (y - r) ** 2 for q, y, r in zip(Q, x, reference, strict=True))), None

    def tracking(start: Any, forces: Any) -> Any:
        x = tuple(jnp.full(samples, value) for value in start)
        return jax.lax.scan(advance, (x, jnp.zeros(samples)), forces)[0][1]

    @jax.jit
    def step(key: Any, start: Any, plan: Any) -> Any:
        key, subkey = jax.random.split(key)
        noise = (temperature / R) ** 0.5 * jax.random.normal(subkey, (horizon, samples))
        costs = tracking(start, jnp.clip(plan[:, None] + noise, low, high)) + R * plan @ noise
        return key, jnp.clip(plan + noise @ jax.nn.softmax(-costs / temperature), low, high)

    key, start, plan = jax.random.key(0), jnp.asarray(problem.model.state, jnp.float32), jnp.zeros(horizon)
    _require_close(tracking(start, jnp.asarray(problem.inputs[:, 0])), problem.costs(problem.inputs))
    return lambda: jax.block_until_ready(step(key, start, plan))


def _require_close(theirs: Any, ours: Any) -> None:
    np.testing.assert_allclose(np.asarray(theirs), ours, rtol=0, atol=1e-3 * abs(ours).max())
