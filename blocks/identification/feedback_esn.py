"""A reservoir that sees the measured output, so that its predictions start from where the plant is."""

import functools
import math
from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from blockflow import (
    Array,
    Block,
    Context,
    Features,
    Input,
    Matrix,
    Output,
    ParameterError,
    Port,
    Site,
    parameter,
)
from blockflow.blocks.identification.disturbances import D_PORT, check_wiring
from blockflow.blocks.identification.model_file import LearnedModel, load_model
from blockflow.blocks.identification.network import Scaling, advance, scale_inputs
from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.regressors import Settings, design, sizes
from blockflow.jit import Compiled, by_routine, random_below, routine, scratch

_FAR_OUT = 3  # half ranges from the middle
_SETTLING = 30  # samples after which the state no longer shows a start or a missing sample


def _ranges(value: Array) -> Array:
    if value.shape[-1:] != (2,):
        raise ValueError("must be [low, high], or a list with one such pair for each channel")
    for low, high in value.reshape(-1, 2):
        if low >= high:
            raise ValueError(f"must have its low end below its high end, but has [{low:g}, {high:g}]")
    return value


Ranges = Annotated[Matrix, AfterValidator(_ranges)]


class FeedbackESN(Block):
    """A small reservoir, driven by the plant's input and output, that needs to be told only their ranges.

    v = the last four outputs and the last `input_lags` inputs and disturbances, each scaled from its range to ±1
    x ← (1 - leak)·x + leak·tanh(W x + W_in v + b)
    p = products of two or three of the outputs, their changes and the inputs
    y[k+1] ≈ y[k] + readout·[x, p, v, 1]

    Wire it to RLS, which learns the readout. A controller's rollouts then feed their own predictions back.
    """

    role = "learner"
    state_version = 2
    episode_state = ("has_begun",)

    u_range: Ranges | None = parameter(
        None, "[low, high] of the input, or a pair for each channel. Required, unless from_file is given."
    )
    y_range: Ranges | None = parameter(None, "The same for the output: roughly where it will move.")
    d_range: Ranges | None = parameter(None, "The same for the measured disturbances, where d is wired.")
    from_file: Path | None = parameter(
        None, "A model to start from, as `blockflow fit` or an earlier run saved it. RLS learns its errors."
    )
    excitation: float = parameter(
        0.25, "The probing added to an input until its effect is known, as a share of half its range.", ge=0
    )
    gentle_start: bool = parameter(
        True,
        "Keep a controller's first moves small and its horizon short, and widen both as the plant answers.",
    )
    input_lags: int = parameter(
        16, "The inputs remembered. Raise it for a dead time beyond 12 samples.", ge=2, le=256
    )
    size: int = parameter(12, "Recurrent units, besides a few for each input and output.", ge=1, le=2000)
    spectral_radius: float = parameter(0.5, "The largest |eigenvalue| of W.", ge=0, lt=1)
    input_scale: float = parameter(1.0, "The norm of a recurrent unit's input weights, on average.", gt=0)
    leak: float = parameter(1.0, "The share of a recurrent unit's state that each step renews.", gt=0, le=1)

    @functools.cached_property
    def _saved(self) -> LearnedModel | None:
        return None if self.from_file is None else load_model(self.from_file)

    @property
    def _settings(self) -> Settings:
        return Settings(self.size, self.spectral_radius, self.input_scale, self.leak, self.input_lags)

    def _disturbances(self, widths: Mapping[str, int]) -> int:
        if self._saved is not None:
            return self._saved.disturbances
        return 0 if self.d_range is None else widths["d"]

    def _channels(self, widths: Mapping[str, int]) -> int:
        return widths["m"] + self._disturbances(widths)

    def named_widths(self) -> Mapping[str, int]:
        if self._saved is not None:
            return self._saved.widths
        return {}

    def ports(self) -> Mapping[str, Port]:
        def count(which: int, widths: Mapping[str, int]) -> int:
            return sizes(self._channels(widths), widths["l"], self._settings, self._saved)[which]

        return {
            "u": Input("m", "The plant's input."),
            "y": Input("l", "The measured output. NaN marks a missing sample.", handles_gaps=True),
            "d": D_PORT,
            "features": Output(
                ("m", "l", functools.partial(count, 0), functools.partial(count, 1), self._channels),
                "The reservoir's state and the recent inputs and outputs.",
                kind=Features,
                feedthrough=["y", "d"],
            ),
        }

    def check(self, site: Site) -> None:
        remedy = "Give d_range." if self._saved is None else "Start from a model that has them, or from none."
        check_wiring(site, "FeedbackESN", self._disturbances(site.widths), remedy)
        for name, width in (
            ("u_range", site.widths["m"]),
            ("y_range", site.widths["l"]),
            ("d_range", site.widths["d"]),
        ):
            given = getattr(self, name)
            if given is None and self._saved is None and name != "d_range":
                raise ParameterError(name, f"is required. Give the range of {name[0]} as [low, high].")
            if given is not None and given.size // 2 not in (1, width):
                raise ParameterError(
                    name,
                    f"has {given.size // 2} pairs, but {name[0]} has width {width}. "
                    "Give one pair for all channels, or one for each.",
                )
        if self._saved is not None and self._saved.dt and abs(site.dt / self._saved.dt - 1) > 0.02:
            raise ParameterError(
                "from_file",
                f"holds a model that steps every {self._saved.dt:g} s, but this block runs every "
                f"{site.dt:g} s. Set dt or the block's period to {self._saved.dt:g}.",
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        m, count = site.widths["m"], self._disturbances(site.widths)

        def scaling(given: Array | None, width: int, name: str, first: int = 0) -> Array:
            """The centres and the half ranges."""
            if given is None and self._saved is not None:
                return np.array(astuple(getattr(self._saved.network, name)))[:, first : first + width]
            return np.array(astuple(Scaling.of(np.resize(np.asarray(given), (width, 2)))))

        u = Scaling(*np.hstack([scaling(self.u_range, m, "u"), scaling(self.d_range, count, "u", m)]))
        y = Scaling(*scaling(self.y_range, site.widths["l"], "y"))
        network, regressors = design(site.rng(), u, y, self._settings, self._saved)
        return {
            "network": network,
            "regressors": regressors,
            "weights": network.weights,
            "leaks": network.leak,
            "factors": network.factors,
            "output_lags": network.output_lags,
            "u_scaling": np.array([u.center, u.half_range]),
            "y_scaling": np.array([y.center, y.half_range]),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        inputs, outputs = site.widths["m"], site.widths["l"]
        return {
            "time": np.zeros(1),
            # The features, then the latest output, scaled.
            "memory": np.zeros(
                sizes(self._channels(site.widths), outputs, self._settings, self._saved)[0] + outputs
            ),
            "last_y": np.zeros(outputs),
            "has_begun": 0,
            "hits": np.zeros(1, np.int64),
            "stale_for": np.zeros(1, np.int64),
            "far_out": 0,
            "probe": np.zeros(inputs),
            "next_flip": np.arange(inputs),
        }

    def start(self, c: Context) -> None:
        from blockflow.blocks.identification.online.feedback_features import FeedbackFeatures

        c.features, reservoir = FeedbackFeatures(c), _Reservoir(c)
        c.measure, c.advance = reservoir.measure, reservoir.advance

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        from blockflow.blocks.identification.online import migration

        return migration.of_reservoir(c.network, saved) if version == 1 else saved

    output = by_routine("measure")
    update = by_routine("advance")

    def warnings(self, c: Context) -> list[str]:
        if c.far_out <= c.hits[0] / 10:
            return []
        return [
            f"y lay far outside y_range in {c.far_out} of {c.hits[0]} steps, where the model is poor. "
            "Make y_range cover where the output starts and moves."
        ]


class _Reservoir(Compiled, doing="the reservoir"):
    def __init__(self, c: Context) -> None:
        self.c = c

    @routine
    def measure(self, t: float) -> None:
        """A missing sample is taken to equal the one before, and marks the features as stale."""
        c, is_far_out = self.c, False
        c.time[0], c.stale_for[0] = t, max(c.stale_for[0] - 1, 0)
        for channel in range(len(c.y)):
            slot, center, half_range = channel - len(c.y), c.y_scaling[0, channel], c.y_scaling[1, channel]
            c.last_y[channel] = center + half_range * c.memory[slot]
            if math.isfinite(c.y[channel]):
                c.memory[slot] = (c.y[channel] - center) / half_range
            else:
                c.stale_for[0] = _SETTLING
            is_far_out |= abs(c.memory[slot]) > _FAR_OUT
        c.far_out += is_far_out
        if not c.has_begun:
            c.has_begun = 1
            c.stale_for[0] = max(c.stale_for[0], 1)  # nothing came before to predict this sample from
            for _ in range(_SETTLING):  # as if the plant had been at rest, with the input in the middle
                self._take(c.u_scaling[0, : len(c.u)])
        self._probe()

    @routine
    def advance(self) -> None:
        self._take(self.c.u)
        self.c.hits[0] += 1

    def _take(self, u: Array) -> None:
        c, count, scaled = self.c, self.c.weights.shape[1], scratch(self.c.u_scaling.shape[1], np.float64)
        scale_inputs(c.u_scaling, u, c.d, scaled)
        advance(c.weights, c.leaks, c.factors, c.output_lags, c.memory[:count], scaled, c.memory[count:])

    def _probe(self) -> None:
        """A square wave for each input, quick at first, then slower for a plant that has not yet answered."""
        c, probe, hits = self.c, self.c.probe, self.c.hits[0]
        for channel in range(len(probe)):
            if hits == 0:
                probe[channel] = (2 * random_below(c.random, 2) - 1) * c.excitation * c.u_scaling[1, channel]
            elif hits < 2 * len(probe):  # Walsh functions, so that a few samples tell the inputs apart
                probe[channel] *= _parity((hits ^ (hits - 1)) & (channel + 1))
            elif hits > c.next_flip[channel]:
                probe[channel] = -probe[channel]
                longest = min(len(probe) + hits // constants.PROBE_PACE, constants.LONGEST_PROBE)
                c.next_flip[channel] = hits + random_below(c.random, longest)


def _parity(bits: int) -> int:
    sign = 1
    while bits:
        sign, bits = -sign, bits & (bits - 1)
    return sign
