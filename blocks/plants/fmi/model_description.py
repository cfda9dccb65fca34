"""What an FMU says of itself in its modelDescription.xml. Reading that runs none of the FMU's code."""

import math
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from blockflow import InputError, require


class Variable(NamedTuple):
    """`type` is FMI's name for it, and `size` is 1 but for the arrays of FMI 3."""

    name: str
    reference: int
    type: str
    size: int
    causality: str
    takes_start_value: bool

    @property
    def is_numeric(self) -> bool:
        return self.type not in ("String", "Binary", "Clock")


class Description(NamedTuple):
    """`model` is FMPy's own form of it."""

    path: Path
    model: Any
    variables: dict[str, Variable]


def read_description(path: Path) -> Description:
    """Refuses an FMU that cannot be run on this machine."""
    fmpy = require("fmpy", extra="fmu")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Paths start at the diagram's folder.")
    try:
        # Exporters often stray from the standard in ways that do no harm.
        model = fmpy.read_model_description(str(path), validate=False)
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except Exception as error:  # FMPy raises plain Exceptions, as well as those of zipfile and lxml
        raise _unusable(path, f"it cannot be read as an FMU ({error})", "Export it again") from None
    if model.fmiVersion.startswith("1."):
        raise _unusable(path, "it is of FMI 1", "Export it for FMI 2 or 3")
    if model.coSimulation is None and model.modelExchange is None:
        raise _unusable(
            path, "it is for scheduled execution", "Export it for co-simulation or model exchange"
        )
    platforms = {name.split("/")[1] for name in names if name.startswith("binaries/") and name.count("/") > 1}
    here = fmpy.platform if is_fmi2(model) else fmpy.platform_tuple
    if here not in platforms:
        others = ", ".join(sorted(platforms)) or "none"
        raise _unusable(path, f"it has no binary for {here} (it has {others})", "Export it for this platform")
    return Description(path, model, {each.name: _variable(each, model) for each in model.modelVariables})


def is_fmi2(model: Any) -> bool:
    return model.fmiVersion.startswith("2.")


def _variable(declared: Any, model: Any) -> Variable:
    has_start = declared.variability != "constant" and declared.initial in ("exact", "approx")
    return Variable(
        declared.name,
        declared.valueReference,
        {"Enumeration": "Integer" if is_fmi2(model) else "Int64"}.get(declared.type, declared.type),
        math.prod(declared.shape or ()),
        declared.causality,
        (has_start or declared.causality == "input") and declared.causality != "structuralParameter",
    )


def _unusable(path: Path, reason: str, remedy: str) -> InputError:
    return InputError(f"{path.name} cannot be used: {reason}. {remedy}.")
