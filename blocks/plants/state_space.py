"""A linear plant."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Array, Context, Input, Matrix, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.linear_system import LinearBlock, with_rows
from blockflow.blocks.plants.linear_dynamics import LinearDynamics
from blockflow.blocks.plants.linear_plant import LinearPlant


class StateSpace(LinearPlant, LinearBlock):
    """A linear system.

        x[k+1] = A x + B u + E d    or, if continuous,    dx/dt = A x + B u + E d
        y = C x + D u

    u acts `delay` seconds late. The port d is there if E is given. Only y has feedthrough, and only where D takes an
    input with no delay. The model's output is then C x[k] + D u[k−1]: what a controller measures just before it acts.
    """

    role = "plant"

    E: Matrix | None = parameter(
        None, "The matrix of the measured disturbances d. A list of numbers is one column."
    )
    delay: Vector = parameter(
        0.0, "Seconds of dead time on each input. If continuous, it need not be whole periods.", shape="m"
    )
    u0: Vector = parameter(0.0, "With a dead time, the input before the run.", shape="m")

    def ports(self) -> Mapping[str, Port]:
        undelayed = np.resize(self.delay, self.system.D.shape[1]) == 0
        direct, E = bool(self.system.D[:, undelayed].any()), self._disturbance_matrix()
        return {
            "u": Input("m", "The input, held over the period."),
            **(
                {}
                if E is None
                else {"d": Input(E.shape[1], "The measured disturbances.", forecast="if known")}
            ),
            "y": Output(
                "l",
                "The output.",
                feedthrough=["u"] if direct else False,
                function="direct" if direct else "output",
                physical=True,
            ),
            "x": Output("n", "The state.", feedthrough=False, physical=True),
            "model": self.model_port("m", "l", E is not None),
        }

    def linear_dynamics(self, site: Site) -> LinearDynamics:
        u0, delay = site.arrays["u0"], site.arrays["delay"]
        return LinearDynamics(
            self.system, site.dt, self.continuous, u0, delays=delay, E=self._disturbance_matrix()
        )

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        """The last input, which a D needs, was once kept apart from the state."""
        return {**saved, "state": np.append(saved["state"], saved["last_u"])} if "last_u" in saved else saved

    def _disturbance_matrix(self) -> Array | None:
        n = len(self.system.A)
        if self.E is not None and len(E := with_rows(self.E, n)) != n:
            raise ParameterError("E", f"has {len(E)} rows, but needs one for each of the {n} states")
        return None if self.E is None else E
