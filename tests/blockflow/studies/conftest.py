import pytest
from helpers import write

import blockflow

BLOCKS = """
    import os
    import time
    from pathlib import Path

    from blockflow import Block, Input, Output, parameter
    from leaks import kept


    class Tank(Block):
        '''A noisy lag. A test watches it, and meddles with it, through the folder that TANK_TRACE names.'''

        leak: float = parameter(0.5, "", gt=0, le=1)
        lags: int = 1
        bursts_on: list[int] = []
        kills_on: list[int] = []

        def ports(self):
            return {"u": Input(1), "y": Output(1, feedthrough=False)}

        def setup(self, site):
            return {"seed": site.seed, "noise": site.rng().normal(size=64)}

        def state(self, site):
            return {"x": 0.0, "k": 0}

        def start(self, c):
            if trace := os.environ.get("TANK_TRACE"):
                with Path(trace, "starts").open("a") as file:
                    print(c.seed, os.getpid(), os.environ.get("NUMBA_NUM_THREADS"), __file__, file=file)

        def output(self, c, t):
            c.y[0] = c.x

        def update(self, c, t):
            c.x = kept(c.x, c.leak) + c.u[0] + 0.1 * self.lags * c.noise[c.k % 64]
            c.k += 1
            if c.k == 5:
                self.misbehave(c)

        def misbehave(self, c):
            trace = Path(os.environ.get("TANK_TRACE", "nowhere"))
            if c.seed in self.bursts_on:
                c.x = float("inf")
            if c.seed in self.kills_on:
                os._exit(9)
            if (trace / f"die-{c.seed}").exists():
                (trace / f"die-{c.seed}").unlink()
                os.kill(os.getpid(), 9)
            while (trace / f"stall-{c.seed}").exists():
                time.sleep(0.02)
"""

LOOP = """
    import: [code/tank.py]
    dt: 1
    steps: 20
    params: {k: 0.3}
    blocks:
      ref:   {type: Reference, shape: file, file: levels.csv}
      ctrl:  {type: Subsystem, file: parts/control.yaml, params: {k: k}}
      plant: {type: Tank}
      cost:  {type: Cost, Q: 2, R: 0}
      scope: {type: Scope}
    wires:
      - ref -> ctrl.ref, cost.ref, scope.ref
      - plant -> ctrl.y, cost.y, scope.y
      - ctrl.u -> plant.u, cost.u, scope.u
    variants:
      soft: {}
      firm: {params: {k: 0.8}}
      frail: {plant: {bursts_on: [1]}}
"""

CONTROL = """
    params: {k: 1}
    inputs: [ref, y]
    outputs: [u]
    blocks:
      bias:  {type: Reference, shape: file, file: '%s'}
      error: {type: Sum, signs: "+-+"}
      gain:  {type: Gain, gain: k}
    wires: [in.ref -> error.a, in.y -> error.b, bias -> error.c, error -> gain, gain -> out.u]
"""


@pytest.fixture
def loop(tmp_path):
    """A diagram with an import, its neighbour, a subsystem, and data by relative and by absolute path."""
    folder = tmp_path / "project"
    write(folder, BLOCKS, "code/tank.py")
    write(folder, "def kept(x, leak):\n    return (1 - leak) * x\n", "code/leaks.py")
    write(folder, "t,level\n0,1\n10,2\n", "levels.csv")
    bias = write(tmp_path, "t,bias\n0,0.25\n5,0.5\n", "elsewhere/bias.csv")
    write(folder, CONTROL % bias, "parts/control.yaml")
    return write(folder, LOOP)


class Trace:
    def __init__(self, folder):
        self.folder = folder

    def starts(self):
        """The seed, process, thread count and code file of each run begun since the last `seeds`."""
        file = self.folder / "starts"
        return [line.split(" ", 3) for line in file.read_text().splitlines()] if file.exists() else []

    def seeds(self):
        seeds = sorted(int(start[0]) for start in self.starts())
        (self.folder / "starts").unlink(missing_ok=True)
        return seeds


@pytest.fixture
def trace(tmp_path, monkeypatch):
    monkeypatch.setenv("TANK_TRACE", str(tmp_path))
    return Trace(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that write a study's folder many times, and look at no picture."""
    for kind in ("Comparison", "Sweep", "Tuning"):
        monkeypatch.setattr(f"blockflow.{kind}.figures", lambda self: {})
        monkeypatch.setattr(f"blockflow.{kind}._add_plots", lambda self, report: None)


@pytest.fixture
def same_as_single_runs():
    def check(comparison, source, settings=None):
        for row, variant in enumerate(comparison.variants):
            diagram = blockflow.load(source, variant=variant)
            diagram.set(settings or {})
            for column, seed in enumerate(comparison.seeds.tolist()):
                single, signals = diagram.run(seed=seed), comparison.signals(variant, seed)
                assert comparison.metrics["cost"][row, column] == single.metrics["cost"]
                assert list(signals) == ["t", *single.signals]
                for name, values in {"t": single.t, **single.signals}.items():
                    assert (signals[name].shape, signals[name].tobytes()) == (values.shape, values.tobytes())

    return check
