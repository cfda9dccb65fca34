"""Real FMUs, built with pythonfmu for FMI 2 and pythonfmu3 for FMI 3."""

import subprocess
import sys

# A Duffing oscillator by Euler's rule, which the library's own plant can be compared with.
SPRING = """
from pythonfmu import Boolean, Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String
from pythonfmu.enums import Fmi2Status


class Spring(Fmi2Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.force = self.load = self.position = self.velocity = self.x0 = self.clock = 0.0
        self.mass, self.breaks_at, self.substeps, self.clamped, self.material = 1.0, 1e9, 1, False, "steel"
        for name in ("force", "load"):
            self.register_variable(Real(name, causality=Causality.input))
        for name in ("position", "velocity"):
            self.register_variable(Real(name, causality=Causality.output))
        self.register_variable(Real("clock", causality=Causality.local))
        kinds = {"mass": Real, "x0": Real, "breaks_at": Real, "substeps": Integer, "clamped": Boolean}
        fixed = {"causality": Causality.parameter, "variability": Fmi2Variability.fixed}
        for name, kind in {**kinds, "material": String}.items():
            self.register_variable(kind(name, **fixed))

    def exit_initialization_mode(self):
        self.position = self.x0

    def do_step(self, t, dt):
        if t >= self.breaks_at:
            self.log("the spring has snapped", Fmi2Status.error)
            return False
        self.clock, h, k = t + dt, dt / self.substeps, {"steel": 1.0, "rubber": 0.25}[self.material]
        for _ in range(0 if self.clamped else self.substeps):
            z, v = self.position, self.velocity
            self.position = z + h * v
            self.velocity = v + h * (self.force + self.load - v - k * z - z**3) / self.mass
        return True
"""

# Two first-order lags, with the arrays and sized types that FMI 3 adds.
LAGS = """
import numpy as np
from pythonfmu3 import Boolean, Dimension, Float64, Fmi3Causality as Causality, Fmi3Slave, Fmi3StepResult
from pythonfmu3 import Fmi3Status, Fmi3Variability as Variability, Int32


class Lags(Fmi3Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.time, self.steps, self.last_step, self.on = 0.0, 0, 10**6, True
        self.u, self.x, self.pole = np.zeros(2), np.zeros(2), np.full(2, 0.5)
        fixed, discrete = {"variability": Variability.fixed}, {"variability": Variability.discrete}

        def pair(name, **more):
            # pythonfmu3's own setter for arrays passes NumPy a keyword that it no longer takes.
            setter = lambda values: setattr(self, name, np.array(values))
            return Float64(name, dimensions=[Dimension(start="2")], setter=setter, **more)

        self.register_variable(Float64("time", causality=Causality.independent))
        self.register_variable(pair("u", causality=Causality.input))
        self.register_variable(Boolean("on", causality=Causality.input, **discrete))
        self.register_variable(pair("x", causality=Causality.output))
        self.register_variable(Int32("steps", causality=Causality.output, **discrete))
        self.register_variable(pair("pole", causality=Causality.parameter, **fixed))
        self.register_variable(Int32("last_step", causality=Causality.parameter, **fixed))

    def do_step(self, t, dt):
        self.x, self.steps = self.pole * self.x + self.on * self.u, self.steps + 1
        return Fmi3StepResult(status=Fmi3Status.ok, terminateSimulation=self.steps >= self.last_step)
"""


def build(folder, name, source, tool):
    script = folder / f"{name.lower()}_model.py"
    script.write_text(source)
    subprocess.run([sys.executable, "-m", tool, "build", "-f", script, "-d", folder], check=True)
    return folder / f"{name}.fmu"
