"""The software that every stored summary names."""

import functools
import platform
from importlib.metadata import version


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Blockflow, Python and the numerical libraries, as a summary records them."""
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "osqp")}
    return {"blockflow": version("blockflow-sim"), "python": platform.python_version(), **libraries}
