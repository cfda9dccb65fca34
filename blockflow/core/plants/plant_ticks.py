"""What a plant from equations does in a tick, as functions of its context."""

from typing import Any

from blockflow.core.block import Context
from blockflow.core.plants.equation_dynamics import EquationDynamics
from blockflow.core.plants.integrators import Function
from blockflow.jit import copy_into, define
from blockflow.jit.tuples import gatherer, scatterer, tuple_code


def block_functions(
    dynamics: EquationDynamics, g: Function, watched: Function | None
) -> tuple[Function, Function]:
    """`output` and `update`. The last step of a period is the `watched` one: an earlier error may yet die away."""
    step, (n, m, disturbances, width, size) = dynamics.step, dynamics.sizes
    get_x, get_u, get_d, get_p = map(gatherer, (n, m, disturbances, size))
    put_x, put_y = scatterer(n), scatterer(width)
    known = (lambda c: get_d(c.d, 0, 1)) if disturbances else (lambda c: ())
    delayed = define(
        f"def delayed(c, part):\n    return {tuple_code(f'tap(c, part * {m} + {j})' for j in range(m))}",
        tap=_tap,
    )

    def steps(c: Context, x: Any, u: Any, t: float, h: float, count: int) -> Any:
        p = get_p(c.in_force, 0, 1)
        for substep in range(count):
            x = step(x, u, p, t + substep * h, h, c.in_force[size:])
        return x

    def unwatched(c: Context, x: Any, u: Any, t: float, h: float) -> Any:
        return steps(c, x, u, t, h, c.substeps)

    def watching(c: Context, x: Any, u: Any, t: float, h: float) -> Any:
        x = steps(c, x, u, t, h, c.substeps - 1) if c.substeps > 1 else x
        return watch(x, u, get_p(c.in_force, 0, 1), t + (c.substeps - 1) * h, h, c.step_errors)

    def watching_beside(c: Context, x: Any, u: Any, t: float, h: float) -> Any:
        """Events cut the steps short, so a whole one is taken for the estimate alone."""
        watch(x, u, get_p(c.in_force, 0, 1), t, h, c.step_errors)
        return steps(c, x, u, t, h, c.substeps)

    watch = watched or step
    integrate = unwatched if watched is None else watching_beside if len(dynamics.notes) else watching

    def output(c: Context, t: float) -> None:
        while len(c.regimes) > 1 and c.regime + 1 < len(c.regimes) and c.regime_starts[c.regime + 1] <= t:
            c.regime += 1
            for index in range(size):
                c.in_force[index] = c.regimes[c.regime, index]
        c.time[0] = t
        x = get_x(c.state, 0, 1)
        put_x(c.x, 0, 1, x)
        put_y(c.y, 0, 1, g(x, get_p(c.in_force, 0, 1), t))

    def update(c: Context, t: float) -> None:
        put_x(
            c.state,
            0,
            1,
            integrate(c, get_x(c.x, 0, 1), get_u(c.u, 0, 1) + known(c), t, c.dt / c.substeps),
        )

    def output_with_delay(c: Context, t: float) -> None:
        output(c, t)
        put_x(c.model_state, 0, 1, get_x(c.x, 0, 1))
        copy_into(c.model_state[n:], c.input_line[m:])

    def update_with_delay(c: Context, t: float) -> None:
        copy_into(c.input_line[:-m], c.model_state[n:])
        copy_into(c.input_line[-m:], c.u)
        x = get_x(c.x, 0, 1)
        for part in range(len(c.step_sizes)):
            x = integrate(c, x, delayed(c, part) + known(c), t, c.step_sizes[part])
            t += c.substeps * c.step_sizes[part]
        put_x(c.state, 0, 1, x)

    return (output_with_delay, update_with_delay) if dynamics.taps.depth else (output, update)


def _tap(c: Context, index: int) -> float:
    return c.input_line[c.tap_channels[index] - len(c.u) * (1 + c.tap_lags[index])]
