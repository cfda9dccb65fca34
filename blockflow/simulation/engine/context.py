"""The context as Python code sees it. Compiled code sees the same bytes as a NumPy record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class PythonContext:
    """Arrays and constants are plain attributes, which are quick to read. Scalar states are read from the record."""

    def __init__(
        self, view: NDArray[np.void], attributes: Mapping[str, Any], writable: set[str], fixed: set[str]
    ) -> None:
        record = view[0]
        whole = {name for name in writable if record.dtype[name].kind in "iu"}
        vars(self).update(
            attributes,
            _view=view,
            _record=record,
            _writable=writable,
            _whole=whole,
            _fixed=fixed,
            _loose=set(),
        )

    def views(self, names: frozenset[str]) -> dict[str, Any]:
        """Those of its numbers and arrays that are named, all as views, for a `Compiled` object that holds it."""
        held = {name: vars(self).get(name) for name in sorted(names & {*self._record.dtype.names})}
        return {
            name: value if isinstance(value, np.ndarray) else self._view[name].reshape(())
            for name, value in held.items()
        }

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_writable", ()):
            known = sorted(key for key in {*vars(self), *vars(self).get("_writable", ())} if key[0] != "_")
            raise AttributeError(f"the context has no '{name}'. It has {', '.join(known)}")
        return self._record[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._whole and isinstance(value, float) and not value.is_integer():
            raise TypeError(
                f"c.{name} began as a whole number, and cannot hold {value:g}. In state(), write 0.0 for 0"
            )
        if name in self._writable:
            self._record[name] = value
        elif name in self._fixed:
            raise AttributeError(f"c.{name} is an input or a constant. Declare it in state() to change it")
        else:
            self._loose.add(name)
            vars(self)[name] = value


def take_loose(context: PythonContext) -> set[str]:
    """The attributes set outside the record since this was last asked. No checkpoint can hold them."""
    loose = set(context._loose)
    context._loose.clear()
    return loose
