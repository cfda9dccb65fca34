"""Ports, and the widths of what they carry."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from blockflow.core.plants.dynamics import Dynamics
    from blockflow.core.site import Site

Width = int | str | Callable[[Mapping[str, int]], int]


@dataclass(frozen=True)
class Port:
    """What `Input` and `Output` share.

    width: a number; a name such as "n", which stands for one width throughout the block and is settled by the wires
    or the parameters; or a function of the named widths.
    kind: None for a vector. For a `Model` or `Features`, `width` is a tuple with an entry for each of their `widths`.
    names: what plots call each entry of the vector. An empty one is no name.
    """

    width: Width | tuple[Width, ...] = 1
    description: str = ""
    _: KW_ONLY
    kind: type[Any] | None = None
    names: tuple[str, ...] = ()

    @property
    def widths(self) -> tuple[Width, ...]:
        """`width`, always as a tuple."""
        return self.width if isinstance(self.width, tuple) else (self.width,)

    @property
    def carries(self) -> str:
        """What the port carries, in words for a message."""
        return "a vector" if self.kind is None else f"a {self.kind.__name__.lower()} object"


@dataclass(frozen=True, kw_only=True)
class Input(Port):
    """An input port.

    optional: the port may stay unwired, and then reads as zeros, or as None for an object.
    handles_gaps: the block copes with NaN here, as a missing sample, so a run need not stop for one.
    forecast: the block asks for future values, by `c.forecast(port, t)`, so its source must be able to tell. With
    "if known", any source will do, and what is unknown of the future keeps its present value.
    latest: the block takes this tick's value where that does not depend on its own outputs, and else that of the tick
    before.
    equations: the block takes a model's `Dynamics` alone, from `site.dynamics`, and never its state. This function
    gives the named widths that follow from them.
    attribute: its name in the context, for a port that the user names and that could clash with anything.
    """

    optional: bool = False
    handles_gaps: bool = False
    forecast: bool | Literal["if known"] = False
    attribute: str | None = None
    latest: bool = False
    equations: "Callable[[Dynamics], Mapping[str, int]] | None" = None


@dataclass(frozen=True, kw_only=True)
class Output(Port):
    """An output port.

    feedthrough: the inputs of the same tick that it depends on: all (True), none (False), or those named.
    It may also name outputs of the same block, which are then computed first.
    function: the block's function that computes it. Outputs that name one function are computed together.
    physical: a true quantity of a plant. It is never missing, and beyond 1e100 it has diverged.
    has_gaps: NaN here is a missing sample, not a fault.
    health: recorded for the report even where no Scope is wired to it.
    dynamics: for a model, a function of the block's site that gives its equations.
    """

    feedthrough: bool | Sequence[str] = True
    function: str = "output"
    physical: bool = False
    has_gaps: bool = False
    health: bool = False
    dynamics: "Callable[[Site], Dynamics] | None" = None
