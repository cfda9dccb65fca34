"""A QPMPC block's problem for CasADi's own solvers, compiled to machine code. against_do_mpc.py runs it.

It is transcribed stage by stage, as Fatrop wants it, with the collocation of do-mpc's example. Each solve starts from
the last solution, moved on by a step.
"""

import contextlib
import tempfile
from typing import Any

import casadi
import numpy as np

import blockflow as bf

_COMMON = {
    "jit": True,
    "compiler": "shell",
    "jit_options": {"flags": ["-O2", "-march=native"]},
    "print_time": False,
}
_QUIET_QP = {"print_iter": False, "print_header": False, "print_info": False, "error_on_fail": False}
SOLVERS = {
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": 1e-6, "mu_init": 1e-3, "max_iter": 300},
    },
    "sqpmethod": {
        **dict.fromkeys(["print_header", "print_iteration", "print_status"], False),
        "qpsol": "qrqp",
        "qpsol_options": {**_QUIET_QP, "max_iter": 50},
        "max_iter": 10,
    },
}


class CompiledMPC:
    """Of functions `rates(x, u)`, `output(x)`, and `running(y, ref)` and `terminal(y, ref)`. With no `collocation`, the
    rates are the next state.
    """

    def __init__(
        self, solver: str, functions: list[Any], node: Any, collocation: tuple[int, int] | None, x0: bf.Array
    ) -> None:
        (rates, output, running, terminal), arrays, horizon = functions, node.site.arrays, node.block.horizon
        n, m, points = len(x0), len(arrays["u_min"]), np.prod(collocation or 0)
        self._sizes = sizes = np.append(
            np.maximum(np.abs(x0), 1), np.maximum(-arrays["u_min"], arrays["u_max"])
        )
        # A stage's variables are the state, the last input, the input, and the states at the collocation points.
        v, ref = casadi.SX.sym("v", n + 2 * m + n * points), casadi.SX.sym("ref", output.size1_out(0))
        x, u, change = (
            sizes[:n] * v[:n],
            sizes[n:] * v[n + m : n + 2 * m],
            sizes[n:] * (v[n + m : n + 2 * m] - v[n : n + m]),
        )
        inner = [sizes[:n] * v[n + 2 * m + n * j :][:n] for j in range(points)]
        following, residuals = (
            _collocated(rates, x, u, inner, node.site.dt, collocation) if collocation else (rates(x, u), [])
        )
        bounded = np.flatnonzero(np.isfinite([arrays["y_min"], arrays["y_max"]]).any(axis=0)).tolist()
        y, cost = output(x), running(output(x), ref) + casadi.bilin(arrays["R_du"], change) / 2
        scaled = [
            casadi.vertcat(following, u) / sizes,
            casadi.vertcat(*(each / sizes[:n] for each in residuals)),
        ]
        stage = casadi.Function("stage", [v, ref], [*scaled, y[bounded, 0], cost])
        last = casadi.Function("last", [v[: n + m], ref], [y[bounded, 0], terminal(y, ref)])

        parts = [casadi.MX.sym(f"v{k}", v.size1() if k < horizon else n + m) for k in range(horizon + 1)]
        now, references = casadi.MX.sym("now", n + m), casadi.MX.sym("references", ref.size1(), horizon + 1)
        rows, total, limits = [], 0, (arrays["y_min"][bounded], arrays["y_max"][bounded])
        for k, part in enumerate(parts):
            *equations, seen, cost = (stage if k < horizon else last)(part, references[:, k])
            rows += [(parts[k + 1][: n + m] - equations[0], 0, 0), (equations[1], 0, 0)] if equations else []
            rows.append((seen, *limits) if k else (part[: n + m] - now, 0, 0))
            total += cost
        low, high = (
            np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows]) for side in (1, 2)
        )
        self._bounds, self._width = {"lbg": low, "ubg": high}, v.size1()
        for key, side, free in ("lbx", "u_min", -np.inf), ("ubx", "u_max", np.inf):
            one = np.concatenate([np.full(n + m, free), arrays[side] / sizes[n:], np.full(n * points, free)])
            self._bounds[key] = np.append(np.tile(one, horizon), one[: n + m])
        problem = {
            "x": casadi.vertcat(*parts),
            "p": casadi.vertcat(now, casadi.vec(references)),
            "f": total,
            "g": casadi.vertcat(*(row[0] for row in rows)),
        }
        settings = {**_COMMON, **SOLVERS[solver], "equality": (low == high).tolist(), "jit_cleanup": False}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            self._solve = casadi.nlpsol("mpc", solver, problem, settings)
        self._u = arrays.get("u0", np.zeros(m))
        start = np.append(x0, self._u.clip(arrays["u_min"], arrays["u_max"])) / sizes
        self._guess = np.append(
            np.tile(np.concatenate([start, start[n:], *[start[:n]] * points]), horizon), start
        )
        self._bounds, self._duals = (
            {key: casadi.DM(value) for key, value in self._bounds.items()},
            dict[str, Any](),
        )

    def step(self, x: bf.Array, references: bf.Array) -> bf.Array:
        given, size = np.append(np.append(x, self._u) / self._sizes, references), len(self._sizes)
        answer = self._solve(x0=self._guess, p=given, **self._bounds, **self._duals)
        found, self._duals = (
            answer["x"].full().ravel(),
            {"lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]},
        )
        self._guess = np.concatenate([found[self._width :], found[-self._width :]])
        self._u = found[size : size + len(self._u)] * self._sizes[len(x) :]
        return self._u


def _collocated(
    rates: Any, x: Any, u: Any, inner: list[Any], dt: float, collocation: tuple[int, int]
) -> tuple[Any, list[Any]]:
    """By Radau's method: the next state, and the equations that the states at the `inner` points must meet."""
    degree, intervals = collocation
    slopes, _, _ = casadi.collocation_coeff(casadi.collocation_points(degree, "radau"))
    residuals = []
    for first in range(0, len(inner), degree):
        states = inner[first : first + degree]
        derivatives = casadi.horzcat(x, *states) @ slopes
        residuals += [derivatives[:, j] - dt / intervals * rates(state, u) for j, state in enumerate(states)]
        x = states[-1]
    return x, residuals
