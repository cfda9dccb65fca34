from .blocks.identification.fitting.fit import fit
from .blocks.identification.fitting.fit_result import Fit
from .blocks.identification.model_file import LearnedModel, load_model
from .core.block import Block, Context
from .core.compiled_model import CompiledModel
from .core.errors import BlockflowError, EndOfRun, InputError, RunError, suggest
from .core.extras import require
from .core.features import Features, Readout
from .core.model import HeldModel, Model, Prediction, Tangent
from .core.model_routines import Linearization, Restraint, Rollouts, Tangents
from .core.parameters import (
    Array,
    Bound,
    Definite,
    Matrix,
    ParameterError,
    Semidefinite,
    Vector,
    parameter,
)
from .core.plants.dead_time import Taps
from .core.plants.dynamics import Dynamics
from .core.plants.dynamics_block import DynamicsBlock
from .core.plants.dynamics_model import DynamicsModel
from .core.plants.equation_forms import Equations
from .core.plants.plant_block import PlantBlock
from .core.ports import Input, Output, Port
from .core.site import Site
from .core.versions import versions
from .data.decoding import read_text
from .data.output_folder import OutputFolder, atomically
from .data.tables import Table, TableFormat, read_table
from .diagram import Diagram, load
from .language.expressions.formula import Formula
from .language.expressions.lookup_tables import Tables
from .language.expressions.translation import Translator
from .simulation.result import Result, load_result
from .simulation.session import Session
from .studies.comparison import Comparison, compare
from .studies.parameter_sweep import Sweep, sweep
from .studies.tuning import tune
from .studies.tuning_result import Tuning
from .views.panels import Line, Panel
from .views.report import Report

__all__ = [
    "Array",
    "Block",
    "BlockflowError",
    "Bound",
    "Comparison",
    "CompiledModel",
    "Context",
    "Definite",
    "Diagram",
    "Dynamics",
    "DynamicsBlock",
    "DynamicsModel",
    "EndOfRun",
    "Equations",
    "Features",
    "Fit",
    "Formula",
    "HeldModel",
    "Input",
    "InputError",
    "LearnedModel",
    "Line",
    "Linearization",
    "Matrix",
    "Model",
    "Output",
    "OutputFolder",
    "Panel",
    "ParameterError",
    "PlantBlock",
    "Port",
    "Prediction",
    "Readout",
    "Report",
    "Restraint",
    "Result",
    "Rollouts",
    "RunError",
    "Semidefinite",
    "Session",
    "Site",
    "Sweep",
    "Table",
    "TableFormat",
    "Tables",
    "Tangent",
    "Tangents",
    "Taps",
    "Translator",
    "Tuning",
    "Vector",
    "atomically",
    "compare",
    "fit",
    "load",
    "load_model",
    "load_result",
    "parameter",
    "read_table",
    "read_text",
    "require",
    "suggest",
    "sweep",
    "tune",
    "versions",
]
