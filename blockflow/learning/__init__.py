"""Learning a plant from its inputs and outputs, online or from a log."""
