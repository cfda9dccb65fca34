"""From a checked graph to a result: the engines, runs, stepping, checkpoints and linearisation."""
