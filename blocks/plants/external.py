"""The place of a plant that lies outside the diagram."""

from collections.abc import Mapping

from blockflow import Block, Input, Output, ParameterError, Port, Site, parameter


class External(Block):
    """A program or rig of your own, as the plant. `Diagram.start()` gives a session, and then

    u = session.step(y)
    """

    role = "external"

    inputs: int | None = parameter(None, "The width of u, where the wires do not settle it.", ge=1)
    outputs: int | None = parameter(None, "The width of y, where the wires do not settle it.", ge=1)

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input(self.inputs or "m", "What `step` returns."),
            "y": Output(self.outputs or "l", "What `step` is given.", feedthrough=False),
        }

    def check(self, site: Site) -> None:
        if self.offset:
            raise ParameterError("offset", "must be 0, since the first step is the first tick")
