"""A linear filter from its polynomials."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, TypeAdapter, WithJsonSchema, model_validator

from blockflow import (
    Array,
    Context,
    Input,
    Matrix,
    Output,
    ParameterError,
    Port,
    Site,
    Vector,
    parameter,
)
from blockflow.blocks.math import channel_filter
from blockflow.blocks.math.linear_system import System
from blockflow.blocks.plants.linear_dynamics import LinearDynamics
from blockflow.blocks.plants.linear_plant import LinearPlant


def _polynomials(value: Any) -> Any:
    """One polynomial as an array, or a matrix of them as one [outputs, inputs, coefficients], with leading zeros
    added.
    """
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(rows, list | tuple) and any(np.iterable(row) for row in rows)):
        return _VECTOR.validate_python(value)
    if not all(
        np.iterable(row) and len([*row]) == len(rows[0]) and all(map(np.iterable, row)) for row in rows
    ) or not len(rows[0]):
        raise ValueError(
            "must be a list of coefficients, or such lists nested as [output][input], as in [[[1], [2, 1]]]"
        )
    entries = [[np.atleast_1d(_VECTOR.validate_python(entry)) for entry in row] for row in rows]
    size = max(len(entry) for row in entries for entry in row)
    return np.array([[np.pad(entry, (size - len(entry), 0)) for entry in row] for row in entries])


_VECTOR = TypeAdapter[Array](Vector, config={"arbitrary_types_allowed": True})
_ROW = {"type": "array", "items": {"type": "number"}}
_SCHEMA = {"anyOf": [{"type": "number"}, _ROW, {"type": "array", "items": {"type": "array", "items": _ROW}}]}
Polynomials = Annotated[Array, PlainValidator(_polynomials), WithJsonSchema(_SCHEMA)]


class TransferFunction(LinearPlant):
    """A transfer function or a matrix of them, which starts at rest.

        Y(z) = num(z) / den(z) · U(z)    or, if continuous,    Y(s) = exp(−delay·s) · num(s) / den(s) · U(s)

    The highest power comes first: den: [1, 2, 5] is s² + 2s + 5. A single transfer function acts on each channel alone.
    A matrix is nested as [output][input], as in python-control, and its entries may share one den. There is
    feedthrough only where num has the degree of den or under Tustin's method, and then only with no delay.
    """

    num: Polynomials = parameter(..., "The coefficients of the numerator, or a matrix of such lists.")
    den: Polynomials = parameter(..., "The coefficients of the denominator, or a matrix of such lists.")
    continuous: bool = parameter(False, "Whether the polynomials are in s rather than z.")
    method: Literal["zoh", "tustin"] = parameter(
        "zoh", "continuous: how it is sampled. Zero-order hold is exact for an input held over the period."
    )
    delay: Matrix = parameter(
        0.0,
        "Seconds of dead time: one number, one for each input, or [output][input]. Under zoh it need not be "
        "whole periods.",
    )

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        if self.num.ndim == self.den.ndim == 3 and self.num.shape[:2] != self.den.shape[:2]:
            raise ParameterError("den", "must have {} rows of {} entries, as num has".format(*self.num.shape))
        if self._shape and self.delay.shape not in ((), self._shape[1:], self._shape):
            raise ParameterError(
                "delay", "must be a number, {1} numbers, or {0} rows of {1}".format(*self._shape)
            )
        for _, num, den in self._entries():
            if not den.any():
                raise ParameterError("den", "must not be zero")
            if len(num) > len(den):
                raise ParameterError(
                    "num",
                    "has a higher degree than den, so the output would need the future. Add a fast pole",
                )
        if self.method == "tustin" and not self.continuous:
            raise ParameterError("method", "has no effect on a discrete system. Add continuous: true")
        if not self._shape and self.delay.ndim > 1:
            raise ParameterError("delay", "must be a number, or one for each channel, as num is no matrix")
        return self

    def named_widths(self) -> Mapping[str, int]:
        return {"n": len(self.delay)} if self.delay.ndim and not self._shape else {}

    def ports(self) -> Mapping[str, Port]:
        outputs, inputs = self._shape or ("n", "n")
        direct = self._is_direct()
        return {
            "u": Input(inputs, "The input."),
            "y": Output(
                outputs,
                "The output.",
                feedthrough=direct,
                function="direct" if direct else "output",
                physical=bool(self._shape or self.delay.any()),
            ),
            "model": self.model_port(inputs, outputs),
        }

    def linear_dynamics(self, site: Site) -> LinearDynamics:
        """Each entry has states of its own, except for the unstable poles that entries share."""
        shape = site.widths["y"], site.widths["u"]
        entries = [
            (place, self._realised(num, den, site))
            for place, num, den in self._entries(shape[0])
            if num.any()
        ]
        entries = entries or [((0, 0), System.canonical(np.ones(0), np.ones(1)))]
        delay, dead_time = np.broadcast_to(self.delay, shape), np.zeros(shape)
        # An input acts through one column of B for each of its dead times.
        columns = list(dict.fromkeys((place[1], delay[place]) for place, _ in entries))
        edges = np.cumsum([0, *(len(part.A) for _, part in entries)])
        n, count = edges[-1], len(columns)
        system = System(
            np.zeros((n, n)), np.zeros((n, count)), np.zeros((shape[0], n)), np.zeros((shape[0], count))
        )
        for index, (place, part) in enumerate(entries):
            own, row, j = slice(*edges[index : index + 2]), place[0], columns.index((place[1], delay[place]))
            system.A[own, own], system.B[own, j], system.C[row, own] = part.A, part.B[:, 0], part.C[0]
            system.D[row, j], dead_time[place] = part.D[0, 0], delay[place]
        continuous = self.continuous and self.method == "zoh"
        if self._shape:
            from blockflow.blocks.math.minimal_realization import without_unstable_copies

            system = without_unstable_copies(system, site.dt if continuous else None)
        return LinearDynamics(
            *(system, site.dt, continuous, np.zeros(shape[1])),
            channels=[channel for channel, _ in columns],
            delays=np.array([seconds for _, seconds in columns]),
            dead_time=dead_time,
        )

    def check(self, site: Site) -> None:
        super().check(site)
        if self._shape and self.delay.ndim == 2 and not self.linear_dynamics(site).is_stabilizable:
            site.warnings.append(
                "its entries share an unstable pole but differ in dead time, which gives it a mode that no input can "
                "stabilise. Give each input one dead time, and put the rest in Delay blocks on the outputs."
            )

    def memory(self, site: Site) -> float:
        if self._is_filter(site):
            return 8.0 * self.den.size * (10 * self.den.size + 2 * site.widths["n"])
        dense = (
            32.0 * (self.den.shape[-1] * site.widths["u"] * (site.widths["y"] if self._shape else 1)) ** 2
            if self.den.ndim
            else 0
        )
        return dense if dense > 2**30 else super().memory(site)

    def setup(self, site: Site) -> Mapping[str, Any]:
        if not self._is_filter(site):
            return super().setup(site)
        system = self._realised(_trimmed(self.num), _trimmed(self.den), site)
        return channel_filter.constants(
            system.zero_order_hold(site.dt) if self.continuous and self.method == "zoh" else system
        )

    def state(self, site: Site) -> Mapping[str, Any]:
        if not self._is_filter(site):
            return super().state(site)
        order = max(len(_trimmed(self.den)) - 1, 1)
        return {"x": np.zeros((site.widths["n"], order)), "coming": np.zeros(order)}

    def start(self, c: Context) -> None:
        if hasattr(c, "dynamics"):
            super().start(c)

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if not self._is_filter(site):
            return super().function(name, site)
        return channel_filter.functions(self._is_direct()).get(name)

    @property
    def _shape(self) -> tuple[int, ...]:
        """The outputs and inputs of a matrix, or () for one transfer function."""
        return max(self.num.shape[:-1], self.den.shape[:-1])

    def _entries(self, channels: int = 1) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """The place, numerator and denominator of each. A single transfer function fills the diagonal."""
        places = np.ndindex(self._shape) if self._shape else ((i, i) for i in range(channels))
        for place in places:
            num, den = (
                _trimmed(given[place] if given.ndim == 3 else given) for given in (self.num, self.den)
            )
            yield place, num, den

    def _realised(self, num: Array, den: Array, site: Site) -> System:
        system = System.canonical(num, den)
        if self._shape and self.continuous:
            # Finding the poles that entries share takes states that do not depend on the unit of time.
            roots = np.abs([*np.roots(num), *np.roots(den)])
            rate = np.exp(np.log(roots[roots > 0]).mean()) if roots.any() else 1 / site.dt
            units = rate ** np.arange(len(system.A))
            system = System(units[:, None] * system.A / units, system.B, system.C / units, system.D)
        return system.tustin(site.dt) if self.method == "tustin" else system

    def _is_filter(self, site: Site) -> bool:
        """The usual case, which runs channel by channel, and so stays quick on a wide signal."""
        return not (self._shape or self.delay.any() or "model" in site.read_outputs)

    def _is_direct(self) -> bool:
        delay = np.broadcast_to(self.delay if self._shape else self.delay.min(), self._shape or (1, 1))
        return any(
            num.any() and not delay[place] and (len(num) == len(den) or self.method == "tustin")
            for place, num, den in self._entries()
        )


def _trimmed(coefficients: Array) -> Array:
    return np.trim_zeros(np.atleast_1d(coefficients), "f")
