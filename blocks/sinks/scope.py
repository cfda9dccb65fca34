"""Recording signals."""

import re
from typing import Any, Literal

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
    xy: list[str] | list[list[str]] = parameter(
        [],
        "Signals to plot against each other, in pairs: [x, v], a port of width 2, or a list of such lists.",
    )
    spectra: list[str] | str = parameter([], "Signals whose amplitude spectra are plotted.")
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = parameter(
        None, "The unit to show the time in. The default is the diagram's."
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
            _count(site, "panels", panel)
        _count(site, "spectra", self.spectra)
        for pairs in self.xy if any(isinstance(names, list) for names in self.xy) else [self.xy]:
            if (count := _count(site, "xy", pairs)) % 2:
                raise ParameterError(
                    "xy", f"needs pairs of entries, but names {count}. Pick two, as in ['x[0]', 'x[1]']"
                )


def _count(site: Site, key: str, signals: Any) -> int:
    """The entries in one signal or a list of them, each a port or one of its entries."""
    total = 0
    for signal in [signals] if isinstance(signals, str) else signals:
        entry = re.fullmatch(r"(.*)\[([0-9]{1,9})\]", signal)
        width = _width(site, key, entry[1] if entry else signal)
        if entry and int(entry[2]) >= width:
            raise ParameterError(key, f"names {signal}, but its entries are 0 to {width - 1}")
        total += 1 if entry else width
    return total


def _width(site: Site, key: str, port: str) -> int:
    if not site.wired(port):
        raise ParameterError(key, f"names '{port}', which has no wire. {suggest(port, site.source_periods)}")
    return site.widths[port]
