"""Compile what a run will call before it starts, and with a second process where there is much to do.

Both go through the units, the largest first, and pass over any that the other has begun. The cache joins their work.
"""

import contextlib
import gc
import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator

import cloudpickle
import numba

from blockflow.jit.dispatcher import rare_collections, try_compile
from blockflow.jit.fingerprint import code_size
from blockflow.jit.routines import Routine
from blockflow.jit.stopwatch import stopwatch
from blockflow.jit.units import Unit, owners_behind

# The bytecode that takes as long to compile as a second process needs to start, several times over.
_WORTH_A_PROCESS = 40_000


def compile_ahead(routines: Iterable[Routine], thoroughly: bool) -> None:
    """`thoroughly` takes in what is rarely called too, for a loop that must never wait for the compiler."""
    stopwatch.pause()
    try:
        routines = list(routines)
        owners = list(owners_behind(routines, thoroughly))
        units = {
            unit.struct.name: unit for unit in map(Unit.of, owners) if not unit.entry().cached.is_begun()
        }
        sizes = {name: code_size(unit.struct.methods.values()) for name, unit in units.items()}
        waiting = [units[name] for name in sorted(units, key=sizes.__getitem__, reverse=True)]
        # A user's code may not be importable elsewhere.
        shared = [unit for unit in waiting if not unit.struct.options.heap and unit.entry().cached.folder]
        _announce(waiting)
        is_worth_it = sum(sizes[unit.struct.name] for unit in shared) > _WORTH_A_PROCESS
        for_both = shared if is_worth_it and numba.config.NUMBA_NUM_THREADS > 1 else []
        with rare_collections(), _second_process(for_both):
            _compile_what_is_left(sorted(waiting, key=lambda unit: not unit.struct.options.heap))
            for each in [
                *routines,
                *(getattr(owner, Unit.of(owner).methods[0]) for owner in owners * thoroughly),
            ]:
                each._quickest  # noqa: B018
    finally:
        stopwatch.resume()


def _announce(units: list[Unit]) -> None:
    """In one line, and not in one for each."""
    if names := [unit.doing for unit in units if unit.doing]:
        others = f" and {len(units) - 1} more of the loop's parts" * (len(units) > 1)
        logging.getLogger("blockflow").info(
            "Compiling %s%s. Later runs take the code from the cache.", names[0], others
        )
    for unit in units:
        unit.entry().doing = ""


def _compile_what_is_left(units: list[Unit]) -> None:
    for unit in units:
        if not unit.entry().cached.is_begun():
            try_compile(unit.entry(), (0, 0, 0.0))


@contextlib.contextmanager
def _second_process(units: list[Unit]) -> Iterator[None]:
    """If it cannot start, or fails, this process does all the work."""
    if not units or getattr(sys, "frozen", False):
        yield
        return
    with tempfile.TemporaryFile() as orders, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, pickle.PicklingError, TypeError):
            cloudpickle.dump(units, orders)
            orders.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield


if __name__ == "__main__":
    gc.disable()
    _compile_what_is_left(pickle.load(sys.stdin.buffer))
