"""Features: what a reservoir hands to a learner. Sizes: F features, L outputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from blockflow.core.model import Model
from blockflow.core.parameters import Array


@dataclass(frozen=True)
class Readout:
    """What a learner has learned, as views that change as it learns. There are F features, L outputs and M inputs.

    weights[L, F]: the weights of the features.
    factor[F, F]: a square root of the least-squares covariance, P = factor @ factor.T.
    noise[L]: the variance of the residuals, in the readout's own scale.
    measured[L]: the latest output.
    excitation[M]: the probing signal that the learner asks to have added to the input.
    """

    weights: Array
    factor: Array
    noise: Array
    measured: Array
    excitation: Array | None = None


class Features(ABC):
    """The regressors that a reservoir hands to RLS, as views that change with each tick.

    They predict this tick's output as `y ≈ baseline + scale * (weights @ vector)`.
    """

    # A port of this kind has four widths. The last is 0, except for FeedbackESN, which has a structured prior, and
    # also gives a fifth: its inputs and disturbances together.
    widths: ClassVar = ("inputs", "outputs", "features", "regressors")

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
