"""python-control's linear systems as entries of a diagram."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow.core.errors import InputError
from blockflow.core.extras import require


def is_system(value: Any) -> bool:
    """Told without importing python-control, which is slow to load and may be absent."""
    return any(kind.__module__.startswith("control.") for kind in type(value).__mro__)


def system_entry(name: str, system: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Plain numbers alone, so that the saved diagram reruns without python-control."""
    control = require("control", extra="control")
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise InputError(
            f"{name} is a {type(system).__name__}, but a block must be a StateSpace or TransferFunction. "
            "Linearise it first, or write it as a Plant."
        )
    A, B, C, D = _matrices(name, system, control)
    if A.size:
        entry = {"type": "StateSpace", "A": A.tolist(), "B": B.tolist(), "C": C.tolist()}
        entry |= {"D": D.tolist()} if D.any() else {}
        entry |= {"continuous": True} if system.dt == 0 else {}
    else:
        entry = {"type": "Gain", "gain": D.item() if D.size == 1 else D.tolist()}
    return {**entry, **parameters, **_period(name, system.dt, parameters.get("period"), bool(A.size))}


def _period(name: str, dt: float | bool | None, period: Any, has_state: bool) -> dict[str, float]:
    if dt is None and has_state:
        raise InputError(f"{name} is neither continuous nor discrete. Give it dt=0 or its sample time.")
    if dt is True or not dt:
        return {}
    if period is not None and not (isinstance(period, int | float) and math.isclose(period, dt)):
        raise InputError(
            f"{name} has the sample time {dt:g}, so it cannot have the period {period}. Drop that."
        )
    return {"period": float(dt)}


def _matrices(name: str, system: Any, control: Any) -> tuple[Any, Any, Any, Any]:
    try:
        return control.ssdata(system)
    except NotImplementedError:  # a matrix of transfer functions, which python-control leaves to Slycot
        return _entry_by_entry(name, system, control)
    except ValueError as error:
        raise InputError(
            f"{name} has no state-space form: {error}. Add poles, such as a filter on a derivative."
        ) from None


def _entry_by_entry(name: str, system: Any, control: Any) -> tuple[Any, Any, Any, Any]:
    """Each entry gets its own states. That repeats shared poles, which is harmless unless they grow."""
    from scipy.linalg import block_diag

    rows, columns = np.eye(system.noutputs), np.eye(system.ninputs)
    places = list(itertools.product(range(system.noutputs), range(system.ninputs)))
    parts = [_matrices(name, system[place], control) for place in places]
    A, B, C, D = (block_diag(*matrices) for matrices in zip(*parts, strict=True))
    poles = np.linalg.eigvals(A)
    if (poles.real > 1e-9 if system.dt == 0 else np.abs(poles) > 1 + 1e-9).any():
        raise InputError(
            f"{name} is an unstable matrix of transfer functions, which needs a minimal realisation. "
            "Give it as a StateSpace, or run `pip install slycot`."
        )
    spread, gather = columns[[column for _, column in places]], rows[:, [row for row, _ in places]]
    return A, B @ spread, gather @ C, gather @ D @ spread
