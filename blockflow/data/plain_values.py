"""Values in the few types that YAML, JSON and CSV files can hold."""

from pathlib import PurePath
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value in dicts, lists and scalars alone. A class or function given from Python becomes its name."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return value.as_posix()
    if hasattr(value, "__name__"):
        return value.__name__
    return plain(value.model_dump(exclude_unset=True)) if hasattr(value, "model_dump") else repr(value)
