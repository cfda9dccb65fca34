"""The usual filters, by their corner frequencies instead of their polynomials."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blockflow import Array, Block, Context, Input, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math import channel_filter
from blockflow.blocks.math.linear_system import System


class _Filter(Block):
    episode_state = ("x",)

    method: Literal["tustin", "zoh"] = parameter(
        "tustin", "How it is sampled. Tustin's is exact at a cutoff or a notch, and zoh for a held input."
    )
    u0: Vector = parameter(0.0, "The input before the run, on which the filter has settled.", shape="n")

    @abstractmethod
    def prototype(self, dt: float) -> tuple[Array, Array, float]:
        """The numerator and the denominator in s / ω, and that ω, for sampling every `dt`."""

    def warped(self, step: float) -> float:
        """The step under which Tustin's method is exact at ω."""
        return 2 * np.tan(step / 2)

    def ports(self) -> Mapping[str, Port]:
        function = "direct" if self._is_direct() else "output"
        return {
            "u": Input("n", "The signal."),
            "y": Output("n", "The filtered signal.", feedthrough=self._is_direct(), function=function),
        }

    def check(self, site: Site) -> None:
        for name in ("cutoff", "frequency", "width"):
            if (getattr(self, name, None) or 0) * site.dt >= 0.5:
                raise ParameterError(
                    name,
                    f"must be below half the sampling rate, {0.5 / site.dt:g} Hz. It is in Hz, not rad/s",
                )

    def setup(self, site: Site) -> Mapping[str, Any]:
        num, den, omega = self.prototype(site.dt)
        # In the filter's own time, in which ω is 1, the coefficients are of one size.
        system, step = System.canonical(num, den), omega * site.dt
        if self.method == "zoh":
            return channel_filter.constants(system.zero_order_hold(step))
        return channel_filter.constants(system.tustin(self.warped(step)))

    def state(self, site: Site) -> Mapping[str, Any]:
        system = System.canonical(*self.prototype(site.dt)[:2])
        settled = -np.linalg.solve(system.A, system.B)[:, 0]  # sampling keeps the steady state
        return {"x": np.outer(site.arrays["u0"], settled), "coming": np.zeros(len(settled))}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return channel_filter.functions(self._is_direct()).get(name)

    def _is_direct(self) -> bool:
        num, den, _ = self.prototype(0)
        return self.method == "tustin" or len(num) == len(den)


class _Butterworth(_Filter):
    cutoff: float = parameter(..., "The frequency in Hz at which the gain is 1/√2.", gt=0)
    order: int = parameter(1, "The number of poles.", ge=1, le=12)

    def denominator(self) -> Array:
        angles = np.pi * (np.arange(self.order) + (self.order + 1) / 2) / self.order
        return np.poly(np.exp(1j * angles)).real.astype(np.float64)


class LowPass(_Butterworth):
    """A Butterworth low-pass filter, for each channel. Under `method: zoh` it has no feedthrough.

    Y = 1 / (s/ω + 1) · U    at order 1, where ω = 2π·cutoff
    """

    def prototype(self, dt: float) -> tuple[Array, Array, float]:
        return np.ones(1), self.denominator(), 2 * np.pi * self.cutoff


class HighPass(_Butterworth):
    """A Butterworth high-pass filter, for each channel.

    Y = s / (s + ω) · U    at order 1, where ω = 2π·cutoff
    """

    def prototype(self, dt: float) -> tuple[Array, Array, float]:
        return np.eye(self.order + 1)[0], self.denominator(), 2 * np.pi * self.cutoff


class Notch(_Filter):
    """Takes one frequency out of each channel.

    Y = (s² + depth·b s + ω²) / (s² + b s + ω²) · U,    where ω = 2π·frequency and b = 2π·width
    """

    frequency: float = parameter(..., "The frequency to remove, in Hz.", gt=0)
    width: float | None = parameter(
        None, "The width of the notch in Hz. The default is half the frequency.", gt=0
    )
    depth: float = parameter(0.0, "The gain at that frequency.", ge=0)

    def prototype(self, dt: float) -> tuple[Array, Array, float]:
        width = self.width or self.frequency / 2
        share = width / self.frequency
        if self.method == "tustin" and dt:  # which would narrow the notch, the more the higher it lies
            share = 2 * np.tan(np.pi * width * dt) / np.sin(2 * np.pi * self.frequency * dt)
        return np.array([1, self.depth * share, 1]), np.array([1, share, 1]), 2 * np.pi * self.frequency


class LeadLag(_Filter):
    """A lead or lag compensator, for each channel.

    Y = gain · (lead·s + 1) / (lag·s + 1) · U
    """

    lead: float = parameter(..., "The time constant of the zero.")
    lag: float = parameter(..., "The time constant of the pole.", gt=0)
    gain: float = parameter(1.0, "The gain at rest.")

    def prototype(self, dt: float) -> tuple[Array, Array, float]:
        return self.gain * np.array([self.lead / self.lag, 1]), np.ones(2), 1 / self.lag

    def warped(self, step: float) -> float:
        return step
