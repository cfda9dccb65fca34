from .block.base import Block, Context
from .block.features import Features, Readout
from .block.model import Model, Prediction, Tangent
from .block.parameters import (
    Array,
    Bound,
    Definite,
    Matrix,
    ParameterError,
    Semidefinite,
    Vector,
    parameter,
)
from .block.ports import Input, Output, Port
from .block.site import Site
from .diagram import Diagram, load
from .dynamics.plant import PlantBlock
from .errors import BlockflowError, InputError, RunError
from .expressions.formula import Formula
from .learning.fitting.fit import fit
from .learning.fitting.result import Fit
from .learning.model_file import LearnedModel, load_model
from .results.result import Result, load_result
from .running.session import Session
from .studies.comparing import Comparison, compare
from .studies.sweeping import Sweep, sweep
from .studies.tuned import Tuning
from .studies.tuning import tune
from .tables import TableFormat

__all__ = [
    "Array",
    "Block",
    "BlockflowError",
    "Bound",
    "Comparison",
    "Context",
    "Definite",
    "Diagram",
    "Features",
    "Fit",
    "Formula",
    "Input",
    "InputError",
    "LearnedModel",
    "Matrix",
    "Model",
    "Output",
    "ParameterError",
    "PlantBlock",
    "Port",
    "Prediction",
    "Readout",
    "Result",
    "RunError",
    "Semidefinite",
    "Session",
    "Site",
    "Sweep",
    "TableFormat",
    "Tangent",
    "Tuning",
    "Vector",
    "compare",
    "fit",
    "load",
    "load_model",
    "load_result",
    "parameter",
    "sweep",
    "tune",
]
