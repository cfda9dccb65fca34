"""The one class that every block extends."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from blockflow.core.parameters import Array, parameter
from blockflow.core.ports import Input, Port
from blockflow.core.site import Site

# The context `c`: an attribute for each of a block's constants, states and ports, and also `c.dt` and `c.random`.
# Its type differs by block and by engine, which is why it is left open.
Context = Any

Role = Literal["source", "plant", "learner", "controller", "math", "metric", "scope", "external"]


class Block(BaseModel):
    """Fixed parameters, plus functions of a context `c` and the time `t`.

    Parameters are annotated class attributes. `output(c, t)` writes the outputs and `update(c, t)` the next
    state, both in place; a block has either or both. As static methods they run on both engines. As ordinary
    methods they can use any Python, and the compiled engine runs the rest of the diagram around them.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        validate_default=True,
        allow_inf_nan=False,
        protected_namespaces=(),
        defer_build=True,
    )

    # How the block is listed, drawn and timed.
    role: ClassVar[Role] = "math"
    # False for a block that keeps state outside its context.
    checkpointable: ClassVar[bool] = True
    # True for a block whose outputs follow from its inputs and the time alone, so that it can be forecast.
    stateless: ClassVar[bool] = False
    # Where set, a wire to any new port name adds an input like this one, with a width of its own.
    any_input: ClassVar[Input | None] = None
    # Raise it when a change to the block alters its results or the meaning of its state. Checkpoints record it.
    state_version: ClassVar[int] = 1
    # The entries of the state and the outputs that `Session.new_episode` puts back as they were at the start.
    episode_state: ClassVar[tuple[str, ...]] = ()

    period: float | None = parameter(
        None, "The block's sample time in seconds, a whole number of ticks. The default is one tick.", gt=0
    )
    offset: float = parameter(0.0, "Seconds until the block first runs, a whole number of ticks.", ge=0)

    def ports(self) -> Mapping[str, Port]:
        """The inputs and outputs by name. The first of each is the main one."""
        return {}

    def named_widths(self) -> Mapping[str, int]:
        """Sizes for the named widths that the block settles itself."""
        return {}

    def check(self, site: Site) -> None:
        """Raise ParameterError for what only the widths or the period reveal. Keep it quick."""

    def memory(self, site: Site) -> float:
        """Roughly the bytes that a run will need, where the parameters can make that large."""
        return 0

    def setup(self, site: Site) -> Mapping[str, Any]:
        """Constants for the context, besides the numeric parameters, which are there already."""
        return {}

    def state(self, site: Site) -> Mapping[str, Any]:
        """The initial state: numbers and arrays, which keep their type and shape."""
        return {}

    def start(self, c: Context) -> None:
        """Called before the first tick, after the blocks whose objects it takes.

        Set each object output here, as a live view of arrays in `c`, and any helper the functions need.
        On a resumed run the state and outputs are restored afterwards, so those objects must hold none.
        """

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        """Bring the state and outputs in a checkpoint, `saved` at that `state_version`, into today's form.

        Entries are restored by name, and one that is left out starts at its initial value. So override this
        only where an entry has changed its shape, name or meaning. `c` is as `start` left it.
        """
        return saved

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        """The function called `name`, if there is one. A block that generates its functions overrides this."""
        return getattr(self, name, None)

    def metrics(self, c: Context) -> Mapping[str, float]:
        """Figures for the summary. The key "" is reported under the block's name, any other as `name.key`."""
        return {}

    def warnings(self, c: Context) -> list[str]:
        """What the user should know about how the run went, each with a remedy."""
        return []

    def files(self, c: Context) -> Mapping[str, bytes]:
        """Files for the output folder. Each is saved as `name.key`, so a key might be "model.npz"."""
        return {}

    def close(self, c: Context) -> None:
        """Release what `start` acquired. Called however the run ends."""
