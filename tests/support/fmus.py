"""Real FMUs, built with pythonfmu for FMI 2 and pythonfmu3 for FMI 3, and one for model exchange from C."""

import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy

# A Duffing oscillator by Euler's rule, which the library's own plant can be compared with.
SPRING = """
from pythonfmu import Boolean, Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String
from pythonfmu.enums import Fmi2Status


class Spring(Fmi2Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.force = self.load = self.position = self.velocity = self.x0 = self.sag = self.clock = 0.0
        self.ends_at = 1e9
        self.mass, self.breaks_at, self.substeps, self.clamped, self.material = 1.0, 1e9, 1, False, "steel"
        for name in ("force", "load"):
            self.register_variable(Real(name, causality=Causality.input))
        for name in ("position", "velocity"):
            self.register_variable(Real(name, causality=Causality.output))
        self.register_variable(Real("clock", causality=Causality.local))
        kinds = dict.fromkeys(["mass", "x0", "sag", "ends_at", "breaks_at"], Real)
        kinds |= {"substeps": Integer, "clamped": Boolean}
        fixed = {"causality": Causality.parameter, "variability": Fmi2Variability.fixed}
        for name, kind in {**kinds, "material": String}.items():
            self.register_variable(kind(name, **fixed))

    def exit_initialization_mode(self):
        self.position = self.x0 + self.sag * self.load

    def do_step(self, t, dt):
        if t >= self.ends_at:
            return False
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


_UNUSED = (
    "GetTypesPlatform GetVersion SetDebugLogging Reset GetInteger GetBoolean GetString SetInteger SetBoolean SetString "
    "GetFMUstate SetFMUstate FreeFMUstate SerializedFMUstateSize SerializeFMUstate DeSerializeFMUstate "
    "GetDirectionalDerivative"
)
_PARAMETER = 'causality="parameter" variability="fixed" initial="exact"><Real start="{}"/>'
_VARIABLES = {
    "height": 'causality="output"><Real/>',
    "speed": 'causality="output"><Real/>',
    "rise": '><Real derivative="1"/>',
    "fall": '><Real derivative="2"/>',
    "thrust": 'causality="input"><Real start="5"/>',
    "lift": _PARAMETER.format(0),
    **dict.fromkeys(["kick_at", "most_bounces", "breaks_at"], _PARAMETER.format(1e9)),
}


def build_ball(folder):
    (folder / "unused.c").write_text(
        "".join(f"int fmi2{name}(void) {{ return 3; }}\n" for name in _UNUSED.split())
    )
    sources, headers = (
        [Path(__file__).with_name("ball_fmu.c"), "unused.c"],
        Path(fmpy.__file__).with_name("c-code"),
    )
    subprocess.run(
        ["cc", "-shared", "-fPIC", f"-I{headers}", "-o", "library", *sources], cwd=folder, check=True
    )
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{index}" {rest}</ScalarVariable>'
        for index, (name, rest) in enumerate(_VARIABLES.items())
    )
    description = f"""<fmiModelDescription fmiVersion="2.0" modelName="Ball" guid="1" numberOfEventIndicators="1">
        <ModelExchange modelIdentifier="Ball"/><ModelVariables>{variables}</ModelVariables><ModelStructure>
        <Outputs><Unknown index="1"/><Unknown index="2"/></Outputs>
        <Derivatives><Unknown index="3"/><Unknown index="4"/></Derivatives></ModelStructure></fmiModelDescription>"""
    with zipfile.ZipFile(folder / "Ball.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(folder / "library", f"binaries/{fmpy.platform}/Ball{fmpy.sharedLibraryExtension}")
    return folder / "Ball.fmu"
