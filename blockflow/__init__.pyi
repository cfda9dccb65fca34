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
from .results.result import Result, load_result
from .running.session import Session

__all__ = [
    "Array",
    "Block",
    "BlockflowError",
    "Bound",
    "Context",
    "Definite",
    "Diagram",
    "Features",
    "Formula",
    "Input",
    "InputError",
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
    "Tangent",
    "Vector",
    "load",
    "load_result",
    "parameter",
]
