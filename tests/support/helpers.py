"""Shortcuts that many tests share."""

import subprocess
import sys
import textwrap

import numpy as np

import blockflow as bf


def write(folder, text, name="loop.yaml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def diagram(blocks, *wires, dt=1.0, steps=10, **settings):
    """`blocks` maps each name to its entry, as in a diagram file."""
    built = bf.Diagram(dt=dt, steps=steps, **settings)
    for name, entry in blocks.items():
        built.add(name, entry["type"], **{key: value for key, value in entry.items() if key != "type"})
    built.connect(*wires)
    return built


def playback(values, dt=1.0):
    """The entry of a Reference that gives a row of `values` on each tick."""
    return {"type": "Reference", "shape": "steps", "levels": np.asarray(values).tolist(), "every": dt}


def command(*arguments, **options):
    """Run `blockflow` as a user would."""
    line = [sys.executable, "-m", "blockflow", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)
