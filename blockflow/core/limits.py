"""Limits on a diagram, each well above real use. docs/trust.md states them."""

import os

FILE_BYTES = 8 * 2**20
NESTING = 32
VALUES = 1_000_000  # after aliases are expanded
FORWARD_REFERENCES = 50  # params in a chain, each needing one further down
INCLUDE_DEPTH = 16
BLOCKS = 100_000  # after subsystems are expanded
EXPRESSION_CHARACTERS = 4000
EXPRESSION_DEPTH = 100
WIDTH = 100_000
STEPS = 10**12
MEMORY_GB = 8


def memory_gb() -> float:
    """The most that a run may be estimated to need."""
    try:
        return float(os.environ["BLOCKFLOW_MEMORY_GB"])
    except (KeyError, ValueError):
        return MEMORY_GB
