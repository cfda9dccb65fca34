"""Driving a single block."""

import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf


def driven(entry, dt=1.0, ports=("",), **inputs):
    """A diagram that plays each of `inputs` into that port of block `b`, and records its `ports`."""
    sources = {f"to_{port}": playback(values, dt) for port, values in inputs.items()}
    wires = [f"to_{port} -> b.{port}" for port in inputs]
    wires += [f"b.{port} -> scope.{port}" if port else "b -> scope.y" for port in ports]
    steps = len(next(iter(inputs.values())))
    return diagram({**sources, "b": entry, "scope": {"type": "Scope"}}, *wires, dt=dt, steps=steps)


def response(entry, dt=1.0, **inputs):
    return driven(entry, dt, **inputs).run(engine="python")["scope.y"]


def refusal(entry, **inputs):
    with pytest.raises(bf.InputError) as caught:
        driven(entry, ports=(), **inputs).check()
    return str(caught.value)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def assert_close(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)
