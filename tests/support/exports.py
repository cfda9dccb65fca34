"""Exports, and their libraries as a C program sees them."""

import ctypes
import re

import numpy as np

from blockflow.export.exporter import Export
from blockflow.export.targets import find_target

OK, MISSING, BAD_INPUT, FAILED = range(4)


def export(diagram, folder, *inputs, plant=None, target=None, fmi=None, name="loop"):
    return Export(diagram, name, plant, inputs, None).write(folder, find_target(target), fmi, False)


class Instance:
    def __init__(self, folder, name="loop"):
        self.code, header = ctypes.CDLL(str(folder / f"lib{name}.so")), (folder / f"{name}.h").read_text()
        self.name, self.params = name, re.findall(r"_PARAM_(\w+),", header)
        size, self.outputs = self.call("size"), int(re.search(r"_OUTPUTS (\d+)", header)[1])
        room = np.full(size + 128, 0xAB, np.uint8)
        self.memory, self.beyond = np.split(room[-room.ctypes.data % 64 :], [size])
        assert self.call("init", self.memory) == OK

    def call(self, function, *arguments):
        given = [
            ctypes.c_void_p(each.ctypes.data) if isinstance(each, np.ndarray) else each for each in arguments
        ]
        return getattr(self.code, f"{self.name}_{function}")(*given)

    def step(self, *inputs):
        """The status and u."""
        u = np.full(self.outputs, np.nan)
        status = self.call("step", self.memory, np.hstack([*inputs, 0.0]), u)
        assert (self.beyond == 0xAB).all()
        return status, u

    def follow(self, *signals):
        statuses, inputs = zip(*(self.step(*row) for row in zip(*signals, strict=True)), strict=True)
        assert not any(statuses)
        return np.squeeze(inputs)

    def set(self, param, value):
        return self.call("set", self.memory, self.params.index(param), ctypes.c_double(value))
