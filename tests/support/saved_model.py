"""The sample of the model file's format 1, and what it means, written out by hand."""

from pathlib import Path

import numpy as np

SAMPLE = Path(__file__).parents[1] / "formats" / "model-1.json"


def levels(valve, level, x=0.0, before=None):
    """The sample's free run, from a unit at `x` and an earlier input `before`."""
    u = (np.append(valve[0] if before is None else before, valve) - 50) / 50
    y = [(level - 2) / 1.5]
    for k in range(1, len(valve)):
        x = 0.6 * x + 0.4 * np.tanh(0.3 * x - 0.2 * y[-1] + 1.5 * u[k] + 0.1)
        y.append(min(y[-1] + 0.2 * x - 0.25 * y[-1] + 0.05 * u[k] + 0.1 * u[k - 1] + 0.01, 1.0))
    return 2 + 1.5 * np.array(y)
