"""Optional dependencies, and how to get one that is missing."""

import importlib
from types import ModuleType

from blockflow.core.errors import InputError

# Where the name to install is not the name to import.
_PACKAGES = {"dask": "dask[distributed]", "distributed": "dask[distributed]"}


def require(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an InputError that says how to install it."""
    top = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name in (top, module)
        state = "is not installed" if is_absent else f"failed to load ({error})"
        raise InputError(
            f'This needs {top}, which {state}. Run `pip install "{_PACKAGES.get(top, top)}"`, '
            f'or `pip install ".[{extra}]"` in a clone of Blockflow.'
        ) from None
