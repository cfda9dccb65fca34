"""Features: what a reservoir hands to a learner. Sizes: F features, L outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from blockflow.core.model import Model
from blockflow.core.parameters import Array


@dataclass(frozen=True)
class Readout:
    """Live views of what a learner has learned.

    weights[L, F]; factor[F, F], with P = factor @ factor.T; noise[L], the variance of the residuals in the
    readout's own scale; measured[L], the latest output; excitation[M], the probing that it asks for.
    """

    weights: Array
    factor: Array
    noise: Array
    measured: Array
    excitation: Array | None = None


class Features(ABC):
    """Live views from which this tick's output is predicted: y ≈ baseline + scale * (weights @ vector)."""

    # "terms" counts the regressors of a structured prior that comes with the features. It is 0 without one.
    widths: ClassVar = ("inputs", "outputs", "features", "terms")

    vector: Array
    baseline: Array
    scale: Array
    # A signal that may be added to the input, for features whose model needs some to learn from.
    probe: Array | None = None

    @property
    def is_whole(self) -> bool:
        """False while a missing sample taints the vector."""
        return True

    @abstractmethod
    def model(self, readout: Readout) -> Model:
        """The reservoir and the readout together, as a model of the plant."""
