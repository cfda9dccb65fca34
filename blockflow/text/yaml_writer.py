"""YAML that yaml_reader reads back to the same values."""

from pathlib import PurePath
from typing import Any

import numpy as np
import yaml

from blockflow.text.yaml_reader import scalar

_SafeDumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Dumper(_SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        # PyYAML would leave "1e-3" bare, which our reader takes for a number.
        style = None if isinstance(scalar(text), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=style)

    def represent_items(self, items: list[Any]) -> Any:
        is_wires = any(isinstance(item, str) and "->" in item for item in items)
        inline = not is_wires and not any(isinstance(item, dict | list) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=inline)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def format_yaml(value: Any) -> str:
    return yaml.dump(
        plain(value), Dumper=_Dumper, sort_keys=False, default_flow_style=False, allow_unicode=True, width=110
    )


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
