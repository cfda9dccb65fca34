"""Run six of do-mpc's examples under QPMPC, do-mpc and CasADi's compiled solvers, and print their costs and step times.

Each diagram is translated for do-mpc, whose controller then steps that diagram's own plant, so both are scored alike.
It needs the extra `peers` and a C compiler, and takes about ten minutes.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from casadi_peer import SOLVERS, CompiledMPC

import blockflow as bf
from blockflow.diagram import graph_of

with warnings.catch_warnings(action="ignore"):  # about its own missing extras
    import do_mpc

HERE = Path(__file__).parent / "do_mpc_examples"
# Each diagram, with the degree and the number of collocation intervals that do-mpc's example uses.
EXAMPLES = {
    HERE / "oscillating_masses.yaml": (2, 1),
    "cstr": (2, 1),
    HERE / "batch_reactor.yaml": (2, 2),
    "polymerization": (2, 1),
    HERE / "double_pendulum.yaml": (3, 1),
    HERE / "rotating_masses.yaml": (2, 1),
}
FUNCTIONS = {name: getattr(casadi, name) for name in ("sin", "cos", "exp", "hypot")}
PATIENCE = 30  # seconds for a run of a compiled solver
QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}


def symbolic(formula: bf.Formula, names: dict[str, Any]) -> Any:
    """The formulas are this folder's own, so Python may read them."""
    params = {name: float(value) for name, value in formula.params.items() if np.ndim(value) == 0}
    return eval(formula.text.replace("^", "**"), {"__builtins__": {}}, FUNCTIONS | params | names)


def translated(plant: Any, estimated: list[str], outputs: int) -> Any:
    """The plant as a do-mpc model, with its output as the expression y."""
    is_linear = hasattr(plant, "A")
    model = do_mpc.model.Model("discrete" if is_linear else "continuous")
    x = model.set_variable("_x", "x", (len(plant.A if is_linear else plant.states), 1))
    u = model.set_variable("_u", "u", (1 if is_linear else len(plant.inputs), 1))
    model.set_variable("_tvp", "ref", (outputs, 1))
    if is_linear:
        rates, y = plant.A @ x + plant.B[:, None] @ u, x
    else:
        names = dict(zip([*plant.states, *plant.inputs], casadi.vertsplit(casadi.vertcat(x, u)), strict=True))
        for name, value in plant.constants.items():
            names[name] = model.set_variable("_p", name) if name in estimated else float(value)
        for name, term in plant.terms.items():
            names[name] = symbolic(term, names)
        rates = casadi.vertcat(*(symbolic(plant.derivatives[name], names) for name in plant.states))
        y = casadi.vertcat(*(symbolic(output, names) for output in plant.outputs)) if plant.outputs else x
    model.set_rhs("x", rates)
    model.set_expression("y", y)
    if estimated:
        model.set_meas("measured_y", y)
        model.set_meas("measured_u", u)
    model.setup()
    return model


def stage_costs(node: Any, y: Any, ref: Any) -> list[Any]:
    """The running and the terminal cost."""
    ctrl, arrays = node.block, node.site.arrays
    return [
        (y - ref).T @ Q @ (y - ref) / 2 if own is None else symbolic(own, {"y": y, "ref": ref})
        for own, Q in (
            (ctrl.cost, arrays["Q"]),
            (ctrl.terminal_cost or ctrl.cost, arrays.get("Q_terminal", arrays["Q"])),
        )
    ]


def controller(model: Any, node: Any, collocation: tuple[int, int], x0: np.ndarray) -> tuple[Any, Any]:
    """do-mpc's MPC for the problem of a QPMPC block, and the template that holds its reference."""
    ctrl, arrays, mpc = node.block, node.site.arrays, do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=ctrl.horizon, t_step=node.site.dt, nlpsol_opts=QUIET)
    mpc.set_param(collocation_deg=collocation[0], collocation_ni=collocation[1])
    y, ref, x = model.aux["y"], model.tvp["ref"], model.x["x"]
    costs = stage_costs(node, y, ref)
    mpc.set_objective(lterm=costs[0], mterm=costs[1])
    sizes = np.maximum(np.abs(arrays["u_min"]), np.abs(arrays["u_max"]))
    mpc.scaling["_u", "u"], mpc.scaling["_x", "x"] = sizes, np.maximum(np.abs(x0), 1)
    mpc.set_rterm(u=arrays["R_du"].diagonal() / 2 * sizes**2)  # which it applies to the scaled input
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = arrays["u_min"], arrays["u_max"]
    for i, (low, high) in enumerate(zip(arrays["y_min"], arrays["y_max"], strict=True)):
        if states := [j for j in range(len(x0)) if casadi.is_equal(y[i], x[j])]:
            mpc.bounds["lower", "_x", "x", states[0]], mpc.bounds["upper", "_x", "x", states[0]] = low, high
        for sign, bound in ((-1, low), (1, high)) if not states else ():
            if np.isfinite(bound):
                mpc.set_nl_cons(f"y{i} {sign}", sign * y[i], sign * bound)
    template = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda t: template)
    return mpc, template


def moving_horizon_estimator(model: Any, dt: float, name: str, guess: float) -> Any:
    """With the settings of do-mpc's example, which has the only one here."""
    mhe = do_mpc.estimator.MHE(model, [name])
    mhe.set_param(
        n_horizon=10, t_step=dt, meas_from_data=True, nl_cons_check_colloc_points=True, nlpsol_opts=QUIET
    )
    mhe.set_default_objective(1e-4 * np.eye(8), np.diag([1.0, 1, 1, 20, 20]), np.eye(1))
    template = mhe.get_tvp_template()
    mhe.set_tvp_fun(lambda t: template)
    mhe.bounds["lower", "_p_est", name], mhe.bounds["upper", "_p_est", name] = 1e-5, 1e-3
    mhe.setup()
    mhe.p_est0 = guess
    mhe.set_initial_guess()
    return mhe


class Peer(bf.Block):
    """do-mpc in the controller's place. It reads the plant's state, or with an estimator the measurement."""

    role = "controller"
    nodes: Any = bf.parameter(..., "Those of the original diagram.")
    collocation: Any = bf.parameter(..., "The degree and the number of intervals.")

    def ports(self) -> dict[str, bf.Port]:
        reference = bf.Input("l", optional=True, forecast=True)
        return {"seen": bf.Input("n"), "ref": reference, "u": bf.Output(self.nodes["ctrl"].site.widths["m"])}

    def start(self, c: bf.Context) -> None:
        node, plant, est = self.nodes["ctrl"], self.nodes["plant"], self.nodes.get("est")
        model = translated(plant.block, est.block.estimate if est else [], node.site.widths["l"])
        c.guess = (
            plant.site.arrays["x0"] if hasattr(plant.block, "A") else np.array([*plant.block.states.values()])
        )
        c.mpc, c.references = controller(model, node, self.collocation, c.guess)
        c.mhe = None
        if est:
            (name,) = est.block.estimate
            c.mhe = moving_horizon_estimator(model, node.site.dt, name, float(est.block.constants[name]))
            # As in the example, the controller is told the true value, and only the state is taken from the estimator.
            c.mpc.set_uncertainty_values(**{name: np.array([float(plant.block.constants[name])])})
        c.mpc.setup()
        c.mpc.x0, c.mpc.u0 = c.guess, node.site.arrays.get("u0", np.zeros(len(c.u)))
        c.mpc.set_initial_guess()

    def output(self, c: bf.Context, t: float) -> None:
        ctrl = self.nodes["ctrl"]
        for ahead in range(ctrl.block.horizon + 1) if "ref" in ctrl.links else ():
            c.references["_tvp", ahead, "ref"] = c.forecast("ref", t + ahead * c.dt * ctrl.block.preview)
        x = (
            c.seen.copy()
            if c.mhe is None
            else c.mhe.make_step(np.append(c.seen, c.u)[:, None])
            if t
            else c.guess
        )
        c.u[:] = c.mpc.make_step(x.reshape(-1, 1))[:, 0]


class CasADiPeer(Peer):
    """Where the diagram has an estimator, this is given the true state and constants instead."""

    solver: str = bf.parameter(..., "Its name in CasADi.")

    def start(self, c: bf.Context) -> None:
        node, plant = self.nodes["ctrl"], self.nodes["plant"]
        model, is_linear = translated(plant.block, [], node.site.widths["l"]), hasattr(plant.block, "A")
        x, u, y, ref = (
            model.x.cat,
            model.u.cat,
            *(casadi.SX.sym(name, node.site.widths["l"]) for name in ("y", "ref")),
        )
        functions = [
            casadi.Function("rates", [x, u], [model._rhs.cat]),
            casadi.Function("output", [x], [model.aux["y"]]),
            *(casadi.Function("cost", [y, ref], [cost]) for cost in stage_costs(node, y, ref)),
        ]
        x0 = plant.site.arrays["x0"] if is_linear else np.array([*plant.block.states.values()])
        c.mpc = CompiledMPC(self.solver, functions, node, None if is_linear else self.collocation, x0)
        c.references, c.deadline = np.zeros((node.block.horizon + 1, y.size1())), time.monotonic() + PATIENCE

    def output(self, c: bf.Context, t: float) -> None:
        ctrl = self.nodes["ctrl"]
        if time.monotonic() > c.deadline:
            raise bf.RunError(f"it took over {PATIENCE} s")
        c.references[:] = (
            [c.forecast("ref", t + k * c.dt) for k in range(len(c.references))]
            if ctrl.block.preview
            else c.ref
        )
        c.u[:] = c.mpc.step(c.seen, c.references)


def under(diagram: bf.Diagram, kind: type[Peer], **settings: Any) -> bf.Diagram:
    nodes, peer = graph_of(diagram).nodes, diagram.copy()
    readers = [
        f"{name}.{port}"
        for name, node in nodes.items()
        for port, link in node.links.items()
        if link.source == ("ctrl", "u") and name != "est"
    ]
    for name in {"ctrl", "est"} & nodes.keys():
        peer.remove(name)
    peer.add("ctrl", kind, nodes=_Opaque(nodes), **settings)
    peer.connect(
        f"ctrl -> {', '.join(readers)}",
        f"{'sensor' if 'est' in nodes and kind is Peer else 'plant.x'} -> ctrl.seen",
    )
    if "ref" in nodes["ctrl"].links:
        peer.connect(f"{nodes['ctrl'].links['ref'].source} -> ctrl.ref")
    return peer


class _Opaque:
    """A mapping that a diagram passes on as it is."""

    def __init__(self, nodes: dict[str, Any]) -> None:
        self.get = nodes.get

    def __getitem__(self, name: str) -> Any:
        return self.get(name)


def figures(diagram: bf.Diagram, bounds: Any) -> str:
    try:
        result = diagram.run()
    except bf.RunError as error:
        return f"no result: {str(error).splitlines()[0][-60:]} | |"
    y, timing = result["scope.y"], result.summary["timing"]["ctrl"]
    beyond = np.maximum(bounds["y_min"] - y, y - bounds["y_max"]).clip(0).max()
    return (
        f"{result.metrics['cost']:,.6g} | {beyond:.1g} | {timing['median_ms']:.3g} ({timing['p99_ms']:.3g})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the names of the examples to run; by default all")
    names = parser.parse_args().names
    print("| example | controller | cost | beyond a bound | ms (p99) |\n|---|---|--:|--:|--:|")
    for source, collocation in EXAMPLES.items():
        if not names or any(name in Path(source).stem for name in names):
            diagram, exact = bf.load(source), bf.load(source)
            exact.set({"ctrl.solver": "active_set"})
            exact.run()  # so that no timing has the compiler beside it
            loops = {
                "QPMPC, active_set": exact,
                "QPMPC, osqp": diagram,
                "do-mpc": under(diagram, Peer, collocation=collocation),
            }
            loops |= {
                name: under(diagram, CasADiPeer, collocation=collocation, solver=name) for name in SOLVERS
            }
            bounds = graph_of(diagram).nodes["ctrl"].site.arrays
            for name, loop in loops.items():
                print(f"| {diagram.name} | {name} | {figures(loop, bounds)} |", flush=True)


if __name__ == "__main__":
    main()
