"""Learning a model of a plant from its inputs and outputs, while it runs or from a log."""
