"""Recording signals."""

import re
from typing import Any

from pydantic import ConfigDict, field_validator

from blockflow import Block, Input, ParameterError, Site, parameter, suggest

PerPort = dict[str, str | list[str]]


class Scope(Block):
    """Records and plots whatever is wired to it. A wire to any port name makes that port.

    By default each output is plotted against its reference, and the inputs below.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    role = "scope"
    any_input = Input(description="A signal to record.")

    title: str = parameter("", "The heading of its plots.")
    units: PerPort = parameter({}, "The unit of a port, or one for each entry: {y: cm, x: [m, m/s]}.")
    labels: PerPort = parameter({}, "What to call a port in plots, or each of its entries: {y: level}.")
    panels: list[str | list[str]] | PerPort = parameter(
        [], "The ports that share axes, from the top: [[y, ref], u], or with labels {level: [y, ref]}."
    )

    @field_validator("panels", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError("must list ports, as in [[y, ref], u] or {level: [y, ref], flow: u}") from None

    def check(self, site: Site) -> None:
        for key, texts in (("units", self.units), ("labels", self.labels)):
            for port, text in texts.items():
                width = _width(site, key, port)
                if isinstance(text, list) and len(text) != width:
                    raise ParameterError(key, f"gives {len(text)} for '{port}', whose width is {width}")
        for panel in self.panels.values() if isinstance(self.panels, dict) else self.panels:
            for signal in [panel] if isinstance(panel, str) else panel:
                entry = re.fullmatch(r"(.*)\[([0-9]{1,9})\]", signal)
                width = _width(site, "panels", entry[1] if entry else signal)
                if entry and int(entry[2]) >= width:
                    raise ParameterError("panels", f"names {signal}, but its entries are 0 to {width - 1}")


def _width(site: Site, key: str, port: str) -> int:
    if not site.wired(port):
        raise ParameterError(key, f"names '{port}', which has no wire. {suggest(port, site.source_periods)}")
    return site.widths[port]
